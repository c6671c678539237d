"""The best capacity of each station, from only a few of its frontier's sizes.

A size is skipped only if a lower bound on its total is above a total that was solved. Two facts give the bounds.

One more dock never raises the lowest penalty. On the same riders and from the same stock, the larger station holds the
same bikes or one more, so it is empty or full only when the smaller one is.

If lost trips have the same penalties all day and time has none, the lowest penalty is also convex in the docks. A day's
penalty is then the least cost of any refusals that keep the stock between 0 and the capacity. That is a sum of convex
functions of differences, which is L-natural convex, and both a mean and a minimum over stocks keep it so. See Murota,
"Discrete Convex Analysis".
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float, Int

from bikejax._arrays import TIE, next_power_of_two, take, to_jax
from bikejax.chain.solve import Method
from bikejax.decisions.capacity import CapacityChoice, best_capacity, check_shares, cost_of_docks
from bikejax.decisions.frontier import Frontier, check_capacities, lowest_penalty, stations_frontier
from bikejax.station import checks
from bikejax.station.arguments import check_stations
from bikejax.station.penalties import Penalties
from bikejax.station.results import pick
from bikejax.station.solving import check_method
from bikejax.station.stations import Stations

# By bytes of precision, the error of a solved penalty that the bounds allow for, relative to the larger of it and 1.
_ERROR = {4: 1e-5, 8: 1e-9}
# A station that is still undecided after so many rounds has many tied sizes, and its whole frontier is solved.
_MOST_ROUNDS = 24
# Each size of batch is compiled, so batches are filled up to this size or a doubling of it.
_SMALLEST_BATCH = 64
# These only steer the search. Its first size has room for the day's expected swing and so many standard deviations.
# Until two sizes are solved, the penalty is taken to fall by a factor of e with each so many standard deviations.
_FIRST_DEVIATIONS = 1.2
_DEVIATIONS_A_FALL = 0.35
_STEEPEST_GUESS = 30

_Rows = Int[np.ndarray, " row"]
_ByRow = Float[np.ndarray, " row"]


class _OpenSizes(NamedTuple):
    """The pairs of a station and a size that may still be the best, in the order of the stations.

    Attributes:
        place: Among the capacities.
        least_penalty: A lower bound.
    """

    station: Int[np.ndarray, " pair"]
    place: Int[np.ndarray, " pair"]
    docks: Float[np.ndarray, " pair"]
    cost: Float[np.ndarray, " pair"]
    least_penalty: Float[np.ndarray, " pair"]

    def lowest(self, score: Float[np.ndarray, " pair"]) -> Int[np.ndarray, " row"]:
        """For each station that has any, the pair with the lowest score."""
        firsts = _where_it_changes(self.station)
        lowest = np.minimum.reduceat(score, firsts).repeat(np.diff(firsts, append=len(score)))
        tied = np.flatnonzero(score == lowest)
        return tied[_where_it_changes(self.station[tied])]


class _Points(NamedTuple):
    """One solved size for each station, and its mean penalty over the kinds of day. NaN where there is none."""

    docks: Float[np.ndarray, " station"]
    penalty: Float[np.ndarray, " station"]


class _SizeSearch:
    """`stations` go by kind of day and then by station, and `capacities` rise."""

    def __init__(
        self,
        stations: Stations,
        shares: Float[np.ndarray, " day"],
        capacities: Int[np.ndarray, " capacity"],
        cost: Float[np.ndarray, "station capacity"],
        method: Method,
    ) -> None:
        self._stations = stations
        self._shares = shares
        self._capacities = capacities
        self._count = len(cost)
        self._method = method
        self._error = _ERROR[stations.rentals.dtype.itemsize]

        # A size that is skipped keeps a penalty that is too high to be chosen.
        too_high = np.finfo(np.float32).max / 2
        self._penalty = np.full((len(shares), *cost.shape), too_high, stations.rentals.dtype)
        self._target = np.zeros(self._penalty.shape, np.int32)
        self._best_total = np.full(len(cost), np.inf)
        self._rounds: list[_Points] = []
        is_allowed = np.isfinite(cost)
        station, place = is_allowed.nonzero()
        docks = capacities.astype(float)[place]
        self._open = _OpenSizes(station, place, docks, cost[is_allowed], np.zeros(len(place)))

        def mean_over_days(by_day_and_station: np.ndarray) -> Float[np.ndarray, " station"]:
            return np.einsum("d,ds->s", shares, by_day_and_station[self._of_all_days(np.arange(len(cost)))])

        self._deviation = np.sqrt(1 + mean_over_days(np.einsum("si->s", stations.rentals + stations.returns)))
        self._swing = mean_over_days(np.ptp(np.cumsum(stations.returns - stations.rentals, axis=-1), axis=-1))

    def run(self) -> tuple[Float[np.ndarray, "day station capacity"], Int[np.ndarray, "day station capacity"]]:
        """The penalties and the targets of the frontier, as far as they matter."""
        while len(self._open.station) and len(self._rounds) < _MOST_ROUNDS:
            self._one_round()
        if len(self._open.station):
            self._solve_whole(np.unique(self._open.station))
        return self._penalty, self._target

    def _one_round(self) -> None:
        pairs = self._open
        chosen = pairs.lowest(self._expected_totals())
        rows = pairs.station[chosen]
        latest = _Points(*np.full((2, self._count), np.nan))
        latest.docks[rows] = pairs.docks[chosen]
        latest.penalty[rows] = self._solve(rows, pairs.place[chosen])
        self._best_total[rows] = np.minimum(self._best_total[rows], latest.penalty[rows] + pairs.cost[chosen])

        least_penalty = functools.reduce(np.fmax, self._bounds(latest), pairs.least_penalty)
        stays_open = least_penalty + pairs.cost <= self._best_total[pairs.station] + TIE
        stays_open[chosen] = False
        self._open = take(pairs._replace(least_penalty=least_penalty), np.flatnonzero(stays_open))
        self._rounds.append(latest)

    def _expected_totals(self) -> Float[np.ndarray, " pair"]:
        """A guess, whose lowest is solved next. The penalty is taken to fall by one factor with each dock."""
        pairs = self._open
        if not self._rounds:
            first_size = self._swing + _FIRST_DEVIATIONS * self._deviation
            return abs(pairs.docks - first_size[pairs.station])
        latest = self._rounds[-1]
        log_penalty = np.log(latest.penalty + TIE)
        fall = 1 / (_DEVIATIONS_A_FALL * self._deviation)
        if len(self._rounds) > 1:
            before = self._rounds[-2]
            fall = _slope(latest.docks - before.docks, np.log(before.penalty + TIE) - log_penalty, otherwise=fall)
        further = pairs.docks - latest.docks[pairs.station]
        exponent = log_penalty[pairs.station] - fall[pairs.station] * further
        return np.maximum(np.exp(exponent.clip(max=_STEEPEST_GUESS)), pairs.least_penalty) + pairs.cost

    def _bounds(self, latest: _Points) -> Iterator[Float[np.ndarray, " pair"]]:
        """Lower bounds on the penalties of the open sizes. They are NaN where they do not hold."""
        pairs = self._open
        further = pairs.docks - latest.docks[pairs.station]
        at_least = latest.penalty - self._error * np.maximum(latest.penalty, 1)
        yield np.where(further <= 0, at_least[pairs.station], np.nan)
        if self._stations.charges is not None or not self._rounds:
            return

        # A convex curve lies above the line through two of its points, except between them.
        docks, penalty = np.stack(self._rounds, axis=1)
        for side in (-1, 1):
            gaps = side * (docks - latest.docks)
            nearest = np.where(gaps > 0, gaps, np.inf).argmin(axis=0)
            gap, other = (pick(field.T, nearest) for field in (np.where(gaps > 0, gaps, np.nan), penalty))
            # Each error may tilt the line, so it is lowered by the most that this can come to.
            largest = np.maximum(np.maximum(latest.penalty, other), 1)
            start = latest.penalty - self._error * largest * (1 + 2 * np.ptp(self._capacities) / gap)
            slope = (other - latest.penalty) / gap
            toward_other = side * further
            is_between = (toward_other > 0) & (toward_other < gap[pairs.station])
            yield np.where(is_between, np.nan, start[pairs.station] + slope[pairs.station] * toward_other)

    def _of_all_days(self, rows: _Rows) -> Int[np.ndarray, "day row"]:
        return self._count * np.arange(len(self._shares))[:, None] + rows

    def _solve(self, rows: _Rows, place: _Rows) -> _ByRow:
        """Returns the mean penalty over the kinds of day."""
        members = self._of_all_days(rows)
        size = min(max(next_power_of_two(members.size), _SMALLEST_BATCH), len(self._stations))
        spare = size - members.size
        # The spare places have no docks, and cost next to nothing.
        docks = np.pad(np.tile(self._capacities[place], len(members)), (0, spare))
        batch = self._stations
        if members.size < len(batch):
            batch = batch.select(np.pad(members.ravel(), (0, spare), "edge"))
        solved = lowest_penalty(batch.with_capacity(docks, largest=int(self._capacities[-1])), self._method)
        penalty, target = (np.ravel(field)[: members.size].reshape(members.shape) for field in solved)
        self._penalty[:, rows, place] = penalty
        self._target[:, rows, place] = target
        return np.einsum("d,dr->r", self._shares, penalty)

    def _solve_whole(self, rows: _Rows) -> None:
        members = self._of_all_days(rows)
        penalty, target = stations_frontier(self._stations.select(members.ravel()), self._capacities, self._method)
        self._penalty[:, rows] = np.reshape(penalty, (*members.shape, -1))
        self._target[:, rows] = np.reshape(target, (*members.shape, -1))


def _where_it_changes(rising: Int[np.ndarray, " pair"]) -> _Rows:
    return np.flatnonzero(np.append(True, rising[1:] != rising[:-1]))


def _slope(run: np.ndarray, rise: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    return np.divide(rise, run, out=otherwise.copy(), where=run != 0)


@checks.needs_known_values
def search_capacity(
    rentals: Float[ArrayLike, "... interval"],
    returns: Float[ArrayLike, "... interval"],
    capacities: Int[ArrayLike, " capacity"] | Sequence[int],
    dock_cost: ArrayLike | None = None,
    *,
    cost_table: Float[ArrayLike, "... capacity"] | None = None,
    day_weights: Float[ArrayLike, " day"] | None = None,
    penalties: Penalties | None = None,
    minutes: ArrayLike | None = None,
    method: Method = "auto",
) -> CapacityChoice:
    """What `best_capacity` gives for the `capacity_frontier` of these stations, several times as fast.

    It solves only the sizes that no bound rules out. The arguments are those two functions', and must be known values.

    Example:
        >>> import bikejax
        >>> int(bikejax.search_capacity([6.0, 1.0], [1.0, 4.0], range(1, 31), dock_cost=0.1).capacity)
        12
    """
    check_method(method)
    docks = check_capacities(capacities)
    stations = check_stations(rentals, returns, 0, minutes=minutes, penalties=penalties)
    shares = np.ones(1)
    shape = stations.shape
    if day_weights is not None:
        shares = np.asarray(check_shares("day_weights", day_weights, shape[0] if shape else 0))
        shape = shape[1:]
    cost = cost_of_docks(docks, dock_cost, cost_table, (*shape, len(docks)))

    rising = np.argsort(docks)
    cost = cost[..., rising]
    by_row = cost.reshape(-1, len(docks))
    found = _SizeSearch(stations, shares, docks[rising], by_row, method).run()
    by_station = (np.reshape(field, (*stations.shape, len(docks))) for field in found)
    frontier = Frontier(*to_jax([docks[rising], *by_station]))
    return best_capacity(frontier, cost_table=cost, day_weights=day_weights)
