"""Tasks on a Dask cluster. Results come back to the caller, so workers need no shared disk."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from bikejax._errors import InputError

Done = TypeVar("Done")

CONNECT_SECONDS = 15
WORKER_SECONDS = 120
# Tasks handed out ahead for each worker thread. More would only pile up results in the workers' memory.
_AHEAD = 2


def on_cluster(
    address: str, function: Callable[[Any, Any], Done], shared: Any, tasks: Mapping[str, Any]
) -> Iterator[tuple[str, Done]]:
    """`function(shared, task)` for each task, as it finishes. The scheduler reruns what a lost worker held."""
    try:
        import dask
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it with pip install ".[dask]".') from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}). Start one, or drop --scheduler.") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The scheduler at {address} has no workers. Start some with: dask worker {address}"
            ) from None
        # As a task and not scattered data, it survives the loss of the workers that hold it.
        common = client.compute(dask.delayed(shared, traverse=False))
        waiting, running = iter(tasks.items()), distributed.as_completed(loop=client.loop)
        names: dict[str, str] = {}

        def top_up() -> None:
            room = _AHEAD * max(1, sum(client.nthreads().values())) - len(names)
            for name, task in itertools.islice(waiting, max(room, 0)):
                future = client.submit(function, common, task, pure=False)
                names[future.key] = name
                running.add(future)

        try:
            top_up()
            for future in running:
                done = future.result()
                yield names.pop(future.key), done
                top_up()
        except (distributed.KilledWorker, distributed.CancelledError, OSError, ImportError) as error:
            raise InputError(
                f"The cluster failed ({error}). Finished shards are kept: mend it and run again."
            ) from None
