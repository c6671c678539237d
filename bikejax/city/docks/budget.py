"""Docks in whole modules, for a budget, for moves, or for a fixed number of bikes on several kinds of day."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax._arrays import TIE
from bikejax._errors import InputError
from bikejax._memory import must_fit
from bikejax.city.arrays import arrays_of
from bikejax.city.docks.rules import DockChoice, DockRules, parked_bikes
from bikejax.decisions.dock_budget import BySize, SizeCurves, Sizes, Works
from bikejax.decisions.docks_and_bikes import JointPlan, JointSearch
from bikejax.decisions.frontier import Frontier, curves_at
from bikejax.options.shared import Options
from bikejax.station.results import pick

# With a fixed number of bikes, the smaller works that are shown beside the plan may miss the best by this share.
_CURVE_TOLERANCE = 1e-4

# From works and a tolerance to the best plan, if there is any.
_Planner = Callable[[Works | None, float], JointPlan | None]


class _Ladder(NamedTuple):
    """The sizes of the stations that may be rebuilt. Past its largest, a station's row repeats that one."""

    docks: Int[np.ndarray, "station size"]
    exists: Bool[np.ndarray, "station size"]
    today: Sizes

    @classmethod
    def of(cls, rules: DockRules) -> _Ladder:
        chosen = rules.city.rebuildable
        today = rules.city.capacity[chosen]
        low = rules.low[chosen]
        high = rules.high[chosen]
        if rules.works is not None:
            # No station can gain more than all that is added and moved.
            high = np.minimum(high, np.maximum(today + rules.module * sum(rules.works), low))
        docks = low[:, None] + np.arange(0, (high - low).max() + 1, rules.module)
        return cls(np.minimum(docks, high[:, None]), docks <= high[:, None], (today - low) // rules.module)

    def along(self, by_capacity: Float[np.ndarray, "station capacity"], rules: DockRules) -> BySize:
        values = np.take_along_axis(by_capacity, self.docks - rules.capacities[0], axis=-1)
        return np.where(self.exists, values, np.inf)


def for_works(options: Options, rules: DockRules, frontier: Frontier) -> DockChoice:
    """The best docks that the budget and the moves can reach, and what less of either would."""
    works = rules.works
    assert works is not None
    ladder = _Ladder.of(rules)
    if rules.bikes is None:
        parked = None
        planner = _with_any_bikes(rules, ladder, frontier)
    else:
        room = rules.city.capacity[rules.city.rebuildable].sum() + rules.module * works.added
        parked = parked_bikes(rules.city, rules.bikes, room)
        planner = _with_fleet(options, rules, ladder, np.where(ladder.exists, 0, np.inf), rules.bikes - parked.sum())
    plan = planner(works, 0)
    if plan is None:
        raise InputError(_why_not(rules))

    def total(smaller: Works) -> float:
        found = planner(smaller, _CURVE_TOLERANCE)
        return np.inf if found is None else max(found.total, plan.total)

    choice = _as_choice(rules, ladder, plan, parked)
    if rules.added is not None:
        by_added = [total(works._replace(added=added)) for added in range(works.added)]
        choice = choice._replace(by_added=np.minimum.accumulate([*by_added, plan.total]))
    if rules.moves is not None:
        moves_made = (ladder.today - plan.size).clip(0).sum()
        by_moves = [total(works._replace(moved=moved)) for moved in range(moves_made)]
        choice = choice._replace(by_moves=np.minimum.accumulate([*by_moves, plan.total]))
    return choice


def for_fleet_at_a_cost(
    options: Options,
    rules: DockRules,
    cost: Float[np.ndarray, "rebuildable capacity"],
    parked: Int[np.ndarray, " station"],
) -> DockChoice:
    """The docks and the stocks with the lowest penalty plus cost."""
    assert rules.bikes is not None
    ladder = _Ladder.of(rules)
    plan = _with_fleet(options, rules, ladder, ladder.along(cost, rules), rules.bikes - parked.sum())(None, 0)
    assert plan is not None
    return _as_choice(rules, ladder, plan, parked)


def _with_any_bikes(rules: DockRules, ladder: _Ladder, frontier: Frontier) -> _Planner:
    by_capacity = np.tensordot(rules.shares, np.asarray(frontier.penalty), 1)[rules.city.rebuildable]
    penalty = ladder.along(by_capacity, rules)
    curves = SizeCurves(penalty, ladder.today)

    def best(works: Works | None, tolerance: float) -> JointPlan | None:
        choice = curves.best(works)
        if choice is None:
            return None
        return JointPlan(choice.size, None, float(pick(penalty, choice.size).sum()), choice.bound)

    return best


def _with_fleet(options: Options, rules: DockRules, ladder: _Ladder, cost: BySize, bikes: int) -> _Planner:
    stations, sizes = ladder.docks.shape
    days = len(rules.shares)
    shape = days, stations, sizes, ladder.docks.max() + 1
    must_fit("days, stations, sizes and stocks", "Narrow --min and --max, or drop --bikes.", *shape, bytes_each=24)
    all_days = arrays_of(options, rules.city).at(rules.city.rebuildable).as_stations()
    curves = np.full(shape, np.inf)
    for day in range(days):
        rows = (day * stations + np.arange(stations)).repeat(sizes)
        curves[day] = curves_at(all_days, rows, ladder.docks.ravel(), options.method).reshape(shape[1:])
    return JointSearch(curves, rules.shares, cost, ladder.today, int(bikes)).best


def _as_choice(
    rules: DockRules, ladder: _Ladder, plan: JointPlan, parked: Int[np.ndarray, " station"] | None
) -> DockChoice:
    city = rules.city
    docks = city.capacity.copy()
    docks[city.rebuildable] = pick(ladder.docks, plan.size)
    stock = None
    if parked is not None:
        stock = np.tile(parked, (len(rules.shares), 1))
        stock[:, city.rebuildable] = plan.stock
    gap = plan.total - plan.bound
    return DockChoice(docks, stock, rules.stopped_at(docks), gap=gap if gap > TIE else 0.0)


def _why_not(rules: DockRules) -> str:
    chosen = rules.city.rebuildable
    today = rules.city.capacity[chosen]
    added = (rules.added or 0) - (rules.added or 0) % rules.module
    room = (rules.high[chosen] - today).sum()
    missing = (rules.low[chosen] - today).clip(0).sum()
    too_many = (today - rules.high[chosen]).clip(0).sum()
    in_modules = f" in modules of {rules.module}" if rules.module > 1 else ""
    if added > room:
        return (
            f"The limits leave room for {max(room, 0):,} more docks{in_modules}, and the budget is {added:,}. "
            "Lower --add-docks, or raise --max or the stations' max_capacity."
        )
    return (
        f"The stations are {missing:,} docks below their lower limits and {too_many:,} above their upper ones"
        f"{in_modules}. Adding {added:,} and moving {rules.moves or 0:,} cannot mend that. "
        "Allow more, or widen the limits."
    )
