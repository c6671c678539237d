"""Demand from trips under the user's options, with an account of what it rests on."""

from __future__ import annotations

import numpy as np

from bikejax._ledger import Ledger, counted, some
from bikejax._options import Options, as_date, date_ranges
from bikejax.demand.estimators import Estimate, Past, Recipe, estimate
from bikejax.demand.events import BINS, Period, date_of
from bikejax.demand.exposure import Exposure
from bikejax.demand.rates import DAY_MINUTES, Demand, clock_text
from bikejax.demand.recording import runs

# Past this share of the days, missing or partial days are more than routine.
_MANY_DAYS = 0.2


def period_of(options: Options) -> Period:
    first, last = (None if date is None else as_date("", date) for date in (options.from_date, options.to_date))
    return Period(first, last, str(options.days), tuple(date_ranges("", options.skip_dates or "")))


def note_recording(exposure: Exposure, period: Period, what: str, ledger: Ledger) -> None:
    strays = [str(date_of(day)) for day in exposure.strays[period.holds(exposure.strays)]]
    ledger.leave_out(what, "too few trips for the system to have been recording", len(strays), strays)
    gaps: dict[int, list[str]] = {}
    for day, first, stop in zip(*runs(~exposure.recorded), strict=True):
        until = "24:00" if stop == BINS else clock_text(stop * DAY_MINUTES // BINS)
        gaps.setdefault(exposure.days[day], []).append(f"{clock_text(first * DAY_MINUTES // BINS)}-{until}")
    partial = [f"{date_of(day)} {' and '.join(hours)}" for day, hours in gaps.items()]
    ledger.leave_out(f"partial {what}", "hours with no trips recorded, where some were due", len(partial), partial)
    if len(odd := sorted(strays + partial)) > _MANY_DAYS * (days := len(exposure.days) + len(strays)):
        ledger.warn(
            f"{len(odd):,} of {days:,} {what} are nearly empty or only partly recorded, and count only for the time "
            f"that they cover: {some(odd, 6)}. Check that the export is whole."
        )


def _note_closures(exposure: Exposure, ids: list[str], ledger: Ledger) -> None:
    station, first, stop = runs(~exposure.open.T)
    closed = [ids[row] for row in np.unique(station)]
    ledger.leave_out("station days", "silent for too long to have been open", (stop - first).sum(), closed)
    spans = [
        f"{ids[station[i]]} from {date_of(exposure.days[first[i]])} to {date_of(exposure.days[stop[i] - 1])}"
        for i in np.argsort(first - stop, kind="stable")
    ]
    if spans:
        ledger.note(f"Only open days count at {counted(len(closed), 'stations')}. Taken as closed: {some(spans, 20)}.")


def _note_censoring(past: Past, found: Estimate, ledger: Ledger) -> None:
    if past.history is None:
        ledger.assumptions["Riders"] = "only those who were served, so demand at busy stations is understated"
    elif found.coverage < 0.5:
        ledger.warn(
            f"The status history covers only {found.coverage:.1%} of the chosen days, so demand at busy stations is "
            "still understated. Choose days that it covers."
        )
    else:
        ledger.assumptions["Riders"] = f"corrected by the status history, which covers {found.coverage:.0%} of the time"


def estimated(options: Options, past: Past, period: Period, ledger: Ledger) -> Demand:
    found = estimate(past, period, Recipe(options.interval, options.estimator, options.by_day))
    trips, days = past.trips, found.exposure.days
    ledger.assumptions["Demand"] = (
        f"{counted(found.used[0], 'rentals')} on {counted(len(days), 'days')} ({period.days}), "
        f"{date_of(days[0])} to {date_of(days[-1])}; estimator {options.estimator}"
    )
    skipped = [str(date_of(day)) for day in trips.days[period.skips(trips.days)]]
    ledger.leave_out("days", "given in --skip-dates", len(skipped), skipped)
    note_recording(found.exposure, period, "days", ledger)
    _note_closures(found.exposure, trips.ids, ledger)
    for what, events, used in zip(("rentals", "returns"), (trips.rentals, trips.returns), found.used, strict=True):
        ledger.leave_out(what, "outside the days used for demand", len(events.station) - used)
    _note_censoring(past, found, ledger)
    if options.estimator == "adaptive":
        chosen = "; ".join(f"{name}: {setting}".lstrip(": ") for name, setting in found.settings.items())
        ledger.note(f"The adaptive estimator chose, on held-out days, {chosen}.")
    return found.demand
