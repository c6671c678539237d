"""The measurements of one run, as the table in docs/researcher/performance.md."""

import os
from typing import NamedTuple

from benchmarks import workloads

# By name: the best time in seconds, and the peak memory in MB. A name ends in this if no compiled code ran.
BEST, PEAK = {}, {}
JAX_ALONE = " on JAX alone"


def is_jax_alone():
    return os.environ.get("BIKEJAX_NATIVE") == "off"


def named(name):
    return name + JAX_ALONE * is_jax_alone()


def record(name, seconds):
    name = named(name)
    BEST[name] = min(seconds, BEST.get(name, seconds))


def _time(seconds):
    unit, scale = next(pair for pair in (("s", 1), ("ms", 1e3), ("µs", 1e6), ("ns", 1e9)) if seconds * pair[1] >= 1)
    return f"{seconds * scale:.3g} {unit}"


def _factor(value):
    return f"{value:,.{0 if value > 20 else 2}f}x"


class Row(NamedTuple):
    """Two measurements, by name. `sizes` are the units of work in each."""

    job: str
    ours: str
    against: str
    theirs: str
    sizes: tuple[float, float] = (1, 1)
    is_memory: bool = False

    def _both(self, suffix):
        measured = PEAK if self.is_memory else BEST
        names = self.ours + suffix, self.theirs + suffix
        if all(name in measured for name in names):
            return [measured[name] / size for name, size in zip(names, self.sizes, strict=True)]
        return None

    def _ratio(self, ours, theirs):
        if self.is_memory:
            return f"{_factor(ours / theirs)} as much"
        return f"{_factor(theirs / ours)} faster" if theirs >= ours else f"{_factor(ours / theirs)} as long"

    def cells(self):
        """None if its benchmark was not selected."""
        compiled, alone = self._both(""), self._both(JAX_ALONE)
        if not compiled and not alone:
            return None
        shown = (lambda size: f"{size:,.0f} MB") if self.is_memory else _time
        ours, theirs = map(shown, compiled) if compiled else ("", "")
        ratio = self._ratio(*compiled) if compiled else ""
        on_jax = f"{shown(alone[0])}, {self._ratio(*alone)}" if alone else ""
        return [self.job, ours, self.against, theirs, ratio, on_jax]


_CURVES = [
    Row("Both curves, a station", "city", "SciPy's `expm` in a loop", "city_scipy", (2200, 22)),
    Row("Both curves", "city", "Numba, straightforward", "city_simple"),
    Row("Both curves", "city", "Numba, tuned", "city_numba"),
    Row("Both curves, on AVX2", "avx2", "Numba, tuned, on AVX2", "avx2_numba"),
    Row("Both curves", "city", "their multiply-adds at the cores' peak", "city_at_peak"),
    Row("Both curves in single precision", "city_single", "double", "city"),
    Row("The penalty under `jit`", "cores_2", "one core", "cores_1"),
    Row("`uniform`, a station", "uniform", "SciPy's `expm` in a loop", "uniform_scipy", (2048, 16)),
    Row("`uniform`, a station", "uniform", "the thesis's procedure", "uniform_thesis", (2048, 16)),
    Row("`uniform`, a station", "uniform", "Numba, tuned", "uniform_numba", (2048, 2048)),
    Row("`uniform` by `expm`, a station", "uniform_expm", "plain `vmap(scan(expm))`", "uniform_plain", (16, 16)),
    Row("One station alone", "one", "SciPy's `expm` in a loop", "one_scipy"),
]
_BUILT_ON_THEM = [
    Row("Value and gradient under `jit`", "city_gradient", "the value", "city_penalty"),
    Row("Value and tangent under `jit`", "city_forward", "the value", "city_penalty"),
    Row(
        "That gradient for `uniform`, a station", "gradient", "plain `vmap(scan(expm))`'s", "gradient_plain", (2048, 4)
    ),
    Row("`Penalties` for trips", "penalties_trips", "both curves", "penalties_plain"),
    Row("`Penalties` for trips and minutes", "penalties_all", "both curves", "penalties_plain"),
    Row("`timeline`", "city_timeline", "both curves", "others_city"),
    Row("`best_visit`", "city_visit", "both curves", "others_city"),
    Row("Patience", "city_patience", "both curves", "others_city"),
    Row("Patience for `uniform`, a station", "patience", "SciPy's `expm` in a loop", "patience_scipy", (256, 1)),
    Row("`simulate`, 100 days", "city_simulate", "both curves", "others_city"),
    Row("`mixed_curves`", "mixed", "both curves", "mixed_city"),
    Row("`mixed_curves` with `split_docks`", "mixed_split", "both curves", "mixed_city"),
    Row("`capacity_frontier`, 1 to 100 docks", "frontier_now", "that of commit 7bca8ba", "frontier_released"),
    Row("`search_capacity` among those", "search", "the whole frontier", "frontier"),
    Row("`allocate_fleet`", "fleet", "both curves", "fleet_curves"),
    Row("`allocate_fleet` with patience", "fleet_patience", "those curves", "fleet_patience_curves"),
    Row("`move_docks`, 500 moves", "docks", "the frontier", "docks_frontier"),
]
_TRUCKS_AND_NETWORK = [
    Row("`dispatch_policy`, 20 trucks", "dispatch_policy", "both curves", "dispatch_curves"),
    Row("The same with `cyclic`", "dispatch_cyclic", "both curves", "dispatch_curves"),
    Row("The same with `bikes` too", "dispatch_bikes", "both curves", "dispatch_curves"),
    Row("A poll, to the written board", "dispatch_poll", "both curves", "dispatch_curves"),
    Row("`simulate_network`, 100 days of Boston", "network_days", "Numba", "network_drawn_numba"),
    Row("The same", "network_days", "Numba, on days drawn before", "network_days_numba"),
    Row(
        "The same, for each of 20 plans", "network_plans", "Numba, on days drawn before", "network_days_numba", (20, 1)
    ),
    Row("`network_targets`, Boston", "network", "one sweep of a local search in Numba", "network_sweep"),
    Row("The same", "network_again", "one sweep on `simulate_network`", "network_own_sweep"),
]
_COMMANDS = [
    Row("`plan`, 3 million trips", "inferred", "importing and reading them", "trips_read"),
    Row("The same with `--censoring off`", "trips", "importing and reading them", "trips_read"),
    Row("`plan`, 30 million trips", "many_trips", "3 million", "many_trips_base"),
    Row("`plan` with its report", "report", "without", "no_report"),
    Row("`plan`, Boston's demand", "boston", "importing JAX and Polars", "imports"),
    Row("`plan` with its report, Hoboken", "hoboken", "importing JAX and Polars", "hoboken_imports"),
    Row("The same with an empty cache", "hoboken_cold", "importing JAX and Polars", "hoboken_imports"),
    Row("`plan --bootstrap 200`, Bay Area, in one process", "bay_area_bootstrap", "`plan`", "bay_area"),
    Row("`backtest --rolling`, 306 days of the Bay Area", "rolling", "importing JAX and Polars", "rolling_imports"),
    Row("`network`, 3 million trips, empty cache", "large_network", "`plan`", "network_plan"),
    Row("`sweep`, a million station-scenarios", "sweep", "455 calls of the penalty", "sweep_kernel"),
    Row("The same with `--precision single`", "sweep_single", "double", "sweep"),
    Row("`demo` with an empty cache", "demo_cold", "a second run", "demo_warm"),
]
_FIRST_CALLS = [
    Row(f"First call of {job}", f"first_{name}", "the second", f"second_{name}")
    for name, job in workloads.CALLS.items()
]
_GROWTH = [
    Row(f"`uniform` with {label.format(large)}", f"{axis}_{large}", label.format(small), f"{axis}_{small}")
    for axis, (label, small, large) in workloads.GROWTH.items()
]
_CROSSOVER = [
    Row(
        f"The stencil, {docks} docks, {rate:,} arrivals",
        f"uniformization_{docks}_{rate}",
        "`expm`",
        f"expm_{docks}_{rate}",
    )
    for docks, rates in workloads.CROSSOVER.items()
    for rate in rates
]
_MEMORY = [
    *(
        Row(f"Memory for {job}, 22,000 stations", f"{name}_22000", "2,200", f"{name}_2200", is_memory=True)
        for name, job in workloads.CALLS.items()
    ),
    Row("Memory for `plan`, 30 million trips", "many_trips", "3 million", "many_trips_base", is_memory=True),
    Row("Memory for that `network`", "large_network", "`plan`", "network_plan", is_memory=True),
    Row("Memory for that `sweep`", "sweep", "`plan`", "no_report", is_memory=True),
]


def table():
    header = ["Job", "bikejax", "Against", "That takes", "bikejax is", "On JAX alone"]
    rows = _CURVES + _BUILT_ON_THEM + _TRUCKS_AND_NETWORK + _COMMANDS + _FIRST_CALLS + _GROWTH + _CROSSOVER + _MEMORY
    lines = [header, ["---"] * len(header), *filter(None, map(Row.cells, rows))]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
