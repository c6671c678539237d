"""Two ways in which riders are burstier than Poisson, neither of which means that any were turned away.

Riders come in groups, so a silence stands for fewer missed arrivals than it seems. And a station has good and bad days
of its own, so a quiet day need not be an empty one. Inference allows for both, in its model and in that model's rival.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax._sorting import sorted_keys, station_time_keys
from bikejax.demand.events import Events
from bikejax.time.days import Days

# The riders of a group come within so many seconds of each other.
_GROUP_SECONDS = 150
# A station's groups are taken to be like the city's, with the weight of this many groups.
_CITY_WEIGHT = 20
# The shapes of the gamma distribution of a station's own days that are tried: from wild swings to next to none.
_SHAPES = np.array([0.5, 1, 2, 4, 8, 16, 32, 64, 256])
# Stirling's series is exact enough from here on.
_STIRLING_FROM = 8

_ByDay = Float[np.ndarray, "day station"]


def group_size(events: Events, days: Days, stations: int) -> Float[np.ndarray, " station"]:
    """The mean number of riders in a group. A silence is as likely as if riders came alone at that much lower a rate.

    Just before an event there is a lull only if the event leads its group, and no other group came. In an equal window
    before that one, only the second is needed. So the ratio of the two lulls' counts is the size. A station that runs
    empty or full changes the pace over hours, which affects both alike.
    """
    events = events.during(days[0], days[-1])
    keys = sorted_keys(station_time_keys(events.station, events.seconds))
    firsts = np.searchsorted(keys, station_time_keys(np.arange(stations), 0))
    lulls_just_before, lulls_earlier = np.transpose([_lulls(own) for own in np.split(keys, firsts[1:])])

    in_city = lulls_earlier.sum() / max(lulls_just_before.sum(), 1)
    size = (lulls_earlier + _CITY_WEIGHT * in_city) / (lulls_just_before + _CITY_WEIGHT)
    return size.clip(1)


def _lulls(seconds: Int[np.ndarray, " event"]) -> tuple[int, int]:
    """How many of one station's sorted events have a lull just before them, and how many in the window before that."""
    first_in_window = seconds.searchsorted(seconds - _GROUP_SECONDS)
    last_before_window = seconds[first_in_window - 1]
    just_before = first_in_window == np.arange(len(seconds))
    earlier = (first_in_window == 0) | (last_before_window < seconds - 2 * _GROUP_SECONDS)
    return int(np.count_nonzero(just_before)), int(np.count_nonzero(earlier))


class OwnDays(NamedTuple):
    """How busy each station was on each day, beside what its rates and the city's volume foresee.

    Attributes:
        volume: Its expected value.
        log_prior: What to add to a station's log-likelihood at those volumes, to get that over all possible ones. It
            charges a fit for the freedom that it has used.
    """

    volume: _ByDay
    log_prior: Float[np.ndarray, " station"]


def _log_gamma(values: np.ndarray) -> np.ndarray:
    """Of positive numbers, within 1e-12, by Stirling's series. Importing SciPy for this would take far longer."""
    shifted = values + _STIRLING_FROM
    series = np.polyval([1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12], shifted**-2) / shifted
    of_shifted = (shifted - 0.5) * np.log(shifted) - shifted + math.log(2 * math.pi) / 2 + series
    return of_shifted - np.log(math.prod(values + step for step in range(_STIRLING_FROM)))


class GroupsSeen:
    """The groups that came to each station on each day."""

    def __init__(self, seen: _ByDay) -> None:
        self._seen = seen
        shape = _SHAPES[:, None, None]
        self._by_shape = (_log_gamma(shape + seen) - _log_gamma(shape) + shape * np.log(shape)).sum(axis=1)

    def own_days(self, due: _ByDay) -> OwnDays:
        """From the groups that were due. Each station gets the spread that explains its days best."""
        seen = self._seen
        shape = _SHAPES[:, None, None]
        # The negative binomial's log-likelihood, without the terms that every volume and shape share.
        by_shape = self._by_shape - ((shape + seen) * np.log(shape + due)).sum(axis=1)
        best_shape = _SHAPES[by_shape.argmax(axis=0)]
        volume = (seen + best_shape) / (due + best_shape)
        at_volume = (seen * np.log(volume) - volume * due).sum(axis=0)
        return OwnDays(volume.astype(np.float32), by_shape.max(axis=0) - at_volume)
