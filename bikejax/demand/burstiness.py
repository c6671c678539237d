"""Two ways in which riders are burstier than Poisson, neither of which means that any were turned away.

Riders come in groups, so a silence stands for fewer missed arrivals than it seems. And a station has good and bad days
of its own, so a quiet day need not be an empty one. Inference allows for both, in its model and in that model's rival.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bikejax.demand.calendar import Days
from bikejax.demand.events import Events

# The riders of a group come within so many seconds of each other.
_GROUP_SECONDS = 150
# A station's groups are taken to be like the city's, with the weight of this many groups.
_CITY_WEIGHT = 20
# The shapes of the gamma distribution of a station's own days that are tried: from wild swings to next to none.
_SHAPES = np.array([0.5, 1, 2, 4, 8, 16, 32, 64, 256])

_ByDay = Float[np.ndarray, "day station"]


def group_size(events: Events, days: Days, stations: int) -> Float[np.ndarray, " station"]:
    """The mean number of riders in a group. A silence is as likely as if riders came alone at that much lower a rate.

    Just before an event there is a lull only if the event leads its group, and no other group came. In an equal window
    before that one, only the second is needed. So the ratio of the two lulls' counts is the size. A station that runs
    empty or full changes the pace over hours, which affects both alike.
    """
    events = events.during(days[0], days[-1])
    keys = np.sort(events.station.astype(np.int64) << 32 | events.seconds)
    station = keys >> 32
    first_in_window = np.searchsorted(keys, keys - _GROUP_SECONDS)
    first_in_earlier_window = np.searchsorted(keys, keys - 2 * _GROUP_SECONDS)
    lulls_just_before = np.bincount(station, first_in_window == np.arange(len(keys)), stations)
    lulls_earlier = np.bincount(station, first_in_earlier_window == first_in_window, stations)

    in_city = lulls_earlier.sum() / max(lulls_just_before.sum(), 1)
    size = (lulls_earlier + _CITY_WEIGHT * in_city) / (lulls_just_before + _CITY_WEIGHT)
    return size.clip(1)


class OwnDays(NamedTuple):
    """How busy each station was on each day, beside what its rates and the city's volume foresee.

    Attributes:
        volume: Its expected value.
        log_prior: What to add to a station's log-likelihood at those volumes, to get that over all possible ones. It
            charges a fit for the freedom that it has used.
    """

    volume: _ByDay
    log_prior: Float[np.ndarray, " station"]


def own_days(seen: _ByDay, due: _ByDay) -> OwnDays:
    """From the groups that came and those that were due. Each station gets the spread that explains its days best."""
    from scipy.special import gammaln

    shape = _SHAPES[:, None, None]
    # The negative binomial's log-likelihood, without the terms that every volume and shape share.
    by_day = gammaln(shape + seen) - gammaln(shape) + shape * np.log(shape) - (shape + seen) * np.log(shape + due)
    by_shape = by_day.sum(axis=1)
    best_shape = _SHAPES[by_shape.argmax(axis=0)]
    volume = (seen + best_shape) / (due + best_shape)
    at_volume = (seen * np.log(volume) - volume * due).sum(axis=0)
    return OwnDays(volume.astype(np.float32), by_shape.max(axis=0) - at_volume)
