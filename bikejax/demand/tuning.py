"""Rates from counts, weighted and smoothed only as far as held-out days justify."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.demand.censoring import clock_distance, rate_while_serving

_HELD_OUT_BLOCKS = 6
# Each list starts with the plain mean, and goes further from it.
_SMOOTHING_MINUTES = (0, 10, 20, 40, 80)
_VOLUME_HALF_LIFE_DAYS = (np.inf, 112, 56, 28, 14)
# One station's counts are noisy, so its pattern forgets slowly, and only in a history of two half-lives or more.
_PATTERN_HALF_LIFE_DAYS = (np.inf, 448, 224, 112, 56)
_TUNING_STATIONS = 150


class Setting(NamedTuple):
    """A day's weight halves with age, at one pace for the stations' patterns and another for the system's volume."""

    pattern_half_life: float = np.inf
    volume_half_life: float = np.inf
    smoothing_minutes: float = 0

    def __str__(self) -> str:
        paces = {"stations' patterns": self.pattern_half_life, "the total volume": self.volume_half_life}
        parts = [f"a half-life of {days:g} days for {what}" for what, days in paces.items() if np.isfinite(days)]
        smoothing = f"smoothing over {self.smoothing_minutes:g} minutes" if self.smoothing_minutes else "no smoothing"
        return ", ".join([*(parts or ["all days alike"]), smoothing])


# A plan for one day is made afresh each night, so it can follow the latest days closely.
_TOMORROW = Setting(pattern_half_life=28, volume_half_life=7)


class Tally(NamedTuple):
    """One kind of day, in blocks of days from the oldest."""

    arrivals: Float[np.ndarray, "block 2 station slot"]
    # The days on which each station was observed, and the share of them in which it could serve, if that is known.
    open_days: Float[np.ndarray, "block 1 station slot"]
    serving: Float[np.ndarray, "block 2 station slot"] | None
    middle_day: Float[np.ndarray, " block"]

    def select(self, blocks: slice = slice(None), stations: slice | Int[np.ndarray, " some"] = slice(None)) -> Tally:
        serving = None if self.serving is None else self.serving[blocks][:, :, stations]
        arrivals, open_days = (values[blocks][:, :, stations] for values in (self.arrivals, self.open_days))
        return Tally(arrivals, open_days, serving, self.middle_day[blocks])

    def exposure(self) -> Float[np.ndarray, "block #2 station slot"]:
        return self.open_days if self.serving is None else self.open_days * self.serving

    def mean(self, half_life: float) -> Float[np.ndarray, "2 station slot"]:
        weight = 0.5 ** ((self.middle_day[-1] - self.middle_day) / half_life)
        arrivals, days = (np.einsum("b,b...->...", weight, x) for x in (self.arrivals, self.open_days))
        if self.serving is None:
            return arrivals / np.where(days > 0, days, np.inf)
        return rate_while_serving(arrivals, np.tensordot(weight, self.exposure(), 1).clip(0), days)

    def rates(self, setting: Setting) -> Float[np.ndarray, "2 station slot"]:
        pattern = self.mean(setting.pattern_half_life)
        if setting.volume_half_life != setting.pattern_half_life and pattern.any():
            # A few recent days say little of blocking, so the volume follows the riders who were served.
            plain = self._replace(serving=None)
            pattern *= plain.mean(setting.volume_half_life).sum() / plain.mean(setting.pattern_half_life).sum()
        return _smoothed(pattern, setting.smoothing_minutes)


def _smoothed(rates: Float[np.ndarray, "... slot"], minutes: float) -> Float[np.ndarray, "... slot"]:
    """A Gaussian blur round the clock, which keeps each day's total."""
    if not minutes:
        return rates
    weights = np.exp(-0.5 * (clock_distance(rates.shape[-1]) / minutes) ** 2)
    return rates @ (weights / weights.sum(axis=1, keepdims=True))


class _Fold(NamedTuple):
    """A held-out block, the blocks before it, and their plain mean."""

    past: Tally
    usual: Float[np.ndarray, "2 station slot"]
    arrivals: Float[np.ndarray, "2 station slot"]
    exposure: Float[np.ndarray, "#2 station slot"]

    def _miss(self, rates: Float[np.ndarray, "2 station slot"]) -> Float[np.ndarray, "2 station slot"]:
        """With the block's volume taken as known, so that the weather does not decide."""
        predicted = rates * self.exposure
        return predicted * self.arrivals.sum() / max(predicted.sum(), 1e-12) - self.arrivals

    def balance_error(self, half_life: float) -> float:
        """A target depends on how far returns have run ahead of rentals at each time of day."""
        return (np.diff(self._miss(self.past.mean(half_life)), axis=0).cumsum(axis=-1) ** 2).sum()

    def volume_error(self, half_life: float) -> float:
        return ((self.past.mean(half_life) * self.exposure).sum() - self.arrivals.sum()) ** 2

    def timing_error(self, minutes: float) -> float:
        return (self._miss(_smoothed(self.usual, minutes)) ** 2).sum()


def _first_good_enough(
    choices: Sequence[float], error: Callable[[_Fold, float], float], folds: list[_Fold], doubt: float = 1
) -> float:
    """The first choice within `doubt` standard errors of the best. Folds are the sample, as weather hits all alike."""
    errors = np.array([[error(fold, choice) for fold in folds] for choice in choices])
    excess = errors - errors[errors.sum(axis=1).argmin()]
    return choices[(excess.mean(axis=1) <= doubt * excess.std(axis=1, ddof=1) / np.sqrt(len(folds))).argmax()]


def tune(tally: Tally, *, for_one_day: bool) -> Setting:
    """Predicts each of the last blocks from those before it, and scores each choice on what it is there for."""
    blocks, active = len(tally.middle_day), np.flatnonzero(tally.arrivals.sum(axis=(0, 1, 3)))
    if blocks < 3 or not len(active):
        return _TOMORROW if for_one_day else Setting()
    tally, folds = tally.select(stations=active[:: -(-len(active) // _TUNING_STATIONS)]), []
    for held in range(max(1, blocks - _HELD_OUT_BLOCKS), blocks):
        past = tally.select(slice(held))
        folds.append(
            _Fold(
                past, past.mean(np.inf), tally.arrivals[held] * (past.open_days.sum(axis=0) > 0), tally.exposure()[held]
            )
        )
    smoothing = _first_good_enough(_SMOOTHING_MINUTES, _Fold.timing_error, folds)
    if for_one_day:
        return _TOMORROW._replace(smoothing_minutes=smoothing)
    slow = [days for days in _PATTERN_HALF_LIFE_DAYS if np.isinf(days) or 2 * days <= np.ptp(tally.middle_day)]
    return Setting(
        _first_good_enough(slow, _Fold.balance_error, folds),
        # A week of good weather looks like a trend, and would scale every rate.
        _first_good_enough(_VOLUME_HALF_LIFE_DAYS, _Fold.volume_error, folds, doubt=2),
        smoothing,
    )
