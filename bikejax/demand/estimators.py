"""Rates from past trips."""

from __future__ import annotations

import itertools
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax._errors import InputError
from bikejax._ledger import Ledger, counted, some
from bikejax.demand.censoring import History, clock_distance, rate_while_serving, service
from bikejax.demand.events import DAY_SECONDS, WEEKDAYS, Events, Period, Trips, date_of, weekday_of
from bikejax.demand.rates import DAY_MINUTES, Demand

Estimator = Literal["adaptive", "mean"]
ByDay = Literal["week", "weekend"]

_KINDS = {
    None: {"": range(7)},
    "weekend": {"weekday": range(5), "weekend": range(5, 7)},
    "week": {day[:3]: [i] for i, day in enumerate(WEEKDAYS)},
}
# Days are pooled into this many blocks at most, so that memory does not grow with the length of the history.
_BLOCKS = 12
_HELD_OUT_BLOCKS = 4
_SMOOTHING_MINUTES = (0, 10, 20, 40, 80)
_HALF_LIFE_DAYS = (np.inf, 112, 56, 28, 14)
_TUNING_STATIONS = 150
# A station was closed if, while silent, it would have expected this many events, on at least this many days.
_SILENT_EVENTS, _SILENT_DAYS = 20, 3
_CHUNK = 2**22


class _Tally(NamedTuple):
    """One kind of day, in blocks from the oldest."""

    count: Float[np.ndarray, "block 2 station slot"]
    # The days on which each station was open, and the share of them in which it could serve, if that is known.
    open_days: Float[np.ndarray, "block 1 station 1"]
    serving: Float[np.ndarray, "block 2 station slot"] | None
    middle: Float[np.ndarray, " block"]

    def rates(self, blocks: int, half_life: float) -> Float[np.ndarray, "2 station slot"]:
        """From the first `blocks` blocks."""
        weight = 0.5 ** ((self.middle[blocks - 1] - self.middle[:blocks]) / half_life)

        def pooled(values: np.ndarray) -> np.ndarray:
            return np.tensordot(weight, values[:blocks], 1)

        count, days = pooled(self.count), pooled(self.open_days)
        if self.serving is None:
            return count / np.where(days > 0, days, np.inf)
        return rate_while_serving(count, pooled(self.open_days * self.serving), days)

    def of(self, stations: Int[np.ndarray, " some"]) -> "_Tally":
        count, days, serving = (None if x is None else x[:, :, stations] for x in self[:3])
        return _Tally(count, days, serving, self.middle)  # type: ignore[arg-type]


def _smoother(slots: int, minutes: float) -> Float[np.ndarray, "slot slot"]:
    """A Gaussian blur round the clock, which keeps each day's total."""
    weights = np.exp(-0.5 * (clock_distance(slots) / max(minutes, 1e-3)) ** 2)
    return weights / weights.sum(axis=1, keepdims=True)


def _tune(tally: _Tally) -> tuple[float, float]:
    """The half-life and smoothing that best predict each of the last blocks from those before it.

    Of the settings within a standard error of the best, it takes the one that changes the plain mean least.
    """
    blocks, _, _, slots = tally.count.shape
    active = np.flatnonzero(tally.count.sum(axis=(0, 1, 3)))
    if blocks < 2 or len(active) < 1:
        return np.inf, 0
    tally = tally.of(active[:: -(-len(active) // _TUNING_STATIONS)])
    settings = list(itertools.product(_HALF_LIFE_DAYS, _SMOOTHING_MINUTES))
    errors = np.zeros((len(settings), tally.count.shape[2], 2))
    smoothers = [_smoother(slots, minutes) for minutes in _SMOOTHING_MINUTES]
    for held in range(max(1, blocks - _HELD_OUT_BLOCKS), blocks):
        exposure = tally.open_days[held] * (1 if tally.serving is None else tally.serving[held])
        known = tally.open_days[:held].sum(axis=0) > 0
        for i, half_life in enumerate(_HALF_LIFE_DAYS):
            rates = tally.rates(held, half_life)
            for j, smoother in enumerate(smoothers):
                miss = ((rates @ smoother) * exposure - tally.count[held]) * known
                errors[i * len(smoothers) + j] += (miss**2).sum(axis=-1).T
    errors = errors.reshape(len(settings), -1)
    excess = errors - errors[errors.sum(axis=1).argmin()]
    close = excess.sum(axis=1) <= excess.std(axis=1) * np.sqrt(excess.shape[1])
    return settings[int(close.argmax())]


def _count(
    events: Events, cell_of_day: np.ndarray, shape: tuple[int, int, int]
) -> Int[np.ndarray, "cell station slot"]:
    """Events by the cell of their day. The last cell takes the days that were not chosen."""
    cells, stations, slots = shape
    total = np.zeros(cells * stations * slots, np.int64)
    for first in range(0, len(events.station), _CHUNK):
        day, slot = np.divmod(events.seconds[first : first + _CHUNK] // (DAY_SECONDS // slots), slots)
        index = (cell_of_day[day] * stations + events.station[first : first + _CHUNK]) * slots + slot
        total += np.bincount(index, minlength=len(total))
    return total.reshape(shape)


def _open(trips: Trips, days: np.ndarray, chosen: np.ndarray, ledger: Ledger) -> Bool[np.ndarray, "day station"]:
    """False before a station's first event and after its last, where that silence is too long to be chance."""
    cell = np.where(chosen, np.minimum(np.searchsorted(days, np.arange(len(chosen))), len(days) - 1), len(days))
    shape = (len(days) + 1, len(trips.ids), 1)
    daily = (_count(trips.rentals, cell, shape) + _count(trips.returns, cell, shape))[:-1, :, 0]
    before, after = np.cumsum(daily, axis=0) == 0, (np.cumsum(daily[::-1], axis=0) == 0)[::-1]
    # Silence is measured in the system's own traffic, so that a wet week closes nobody.
    traffic = daily.sum(axis=1)
    share = daily.sum(axis=0) / np.maximum(traffic @ ~(before | after), 1)
    closed = np.zeros(daily.shape, bool)
    for silent, change in ((before, "opened"), (after, "closed")):
        real = (share * (traffic @ silent) >= _SILENT_EVENTS) & (silent.sum(axis=0) >= _SILENT_DAYS)
        closed |= silent & real
        if real.any():
            which = some(trips.ids[i] for i in np.flatnonzero(real))
            ledger.note(f"{counted(real.sum(), 'stations')} {change} within the period; only open days count: {which}.")
    return ~closed


def estimate(
    trips: Trips,
    period: Period,
    interval: int,
    estimator: Estimator,
    by_day: ByDay | None,
    history: History | None,
    ledger: Ledger,
) -> tuple[Demand, str]:
    """The demand, and a line that says what it rests on."""
    days, stations, slots = period.trip_days(trips), len(trips.ids), DAY_MINUTES // interval
    calendar = np.arange(max(int(e.seconds.max(initial=0)) // DAY_SECONDS for e in (trips.rentals, trips.returns)) + 1)
    kinds = {name: own for name, week in _KINDS[by_day].items() if len(own := days[np.isin(weekday_of(days), week)])}
    is_open = np.ones((len(days), stations), bool)
    if estimator == "adaptive":
        is_open = _open(trips, days, period.holds(calendar), ledger)

    rates, used, coverage, settings = [], np.zeros(2, int), 0.0, set()
    for name, own in kinds.items():
        blocks = min(len(own), _BLOCKS) if estimator == "adaptive" else 1
        block = np.arange(len(own)) * blocks // len(own)
        pooling = (block == np.arange(blocks)[:, None]).astype(float)
        # A return after midnight can fall on a chosen day on which no trip started. It joins the nearest block.
        chosen = period.holds(calendar) & np.isin(weekday_of(calendar), _KINDS[by_day][name])
        cell = np.where(chosen, block[np.minimum(np.searchsorted(own, calendar), len(own) - 1)], blocks)
        count = np.stack(
            [_count(e, cell, (blocks + 1, stations, slots))[:-1] for e in (trips.rentals, trips.returns)],
            1,
            dtype=float,
        )
        used += count.sum(axis=(0, 2, 3)).astype(int)
        serving, covered = service(history, stations, own, pooling, slots) if history else (None, 0.0)
        coverage += covered * len(own) / len(days)
        open_days = (pooling @ is_open[np.searchsorted(days, own)])[:, None, :, None]
        tally = _Tally(count, open_days, serving, pooling @ own / pooling.sum(axis=1))
        half_life, smoothing = _tune(tally)
        settings.add((half_life, smoothing))
        rates.append(tally.rates(blocks, half_life) @ _smoother(slots, smoothing))

    if not used.any():
        raise InputError(
            "No trip on the chosen days starts or ends at a known station. Check the station list and the days."
        )
    for what, events, counted_in in zip(("rentals", "returns"), (trips.rentals, trips.returns), used, strict=True):
        ledger.leave_out(what, "outside the chosen days", len(events.station) - counted_in)
    _note_censoring(history, coverage, ledger)
    if estimator == "adaptive":
        ledger.note(
            "The adaptive estimator chose on held-out days: " + "; or ".join(map(_describe, sorted(settings))) + "."
        )
    stacked = np.stack(rates, axis=1)
    demand = Demand(
        trips.ids,
        tuple(kinds) if by_day else None,
        np.arange(slots + 1) * interval,
        stacked,
        stacked.any(axis=(0, 1, 3)),
    )
    return (
        demand,
        f"{counted(used[0], 'rentals')} on {counted(len(days), 'days')} ({period.days}), {date_of(days[0])} to {date_of(days[-1])}",
    )


def _describe(setting: tuple[float, float]) -> str:
    half_life, smoothing = setting
    weights = "all days alike" if np.isinf(half_life) else f"a day's weight halving every {half_life:g} days"
    return f"{weights}, {f'smoothed over {smoothing:g} minutes' if smoothing else 'no smoothing'}"


def _note_censoring(history: History | None, coverage: float, ledger: Ledger) -> None:
    if history is None:
        ledger.note(
            "Trips show only riders who were served, so demand at busy stations is understated. "
            "--status-history corrects for that."
        )
    elif coverage < 0.5:
        ledger.warn(
            f"The status history covers only {coverage:.1%} of the chosen days, so demand at busy stations is still "
            "understated. Choose days that it covers."
        )
    else:
        ledger.note(
            f"Demand is corrected for empty and full stations. The status history covers {coverage:.0%} of the time."
        )
