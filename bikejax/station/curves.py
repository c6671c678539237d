"""Expected losses for every starting stock."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from bikejax._arrays import to_jax
from bikejax._errors import InputError
from bikejax.chain.expm import Expm
from bikejax.chain.grid import Envelope, Gridded
from bikejax.chain.solve import Method, one_column, prefers_expm, run
from bikejax.station import checks
from bikejax.station.arguments import check_stations
from bikejax.station.grid import Grid, on_grid
from bikejax.station.patience import Patience
from bikejax.station.penalties import Penalties
from bikejax.station.results import Curves
from bikejax.station.solving import (
    MEASURES,
    MEASURES_WITHOUT_PATIENCE,
    Solution,
    as_chains,
    check_method,
    solve,
    with_queues,
)
from bikejax.station.stations import Stations


def penalty_curves(
    rentals: Float[ArrayLike, "... interval"],
    returns: Float[ArrayLike, "... interval"],
    capacity: ArrayLike,
    method: Method = "auto",
    *,
    rental_penalty: ArrayLike = 1.0,
    return_penalty: ArrayLike = 1.0,
    penalties: Penalties | None = None,
    patience: Patience | None = None,
    minutes: ArrayLike | None = None,
    grid: Grid | None = None,
    repeat: int = 1,
    max_capacity: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Curves:
    """The exact expected losses of each station, for every stock that it could start with.

    With `Q` the generator of an interval and `c` the rate of loss in each state, the curve is `v[0]` in

        v[T] = 0        v[t] = exp(Q) v[t + 1] + (integral over s from 0 to 1 of exp(s Q)) c

    It works under `jit` and `vmap`, and has derivatives of any order by the rates, penalties and patience.
    Bad known values raise `InputError`. Bad traced values give NaN, derivatives of NaN and a target of -1, for
    their station alone.

    Args:
        rentals: Expected renters in each interval, shape `(..., intervals)`.
        returns: Expected returners, likewise.
        capacity: Docks. Like the next two penalties, it broadcasts against the leading axes.
        method: `"uniformization"`, `"expm"`, or `"auto"` for the rule in `choose_method`.
        rental_penalty: The penalty for a lost rental.
        return_penalty: The penalty for a lost return.
        penalties: In place of those two, `Penalties` by station and interval, also for minutes empty and full.
        patience: Lets users wait instead of leaving.
        minutes: The length of an interval, or of each one. Needed with `patience`, `grid` or a cost for time.
        grid: Sums on the thesis's grid instead of integrating.
        repeat: The horizon this many times over with no visit, in time logarithmic in `repeat`.
        max_capacity: The last stock on the curves. Needed only when `capacity` is traced.
        devices: JAX devices to share the stations over.

    Returns:
        Curves of shape `(..., max capacity + 1)`.

    Example:
        >>> import bikejax
        >>> curves = bikejax.penalty_curves([6.0, 1.0], [1.0, 4.0], capacity=10)
        >>> int(curves.target), round(float(curves.penalty.min()), 2)
        (8, 0.48)
    """
    check_method(method)
    stations = check_stations(
        rentals, returns, capacity, rental_penalty, return_penalty, patience, minutes, max_capacity, penalties
    )
    repeat = checks.count("repeat", repeat, 1)
    if method == "uniformization" and (grid is not None or repeat > 1):
        raise InputError("grid and repeat work on matrices: use method='auto' or 'expm'.")

    columns = len(MEASURES) if patience else MEASURES_WITHOUT_PATIENCE
    kernel: Method | Expm = method
    if grid is not None:
        stations, steps = on_grid(grid, stations, minutes)
        kernel = Gridded(columns, repeat, steps, grid.rule, grid.power)
    elif repeat > 1:
        kernel = Expm(columns, repeat)
    solution = solve(stations, kernel, tuple(devices) if devices else None)
    return to_jax(curves_of(solution))


def curves_of(solution: Solution) -> Curves:
    return Curves(**jax.tree.map(solution.stations.restore_curves, solution.measures))


def choose_method(
    rentals: Float[ArrayLike, "... interval"], returns: Float[ArrayLike, "... interval"], capacity: ArrayLike
) -> np.ndarray:
    """The name of the kernel that `method="auto"` gives each station.

    The stencil's time grows with docks times arrivals, and that of `expm` with the cube of the docks and the
    logarithm of the arrivals. Each station gets the kernel whose estimate is lower at its mean rate. Traced
    rates cannot be looked at and get the stencil, which is right for rates of any size.

    Example:
        >>> import bikejax
        >>> bikejax.choose_method([[5.0], [50_000.0]], [4.0], capacity=30).tolist()
        ['uniformization', 'expm']
    """
    stations = check_stations(rentals, returns, capacity)
    model, chains, _ = as_chains(stations)
    dense = prefers_expm(model, chains, MEASURES_WITHOUT_PATIENCE, "auto")
    return np.resize(np.where(dense, "expm", "uniformization"), stations.shape)


def penalty_envelope(
    rentals: Float[ArrayLike, "... interval"],
    returns: Float[ArrayLike, "... interval"],
    capacity: ArrayLike,
    grid: Grid,
    *,
    minutes: ArrayLike,
    rental_penalty: ArrayLike = 1.0,
    return_penalty: ArrayLike = 1.0,
    patience: Patience | None = None,
    max_capacity: int | None = None,
) -> tuple[Float[Array, "... stock"], Float[Array, "... stock"]]:
    """The lower and upper penalty curves of the thesis's equations 40 and 41.

    Each step is charged at the lower, and at the higher, of the chances at its two ends, so `grid.rule` plays no
    part. This is not a guaranteed bound: the chance of being empty can peak inside a step.

    Example:
        >>> import bikejax
        >>> lower, upper = bikejax.penalty_envelope([3.0], [2.0], 4, bikejax.Grid(5), minutes=15)
        >>> round(float(lower[2]), 2), round(float(upper[2]), 2)
        (0.53, 0.91)
    """
    stations = check_stations(
        rentals, returns, capacity, rental_penalty, return_penalty, patience, minutes, max_capacity
    )
    stations, steps = on_grid(grid, stations, minutes)
    kernel = Envelope(columns=1, steps=steps, rule=grid.rule, power=grid.power)
    return with_queues(stations, lambda settled: _envelope(settled, kernel))


def _envelope(stations: Stations, kernel: Envelope) -> tuple[Float[Array, "... stock"], Float[Array, "... stock"]]:
    model, chains, prices = as_chains(stations)
    by_station = run(kernel, model, chains, one_column(prices))
    lower, upper = by_station[:, :, 0].swapaxes(0, 1)
    return to_jax((stations.restore_curves(lower), stations.restore_curves(upper)))
