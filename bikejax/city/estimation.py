"""Demand from trips under the user's options, with an account of what it rests on."""

from __future__ import annotations

import numpy as np

from bikejax._errors import InputError
from bikejax._ledger import Ledger, counted, some
from bikejax.demand.dormant import EVENTS, STOPPED, Dormant
from bikejax.demand.estimate import Censoring, Estimate
from bikejax.demand.estimators import Estimation, Past, Recipe, estimate_from
from bikejax.demand.exposure import Exposure
from bikejax.demand.inference import LARGEST_FACTOR
from bikejax.demand.stretches import runs
from bikejax.io.inputs.ids import natural_order
from bikejax.options.ebikes import EbikeOptions
from bikejax.options.shared import Options
from bikejax.time.calendar import WEEKDAYS, Period
from bikejax.time.clock import clock_text, closing_text
from bikejax.time.days import BIN_SECONDS, Days, date_of, day_number, weekday_of

# Past this share of the days, missing or partial days are more than routine.
_MANY_DAYS = 0.2
# Operators publish a month's trips some weeks after it ends. Older trips than this mean that a download is missing.
_STALE_DAYS = 45
# A status history that covers less of the time than the first share gets a warning. Past the second it counts as whole.
_POOR_COVERAGE = 0.5
_WHOLE_COVERAGE = 0.995


def recipe_of(options: Options) -> Recipe:
    switch = options.switch if isinstance(options, EbikeOptions) and options.needs_types else None
    return Recipe(options.interval, options.estimator, options.by_day, options.infers, switch, options.redraws)


def estimated(options: Options, past: Past, period: Period, ledger: Ledger) -> Estimate:
    """The estimate. What it rests on, and what it leaves out, goes to the ledger."""
    found = estimate_from(past, period, recipe_of(options))
    trips = past.trips
    days = found.exposure.days
    used_rentals, used_returns = found.used
    ledger.assumptions["Demand"] = (
        f"{counted(used_rentals, 'rentals')} on {counted(len(days), 'days')} ({period.described}), "
        f"{date_of(days[0])} to {date_of(days[-1])}; estimator {options.estimator}"
    )
    skipped = [str(date_of(day)) for day in trips.days[period.skips(trips.days)]]
    ledger.leave_out_each("days", "given in --skip-dates", skipped)
    note_recording(found.exposure, trips.days, period, "days", ledger)
    _note_shut_days(found.exposure, period, ledger)
    _note_closures(found.exposure, trips.ids, ledger)
    note_dormant(found.estimate, ledger)
    ledger.leave_out("rentals", "outside the days used for demand", len(trips.rentals.station) - used_rentals)
    ledger.leave_out("returns", "outside the days used for demand", len(trips.returns.station) - used_returns)
    if found.estimate.censoring is None:
        _note_served_only(options, past, ledger)
    else:
        _note_censoring(past, found.estimate.censoring, ledger)
    if found.estimate.demand.electric is not None:
        _note_types(past, ledger)
    elif options.needs_types:
        raise InputError("--ebikes needs each trip's type of bike, which a status history lacks. Give trips.")
    if period.target:
        age = day_number(period.target) - days[-1]
        if age > _STALE_DAYS:
            ledger.warn(f"The latest trips used are {age:,} days older than {period.target}, the day to plan.")
    if options.estimator == "adaptive":
        _note_settings(found, ledger)
    return found.estimate


def note_recording(exposure: Exposure, with_trips: Days, period: Period, what: str, ledger: Ledger) -> None:
    """Lists the chosen days that were not recorded in whole. `what` is their name, such as "test days"."""
    missing = exposure.missing[period.holds(exposure.missing)]
    strays = [str(date_of(day)) for day in np.intersect1d(missing, with_trips)]
    # The years between a row with a wrong date and the real ones are not worth listing.
    absent = np.setdiff1d(missing, with_trips)
    absent = absent[(exposure.days[0] < absent) & (absent < exposure.days[-1])]
    partial = _partial_days(exposure)
    ledger.leave_out_each(what, "too few trips for the system to have been recording", strays)
    ledger.leave_out_each(what, "no trips in the files, where many were due", [str(date_of(day)) for day in absent])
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
    gaps: dict[int, list[str]] = {}
    for row, first, stop in zip(*runs(~exposure.recorded), strict=True):
        gap = f"{clock_text(first * BIN_SECONDS // 60)}-{closing_text(stop * BIN_SECONDS // 60)}"
        gaps.setdefault(exposure.days[row], []).append(gap)
    return [f"{date_of(day)} {' and '.join(hours)}" for day, hours in gaps.items()]


def _note_shut_days(exposure: Exposure, period: Period, ledger: Ledger) -> None:
    weekdays = np.unique(weekday_of(exposure.days[exposure.shut.all(axis=1)]))
    if not len(weekdays):
        return
    names = some((f"{WEEKDAYS[weekday].title()}s" for weekday in weekdays), 7)
    text = f"There are no trips on {names}, so those count as days with no demand."
    if np.isin(weekdays, period.weekend).all():
        ledger.assumptions["Closed"] = text.removeprefix("There are ").removesuffix(".")
    else:
        ledger.warn(f"{text} If the files hold only some days of the week, name those with --days.")


def note_dormant(estimate: Estimate, ledger: Ledger) -> None:
    def described(dormant: Dormant) -> str:
        if dormant.last_open_day is None:
            return dormant.station_id
        return f"{dormant.station_id} (last used {date_of(dormant.last_open_day)})"

    findings = {
        STOPPED: "Stations that have been silent for weeks seem closed, and get no order",
        EVENTS: "Stations that are used only on a few days, as for events, get no order",
    }
    for why, finding in findings.items():
        stations = [described(dormant) for dormant in estimate.dormant if dormant.why == why]
        if stations:
            ledger.warn(f"{finding}: {some(stations, 8)}.")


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
        effect = "On the rest, the riders who were turned away were inferred"
        if not censoring.inferred_days:
            effect = "Demand at busy stations is still understated"
        ledger.warn(
            f"The status history covers only {censoring.coverage:.1%} of the days that the demand is from. {effect}."
        )
    if censoring.bounded:
        bounded = sorted(censoring.bounded, key=natural_order)
        ledger.assumptions["Bound"] = (
            f"inferred demand is held to {LARGEST_FACTOR} times the served, or less on thin data, "
            f"which was reached at {counted(len(bounded), 'stations')}: {some(bounded)}"
        )


def _note_types(past: Past, ledger: Ledger) -> None:
    if past.history is not None and not np.isnan(past.history.ebikes).all():
        ledger.assumptions["E-bikes"] = (
            "their demand is corrected for the time with no bike of a type, by the status history"
        )
        return
    ledger.assumptions["E-bikes"] = (
        "riders are taken to want the type that they rode, which understates demand where e-bikes run out; "
        "a status history that counts them corrects that"
    )


def _note_settings(found: Estimation, ledger: Ledger) -> None:
    by_kind = [f"{kind}: {setting}" if kind else str(setting) for kind, setting in found.settings.items()]
    ledger.note(f"The adaptive estimator used {'; '.join(by_kind)}.")
