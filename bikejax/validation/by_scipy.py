"""One station by SciPy's matrix exponential. It shares no code with the kernels."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Float

_ByInterval = Float[np.ndarray, " interval"]


class PlainStation(NamedTuple):
    """`penalties` are for a lost rental, a lost return, and a whole interval spent empty and full."""

    rentals: _ByInterval
    returns: _ByInterval
    capacity: int
    penalties: Float[np.ndarray, "4 interval"] | None = None

    def intervals(self) -> list[Float[np.ndarray, "state state"]]:
        """The exponential of each. One more state, the last, sums the penalty."""
        stocks = np.arange(self.capacity + 1)
        penalties = np.tile([1, 1, 0, 0], (len(self.rentals), 1)) if self.penalties is None else self.penalties.T
        exponentials = []
        for rent, bring, (lost_rental, lost_return, empty, full) in zip(
            self.rentals, self.returns, penalties, strict=True
        ):
            generator = np.zeros((self.capacity + 2, self.capacity + 2), self.rentals.dtype)
            generator[stocks[1:], stocks[:-1]] = rent
            generator[stocks[:-1], stocks[1:]] = bring
            generator[stocks, stocks] = -generator.sum(axis=1)[:-1]
            generator[0, -1] += rent * lost_rental + empty
            generator[self.capacity, -1] += bring * lost_return + full
            exponentials.append(scipy.linalg.expm(generator))
        return exponentials

    def chances(self) -> Float[np.ndarray, "stock stock"]:
        """Of each stock at the end, from each at the start."""
        return functools.reduce(np.matmul, self.intervals())[:-1, :-1]

    def penalty(self) -> Float[np.ndarray, " stock"]:
        return functools.reduce(np.matmul, self.intervals())[:-1, -1]

    def with_offers(
        self, later: Float[np.ndarray, " stock"], chance: float, coming: float, a_bike: float
    ) -> np.ndarray:
        """The cost-to-go above that of no bikes, if before each interval a truck is on offer with that chance."""
        stocks = np.arange(self.capacity + 1)
        for exponential in reversed(self.intervals()):
            cost = (exponential @ np.append(later, 1))[:-1]
            if_visited = (cost + coming + a_bike * abs(stocks - stocks[:, None])).min(axis=-1)
            later = cost - chance * np.maximum(cost - if_visited, 0)
        return later - later[0]
