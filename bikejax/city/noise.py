"""How much of an answer is noise, by the answers that other draws of the same days give."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from bikejax._arrays import ceil_div
from bikejax._statistics import students_t
from bikejax.city.arrays import CityArrays, arrays_for, arrays_of
from bikejax.city.bike_allocation import CityAllocation
from bikejax.city.city import City, Stocks
from bikejax.city.solving import Solved, shared_over
from bikejax.decisions.stops import saving_of_stops
from bikejax.options.shared import Options
from bikejax.station.patience import Patience
from bikejax.station.results import best_stock, pick
from bikejax.station.solving import solve_penalty

# A range holds the true value with this chance.
RANGE_CHANCE = 0.9
# Draws are solved in batches of about this many numbers in an array, which bounds the memory.
_NUMBERS_AT_ONCE = 2**23

_ByStation = Float[np.ndarray, "day station"]


class PenaltyRange(NamedTuple):
    """It holds the penalty that the targets have under the true demand."""

    low: Float[np.ndarray, "day *station"]
    high: Float[np.ndarray, "day *station"]


class Noise(NamedTuple):
    by_station: PenaltyRange
    # Of the stations with enough evidence.
    of_city: PenaltyRange
    # Where there are stocks after tonight's stops: whether the range of a stop's saving reaches down to 0.
    within_noise: Bool[np.ndarray, "day station"] | None


def redrawn_arrays(options: Options, city: City, solves: int = 1) -> Iterator[CityArrays]:
    """In batches with a first axis of draws. `solves` is how many times over the caller will hold each."""
    assert city.redrawn is not None
    demands = city.redrawn.demands
    own = arrays_of(options, city)
    longest_axis = max(len(own.minutes), own.capacity.max())
    numbers_a_draw = solves * city.demand.kinds * len(own.capacity) * longest_axis
    draws_at_once = ceil_div(_NUMBERS_AT_ONCE, numbers_a_draw)
    for first in range(0, len(demands), draws_at_once):
        rates = np.stack([demand.rates for demand in demands[first : first + draws_at_once]], axis=1)
        yield arrays_for(options, city, rates)


def noise_of(
    options: Options,
    city: City,
    solved: Solved,
    target: Stocks,
    allocation: CityAllocation | None,
    *,
    leave: Stocks | None = None,
    patience: Patience | None = None,
) -> Noise:
    """With a fixed number of bikes, a draw's targets pay for each at its value, in place of sharing them out."""
    assert city.redrawn is not None
    penalty = np.asarray(solved.curves.penalty)

    # In a draw, the estimate plays the part of the truth. So each draw shows one error of a plan's claim.
    claimed = []
    actual = []
    savings = []
    for arrays in redrawn_arrays(options, city):
        curves = city.cut(np.asarray(solve_penalty(arrays.as_stations(patience), options.method, shared_over(options))))
        own_target = best_stock(curves if allocation is None else allocation.charged(curves))
        claimed.append(pick(curves, own_target))
        actual.append(pick(np.broadcast_to(penalty, curves.shape), own_target))
        if leave is not None:
            savings.append(saving_of_stops(curves, city.now, leave))

    margin = students_t(RANGE_CHANCE, city.redrawn.freedom)
    by_station = np.asarray(pick(penalty, target)), np.concatenate(claimed), np.concatenate(actual)
    of_city = (values[..., city.active].sum(axis=-1) for values in by_station)
    within_noise = None
    if leave is not None:
        doubt = margin[:, None] * np.concatenate(savings).std(axis=0, ddof=1)
        within_noise = (leave != city.now) & (saving_of_stops(penalty, city.now, leave) <= doubt)
    return Noise(_range(*by_station, margin=margin[:, None]), _range(*of_city, margin=margin), within_noise)


def _range(estimate: np.ndarray, claimed: np.ndarray, actual: np.ndarray, *, margin: np.ndarray) -> PenaltyRange:
    """The estimate less the draws' mean error, give or take `margin` standard deviations of that error.

    The error has a mean, since noise in the rates looks like imbalance, and targets are fitted to it. Summed over a
    city that can outweigh the spread. Errors are taken between square roots, which are about as noisy at any size.
    """
    errors = np.sqrt(claimed.clip(0)) - np.sqrt(actual.clip(0))
    centre = np.sqrt(estimate.clip(0)) - errors.mean(axis=0)
    spread = margin * errors.std(axis=0, ddof=1)
    low = (centre - spread).clip(0) ** 2
    high = (centre + spread).clip(0) ** 2
    return PenaltyRange(np.minimum(low, estimate), np.maximum(high, estimate))
