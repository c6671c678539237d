"""The share of a large sweep's time that its conclusion takes, in one process and on Dask.

python -m benchmarks.conclusion
"""

import contextlib
import resource
import tempfile
import time

import distributed

import bikejax
from benchmarks import workloads

GRID = {"min_capacity": 10, "max_capacity": 49, "draws": 100}


def timed_sweep(folder, **options):
    """All that follows the last shard counts as the conclusion, the report too."""
    times = [time.perf_counter()]

    def note_time(done, total):
        times.append(time.perf_counter())

    bikejax.sweep("demand.parquet", "stations.csv", folder, progress=note_time, **GRID, **options)
    solving = times[-1] - times[0]
    concluding = time.perf_counter() - times[-1]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{folder}: {solving:.1f} s and {concluding:.1f} s, or {concluding / solving:.1%}; at most {peak:.0f} MB")


def main():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        workloads.write_city()
        timed_sweep("local")
        addresses = {"host": "127.0.0.1", "dashboard_address": None}
        with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **addresses) as cluster:
            timed_sweep("dask", scheduler=cluster.scheduler_address)


if __name__ == "__main__":
    main()
