"""Demand from trips under the user's options, with an account of what it rests on."""

from __future__ import annotations

import datetime
import zoneinfo
from collections.abc import Container

import numpy as np

from bikejax._errors import InputError
from bikejax._ledger import Ledger, counted, some
from bikejax.demand.calendar import BINS, DAY_MINUTES, Period, date_of, day_number
from bikejax.demand.estimators import Estimate, Past, Recipe, estimate
from bikejax.demand.exposure import Exposure
from bikejax.demand.forecast import Censoring, Forecast
from bikejax.demand.inference import LARGEST_FACTOR
from bikejax.demand.rates import clock_text
from bikejax.demand.recording import runs
from bikejax.inputs.ids import natural_order
from bikejax.options.shared import Options
from bikejax.options.values import as_date, date_ranges

# Past this share of the days, missing or partial days are more than routine.
_MANY_DAYS = 0.2
# Operators publish a month's trips some weeks after it ends. Older trips than this mean that a download is missing.
_STALE_DAYS = 45
# A status history that covers less of the time than the first share gets a warning. Past the second it counts as whole.
_POOR_COVERAGE = 0.5
_WHOLE_COVERAGE = 0.995


def period_of(options: Options, zone: str | None) -> Period:
    """The days that the options choose. `zone` is the city's, and decides which day is today."""
    return Period(
        first=None if options.from_date is None else as_date("--from", options.from_date),
        last=None if options.to_date is None else as_date("--to", options.to_date),
        days=str(options.days),
        skipped=tuple(date_ranges("--skip-dates", options.skip_dates or "")),
        holidays=_holidays(options.holidays),
        target=_day_to_plan(options.for_date, zone),
    )


def _day_to_plan(given: datetime.date | str | None, zone: str | None) -> datetime.date | None:
    if given is None:
        return None
    today = datetime.datetime.now(zoneinfo.ZoneInfo(zone) if zone else None).date()
    if given == "today":
        return today
    if given == "tomorrow":
        return today + datetime.timedelta(days=1)
    return as_date("--for", given)


def _holidays(code: str | None) -> Container[datetime.date]:
    if code is None:
        return ()
    import holidays

    country, _, region = code.strip().upper().partition("-")
    try:
        return holidays.country_holidays(country, region or None)
    except NotImplementedError:
        regions = holidays.list_supported_countries().get(country)
    cure = "Give such as NO or US-CA."
    if regions is not None:
        cure = f"The regions of {country} are {some(regions or ['none'], 60)}."
    raise InputError(f"--holidays is {code!r}, which is unknown. {cure}")


def recipe_of(options: Options) -> Recipe:
    return Recipe(options.interval, options.estimator, options.by_day, options.infers)


def estimated(options: Options, past: Past, period: Period, ledger: Ledger) -> Forecast:
    """The forecast. What it rests on, and what it leaves out, goes to the ledger."""
    found = estimate(past, period, recipe_of(options))
    trips = past.trips
    days = found.exposure.days
    used_rentals, used_returns = found.used
    ledger.assumptions["Demand"] = (
        f"{counted(used_rentals, 'rentals')} on {counted(len(days), 'days')} ({period.described}), "
        f"{date_of(days[0])} to {date_of(days[-1])}; estimator {options.estimator}"
    )
    skipped = [str(date_of(day)) for day in trips.days[period.skips(trips.days)]]
    ledger.leave_out_each("days", "given in --skip-dates", skipped)
    note_recording(found.exposure, period, "days", ledger)
    _note_closures(found.exposure, trips.ids, ledger)
    ledger.leave_out("rentals", "outside the days used for demand", len(trips.rentals.station) - used_rentals)
    ledger.leave_out("returns", "outside the days used for demand", len(trips.returns.station) - used_returns)
    if found.forecast.censoring is None:
        _note_served_only(options, past, ledger)
    else:
        _note_censoring(past, found.forecast.censoring, ledger)
    if period.target:
        age = day_number(period.target) - days[-1]
        if age > _STALE_DAYS:
            ledger.warn(f"The latest trips used are {age:,} days older than {period.target}, the day to plan.")
    if options.estimator == "adaptive":
        _note_settings(found, ledger)
    return found.forecast


def note_recording(exposure: Exposure, period: Period, what: str, ledger: Ledger) -> None:
    """Lists the chosen days that were not recorded in whole. `what` is their name, such as "test days"."""
    strays = [str(date_of(day)) for day in exposure.strays[period.holds(exposure.strays)]]
    partial = _partial_days(exposure)
    ledger.leave_out_each(what, "too few trips for the system to have been recording", strays)
    ledger.leave_out_each(f"partial {what}", "hours with no trips recorded, where some were due", partial)
    flawed = sorted(strays + partial)
    days = len(exposure.days) + len(strays)
    if len(flawed) > _MANY_DAYS * days:
        ledger.warn(
            f"{len(flawed):,} of {days:,} {what} are nearly empty or only partly recorded, and count only for the time "
            f"that they cover: {some(flawed, 6)}. Check that the export is whole."
        )


def _partial_days(exposure: Exposure) -> list[str]:
    """Each day with its gaps, such as `2025-06-02 00:00-06:30 and 21:00-24:00`."""

    def clock(half_hour: int) -> str:
        if half_hour == BINS:
            return "24:00"
        return clock_text(half_hour * DAY_MINUTES // BINS)

    gaps: dict[int, list[str]] = {}
    for row, first, stop in zip(*runs(~exposure.recorded), strict=True):
        gaps.setdefault(exposure.days[row], []).append(f"{clock(first)}-{clock(stop)}")
    return [f"{date_of(day)} {' and '.join(hours)}" for day, hours in gaps.items()]


def _note_closures(exposure: Exposure, ids: list[str], ledger: Ledger) -> None:
    closures = runs(~exposure.open.T)
    closed = [ids[station] for station in np.unique(closures.row)]
    if not closed:
        return
    ledger.leave_out("station days", "silent for too long to have been open", closures.length.sum(), closed)
    spans = []
    for longest in np.argsort(-closures.length, kind="stable"):
        first = date_of(exposure.days[closures.first[longest]])
        last = date_of(exposure.days[closures.stop[longest] - 1])
        spans.append(f"{ids[closures.row[longest]]} from {first} to {last}")
    ledger.note(f"Only open days count at {counted(len(closed), 'stations')}. Taken as closed: {some(spans, 20)}.")


def _note_served_only(options: Options, past: Past, ledger: Ledger) -> None:
    if past.trips.rounded:
        why = "times are too coarse"
    elif options.infers:
        why = "no capacity is known"
    else:
        why = "it is off"
    ledger.assumptions["Riders"] = f"only those served, so demand at busy stations is understated (no inference: {why})"


def _note_censoring(past: Past, censoring: Censoring, ledger: Ledger) -> None:
    sources = []
    if past.history:
        sources.append(f"the status history, which covers {censoring.coverage:.0%} of the time")
    if censoring.inferred_days and censoring.coverage < _WHOLE_COVERAGE:
        sources.append(f"inference from the trips of {counted(censoring.inferred_days, 'days')}")
    ledger.assumptions["Riders"] = f"those turned away are included, by {', and by '.join(sources)}"

    if past.history and censoring.coverage < _POOR_COVERAGE:
        effect = "The rest was inferred" if censoring.inferred_days else "Demand at busy stations is still understated"
        ledger.warn(f"The status history covers only {censoring.coverage:.1%} of the chosen days. {effect}.")
    if censoring.bounded:
        bounded = sorted(censoring.bounded, key=natural_order)
        ledger.assumptions["Bound"] = (
            f"inferred demand is held to {LARGEST_FACTOR} times the served, or less on thin data, "
            f"which was reached at {counted(len(bounded), 'stations')}: {some(bounded)}"
        )


def _note_settings(found: Estimate, ledger: Ledger) -> None:
    by_kind = [f"{kind}: {setting}" if kind else str(setting) for kind, setting in found.settings.items()]
    ledger.note(f"The adaptive estimator used {'; '.join(by_kind)}.")
