"""One size for each station, and a fixed number of bikes that is spread anew on each kind of day.

With a price on a bike for each kind of day, the stations' sizes can be chosen as if bikes were free. That gives a good
plan, and a bound below the best. Only sizes and stocks whose priced cost is within the gap between the two can be in a
better plan. They are few, so an integer program over them closes the gap.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax._arrays import TIE
from bikejax.decisions.dock_budget import BySize, SizeChoice, SizeCurves, Sizes, Works
from bikejax.decisions.merging import merged
from bikejax.station.results import pick

# A price moves against the shortage of bikes, in steps that shrink when it overshoots and otherwise grow.
_PRICING_ROUNDS = 40
_FIRST_STEP = 0.05
_SHRINKING = 0.5
_GROWING = 1.2
# These keep the integer program to seconds. Where they bind, the plan's bound shows what may have been missed.
_MOST_OPTIONS = 40_000
_MOST_NODES = 2_000
# The solver stops at a gap of 1e-6, so it gets the penalties in a smaller unit.
_MAGNIFIED = 1e3
# A kind of day that never comes still gets its best stocks.
_LEAST_SHARE = 1e-12

_Prices = Float[np.ndarray, " day"]


class JointPlan(NamedTuple):
    """No plan has a total below `bound`. It has no stocks if each station may have as many bikes as it likes."""

    size: Sizes
    stock: Int[np.ndarray, "day station"] | None
    total: float
    bound: float = -np.inf


class _AtPrices(NamedTuple):
    prices: _Prices
    # The best stock at each size, and its penalty with the price of its bikes.
    stock: Int[np.ndarray, "day station size"]
    lowest: Float[np.ndarray, "day station size"]
    sizes: SizeCurves


class JointSearch:
    """It keeps its prices from one question to the next, since similar works have similar prices.

    Args:
        curves: The penalties, with `+inf` past each size's docks.
        shares: How often each kind of day comes.
        cost: Of each size, with `+inf` past a station's largest.
        today: The sizes from which the works start.
        bikes: Exactly so many are placed on each kind of day.
    """

    def __init__(
        self,
        curves: Float[np.ndarray, "day station size stock"],
        shares: Float[np.ndarray, " day"],
        cost: BySize,
        today: Sizes,
        bikes: int,
    ) -> None:
        self._curves = curves
        self._shares = shares.clip(_LEAST_SHARE)
        self._cost = cost
        self._today = today
        self._bikes = bikes
        self._stocks = np.arange(curves.shape[-1])
        self._stations = np.arange(len(cost))
        # No bike is worth more than this to any station.
        first_bike = abs(curves[..., 1:2] - curves[..., :1])
        self._dearest_bike = max(first_bike[np.isfinite(first_bike)].max(initial=0), TIE)
        self._priced = self._at(np.zeros(len(shares)))

    def best(self, works: Works | None, tolerance: float = 0.0) -> JointPlan | None:
        """It may miss the best by that share of the total. None if the limits cannot be met, or the bikes not held."""
        choice = self._choose(self._priced, works)
        if choice is None:
            return None
        plan = self._with_bikes(choice.size)
        if works is None and plan is None:
            plan = self._with_bikes(np.isfinite(self._cost).sum(axis=-1) - 1)
        if plan is None:
            return None

        allowed_gap = TIE + tolerance * plan.total
        if plan.total - choice.bound > allowed_gap:
            choice = self._find_prices(works, choice)
            plan = _better(plan, self._with_bikes(choice.size))
        plan = plan._replace(bound=choice.bound)
        if plan.total - choice.bound > allowed_gap:
            return self._close_gap(works, choice, plan)
        return plan

    def _at(self, prices: _Prices) -> _AtPrices:
        by_day = zip(self._curves, prices, strict=True)
        stock = np.stack([(curves + price * self._stocks).argmin(axis=-1) for curves, price in by_day])
        lowest = np.asarray(pick(self._curves, stock)) + prices[:, None, None] * stock
        return _AtPrices(
            prices, stock, lowest, SizeCurves(self._cost + np.tensordot(self._shares, lowest, 1), self._today)
        )

    def _choose(self, priced: _AtPrices, works: Works | None) -> SizeChoice | None:
        """The bounds are for the real problem, so the price of the whole fleet is taken off."""
        choice = priced.sizes.best(works)
        if choice is None:
            return None
        refund = self._bikes * float(self._shares @ priced.prices)
        return choice._replace(bound=choice.bound - refund, priced_bound=choice.priced_bound - refund)

    def _find_prices(self, works: Works | None, choice: SizeChoice) -> SizeChoice:
        """Keeps the prices with the highest bound, and returns their choice."""
        priced = self._priced
        best = choice
        step = np.full(len(self._shares), _FIRST_STEP * self._dearest_bike)
        last_direction = np.zeros_like(step)
        for _ in range(_PRICING_ROUNDS):
            wanted = priced.stock[:, self._stations, choice.size].sum(axis=-1)
            direction = np.sign(wanted - self._bikes)
            if not direction.any():
                self._priced = priced
                return choice
            step *= np.where(direction * last_direction < 0, _SHRINKING, _GROWING)
            last_direction = direction
            priced = self._at(priced.prices + direction * step)
            # Whether works can be done does not depend on the prices.
            choice = self._choose(priced, works) or choice
            if choice.bound > best.bound:
                self._priced = priced
                best = choice
        return best

    def _with_bikes(self, size: Sizes) -> JointPlan | None:
        """The best stocks at those sizes. None if they cannot hold the bikes."""
        stock = np.zeros((len(self._shares), len(size)), int)
        total = self._cost[self._stations, size].sum()
        for day, curves in enumerate(self._curves[:, self._stations, size]):
            city = merged(curves)
            if self._bikes >= len(city.penalty):
                return None
            city.place(self._bikes, stock[day])
            total += self._shares[day] * city.penalty[self._bikes]
        return JointPlan(size, stock, total)

    def _close_gap(self, works: Works | None, choice: SizeChoice, plan: JointPlan) -> JointPlan:
        assert plan.stock is not None
        gap = plan.total - choice.priced_bound
        is_planned = np.arange(self._cost.shape[-1]) == plan.size[:, None]
        station, size = np.nonzero((choice.extra <= gap) | is_planned)

        priced = self._curves[:, station, size] + self._priced.prices[:, None, None] * self._stocks
        for_stock = self._shares[:, None, None] * (priced - self._priced.lowest[:, station, size, None])
        extra = choice.extra[station, size, None] + for_stock
        if (extra <= gap).sum() > _MOST_OPTIONS:
            gap = np.partition(extra.ravel(), _MOST_OPTIONS)[_MOST_OPTIONS]
        in_plan = is_planned[station, size, None] & (self._stocks == plan.stock[:, station, None])
        solution = self._solve(works, station, size, is_option=(extra < gap) | in_plan)
        if solution.x is None:
            return plan
        is_chosen = solution.x[: len(size)].round() == 1
        bound = min(solution.mip_dual_bound / _MAGNIFIED, choice.priced_bound + gap)
        return _better(plan, self._with_bikes(size[is_chosen]))._replace(bound=max(bound, plan.bound))

    def _solve(
        self,
        works: Works | None,
        station: Int[np.ndarray, " pair"],
        size: Int[np.ndarray, " pair"],
        is_option: Bool[np.ndarray, "day pair stock"],
    ) -> Any:
        """A whole variable for each pair of a station and a size, and then a share for each option of a stock."""
        from scipy.optimize import milp
        from scipy.sparse import block_array, coo_array, eye_array, vstack

        def summing(groups: int, group: np.ndarray, weight: np.ndarray | float = 1.0) -> Any:
            members = np.arange(len(group))
            return coo_array((weight * np.ones(len(group)), (group, members)), shape=(groups, len(group)))

        days, pairs, _ = is_option.shape
        day, pair, stock = np.nonzero(is_option)
        one_size = [summing(len(self._today), station), None]
        one_stock = [-vstack([eye_array(pairs)] * days), summing(days * pairs, day * pairs + pair)]
        whole_fleet = [None, summing(days, day, stock)]
        rows = [one_size, one_stock, whole_fleet]
        least = np.repeat([1, 0, self._bikes], [len(self._today), days * pairs, days])
        most = least
        if works is not None:
            change = size - self._today[station]
            rows.append([coo_array([change, (-change).clip(0)]), None])
            least, most = np.append(least, [works.added, 0]), np.append(most, works)

        of_stocks = self._shares[day] * self._curves[day, station[pair], size[pair], stock]
        return milp(
            _MAGNIFIED * np.concatenate([self._cost[station, size], of_stocks]),
            integrality=np.repeat([1, 0], [pairs, len(stock)]),
            bounds=(0, 1),
            constraints=(block_array(rows, format="csr"), least, most),
            options={"mip_rel_gap": 0, "node_limit": _MOST_NODES},
        )


def _better(plan: JointPlan, other: JointPlan | None) -> JointPlan:
    return other if other is not None and other.total < plan.total - TIE else plan
