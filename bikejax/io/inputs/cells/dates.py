"""Dates in any usual spelling. The order of day and month is decided from all of a file's dates."""

from __future__ import annotations

import calendar
import datetime
import re
from collections.abc import Mapping
from typing import Literal, NamedTuple, get_args

from bikejax._errors import InputError

DateOrder = Literal["dmy", "mdy", "ymd"]
# The date of each text that can be read in some one order.
_Reading = dict[str, datetime.date]

# Up to this share of a file's dates may be unreadable slips, without counting against an order.
_ODD_SHARE = 0.04
_FIRST_YEAR = 1971
_LAST_YEAR = 2099
# An order is dropped if its dates span a year more than another's, unless every order spans this many years.
_YEAR_DAYS = 365
_SCATTERED_YEARS = 20

# The first letters of each month's name, in the languages of the operators' files.
_MONTH_NAMES = {
    1: "jan ene",
    2: "feb fev fév",
    3: "mar mär mrz",
    4: "apr abr avr",
    5: "may mai",
    6: "jun juin",
    7: "jul juil",
    8: "aug ago aoû",
    9: "sep",
    10: "oct okt",
    11: "nov",
    12: "dec dez dic déc des",
}
_MONTHS = {name: month for month, names in _MONTH_NAMES.items() for name in names.split()}


class AmbiguousDates(InputError):
    """Another file of the same layout may yet settle the order."""


class Dates(NamedTuple):
    by_text: _Reading
    # The orders that fit.
    orders: frozenset[str]


def read_dates(counts: Mapping[str, int], order: DateOrder | None, elsewhere: frozenset[str], name: str) -> Dates:
    """Each distinct text that is a date, given how often each occurs and the orders that other files allow.

    It stops where the order is unclear, or differs in more than a few odd rows.
    """
    readings = {candidate: _reading(sorted(counts), candidate) for candidate in get_args(DateOrder)}
    dates = sorted(set().union(*readings.values()))
    misfits = {candidate: [text for text in dates if text not in reading] for candidate, reading in readings.items()}
    rows_missed = {candidate: sum(counts[text] for text in texts) for candidate, texts in misfits.items()}
    allowed = min(*rows_missed.values(), _ODD_SHARE * sum(counts.values()))
    fitting = {candidate: reading for candidate, reading in readings.items() if rows_missed[candidate] <= allowed}

    if order and order in fitting:
        return Dates(fitting[order], frozenset([order]))
    if order:
        raise InputError(f"In {name}, the date {misfits[order][0]!r} does not fit --date-order {order}. Change it.")
    if not fitting:
        raise InputError(
            f"{name} mixes day-first dates ({misfits['mdy'][0]!r}) and month-first dates ({misfits['dmy'][0]!r}). "
            "Export it again with one spelling."
        )

    fitting = _least_scattered(fitting)
    as_elsewhere = {candidate: reading for candidate, reading in fitting.items() if candidate in elsewhere}
    fitting = as_elsewhere or fitting
    return Dates(_agreed(fitting, name), frozenset(fitting))


def _least_scattered(readings: dict[str, _Reading]) -> dict[str, _Reading]:
    """Days read as two-digit years scatter over decades, which settles whether the year comes first."""

    def span(reading: _Reading) -> int:
        if not reading:
            return 0
        return (max(reading.values()) - min(reading.values())).days

    narrowest = min(map(span, readings.values()))
    if narrowest > _SCATTERED_YEARS * _YEAR_DAYS:
        return readings
    return {order: reading for order, reading in readings.items() if span(reading) <= narrowest + _YEAR_DAYS}


def _agreed(readings: dict[str, _Reading], name: str) -> _Reading:
    """The one reading that all the orders give."""
    first, *others = readings.values()
    for other in others:
        for text in first:
            if other[text] != first[text]:
                choices = (f"--date-order {order} ({reading[text]:%d %B %Y})" for order, reading in readings.items())
                raise AmbiguousDates(
                    f"In {name}, dates such as {text!r} can be read in more than one way. Pass {' or '.join(choices)}."
                )
    return first


def _reading(texts: list[str], order: str) -> _Reading:
    dates = {text: _date(text, order) for text in texts}
    return {text: date for text, date in dates.items() if date is not None}


def _date(text: str, order: str) -> datetime.date | None:
    """None if the text is no date in that order. A year of four digits shows its own place."""
    numbers = _numbers(text)
    named_month = _named_month(text)
    if len(numbers) != (2 if named_month else 3):
        return None
    if len(numbers[0]) == 4:
        order = "ymd"
    elif len(numbers[-1]) == 4 and order == "ymd":
        return None
    if named_month:
        order = order.replace("m", "")
    parts = dict(zip(order, map(int, numbers), strict=True))
    year = parts["y"] + 2000 if parts["y"] < 100 else parts["y"]
    month = named_month or parts["m"]
    if not (_FIRST_YEAR <= year <= _LAST_YEAR and 1 <= month <= 12):
        return None
    _, days_in_month = calendar.monthrange(year, month)
    if not 1 <= parts["d"] <= days_in_month:
        return None
    return datetime.date(year, month, parts["d"])


def _numbers(text: str) -> list[str]:
    """The runs of digits, with `20250602` cut into its three parts."""
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1 and len(numbers[0]) == 8:
        (compact,) = numbers
        return [compact[:4], compact[4:6], compact[6:]]
    return numbers


def _named_month(text: str) -> int | None:
    """The last word that names a month, since the name of a weekday, such as `mardi`, comes before it."""
    for word in reversed(re.findall(r"[^\W\d_]{3,}", text.lower())):
        month = _MONTHS.get(word[:4]) or _MONTHS.get(word[:3])
        if month:
            return month
    return None
