"""The measurements of one run, as the tables in docs/researcher/performance.md."""

import contextlib

from benchmarks import workloads

# By name: the best time in seconds, and the peak memory in MB.
BEST, PEAK = {}, {}


def record(name, seconds):
    BEST[name] = min(seconds, BEST.get(name, seconds))


def _time(seconds):
    unit, scale = next(pair for pair in (("s", 1), ("ms", 1e3), ("µs", 1e6), ("ns", 1e9)) if seconds * pair[1] >= 1)
    return f"{seconds * scale:.3g} {unit}"


def _table(header, rows):
    lines = [header, ["---"] * len(header)]
    for row in rows:
        # A row is left out when its benchmark was not selected.
        with contextlib.suppress(KeyError):
            lines.append(row())
    return "".join(f"| {' | '.join(line)} |\n" for line in lines) + "\n" if len(lines) > 2 else ""


def _compared(label, ours, other, theirs, sizes=(1, 1)):
    """`sizes` are the units of work in each of the two measurements."""

    def row():
        mine, peer = BEST[ours] / sizes[0], BEST[theirs] / sizes[1]
        ratio = (
            f"{peer / mine:,.{0 if peer > 20 * mine else 2}f}x faster"
            if peer >= mine
            else f"{mine / peer:.2f}x as long"
        )
        return [label, _time(mine), other, _time(peer), ratio]

    return row


def _growth(label, names, sizes):
    return lambda: [label, ", ".join(f"{size}: {_time(BEST[name])}" for name, size in zip(names, sizes, strict=True))]


def tables():
    cells = workloads.city().state_intervals
    pairs = 2200 * 96 * sum(range(2, 102))
    uniform, city = "`uniform`, a station", "`city`, a station"
    speed = [
        _compared(uniform, "uniform", "SciPy `expm` loop", "uniform_scipy", (2048, 16)),
        _compared(uniform, "uniform", "the thesis's procedure", "uniform_thesis", (2048, 16)),
        _compared(uniform, "uniform", "plain `vmap(scan(expm))`", "uniform_plain", (2048, 16)),
        _compared(uniform, "uniform", "Numba, straightforward", "uniform_simple", (2048, 2048)),
        _compared(uniform, "uniform", "Numba, tuned", "uniform_numba", (2048, 2048)),
        _compared(f"{uniform}, `expm`", "uniform_expm", "plain `vmap(scan(expm))`", "uniform_plain", (16, 16)),
        _compared(f"{uniform}, JAX alone", "uniform_jax", "SciPy `expm` loop", "uniform_scipy", (2048, 16)),
        _compared(f"{city}, JAX alone", "city_jax", "SciPy `expm` loop", "city_scipy", (2200, 22)),
        _compared("`city`, the penalty under `jit`", "city_penalty", "Numba, tuned, both curves", "city_numba"),
        _compared("`city`, both curves", "city", "its multiply-adds at the cores' peak", "city_at_peak"),
        _compared("`city`, value and gradient under `jit`", "city_gradient", "the value under `jit`", "city_penalty"),
        _compared("`city`, value and tangent under `jit`", "city_forward", "the value under `jit`", "city_penalty"),
        _compared("`Penalties` for trips, `city`", "penalties_trips", "its curves", "penalties_plain"),
        _compared("the same with minutes empty and full", "penalties_all", "its curves", "penalties_plain"),
        _compared("`plan --bootstrap 200`, Bay Area", "bay_area_bootstrap", "`plan`", "bay_area"),
        _compared("`timeline`, `city`", "city_timeline", "its curves", "city"),
        _compared("`best_visit`, `city`", "city_visit", "its curves", "city"),
        _compared("`timeline`, first call", "compile_timeline", "Numba, tuned, warm", "city_numba"),
        _compared("`best_visit`, first call", "compile_visit", "Numba, tuned, warm", "city_numba"),
        _compared("patience, `city`", "city_patience", "its curves", "city"),
        _compared("`simulate`, 100 days of `city`", "city_simulate", "its curves", "city"),
        _compared("`city`, the penalty under `jit`", "cores_2", "one core", "cores_1"),
        _compared(city, "city", "SciPy `expm` loop", "city_scipy", (2200, 22)),
        _compared(city, "city", "Numba, straightforward", "city_simple", (2200, 2200)),
        _compared(city, "city", "Numba, tuned", "city_numba", (2200, 2200)),
        _compared(
            "`frontier`, 1,000 states x intervals", "frontier", "`city`", "frontier_city", (pairs / 1e3, cells / 1e3)
        ),
        _compared("`mixed_curves`, `city`", "mixed", "its curves", "mixed_city"),
        _compared("the same with `split_docks`", "mixed_split", "its curves", "mixed_city"),
        _compared("one station", "one", "SciPy `expm` loop", "one_scipy"),
        _compared(
            "value and gradient, a station", "gradient", "the value, also under `jit`", "value_jit", (2048, 2048)
        ),
        _compared("value and gradient, a station", "gradient", "the value, outside `jit`", "value", (2048, 2048)),
        _compared(
            "value and gradient, a station",
            "gradient",
            "`grad` of plain `vmap(scan(expm))`",
            "gradient_plain",
            (2048, 4),
        ),
        _compared("patience, a station", "patience", "SciPy `expm` loop", "patience_scipy", (256, 1)),
        _compared("splitting a fleet, 2,000 stations", "fleet", "their curves", "fleet_curves"),
        _compared("the same with patience", "fleet_patience", "their curves", "fleet_patience_curves"),
        _compared("moving 500 docks, 2,000 stations", "docks", "their frontier", "docks_frontier"),
        _compared("`dispatch_policy`, `city` and 20 trucks", "dispatch_policy", "its curves", "dispatch_curves"),
        _compared("`dispatch --every`, a poll of that city", "dispatch_poll", "its curves", "dispatch_curves"),
        _compared("20,480 stations", "stations_20480", "2,048 stations", "stations_2048"),
        _compared("Boston's network targets", "network", "one sweep of a local search, in Numba", "network_sweep"),
        _compared("Boston's network targets", "network_again", "one sweep on `simulate_network`", "network_own_sweep"),
        _compared("100 simulated days of Boston", "network_days", "Numba, on days drawn before", "network_days_numba"),
        _compared("`plan`, Boston, second run", "boston", "importing JAX and Polars", "imports"),
        _compared(
            "`plan --censoring off`, 3 million trips", "trips", "importing JAX and reading the CSV", "trips_read"
        ),
        _compared("`plan`, 3 million trips", "inferred", "`--censoring off`", "trips"),
        _compared(
            "`network`, 2,200 stations, empty cache", "large_network", "`plan` on the same trips", "network_plan"
        ),
        _compared("`plan`, Hoboken with its report", "hoboken", "importing JAX and Polars", "hoboken_imports"),
        _compared("the same with an empty cache", "hoboken_cold", "importing JAX and Polars", "hoboken_imports"),
        _compared(
            "`sweep`, a million station-scenarios", "sweep", "455 calls of the penalty under `jit`", "sweep_kernel"
        ),
        _compared("`plan`, 30 million trips", "many_trips", "3 million", "many_trips_base"),
        _compared("`plan` with its report, 2,200 stations", "report", "without", "no_report"),
    ]
    single = {
        "simulation": "Simulating 1,000 days from all 31 stocks",
        "compile_uniform": "First call, `uniform`",
        "compile_city": "First call, `city`",
        "compile_gradient": "First call, value and gradient",
        "demo_cold": "`bikejax demo`, empty cache",
        "demo_warm": "`bikejax demo`, second run",
        "rolling": "`backtest --rolling`, 306 days of the Bay Area, empty cache",
        "large_network": "`network`, 2,200 stations and 3 million trips, empty cache",
        "help": "`bikejax --help`",
        "sweep": "Sweep of a million station-scenarios",
    }
    memory = {
        "memory_gradient": "Value and gradient, `uniform`",
        "memory_frontier": "`frontier`",
        "sweep": "Sweep of a million station-scenarios",
        "inferred": "`plan`, 3 million trips",
        "many_trips": "`plan`, 30 million trips",
        "large_network": "`network`, 2,200 stations and 3 million trips",
    }
    growth = [_growth(axis, [f"{axis}_{size}" for size in sizes], sizes) for axis, sizes in workloads.GROWTH.items()]
    crossover = [
        lambda docks=docks, rate=rate: [
            str(docks),
            f"{rate:,}",
            *(_time(BEST[f"{method}_{docks}_{rate}"] / (48 * 4)) for method in ("uniformization", "expm", "auto")),
        ]
        for docks, rates in workloads.CROSSOVER.items()
        for rate in rates
    ]
    return "".join(
        [
            _table(["Job", "bikejax", "Against", "Its time", "bikejax is"], speed),
            _table(["Job", "Time"], [lambda n=n: [single[n], _time(BEST[n])] for n in single]),
            _table(["Job", "Peak memory"], [lambda n=n: [memory[n], f"{PEAK[n]:,.0f} MB"] for n in memory]),
            _table(["Growth of `uniform` in", "Time for the batch"], growth),
            _table(["Docks", "Arrivals an interval", "`uniformization`", "`expm`", "`auto`"], crossover),
        ]
    )
