"""Demand from trips under the user's options, with an account of what it rests on."""

from __future__ import annotations

import datetime
import zoneinfo
from collections.abc import Container

import numpy as np

from bikejax._errors import InputError
from bikejax._ledger import Ledger, counted, some
from bikejax._options import Options, as_date, date_ranges
from bikejax.demand.estimators import Censoring, Forecast, Past, Recipe, estimate
from bikejax.demand.events import BINS, Period, date_of, day_number
from bikejax.demand.exposure import Exposure
from bikejax.demand.inference import LARGEST_FACTOR
from bikejax.demand.rates import DAY_MINUTES, clock_text
from bikejax.demand.recording import runs
from bikejax.io.ids import natural_order

# Past this share of the days, missing or partial days are more than routine.
_MANY_DAYS = 0.2
_STALE_DAYS = 45


def _holidays(code: str | None) -> Container[datetime.date]:
    if code is None:
        return ()
    import holidays

    country, _, region = code.strip().upper().partition("-")
    try:
        return holidays.country_holidays(country, region or None)
    except NotImplementedError:
        regions = holidays.list_supported_countries().get(country)
        cure = (
            f"The regions of {country} are {some(regions or ['none'], 60)}."
            if regions is not None
            else "Give such as NO or US-CA."
        )
        raise InputError(f"--holidays is {code!r}, which is unknown. {cure}") from None


def period_of(options: Options, zone: str | None) -> Period:
    today = datetime.datetime.now(zoneinfo.ZoneInfo(zone) if zone else None).date()
    target = {"today": today, "tomorrow": today + datetime.timedelta(1)}.get(str(options.for_date), options.for_date)
    first, last, target = (None if d is None else as_date("", d) for d in (options.from_date, options.to_date, target))
    skipped = tuple(date_ranges("", options.skip_dates or ""))
    return Period(first, last, str(options.days), skipped, _holidays(options.holidays), target)


def recipe_of(options: Options) -> Recipe:
    return Recipe(options.interval, options.estimator, options.by_day, options.infers)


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


def _note_censoring(options: Options, past: Past, censoring: Censoring | None, ledger: Ledger) -> None:
    sources = []
    if censoring and past.history:
        sources.append(f"the status history, which covers {censoring.coverage:.0%} of the time")
        if censoring.coverage < 0.5:
            effect = (
                "The rest was inferred" if censoring.inferred_days else "Demand at busy stations is still understated"
            )
            ledger.warn(f"The status history covers only {censoring.coverage:.1%} of the chosen days. {effect}.")
    if censoring and censoring.inferred_days and censoring.coverage < 0.995:
        sources.append(f"inference from the trips of {counted(censoring.inferred_days, 'days')}")
    if censoring:
        ledger.assumptions["Riders"] = f"those turned away are included, by {', and by '.join(sources)}"
    else:
        why = (
            "times are too coarse" if past.trips.rounded else "no capacity is known" if options.infers else "it is off"
        )
        ledger.assumptions["Riders"] = (
            f"only those served, so demand at busy stations is understated (no inference: {why})"
        )
    if censoring and (bounded := sorted(censoring.bounded, key=natural_order)):
        ledger.assumptions["Bound"] = (
            f"inferred demand is held to {LARGEST_FACTOR} times the served, or less on thin data, "
            f"which was reached at {counted(len(bounded), 'stations')}: {some(bounded)}"
        )


def estimated(options: Options, past: Past, period: Period, ledger: Ledger) -> Forecast:
    found = estimate(past, period, recipe_of(options))
    trips, days = past.trips, found.exposure.days
    ledger.assumptions["Demand"] = (
        f"{counted(found.used[0], 'rentals')} on {counted(len(days), 'days')} ({period.described}), "
        f"{date_of(days[0])} to {date_of(days[-1])}; estimator {options.estimator}"
    )
    skipped = [str(date_of(day)) for day in trips.days[period.skips(trips.days)]]
    ledger.leave_out("days", "given in --skip-dates", len(skipped), skipped)
    note_recording(found.exposure, period, "days", ledger)
    _note_closures(found.exposure, trips.ids, ledger)
    for what, events, used in zip(("rentals", "returns"), (trips.rentals, trips.returns), found.used, strict=True):
        ledger.leave_out(what, "outside the days used for demand", len(events.station) - used)
    _note_censoring(options, past, found.forecast.censoring, ledger)
    if period.target and (age := day_number(period.target) - days[-1]) > _STALE_DAYS:
        ledger.warn(f"The latest trips used are {age:,} days older than {period.target}, the day to plan.")
    if options.estimator == "adaptive":
        chosen = "; ".join(f"{name}: {setting}".lstrip(": ") for name, setting in found.settings.items())
        ledger.note(f"The adaptive estimator used {chosen}.")
    return found.forecast
