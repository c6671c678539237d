"""The best sizes of stations when so many modules of docks are added, and at most so many are moved.

Each station has a cost for each of its sizes, which are a module apart, and `+inf` past the largest. Growing is one
split of modules over the stations, and shrinking is another. Both are exact, and the best number of moves joins them.
A station might both grow and shrink. Where its cost is convex that never pays, so the answer is then exact too.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax._arrays import TIE
from bikejax.decisions.merging import Group, merged

BySize = Float[np.ndarray, "station size"]
Sizes = Int[np.ndarray, " station"]


class Works(NamedTuple):
    """Exactly so many modules are added to the city, and at most so many are taken from one station to another."""

    added: int
    moved: int


class SizeChoice(NamedTuple):
    """The sizes, and what shows how good they are.

    Attributes:
        bound: No sizes that the works can reach cost less.
        extra: Any that give a station that size cost at least this much more than `priced_bound`.
    """

    size: Sizes
    bound: float
    priced_bound: float
    extra: BySize


class SizeCurves:
    """The costs of all sizes, merged once for any works. `today` may lie outside a station's sizes."""

    def __init__(self, cost: BySize, today: Sizes) -> None:
        self._cost = cost
        self._change = np.arange(cost.shape[-1]) - today[:, None]
        largest = np.isfinite(cost).sum(axis=-1) - 1
        # A station outside its limits is first brought to the nearest size within them.
        self._start = today.clip(0, largest)
        self._must_gain = int((self._start - today).clip(0).sum())
        self._must_lose = int((today - self._start).clip(0).sum())
        self._growing = self._merged_from_start(direction=1)
        self._shrinking = self._merged_from_start(direction=-1)

    def _merged_from_start(self, direction: int) -> Group:
        sizes = self._cost.shape[-1]
        reached = self._start[:, None] + direction * np.arange(sizes + 1)
        exists = (reached >= 0) & (reached < sizes)
        cost = np.take_along_axis(self._cost, reached.clip(0, sizes - 1), axis=-1)
        return merged(np.where(exists, cost, np.inf))

    def best(self, works: Works | None) -> SizeChoice | None:
        """With the fewest moves among equals. None if the limits cannot be met. With no works, any size may be had."""
        if works is None:
            lowest = self._cost.min(axis=-1)
            return SizeChoice(self._cost.argmin(axis=-1), lowest.sum(), lowest.sum(), self._cost - lowest[:, None])

        growing = self._growing.penalty
        shrinking = self._shrinking.penalty
        lost = np.arange(min(works.moved - self._must_lose + 1, len(shrinking)))
        gained = lost + works.added + self._must_lose - self._must_gain
        fits = (gained >= 0) & (gained < len(growing))
        if not fits.any():
            return None
        lost = lost[fits]
        gained = gained[fits]
        total = growing[gained] + shrinking[lost] - growing[0]
        best = np.argmax(total <= total.min() + TIE)

        gains = np.zeros_like(self._start)
        losses = np.zeros_like(self._start)
        self._growing.place(gained[best], gains)
        self._shrinking.place(lost[best], losses)
        module_price = -_slope_at(growing, gained[best])
        move_price = max(module_price - _slope_at(shrinking, lost[best]), 0)
        return SizeChoice(self._start + gains - losses, total.min(), *self._priced(works, module_price, move_price))

    def _priced(self, works: Works, module_price: float, move_price: float) -> tuple[float, BySize]:
        """With prices in place of the works' limits, each station chooses alone. That can only cost less."""
        priced = self._cost + module_price * self._change + move_price * (-self._change).clip(0)
        lowest = priced.min(axis=-1)
        refund = module_price * works.added + move_price * works.moved
        return lowest.sum() - refund, priced - lowest[:, None]


def _slope_at(curve: Float[np.ndarray, " modules"], modules: int) -> float:
    """The mean of the steps before and after, as far as there are any."""
    steps = np.diff(curve[max(modules - 1, 0) : modules + 2])
    return float(steps.mean()) if len(steps) else 0.0
