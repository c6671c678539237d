"""The options that the jobs share. This module is light, so that `--help` can show the defaults."""

from __future__ import annotations

import dataclasses
import datetime
import math
import numbers
import zoneinfo
from collections.abc import Mapping
from typing import Any, Literal, get_args, get_origin, get_type_hints

from bikejax._errors import InputError


def as_date(option: str, value: datetime.date | str) -> datetime.date:
    try:
        return datetime.datetime.fromisoformat(str(value)).date()
    except ValueError:
        raise InputError(f"{option} is {value!r}. Give a date as YYYY-MM-DD.") from None


def check_amount(option: str, value: Any, largest: float = 1e12) -> float:
    if not (isinstance(value, numbers.Real) and 0 <= float(value) <= largest):
        limit = "0 or more" if largest >= 1e12 else f"from 0 to {largest:,}"
        raise InputError(f"{option} is {value!r}. Give a number, {limit}.")
    return float(value)


def check_timezone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"The time zone {name!r} is unknown. Pass one such as --timezone Europe/Oslo.") from None
    return name


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords that every job takes. `docs/reference.md` describes them."""

    from_date: datetime.date | str | None = None
    to_date: datetime.date | str | None = None
    days: str = "all"
    interval: int = 30
    estimator: Literal["adaptive", "mean"] = "adaptive"
    by_day: Literal["week", "weekend"] | None = None
    status_history: Any = None
    timezone: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    encoding: str | None = None
    columns: Mapping[str, str] | None = None
    start: str | None = None
    end: str | None = None
    day: str | None = None
    rental_penalty: float = 1.0
    return_penalty: float = 1.0
    method: Literal["auto", "uniformization", "expm"] = "auto"
    device: Literal["auto", "cpu", "gpu"] = "auto"

    def __post_init__(self) -> None:
        for name, hint in get_type_hints(Options).items():
            literal = next((part for part in (hint, *get_args(hint)) if get_origin(part) is Literal), None)
            if literal and getattr(self, name) not in (*get_args(literal), getattr(Options, name)):
                choices = ", ".join(get_args(literal))
                raise InputError(f"--{name.replace('_', '-')} is {getattr(self, name)!r}. Choose from {choices}.")
        if not (isinstance(self.interval, numbers.Integral) and self.interval > 0) or math.fmod(1440, self.interval):
            raise InputError(f"--interval is {self.interval!r}. Give minutes that divide a day, such as 15, 30 or 60.")
        check_amount("--rental-penalty", self.rental_penalty)
        check_amount("--return-penalty", self.return_penalty)
        if self.timezone is not None:
            check_timezone(self.timezone)

    def dates(self) -> tuple[datetime.date | None, datetime.date | None]:
        first = None if self.from_date is None else as_date("--from", self.from_date)
        return first, None if self.to_date is None else as_date("--to", self.to_date)
