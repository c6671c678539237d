"""Rates from past trips."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np
from jaxtyping import Bool, Int

from bikejax._errors import InputError
from bikejax._ledger import Ledger, counted, some
from bikejax.demand.censoring import History, service
from bikejax.demand.events import DAY_SECONDS, WEEKDAYS, Events, Period, Trips, date_of, weekday_of
from bikejax.demand.rates import DAY_MINUTES, Demand
from bikejax.demand.tuning import Tally, tune

Estimator = Literal["adaptive", "mean"]
ByDay = Literal["week", "weekend"]

_KINDS: dict[str | None, dict[str, Sequence[int]]] = {
    None: {"": range(7)},
    "weekend": {"weekday": range(5), "weekend": range(5, 7)},
    "week": {day[:3]: [i] for i, day in enumerate(WEEKDAYS)},
}
# Days are pooled into this many blocks at most, so that memory does not grow with the length of the history.
_BLOCKS = 12
# A station was closed if it was silent for this many days, with a chance under exp(-20) had it been open.
_SILENT_DAYS, _SILENT_SURPRISE = 3, 20
# Riders come in groups, so this many events say nothing of when a station was open.
_ONE_GROUP = 6
_CHUNK = 2**22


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
    evidence = np.maximum(daily.sum(axis=0) - _ONE_GROUP, 0)
    closed = np.zeros(daily.shape, bool)
    for silent, change in ((before, "opened"), (after, "closed")):
        surprise = evidence * np.log((traffic.sum() + 1) / (traffic @ ~silent + 1))
        real = (surprise >= _SILENT_SURPRISE) & (silent.sum(axis=0) >= _SILENT_DAYS)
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

    rates, used, coverage, settings = [], np.zeros(2, int), 0.0, []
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
        tally = Tally(count, open_days, serving, pooling @ own / pooling.sum(axis=1))
        setting = tune(tally)
        settings.append(f"{name}: {setting}" if name else str(setting))
        rates.append(tally.rates(setting))

    if not used.any():
        raise InputError(
            "No trip on the chosen days starts or ends at a known station. Check the station list and the days."
        )
    for what, events, counted_in in zip(("rentals", "returns"), (trips.rentals, trips.returns), used, strict=True):
        ledger.leave_out(what, "outside the days used for demand", len(events.station) - counted_in)
    _note_censoring(history, coverage, ledger)
    if estimator == "adaptive":
        ledger.note(f"The adaptive estimator chose, on held-out days, {'; '.join(settings)}.")
    stacked = np.stack(rates, axis=1)
    demand = Demand(
        trips.ids,
        tuple(kinds) if by_day else None,
        np.arange(slots + 1) * interval,
        stacked,
        stacked.sum(axis=(0, 1, 3)) > 0,
    )
    return (
        demand,
        f"{counted(used[0], 'rentals')} on {counted(len(days), 'days')} ({period.days}), "
        f"{date_of(days[0])} to {date_of(days[-1])}",
    )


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
