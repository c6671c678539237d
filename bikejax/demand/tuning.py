"""Rates from counts, weighted and smoothed only as far as held-out days justify."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax._arrays import ceil_div
from bikejax.demand.censoring import clock_distance, rate_while_serving
from bikejax.demand.rates import Demand

# The choices. Each list starts with the plain mean, and goes further from it.
_SMOOTHING_MINUTES = (0, 10, 20, 40, 80)
_VOLUME_HALF_LIFE_DAYS = (np.inf, 112, 56, 28, 14)
# One station's counts are noisy, so its pattern forgets slowly, and only in a history of two half-lives or more.
_PATTERN_HALF_LIFE_DAYS = (np.inf, 448, 224, 112, 56)

# Choices are scored on so many of the latest blocks. With fewer than three blocks there is no standard error.
_HELD_OUT_BLOCKS = 6
_FEWEST_BLOCKS = 3
# A sample of this many stations settles the choices, and bounds the time.
_TUNING_STATIONS = 150
# In standard errors. A week of good weather looks like a trend and would scale every rate, so that needs more proof.
_DOUBT = 1
_DOUBT_OF_A_TREND = 2
_TINY = 1e-12

_Rates = Float[np.ndarray, "2 station slot"]


class Setting(NamedTuple):
    """A day's weight halves with age, at one pace for the stations' patterns and another for the system's volume."""

    pattern_half_life: float = np.inf
    volume_half_life: float = np.inf
    smoothing_minutes: float = 0

    def __str__(self) -> str:
        half_lives = {"stations' patterns": self.pattern_half_life, "the total volume": self.volume_half_life}
        parts = [f"a half-life of {days:g} days for {what}" for what, days in half_lives.items() if np.isfinite(days)]
        if not parts:
            parts.append("all days alike")
        if self.smoothing_minutes:
            parts.append(f"smoothing over {self.smoothing_minutes:g} minutes")
        else:
            parts.append("no smoothing")
        return ", ".join(parts)


# A plan for one day is made afresh each night, so it can follow the latest days closely.
_TOMORROW = Setting(pattern_half_life=28, volume_half_life=7)


class Tally(NamedTuple):
    """One kind of day, in blocks of days from the oldest."""

    arrivals: Float[np.ndarray, "block 2 station slot"]
    # The days on which each station was observed.
    open_days: Float[np.ndarray, "block 1 station slot"]
    # The share of them in which it could serve, if that is known.
    serving: Float[np.ndarray, "block 2 station slot"] | None
    middle_day: Float[np.ndarray, " block"]
    # The times of day at which the system is never open, if any are known.
    always_shut: Bool[np.ndarray, " slot"] | bool = False
    # How much each block counts in each of some draws. The rates then have a first axis of draws.
    drawn: Float[np.ndarray, "draw block"] | None = None

    def select(self, blocks: slice = slice(None), stations: slice | Int[np.ndarray, " some"] = slice(None)) -> Tally:
        def part(values: np.ndarray) -> np.ndarray:
            return values[blocks][:, :, stations]

        serving = None if self.serving is None else part(self.serving)
        return Tally(part(self.arrivals), part(self.open_days), serving, self.middle_day[blocks], self.always_shut)

    def served_days(self) -> Float[np.ndarray, "block #2 station slot"]:
        if self.serving is None:
            return self.open_days
        return self.open_days * self.serving

    def weight(self, half_life: float) -> Float[np.ndarray, " block"]:
        age = self.middle_day[-1] - self.middle_day
        return 0.5 ** (age / half_life)

    def mean(self, half_life: float) -> _Rates:
        """The arrivals a day, with older blocks weighing less."""
        weight = self.weight(half_life)
        if self.drawn is not None:
            weight = weight * self.drawn
        arrivals = np.tensordot(weight, self.arrivals, 1)
        open_days = np.tensordot(weight, self.open_days, 1)
        plain = arrivals / np.where(open_days > 0, open_days, np.inf)
        if self.serving is None:
            return plain
        served_days = np.tensordot(weight, self.served_days(), 1).clip(0)
        # Hours in which the system is shut neither borrow riders from their neighbours, nor lend them their quiet.
        is_open = np.logical_not(self.always_shut)
        while_open = rate_while_serving(arrivals * is_open, served_days * is_open, open_days * is_open)
        return np.where(is_open, while_open, plain)

    def rates(self, setting: Setting) -> _Rates:
        rates = self.mean(setting.pattern_half_life)
        if setting.volume_half_life != setting.pattern_half_life and rates.any():
            # A few recent days say little of blocking, so the volume follows the riders who were served.
            served = self._replace(serving=None)
            volume, by_pattern = (
                served.mean(half_life).sum(axis=(-3, -2, -1), keepdims=True)
                for half_life in (setting.volume_half_life, setting.pattern_half_life)
            )
            rates *= volume / by_pattern.clip(_TINY)
        return _smoothed(rates, setting.smoothing_minutes)


def _smoothed(rates: _Rates, minutes: float) -> _Rates:
    """A Gaussian blur round the clock, which keeps each day's total."""
    if not minutes:
        return rates
    weights = np.exp(-0.5 * (clock_distance(rates.shape[-1]) / minutes) ** 2)
    return rates @ (weights / weights.sum(axis=1, keepdims=True))


class _Fold:
    """A held-out block, to be predicted from the blocks before it."""

    def __init__(self, tally: Tally, held_out: int) -> None:
        self._past = tally.select(blocks=slice(held_out))
        self._plain_mean = self._past.mean(half_life=np.inf)
        # A station that had not opened yet cannot be predicted.
        seen_before = self._past.open_days.sum(axis=0) > 0
        self._arrivals = tally.arrivals[held_out] * seen_before
        self._served_days = tally.served_days()[held_out]

    def _miss(self, rates: _Rates) -> _Rates:
        """Predicted less actual arrivals. The block's volume is taken as known, so the weather does not decide."""
        predicted = rates * self._served_days
        return predicted * self._arrivals.sum() / max(predicted.sum(), _TINY) - self._arrivals

    def balance_error(self, half_life: float) -> float:
        """A target depends on how far returns have run ahead of rentals at each time of day."""
        in_rentals, in_returns = self._miss(self._past.mean(half_life))
        in_stock = (in_returns - in_rentals).cumsum(axis=-1)
        return (in_stock**2).sum()

    def volume_error(self, half_life: float) -> float:
        predicted = self._past.mean(half_life) * self._served_days
        return (predicted.sum() - self._arrivals.sum()) ** 2

    def timing_error(self, smoothing_minutes: float) -> float:
        return (self._miss(_smoothed(self._plain_mean, smoothing_minutes)) ** 2).sum()


def _first_good_enough(
    choices: Sequence[float], error: Callable[[_Fold, float], float], folds: list[_Fold], doubt: float = _DOUBT
) -> float:
    """The first choice within `doubt` standard errors of the best. Folds are the sample, as weather hits all alike."""
    errors = np.array([[error(fold, choice) for fold in folds] for choice in choices])
    best = errors.sum(axis=1).argmin()
    excess = errors - errors[best]
    standard_error = excess.std(axis=1, ddof=1) / np.sqrt(len(folds))
    good_enough = excess.mean(axis=1) <= doubt * standard_error
    return choices[good_enough.argmax()]


def tune(tally: Tally, *, for_one_day: bool) -> Setting:
    """Predicts each of the last blocks from those before it, and scores each choice on what it is there for."""
    blocks = len(tally.middle_day)
    active = np.flatnonzero(Demand.total_by_station(tally.arrivals))
    if blocks < _FEWEST_BLOCKS or not len(active):
        return _TOMORROW if for_one_day else Setting()
    sample = tally.select(stations=active[:: ceil_div(len(active), _TUNING_STATIONS)])
    folds = [_Fold(sample, held_out) for held_out in range(max(1, blocks - _HELD_OUT_BLOCKS), blocks)]

    smoothing = _first_good_enough(_SMOOTHING_MINUTES, _Fold.timing_error, folds)
    if for_one_day:
        return _TOMORROW._replace(smoothing_minutes=smoothing)
    history_days = np.ptp(tally.middle_day)
    pattern_choices = [days for days in _PATTERN_HALF_LIFE_DAYS if np.isinf(days) or 2 * days <= history_days]
    return Setting(
        pattern_half_life=_first_good_enough(pattern_choices, _Fold.balance_error, folds),
        volume_half_life=_first_good_enough(_VOLUME_HALF_LIFE_DAYS, _Fold.volume_error, folds, _DOUBT_OF_A_TREND),
        smoothing_minutes=smoothing,
    )
