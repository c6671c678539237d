"""Checks on the values of options. Each takes the flag, for its message, and returns what the job will see."""

from __future__ import annotations

import datetime
import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from bikejax._errors import InputError, count
from bikejax._ledger import distinct
from bikejax.time.clock import DAY_MINUTES, DAY_SECONDS

# Larger numbers are mistakes in any option, and would overflow in products.
LARGEST_AMOUNT = 1e12
# A year outside these is a slip, and the days around it might not exist.
_FIRST_YEAR = 1900
_LAST_YEAR = 2999
_HTTP_HEADER = re.compile(r"(?P<name>[\w.-]+): *(?P<value>[ -~]+)", re.ASCII)
_LISTENING_ADDRESS = re.compile(r"(?:(?P<host>[\w.-]+|\[[\da-fA-F:.]+\])?:)?(?P<port>\d{1,5})", re.ASCII)
_LOOPBACK = "127.0.0.1"
_LAST_PORT = 65535

DateRange = tuple[datetime.date, datetime.date]


def as_lines(value: str | Sequence[str] | Mapping[str, Any], separator: str) -> list[str]:
    """The values of a flag that repeats, which Python callers may also give as one text or as a mapping."""
    if isinstance(value, str):
        return [value]
    if isinstance(value, Mapping):
        return [f"{name}{separator}{text}" for name, text in value.items()]
    return list(value)


def comma_separated(flag: str, value: str | Sequence[str]) -> str:
    if isinstance(value, list | tuple | set):
        return ",".join(map(str, value))
    return str(value)


def positive_count(flag: str, value: Any) -> int:
    return count(flag, value, smallest=1)


def amount(flag: str, value: Any, largest: float = LARGEST_AMOUNT) -> float:
    """A number from 0 to `largest`."""
    if isinstance(value, numbers.Real) and 0 <= float(value) <= largest:
        return float(value)
    limit = "0 or more" if largest >= LARGEST_AMOUNT else f"from 0 to {largest:,}"
    raise InputError(f"{flag} is {value!r}. Give a number, {limit}.")


def amounts(flag: str, value: str | Sequence[Any]) -> tuple[float, ...]:
    """From a list, or from text such as `0.8,1.2`."""
    parts = value
    if isinstance(value, str):
        parts = [part for part in value.split(",") if part.strip()]
    try:
        values = [float(part) for part in parts]
    except (ValueError, TypeError):
        raise InputError(f"{flag} has {value!r}. Give numbers, separated by commas.") from None
    return tuple(amount(flag, number) for number in values)


def speed(flag: str, value: float) -> float:
    if amount(flag, value) == 0:
        raise InputError(f"{flag} is 0. Give the kilometres an hour, above 0.")
    return value


def interval_minutes(flag: str, value: Any) -> int:
    is_positive = isinstance(value, numbers.Integral) and int(value) > 0
    if not is_positive or DAY_MINUTES % int(value):
        raise InputError(f"{flag} is {value!r}. Give minutes that divide a day, such as 15, 30 or 60.")
    return int(value)


def pairs(flag: str, value: str | Mapping[str, Any]) -> dict[str, Any]:
    """`a=1,b=2` as a dictionary."""
    if not isinstance(value, str):
        return dict(value)
    found = {}
    for pair in value.split(","):
        name, _, text = pair.partition("=")
        if not (name.strip() and text.strip()):
            raise InputError(f"{flag} is {value!r}. Give NAME=VALUE pairs, separated by commas.")
        found[name.strip()] = text.strip()
    return found


def named_amounts(flag: str, value: str | Mapping[str, float]) -> dict[str, float]:
    given = pairs(flag, value)
    return dict(zip(given, amounts(flag, list(given.values())), strict=True))


def http_headers(flag: str, value: str | Sequence[str] | Mapping[str, str]) -> dict[str, str]:
    headers = {}
    for line in as_lines(value, ": "):
        header = _HTTP_HEADER.fullmatch(str(line).strip())
        if header is None:
            # The message does not repeat the value, which is a key.
            raise InputError(f"{flag} needs the form 'Name: value', in ASCII on one line.")
        headers[header["name"]] = header["value"]
    return headers


def server_address(flag: str, value: Any) -> str:
    """The message does not repeat the value, which may hold a key."""
    text = str(value).strip()
    if not re.fullmatch(r"https?://[^\s/?#]+\S*", text, re.IGNORECASE):
        raise InputError(
            f"{flag} needs an address that starts with http:// or https://, such as http://localhost:5000."
        )
    return text


def host_and_port(flag: str, value: Any) -> tuple[str, int]:
    """With no host, only this computer can connect."""
    address = _LISTENING_ADDRESS.fullmatch(str(value).strip())
    if address is None or int(address["port"]) > _LAST_PORT:
        raise InputError(f"{flag} is {value!r}. Give a port up to {_LAST_PORT}, or HOST:PORT such as 0.0.0.0:8000.")
    return (address["host"] or _LOOPBACK).strip("[]"), int(address["port"])


def listening_address(flag: str, value: Any) -> str:
    """Checked, and left in the spelling of the command line, which is what `run.json` records."""
    host_and_port(flag, value)
    return str(value).strip()


def as_date(flag: str, value: datetime.date | str) -> datetime.date:
    try:
        return datetime.datetime.fromisoformat(str(value)).date()
    except ValueError:
        raise InputError(f"{flag} is {value!r}. Give a date as YYYY-MM-DD.") from None


def clock_time(flag: str, value: datetime.datetime | str) -> datetime.datetime:
    """A date and a time on the city's clock."""
    text = str(value).strip()
    try:
        time = datetime.datetime.fromisoformat(text)
    except ValueError:
        time = None
    if time is None or time.tzinfo is not None or ":" not in text:
        raise InputError(f"{flag} is {value!r}. Give YYYY-MM-DD HH:MM on the city's clock, with no zone.")
    _check_year(flag, value, time.year)
    return time


def _check_year(flag: str, value: Any, year: int) -> None:
    if not _FIRST_YEAR <= year <= _LAST_YEAR:
        raise InputError(f"{flag} is {str(value)!r}. Give a year from {_FIRST_YEAR} to {_LAST_YEAR}.")


def real_date(flag: str, value: datetime.date | str) -> datetime.date:
    """A day to plan or to test from. The end of a range may instead be any date that stands for no limit."""
    date = as_date(flag, value)
    _check_year(flag, value, date.year)
    return date


def one_or_many(flag: str, value: Any) -> Any:
    """A list of one source is that source, and an empty one is none."""
    if isinstance(value, list | tuple) and len(value) <= 1:
        return next(iter(value), None)
    return value


def minutes_ahead(flag: str, value: Any) -> tuple[int, ...]:
    """Whole minutes, in order."""
    given = amounts(flag, [value] if isinstance(value, numbers.Real) else value)
    if not given or any(minutes % 1 or minutes > DAY_MINUTES for minutes in given):
        raise InputError(f"{flag} is {value!r}. Give whole minutes up to {DAY_MINUTES:,}, such as 15,30,60.")
    return tuple(sorted({int(minutes) for minutes in given}))


def above_zero(flag: str, value: Any, largest: float) -> float:
    if amount(flag, value, largest) == 0:
        raise InputError(f"{flag} is 0. Give a number above 0.")
    return float(value)


def seconds_between_polls(flag: str, value: Any) -> float:
    return above_zero(flag, value, largest=DAY_SECONDS)


def shift_minutes(flag: str, value: Any) -> float:
    return above_zero(flag, value, largest=DAY_MINUTES)


def day_to_plan(flag: str, value: datetime.date | str) -> datetime.date | str:
    """`today` and `tomorrow` stay words, because they depend on the city's zone, which a feed may yet give."""
    return _word_or_date(flag, value, ("today", "tomorrow"))


def day_to_review(flag: str, value: datetime.date | str) -> datetime.date | str:
    return _word_or_date(flag, value, ("today", "yesterday"))


def _word_or_date(flag: str, value: datetime.date | str, words: Sequence[str]) -> datetime.date | str:
    word = str(value).strip().lower()
    return word if word in words else real_date(flag, value)


def date_ranges(flag: str, value: Any) -> list[DateRange]:
    """From text such as `2025-03-05,2025-04-01..2025-04-07`, or a list of dates or of such text."""
    ranges = []
    for part in comma_separated(flag, value).split(","):
        if not part.strip():
            continue
        ends = part.strip().split("..", 1)
        first = as_date(flag, ends[0])
        last = as_date(flag, ends[-1])
        if first > last:
            raise InputError(f"{flag} has {first}..{last}, which runs backward. Swap them.")
        ranges.append((first, last))
    return ranges


def date_ranges_as_text(flag: str, value: Any) -> list[str]:
    """Checked, and left in the spelling of the command line, which is what `run.json` records."""
    return [f"{first}..{last}" for first, last in date_ranges(flag, value)]


class Condition(NamedTuple):
    """One `--where`: that a column has a value, or with `equal` false that it has not."""

    column: str
    equal: bool
    value: str

    def __str__(self) -> str:
        sign = "=" if self.equal else "!="
        return f"{self.column}{sign}{self.value}"


def conditions(flag: str, value: str | Sequence[str] | Mapping[str, Any]) -> list[Condition]:
    found = []
    for text in as_lines(value, "="):
        left, sign, wanted = str(text).partition("=")
        if not (sign and left.strip(" !")):
            raise InputError(f"{flag} is {text!r}. Give COLUMN=VALUE or COLUMN!=VALUE.")
        column = left.removesuffix("!").strip()
        found.append(Condition(column, equal=not left.endswith("!"), value=wanted.strip()))
    return distinct(found)


def conditions_as_text(flag: str, value: Any) -> list[str]:
    """Checked, and left in the spelling of the command line, which is what `run.json` records."""
    return [str(condition) for condition in conditions(flag, value)]
