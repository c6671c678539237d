"""The way into the search: checks, the budget, and the routes as arrays."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from bikejax._arrays import to_jax
from bikejax._errors import MAX_CAPACITY, InputError, count
from bikejax._options import amount
from bikejax.decisions.fleet import check_curves
from bikejax.routing.bounds import priced_bound, program_bound
from bikejax.routing.problem import Problem, Tour, marginal_savings
from bikejax.routing.search import search, total
from bikejax.station import checks
from bikejax.station.results import Curves, result

# A small city is searched through long before the time is up.
_STEPS_A_STATION = 600
_PROGRESS_PARTS = 100


@result
class Routes:
    """A row for each place that a truck calls at, in order. Each truck that is used starts and ends at the depot.

    Attributes:
        truck: Counted from 0.
        station: Counted from 0, with -1 for the depot.
        arrive: Seconds since the start of the shift.
        move: The bikes left there, negative when they are taken away.
        load: The bikes on the truck as it leaves.
        saving: The penalty that the move saves.
        gain: The total saving, less the price of driving.
        bound: No routes can gain more than this.
    """

    truck: Int[Array, " row"]
    station: Int[Array, " row"]
    arrive: Float[Array, " row"]
    move: Int[Array, " row"]
    load: Int[Array, " row"]
    saving: Float[Array, " row"]
    gain: Float[Array, ""]
    bound: Float[Array, ""]


def _checked_curves(curves: Curves | ArrayLike, stock: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    penalty, capacity = check_curves(curves)
    now = np.asarray(checks.numeric("stock", stock))
    if now.shape != capacity.shape:
        raise InputError(f"stock has shape {now.shape}. Give the bikes at each of the {len(capacity):,} stations.")
    checks.within("stock", now, None, "Give a whole number of bikes, 0 or more.", whole=True)
    if (now > capacity).any():
        i = int(np.argmax(now > capacity))
        raise InputError(f"stock[{i}] is {now[i]:g}, and that curve ends at {capacity[i]}. Lower it.")
    real = np.where(np.isfinite(penalty), penalty, np.nan)
    noise = (
        100 * np.finfo(checks.float_dtype(getattr(curves, "penalty", curves))).eps * np.nanmax(abs(real), axis=1) + 1e-8
    )
    if (bent := (np.diff(real, 2) < -noise[:, None]).any(axis=1)).any():
        raise InputError(
            f"Curve {bent.argmax()} is not convex, which loading needs. Curves with no patience always are."
        )
    return penalty, now.astype(int)


def _checked_travel(travel: ArrayLike, stations: int) -> np.ndarray:
    seconds = np.array(checks.numeric("travel", travel), float)
    if seconds.shape != (stations + 1, stations + 1):
        raise InputError(f"travel has shape {seconds.shape}. Give the depot and then {stations:,} stations, each way.")
    np.fill_diagonal(seconds, 0)
    checks.within("travel", seconds, None, "Give the seconds of driving, 0 or more.")
    return seconds


def _schedule(seconds: float, steps: int, progress: Callable[[int, int], None] | None) -> Iterator[float]:
    """The share of the budget that is spent, before each step."""
    start, told = time.monotonic(), -1
    for step in itertools.count():
        spent = min(max(step / steps, (time.monotonic() - start) / seconds), 1) if steps and seconds else 1
        if progress and int(spent * _PROGRESS_PARTS) > told:
            progress(told := int(spent * _PROGRESS_PARTS), _PROGRESS_PARTS)
        if spent == 1:
            return
        yield spent


def _rows(
    problem: Problem, truck: int, tour: Tour, penalty: np.ndarray, stock: np.ndarray, pick_seconds: float
) -> np.ndarray:
    node, move = np.array([0, *tour.stops, 0]), np.array(tour.moves)
    station, stop = node - 1, node > 0
    work = problem.stop * stop + np.where(move < 0, -pick_seconds * move, (problem.handling - pick_seconds) * move)
    arrive = np.cumulative_sum(work[:-1] + problem.travel[node[:-1], node[1:]], include_initial=True)
    saving = penalty[station, stock[station]] - penalty[station, stock[station] + move * stop]
    return np.stack([np.full(len(node), truck), station, arrive, move, -move.cumsum(), saving])


@checks.needs_known_values
def route_trucks(
    curves: Curves | Float[ArrayLike, "station stock"],
    stock: Int[ArrayLike, " station"],
    travel: Float[ArrayLike, "node node"],
    trucks: int,
    *,
    truck_capacity: int = 25,
    shift_seconds: float = 18_000,
    stop_seconds: float = 120,
    pick_seconds: float = 60,
    drop_seconds: float = 60,
    driving_penalty: float = 1 / 900,
    spare_bikes: int = 0,
    return_empty: bool = True,
    seconds: float = 30,
    iterations: int | None = None,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> Routes:
    """The stations that each truck visits, their order and its loads, for the most penalty saved within the shift.

    The order is found by a search, and the loads of each order are exact. A station is visited at most once. It needs
    known values.

    Args:
        curves: Convex, from `penalty_curves` or as an array with `+inf` past each capacity.
        stock: The bikes at each station now.
        travel: The seconds of driving from each place to each. The depot comes first, and then the stations.
        trucks: At most this many are used.
        truck_capacity: The bikes that each holds.
        shift_seconds: From leaving the depot to being back. It may be `math.inf`.
        stop_seconds: For each stop at a station.
        pick_seconds: For each bike taken on.
        drop_seconds: For each bike left.
        driving_penalty: For each second of driving.
        spare_bikes: The bikes at the depot, for all trucks together.
        return_empty: If not, trucks may bring bikes back to the depot.
        seconds: The budget of time. A small city needs less.
        iterations: Instead, a budget of steps, with which a seed always gives the same routes.
        seed: For the search.
        progress: Called with the parts of the budget spent, and the parts in all.

    Example:
        >>> import bikejax
        >>> curves = bikejax.penalty_curves([[6.0], [1.0]], [[1.0], [6.0]], capacity=10)
        >>> travel = [[0, 300, 300], [300, 0, 200], [300, 200, 0]]
        >>> routes = bikejax.route_trucks(curves, [0, 10], travel, trucks=1, truck_capacity=8, iterations=50)
        >>> routes.station.tolist(), routes.move.tolist()
        ([-1, 1, 0, -1], [0, -8, 8, 0])
    """
    penalty, now = _checked_curves(curves, stock)
    room = min(count("truck_capacity", truck_capacity, 1), MAX_CAPACITY)
    problem = Problem(
        *marginal_savings(penalty, now, room),
        travel=_checked_travel(travel, len(now)),
        trucks=min(count("trucks", trucks, 1), len(now)),
        shift=amount("shift_seconds", shift_seconds, math.inf),
        stop=amount("stop_seconds", stop_seconds),
        handling=amount("pick_seconds", pick_seconds) + amount("drop_seconds", drop_seconds),
        driving=amount("driving_penalty", driving_penalty),
        spare=count("spare_bikes", spare_bikes),
        returned=0 if return_empty else room,
    )
    timed = amount("seconds", seconds), _STEPS_A_STATION * len(now)
    budget = timed if iterations is None else (math.inf, count("iterations", iterations))
    bound, price = priced_bound(problem)
    with ThreadPoolExecutor(1) as beside:
        tighter = beside.submit(program_bound, problem)
        tours = search(problem, price, count("seed", seed), _schedule(*budget, progress)) if bound > 1e-9 else []
    tours = sorted((tour for tour in tours if tour.stops), key=lambda tour: -tour.gain)
    rows = (_rows(problem, truck, tour, penalty, now, pick_seconds) for truck, tour in enumerate(tours))
    truck, station, arrive, move, load, saving = np.hstack([np.zeros((6, 0)), *rows])
    totals = np.float64(total(tours)), np.float64(max(total(tours), min(bound, tighter.result())))
    return Routes(
        *to_jax([truck.astype(int), station.astype(int), arrive, move.astype(int), load.astype(int), saving, *totals])
    )
