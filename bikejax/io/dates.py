"""Dates in any usual spelling. The order of day and month is decided from all of a file's dates."""

from __future__ import annotations

import calendar
import datetime
import re
from collections.abc import Mapping
from typing import Literal, NamedTuple

from bikejax._errors import InputError

DateOrder = Literal["dmy", "mdy", "ymd"]

_ODD_SHARE = 0.04
_MONTHS = {
    name: number
    for number, names in enumerate(
        ["jan ene", "feb fev fév", "mar mär mrz", "apr abr avr", "may mai", "jun juin", "jul juil", "aug ago aoû",
         "sep", "oct okt", "nov", "dec dez dic déc des"],
        1,
    )
    for name in names.split()
}  # fmt: skip


class AmbiguousDates(InputError):
    """Another file of the same layout may yet settle the order."""


class Dates(NamedTuple):
    by_text: dict[str, datetime.date]
    # The orders that fit.
    orders: frozenset[str]


def _parts(text: str) -> tuple[list[str], int | None]:
    words = re.findall(r"[^\W\d_]{3,}", text.lower())
    months = [month for word in words if (month := _MONTHS.get(word[:4]) or _MONTHS.get(word[:3]))]
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    return numbers, months[-1] if months else None


def _read(text: str, order: str) -> datetime.date | None:
    numbers, month = _parts(text)
    if len(numbers) != (2 if month else 3):
        return None
    if len(numbers[0]) == 4:
        order = "ymd"
    elif len(numbers[-1]) == 4 and order == "ymd":
        return None
    fields = dict(zip(order.replace("m", "") if month else order, map(int, numbers), strict=True))
    year = fields["y"] + 2000 * (fields["y"] < 100)
    month = month or fields["m"]
    if 1970 < year < 2100 and 1 <= month <= 12 and 1 <= fields["d"] <= calendar.monthrange(year, month)[1]:
        return datetime.date(year, month, fields["d"])
    return None


def read_dates(counts: Mapping[str, int], order: DateOrder | None, elsewhere: frozenset[str], name: str) -> Dates:
    """Each distinct text that is a date, given how often each occurs and the orders that other files allow.

    It stops where the order is unclear, or differs in more than a few odd rows.
    """
    texts = sorted(counts)
    readings = {
        candidate: {text: date for text in texts if (date := _read(text, candidate))}
        for candidate in ("dmy", "mdy", "ymd")
    }
    dates = [text for text in texts if any(text in reading for reading in readings.values())]
    misses = {o: sum(counts[text] for text in dates if text not in reading) for o, reading in readings.items()}
    allowed = min(*misses.values(), _ODD_SHARE * sum(counts.values()))
    fitting = {candidate: reading for candidate, reading in readings.items() if misses[candidate] <= allowed}
    if order in fitting:
        return Dates(fitting[order], frozenset([order]))
    if order or not fitting:
        misfits = {o: next((text for text in dates if text not in readings[o]), None) for o in readings}
        if order:
            raise InputError(f"In {name}, the date {misfits[order]!r} does not fit --date-order {order}. Change it.")
        raise InputError(
            f"{name} mixes day-first dates ({misfits['mdy']!r}) and month-first dates ({misfits['dmy']!r}). "
            "Export it again with one spelling."
        )

    def span(reading: dict[str, datetime.date]) -> int:
        return (max(reading.values()) - min(reading.values())).days if reading else 0

    # Days read as two-digit years scatter over decades, which settles whether the year comes first.
    narrowest = min(map(span, fitting.values()))
    fitting = {o: reading for o, reading in fitting.items() if span(reading) <= narrowest + 365 or narrowest > 365 * 20}
    fitting = {o: reading for o, reading in fitting.items() if o in elsewhere} or fitting
    first, *others = fitting.values()
    for other in others:
        if text := next((text for text in dates if other[text] != first[text]), None):
            choices = " or ".join(f"--date-order {o} ({reading[text]:%d %B %Y})" for o, reading in fitting.items())
            raise AmbiguousDates(f"In {name}, dates such as {text!r} can be read in more than one way. Pass {choices}.")
    return Dates(first, frozenset(fitting))
