"""How the riders who fail at one station change the others, in the mean.

A renter who finds no bike returns none, and a returner who finds no dock rides on. That changes the returns elsewhere,
and so a failure costs more or less than its own penalty.
"""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from bikejax._arrays import AnyArray, empty_for_jax
from bikejax._charges import Charges
from bikejax.compiled import native
from bikejax.trucks.dispatch.compiled import overflow as compiled
from bikejax.trucks.dispatch.day import SteppedDay
from bikejax.trucks.dispatch.offers import Conduct

# A returner who is turned away is followed through this many of the nearest stations.
_NEIGHBOURS = 8
# The two ends of the rides are matched in periods of this length.
_PERIOD_MINUTES = 30
# Returns are scaled so that the docks get back what they lend, but by no more than this factor.
_LARGEST_SCALE = 2

_ByStep = Float[np.ndarray, "station step"]
_ByPeriod = Float[np.ndarray, "station period"]


class KnownRides(NamedTuple):
    """The trips a day between pairs of stations, with their minutes of leaving and arriving."""

    origin: Int[np.ndarray, " flow"]
    destination: Int[np.ndarray, " flow"]
    leaves: Float[np.ndarray, " flow"]
    arrives: Float[np.ndarray, " flow"]
    trips: Float[np.ndarray, " flow"]


NO_RIDES = KnownRides(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0), np.zeros(0))


class Circulation(NamedTuple):
    """The bikes that a city has, and how they get around.

    Attributes:
        distance: In any unit. A returner who is turned away tries the nearest stations first.
        rides: Any other rider is taken to go where the city's riders go at that time, wherever they started.
    """

    bikes: float
    distance: Float[np.ndarray, "station station"]
    rides: KnownRides = NO_RIDES


class KnockOn(NamedTuple):
    """The returns that really come to each station, and what a failure there costs beyond its own penalty."""

    returns: _ByStep
    of_lost_rental: _ByStep
    of_lost_return: _ByStep

    @classmethod
    def none(cls, day: SteppedDay) -> KnockOn:
        returns = np.asarray(day.stations.returns)
        return cls(returns, np.zeros_like(returns), np.zeros_like(returns))

    def toward(self, other: KnockOn, share: float) -> KnockOn:
        def between(own: _ByStep, new: _ByStep) -> _ByStep:
            # The next round's kernel then takes it with no copy.
            (result,) = empty_for_jax(1, own.shape, own.dtype)
            np.subtract(new, own, out=result)
            result *= share
            result += own
            return result

        return jax.tree.map(between, self, other)

    def applied_to(self, day: SteppedDay) -> SteppedDay:
        charges = day.stations.charges or Charges()
        charges = charges._replace(
            refused_down=_plus(self.of_lost_rental, charges.refused_down),
            refused_up=_plus(self.of_lost_return, charges.refused_up),
        )
        return day._replace(stations=dataclasses.replace(day.stations, returns=self.returns, charges=charges))


class _RideEnds(NamedTuple):
    """One end of all rides.

    Attributes:
        cell: Of each known ride, among the stations and periods.
        unknown: The riders whose other end is not known.
        all_rides: Those and the known ones.
    """

    riders: _ByStep
    cell: Int[np.ndarray, " flow"]
    by_period: _ByPeriod
    unknown: _ByPeriod
    all_rides: _ByPeriod


class Links:
    def __init__(self, day: SteppedDay, circulation: Circulation) -> None:
        stations = day.stations
        rides = circulation.rides
        length = day.edges[-1]
        periods = int(np.ceil(length / _PERIOD_MINUTES))
        self._period = (day.edges[:-1] // _PERIOD_MINUTES).astype(int)
        self._is_in_period = (self._period[:, None] == np.arange(periods)).astype(float)

        def ends(riders: AnyArray, station: Int[np.ndarray, " flow"], minute: Float[np.ndarray, " flow"]) -> _RideEnds:
            by_step = np.asarray(riders, float)
            by_period = by_step @ self._is_in_period
            cell = station * periods + (minute % length // _PERIOD_MINUTES).astype(int)
            known = _by_cell(cell, rides.trips, by_period.shape)
            unknown = (by_period - known).clip(0)
            return _RideEnds(by_step, cell, by_period, unknown, known + unknown)

        self._trips = rides.trips
        self._starts = ends(stations.rentals, rides.origin, rides.leaves)
        self._ends = ends(stations.returns, rides.destination, rides.arrives)
        _, for_a_return = stations.prices
        self._return_penalty = _plus(np.asarray(for_a_return)[:, None], (stations.charges or Charges()).refused_up)
        self._neighbours = _nearest(circulation.distance)

    def knock_on(self, conduct: Conduct) -> KnockOn:
        """For stations that behave so, each independently of the others."""
        lost_rentals = self._in_periods(self._starts, conduct.empty)
        own_returns = self._ends.riders * self._by_step(1 - self._carried(lost_rentals, self._starts, self._ends))
        ridden_on = compiled.ridden_on if native.status().instruction_set else _ridden_on
        overflow, at_neighbour = ridden_on(self._neighbours, own_returns * conduct.full, conduct.full, conduct.one_more)
        returns = own_returns + overflow

        # A rider who has come from a full neighbour has failed already, and does not count again.
        from_neighbours = _share(overflow, returns)
        of_lost_return = at_neighbour - from_neighbours * self._return_penalty
        of_arrival = conduct.one_more + conduct.full * (self._return_penalty + at_neighbour)
        of_arrivals = self._in_periods(self._ends, of_arrival)
        of_lost_rental = self._by_step(-self._carried(of_arrivals, self._ends, self._starts))

        lent = self._starts.by_period.sum() - lost_rentals.sum()
        docked = returns.sum() - np.einsum("st,st->", returns, conduct.full)
        scale = np.clip(lent / docked, 1 / _LARGEST_SCALE, _LARGEST_SCALE) if docked > 0 else 1
        return KnockOn(scale * returns.clip(0), of_lost_rental, of_lost_return)

    def _in_periods(self, ends: _RideEnds, values: _ByStep) -> _ByPeriod:
        """The sum of the values that the riders meet."""
        return (ends.riders * values) @ self._is_in_period

    def _by_step(self, values: _ByPeriod) -> _ByStep:
        return values.take(self._period, axis=-1)

    def _carried(self, sums: _ByPeriod, source: _RideEnds, target: _RideEnds) -> _ByPeriod:
        """For the riders at one end of their rides, the mean of the values that they meet at the other."""
        in_whole_city = _share(sums.sum(axis=0), source.by_period.sum(axis=0))
        met = _share(sums, source.by_period).ravel()[source.cell]
        of_known_rides = _by_cell(target.cell, self._trips * met, sums.shape)
        return _share(of_known_rides + target.unknown * in_whole_city, target.all_rides)


def _by_cell(cell: Int[np.ndarray, " flow"], values: Float[np.ndarray, " flow"], shape: tuple[int, ...]) -> np.ndarray:
    return np.bincount(cell, values, math.prod(shape)).reshape(shape)


def _ridden_on(
    neighbours: Int[np.ndarray, "station rank"], turned_away: _ByStep, full: _ByStep, one_more: _ByStep
) -> tuple[_ByStep, _ByStep]:
    """The riders who try each station after another, and what one who is turned away costs where they dock."""
    overflow = np.zeros_like(turned_away)
    at_neighbour = np.zeros_like(turned_away)
    still_looking = np.ones_like(turned_away)
    steps = np.arange(turned_away.shape[-1])
    for neighbour in neighbours.T:
        cell = neighbour[:, None] * len(steps) + steps
        trying = turned_away * still_looking
        overflow += _by_cell(cell.ravel(), trying.ravel(), overflow.shape)
        at_neighbour += still_looking * one_more[neighbour]
        still_looking *= full[neighbour]
    return overflow, at_neighbour


def _nearest(distance: Float[np.ndarray, "station station"]) -> Int[np.ndarray, "station rank"]:
    from_itself_first = distance.astype(float)
    np.fill_diagonal(from_itself_first, -1)
    ranks = min(_NEIGHBOURS + 1, len(distance))
    return np.argpartition(from_itself_first, range(ranks), axis=-1)[:, 1:ranks]


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.zeros(part.shape), where=whole > 0)


def _plus(values: np.ndarray, charge: np.ndarray | jax.Array | None) -> np.ndarray:
    return values if charge is None else values + np.asarray(charge)
