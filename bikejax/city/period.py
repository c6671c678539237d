"""The days that the user's options choose, and the country's calendar."""

from __future__ import annotations

import datetime
from typing import TYPE_CHECKING

from bikejax._errors import InputError
from bikejax._ledger import Ledger, some
from bikejax.options.shared import Options
from bikejax.options.values import as_date, date_ranges
from bikejax.time.calendar import WEEKDAYS, Period, weekdays_named
from bikejax.time.instants import Instant
from bikejax.time.seasons import without_season

if TYPE_CHECKING:
    from holidays import HolidayBase

# Before this hour, people still call the coming morning "tomorrow".
_NIGHT_ENDS = 5


def period_of(options: Options, zone: str | None, ledger: Ledger) -> Period:
    """`zone` is the city's, and decides which day is today."""
    period = Period(
        first=None if options.from_date is None else as_date("--from", options.from_date),
        last=None if options.to_date is None else as_date("--to", options.to_date),
        days=str(options.days),
        skipped=tuple(date_ranges("--skip-dates", options.skip_dates or "")),
        country=None if options.holidays is None else _country(options.holidays),
        target=_day_to_plan(options.for_date, zone, ledger),
        seasons=options.seasons,
    )
    for season in period.seasons:
        if weekdays_named(without_season(season.name)):
            raise InputError(f"A season is called {season.name}, which means days of the week. Choose another name.")
    if period.country is not None:
        weekend = " and ".join(WEEKDAYS[weekday].title() for weekday in period.weekend)
        ledger.assumptions["Days off"] = f"{weekend}, and the public holidays of {options.holidays}"
    return period


def _day_to_plan(given: datetime.date | str | None, zone: str | None, ledger: Ledger) -> datetime.date | None:
    if given is None:
        return None
    now = Instant.now(zone).shown
    if given == "today":
        return now.date()
    if given != "tomorrow":
        return as_date("--for", given)
    tomorrow = now.date() + datetime.timedelta(days=1)
    if now.hour < _NIGHT_ENDS:
        ledger.warn(
            f"It is {now:%H:%M} on {now:%A}, so --for tomorrow plans {tomorrow:%A %Y-%m-%d}. "
            "For the coming morning, pass --for today."
        )
    return tomorrow


def _country(code: str) -> HolidayBase:
    """From a code such as `NO` or `DE-Augsburg`, in any letter case."""
    import holidays

    country, _, region = code.strip().partition("-")
    country = country.upper()
    regions = holidays.list_supported_countries().get(country)
    if regions is None:
        raise InputError(f"--holidays is {code!r}, which is unknown. Give such as NO or US-CA.")
    if not region:
        return holidays.country_holidays(country)
    aliases = holidays.country_holidays(country).subdivisions_aliases
    for known in (*regions, *aliases):
        if known.casefold() == region.casefold():
            return holidays.country_holidays(country, known)
    raise InputError(
        f"--holidays is {code!r}, which is unknown. The regions of {country} are {some(regions or ['none'], 60)}."
    )
