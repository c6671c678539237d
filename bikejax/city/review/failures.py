"""What a past day's polls come to at each station and hour."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bikejax.city.arrays import week_along
from bikejax.city.review.past_day import PastDay
from bikejax.city.review.polls import Spells
from bikejax.simulation.tally import DayTerms

_HOUR_MINUTES = 60

_ByHour = Float[np.ndarray, "station hour"]


class HourlyFailures(NamedTuple):
    """The fields are columns of the review. Time that was not observed is in no other."""

    minutes_empty: _ByHour
    minutes_full: _ByHour
    fined_minutes: _ByHour
    fines: _ByHour
    lost: _ByHour
    lost_rentals: _ByHour
    lost_returns: _ByHour
    minutes_unobserved: _ByHour
    minutes_out_of_service: _ByHour


def hours_of(past: PastDay) -> Float[np.ndarray, " boundary"]:
    """A day on which the clock is changed has one more, or one fewer."""
    return np.append(np.arange(0, past.minutes, _HOUR_MINUTES), past.minutes)


def failures_by_hour(past: PastDay) -> HourlyFailures:
    """The work is done in parts of the day, within which no hour, rate or term of a contract changes."""
    city = past.day.city
    polls = past.polls
    stations = len(city.stations)
    riders = past.day.riders(past.opening, 0, past.minutes)
    hours = hours_of(past)
    edges = np.union1d(hours, riders.changes_between(0, past.minutes))
    terms = None
    if city.contract is not None:
        week = week_along(riders.span, city.contract, city.demand)
        edges = np.union1d(edges, week.times_of(city.contract.parts).clip(0, past.minutes))
        part = week.chances((edges[:-1] + edges[1:]) / 2, city.contract.parts).argmax(axis=-1)
        terms = DayTerms(edges, city.contract.fine[..., part], city.contract.grace[..., part])

    def by_station(spells: Spells, by_spell: np.ndarray | None = None) -> Float[np.ndarray, "station part"]:
        sums = np.zeros((stations, len(edges) - 1))
        np.add.at(sums, spells.station, spells.minutes_in_each(edges) if by_spell is None else by_spell)
        return sums

    def by_hour(by_part: Float[np.ndarray, "station part"]) -> _ByHour:
        return np.add.reduceat(by_part, edges.searchsorted(hours[:-1]), axis=-1)

    states = polls.spells(polls.bikes == 0), polls.spells((polls.docks == 0) & ~past.is_valet[polls.station])
    minutes = np.stack([by_station(spells) for spells in states])
    fined, fines = np.zeros((2, *minutes.shape))
    if terms is not None:
        for state, spells in enumerate(states):
            fined[state] = by_station(spells, terms.fined_minutes(state, *spells, began=spells.begin))
        fines = fined * terms.fine

    lost_rentals, lost_returns = riders.between(np.arange(stations), edges) * minutes / np.diff(edges)
    lost_returns[city.unlimited] = 0
    observed = by_station(polls.spells(np.ones(len(polls.station), bool)))
    by_part = HourlyFailures(
        minutes_empty=minutes[0],
        minutes_full=minutes[1],
        fined_minutes=fined.sum(axis=0),
        fines=fines.sum(axis=0),
        lost=lost_rentals + lost_returns,
        lost_rentals=lost_rentals,
        lost_returns=lost_returns,
        minutes_unobserved=(np.diff(edges) - observed).clip(0),
        minutes_out_of_service=by_station(polls.spells(polls.is_switched_off)),
    )
    return HourlyFailures(*map(by_hour, by_part))
