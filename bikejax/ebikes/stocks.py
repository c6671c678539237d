"""Stocks of classic and electric bikes over a city, within the bikes that there are of each.

A price on a bike and one more on an e-bike let each station choose alone. The prices are found by halving, and the few
bikes that they leave over are then placed exactly, one type at a time.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.decisions.stops import best_stops
from bikejax.station.results import TIE, best_stock, pick

_Curve = Float[np.ndarray, "*station stock"]
_Stock = Int[np.ndarray, "*station"]
# Each halving gives a price one more binary digit. What they leave is mended afterwards.
_HALVINGS = 14
_ROUNDS_OF_MENDING = 3


class Mix(NamedTuple):
    """A stock of both types."""

    total: _Stock
    electric: _Stock

    @property
    def classic(self) -> _Stock:
        return self.total - self.electric


class Parts(NamedTuple):
    """A penalty as the sum of three convex curves: by all bikes, by the classic ones and by the electric ones.

    The last two count `share` times. Even where that is 0, they say which type a station would rather have.
    """

    together: _Curve
    classic: _Curve
    electric: _Curve
    share: float

    def at(self, stock: Mix) -> Float[np.ndarray, "*station"]:
        by_type = pick(self.classic, stock.classic) + pick(self.electric, stock.electric)
        return np.asarray(pick(self.together, stock.total) + self.share * by_type)

    def where(self, rows: np.ndarray | int) -> Parts:
        return Parts(self.together[rows], self.classic[rows], self.electric[rows], self.share)

    def best_splits(self, price_of_electric: float = 0) -> tuple[Int[np.ndarray, "*station stock"], _Curve]:
        """For each total, the e-bikes among them that are best, and the penalty with their price."""
        stocks = self.together.shape[-1]
        fits = np.isfinite(self.together)
        weight = max(self.share, TIE)
        rises = [
            np.where(fits[..., 1:], np.diff(np.where(fits, curve, 0)), np.inf)
            for curve in (self.classic, self.electric)
        ]
        of_classic, of_electric = (np.maximum.accumulate(rise, axis=-1) for rise in rises)
        # Each further bike is of the type that it helps more, and is classic in a tie.
        both = np.concatenate([of_classic - TIE, of_electric + price_of_electric / weight], axis=-1)
        is_electric = np.argsort(both, axis=-1, kind="stable")[..., : stocks - 1] >= stocks - 1
        electric = np.cumulative_sum(is_electric, axis=-1, include_initial=True) * fits
        classic = (np.arange(stocks) - electric) * fits
        by_type = np.take_along_axis(self.classic, classic, axis=-1) + np.take_along_axis(
            self.electric, electric, axis=-1
        )
        return electric, self.together + self.share * by_type + price_of_electric * electric


class Limits(NamedTuple):
    """The fewest and the most bikes in all, and e-bikes among them."""

    total: tuple[float, float] = (0, np.inf)
    electric: tuple[float, float] = (0, np.inf)

    def allow(self, stock: Mix) -> bool:
        return all(fewest <= bikes.sum() <= most for bikes, (fewest, most) in zip(stock, self, strict=True))


def best_mix(parts: Parts, limits: Limits, now: Mix | None = None, price_of_stop: float = 0) -> Mix:
    """The stocks with the lowest penalty, plus the price of a stop for each station that changes from `now`."""
    if now is None and limits.allow(_free(parts)):
        return _free(parts)
    finite = np.where(np.isfinite(parts.together), parts.together + parts.classic + parts.electric, 0)
    dearest = 2 * (1 + np.ptp(finite) + price_of_stop)
    stocks = np.arange(parts.together.shape[-1])

    def at_premium(premium: float) -> Mix:
        electric, penalty = parts.best_splits(premium)

        def at_price(price: float) -> Mix:
            priced = penalty + price * stocks
            total = priced.argmin(axis=-1)
            best = Mix(total, np.asarray(pick(electric, total)))
            if now is None:
                return best
            staying = parts.at(now) + price * now.total + premium * now.electric
            is_worth_a_stop = pick(priced, total) + price_of_stop < staying - TIE
            return Mix(*np.where(is_worth_a_stop, best, now))

        return _within(at_price, lambda stock: stock.total.sum(), limits.total, dearest)

    stock = _within(at_premium, lambda stock: stock.electric.sum(), limits.electric, dearest)
    for _ in range(_ROUNDS_OF_MENDING):
        stock = _mended(parts, limits, stock, now, price_of_stop)
    if now is not None and limits.allow(now) and not _is_better(parts, limits, stock, now, price_of_stop):
        return now
    return stock


def _free(parts: Parts) -> Mix:
    """With no limits."""
    electric, penalty = parts.best_splits()
    total = np.asarray(best_stock(penalty), int)
    return Mix(total, np.asarray(pick(electric, total)))


def _is_better(parts: Parts, limits: Limits, stock: Mix, now: Mix, price_of_stop: float) -> bool:
    stops = np.count_nonzero((stock.total != now.total) | (stock.electric != now.electric))
    return limits.allow(stock) and parts.at(stock).sum() + price_of_stop * stops < parts.at(now).sum()


def _within(
    choose: Callable[[float], Mix], count: Callable[[Mix], int], limits: tuple[float, float], dearest: float
) -> Mix:
    """The choice at about the price, of either sign, that just brings the count within its limits."""
    fewest, most = limits
    stock = choose(0.0)
    if fewest <= count(stock) <= most:
        return stock
    is_over = count(stock) > most
    sign = 1 if is_over else -1
    # Prices span many orders of size, so it is their logarithm that is halved.
    too_low = np.log(TIE)
    enough = np.log(dearest)
    for _ in range(_HALVINGS):
        middle = (too_low + enough) / 2
        found = count(choose(sign * np.exp(middle)))
        is_still_outside = found > most if is_over else found < fewest
        if is_still_outside:
            too_low = middle
        else:
            enough = middle
    return choose(sign * np.exp(enough))


def _mended(parts: Parts, limits: Limits, stock: Mix, now: Mix | None, price_of_stop: float) -> Mix:
    """The best e-bikes beside the classic ones as they are, and then the reverse. Each is exact, limits and all."""
    start = stock if now is None else now

    def best_beside(
        own: _Curve, own_now: _Stock, other: _Stock, other_now: _Stock, fewest: float, most: float
    ) -> _Stock:
        stocks = np.arange(own.shape[-1])
        together = np.pad(parts.together, [(0, 0), (0, len(stocks))], constant_values=np.inf)
        penalty = np.take_along_axis(together, other[:, None] + stocks, axis=-1) + parts.share * np.nan_to_num(
            own, posinf=0
        )
        # A stop that is made for the other type costs nothing more for this one.
        is_new_stop = (other == other_now)[:, None] & (stocks != own_now[:, None])
        return best_stops(penalty + price_of_stop * is_new_stop, own_now, 0, int(fewest), int(min(most, penalty.size)))

    fewest, most = limits.total
    fewest_electric, most_electric = limits.electric
    if fewest == most and fewest_electric < most_electric:
        # With a fixed fleet, each e-bike takes the place of a classic one, which only the prices have weighed.
        fewest_electric = most_electric = np.clip(stock.electric.sum(), fewest_electric, min(most_electric, most))
    electric = best_beside(parts.electric, start.electric, stock.classic, start.classic, fewest_electric, most_electric)
    placed = electric.sum()
    classic = best_beside(parts.classic, start.classic, electric, start.electric, fewest - placed, most - placed)
    return Mix(classic + electric, electric)
