"""The chance that a station should have more docks than it has, given the noise in its demand."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int

from bikejax._arrays import TIE
from bikejax.city.docks.rules import DockChoice, DockRules
from bikejax.city.docks.service import meets
from bikejax.city.noise import redrawn_arrays
from bikejax.decisions.frontier import Frontier, lowest_penalty
from bikejax.options.shared import Options
from bikejax.station.results import pick

# A draw tries this many of the best capacities on each side of today's, and the two next to the divide.
_BEST_ON_A_SIDE = 2

_ByCapacity = Float[np.ndarray, "station capacity"]


def chance_of_more(
    options: Options, rules: DockRules, frontier: Frontier, choice: DockChoice
) -> Float[np.ndarray, " station"]:
    """The share of the draws in which the best capacity is above today's. NaN where docks are not chosen."""
    city = rules.city
    if rules.service is not None:
        draws = redrawn_arrays(options, city.without_contract())
        is_enough = np.concatenate([meets(options, city, arrays, rules.service).all(axis=1) for arrays in draws])
        return np.where(city.rebuildable, 1 - is_enough.mean(axis=0), np.nan)

    penalty = np.tensordot(rules.shares, np.asarray(frontier.penalty), 1)
    cost = np.where(rules.allowed, _cost_by_capacity(rules, penalty, choice), np.inf)
    tried = _places_to_try(rules, penalty + cost)
    docks = rules.capacities[tried]
    cost_of_tried = np.take_along_axis(cost.T, tried, axis=0)
    is_more = docks > city.capacity

    more_pay = []
    for arrays in redrawn_arrays(options, city, solves=len(tried)):
        at_each = arrays.with_docks(docks[:, None, None])
        lowest = np.asarray(lowest_penalty(at_each.as_stations(), options.method).penalty)
        total = np.einsum("k,tdks->dts", rules.shares, lowest) + cost_of_tried
        with_more = np.where(is_more, total, np.inf).min(axis=1)
        without = np.where(is_more, np.inf, total).min(axis=1)
        more_pay.append(with_more < without - TIE)
    return np.where(city.rebuildable, np.concatenate(more_pay).mean(axis=0), np.nan)


def _places_to_try(rules: DockRules, total: _ByCapacity) -> Int[np.ndarray, "tried station"]:
    """Among the rules' capacities. Where the total is convex, the two next to the divide settle the question."""
    is_more = rules.capacities > rules.city.capacity[:, None]
    today = (~is_more).sum(axis=-1) - 1
    at_divide = np.stack([today, today + rules.module]).clip(0, len(rules.capacities) - 1)
    best = [np.argsort(np.where(side, total, np.inf).T, axis=0)[:_BEST_ON_A_SIDE] for side in (is_more, ~is_more)]
    return np.concatenate([at_divide, *best])


def _cost_by_capacity(rules: DockRules, penalty: _ByCapacity, choice: DockChoice) -> _ByCapacity:
    """A dock that is moved or added costs what it would save at the best of the stations that go without."""
    if rules.cost is not None:
        return rules.cost[:, rules.capacities]
    if rules.works is None:
        return np.zeros_like(penalty)
    chosen = (choice.docks - rules.capacities[0]).clip(0, len(rules.capacities) - 1)
    one_more = (chosen + rules.module).clip(max=len(rules.capacities) - 1)
    may_grow = rules.city.rebuildable & (choice.docks < rules.high)
    price = (pick(penalty, chosen) - pick(penalty, one_more))[may_grow].max(initial=0) / rules.module
    return np.broadcast_to(price * rules.capacities, penalty.shape)
