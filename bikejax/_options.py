"""How an option is declared, and the options that every job shares. It is light, so that `--help` needs no JAX."""

from __future__ import annotations

import dataclasses
import datetime
import functools
import numbers
import os
import re
import zoneinfo
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, get_args, get_origin, get_type_hints

from bikejax._errors import InputError

# A path or glob, or a Polars or pandas frame.
Source = Any
Place = str | os.PathLike[str]


def as_date(flag: str, value: datetime.date | str) -> datetime.date:
    try:
        return datetime.datetime.fromisoformat(str(value)).date()
    except ValueError:
        raise InputError(f"{flag} is {value!r}. Give a date as YYYY-MM-DD.") from None


def amount(flag: str, value: Any, largest: float = 1e12) -> float:
    if not (isinstance(value, numbers.Real) and 0 <= float(value) <= largest):
        limit = "0 or more" if largest >= 1e12 else f"from 0 to {largest:,}"
        raise InputError(f"{flag} is {value!r}. Give a number, {limit}.")
    return float(value)


def amounts(flag: str, value: str | Sequence[Any]) -> tuple[float, ...]:
    parts = [part for part in value.split(",") if part.strip()] if isinstance(value, str) else value
    try:
        values = [float(part) for part in parts]
    except (ValueError, TypeError):
        raise InputError(f"{flag} has {value!r}. Give numbers, separated by commas.") from None
    return tuple(amount(flag, number) for number in values)


def pairs(flag: str, value: str | Mapping[str, Any]) -> dict[str, Any]:
    """`a=1,b=2` as a dictionary."""
    if not isinstance(value, str):
        return dict(value)
    parts = [part.partition("=") for part in value.split(",")]
    if not all(name.strip() and text.strip() for name, _, text in parts):
        raise InputError(f"{flag} is {value!r}. Give NAME=VALUE pairs, separated by commas.")
    return {name.strip(): text.strip() for name, _, text in parts}


def http_headers(flag: str, value: str | Sequence[str] | Mapping[str, str]) -> dict[str, str]:
    """The error does not repeat the value, which is a key."""
    lines = [f"{name}: {text}" for name, text in value.items()] if isinstance(value, Mapping) else value
    found = [
        re.fullmatch(r"([\w.-]+): *([ -~]+)", str(line).strip(), re.ASCII)
        for line in ([lines] if isinstance(lines, str) else lines)
    ]
    if not all(found):
        raise InputError(f"{flag} needs the form 'Name: value', in ASCII on one line.")
    return {header[1]: header[2] for header in found if header}


def time_zone(flag: str, name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"The time zone {name!r} is unknown. Pass one such as {flag} Europe/Oslo.") from None
    return name


class Condition(NamedTuple):
    column: str
    equal: bool
    value: str

    def __str__(self) -> str:
        return f"{self.column}{'=' if self.equal else '!='}{self.value}"


def conditions(flag: str, value: str | Sequence[str] | Mapping[str, Any]) -> list[Condition]:
    texts = [f"{name}={text}" for name, text in value.items()] if isinstance(value, Mapping) else value
    found = []
    for text in [texts] if isinstance(texts, str) else texts:
        column, sign, wanted = str(text).partition("=")
        if not (sign and column.strip(" !")):
            raise InputError(f"{flag} is {text!r}. Give COLUMN=VALUE or COLUMN!=VALUE.")
        found.append(Condition(column.removesuffix("!").strip(), not column.endswith("!"), wanted.strip()))
    return list(dict.fromkeys(found))


def date_ranges(flag: str, value: Any) -> list[tuple[datetime.date, datetime.date]]:
    """From text such as `2025-03-05,2025-04-01..2025-04-07`, or a list of dates or of such text."""
    ends = [part.strip().split("..", 1) for part in _listed(flag, value).split(",") if part.strip()]
    ranges = [(as_date(flag, pair[0]), as_date(flag, pair[-1])) for pair in ends]
    for first, last in ranges:
        if first > last:
            raise InputError(f"{flag} has {first}..{last}, which runs backward. Swap them.")
    return ranges


def _as_text(read: Callable[[str, Any], Sequence[Any]], spell: Callable[[Any], str]) -> Callable[[str, Any], list[str]]:
    """A check that leaves a list in the spelling of the command line."""
    return lambda flag, value: [spell(part) for part in read(flag, value)]


def _one_day(flag: str, value: datetime.date | str) -> datetime.date | str:
    """Which day is today depends on the city's zone, which a feed may yet give."""
    return word if (word := str(value).strip().lower()) in ("today", "tomorrow") else as_date(flag, value)


def _listed(flag: str, value: str | Sequence[str]) -> str:
    return ",".join(map(str, value)) if isinstance(value, list | tuple | set) else str(value)


def _interval(flag: str, value: Any) -> int:
    if not (isinstance(value, numbers.Integral) and int(value) > 0) or 1440 % int(value):
        raise InputError(f"{flag} is {value!r}. Give minutes that divide a day, such as 15, 30 or 60.")
    return int(value)


class Option(NamedTuple):
    """What a field's annotation adds to its type and default. `check` returns the value that the job will see."""

    metavar: str
    help: str
    check: Callable[[str, Any], Any] | None = None
    # By default, the field's name with dashes.
    flag: str = ""
    # The section of `--help`.
    panel: str = ""
    # Whether the flag may be given more than once.
    repeats: bool = False


FOR_TRIPS, FOR_MODEL = "Estimating demand from trips", "Model"
_trips, _reading, _horizon, _model = (
    functools.partial(Option, panel=panel) for panel in (FOR_TRIPS, "Reading files", "Horizon", FOR_MODEL)
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of every job. A job's request adds its own."""

    command: ClassVar[str]
    # Whether the job needs both ends of each trip together, which takes more memory.
    follows_riders: ClassVar[bool] = False

    from_date: Annotated[
        datetime.date | str | None,
        _trips("DATE", "The first day to use, as YYYY-MM-DD. By default the first with a trip.", as_date, "--from"),
    ] = None
    to_date: Annotated[datetime.date | str | None, _trips("DATE", "The last day, inclusive.", as_date, "--to")] = None
    days: Annotated[str | Sequence[str], _trips("DAYS", "weekdays, weekends, all, or such as mon,tue.", _listed)] = (
        "all"
    )
    interval: Annotated[int, _trips("MINUTES", "Demand is constant within intervals of this length.", _interval)] = 30
    estimator: Annotated[
        Literal["adaptive", "mean"], _trips("NAME", "mean, or adaptive: it smooths as far as held-out days justify.")
    ] = "adaptive"
    by_day: Annotated[
        Literal["week", "weekend"] | None,
        _trips("KINDS", "Estimate kinds of day apart: weekend (two) or week (seven)."),
    ] = None
    status_history: Annotated[
        Source, _trips("PATH", "Past status, as a table or GBFS snapshots. It corrects for empty and full stations.")
    ] = None
    skip_dates: Annotated[
        datetime.date | str | Sequence[datetime.date | str] | None,
        _trips("D,D,D..D", "Days to leave out, such as holidays.", _as_text(date_ranges, "{0[0]}..{0[1]}".format)),
    ] = None
    where: Annotated[
        str | Sequence[str] | Mapping[str, Any] | None,
        _trips("COLUMN=VALUE", "Keep only such rows, or with != drop them.", _as_text(conditions, str), repeats=True),
    ] = None
    censoring: Annotated[
        Literal["auto", "off"] | None,
        _trips("MODE", "auto infers the riders turned away. It is the default, but not for backtest or mean."),
    ] = None
    for_date: Annotated[
        datetime.date | str | None,
        _trips("DATE", "Plan this one day, today or tomorrow, from the latest days of its kind.", _one_day, "--for"),
    ] = None
    holidays: Annotated[str | None, _trips("COUNTRY[-REGION]", "Public holidays count as Sundays.")] = None
    timezone: Annotated[
        str | None, _reading("NAME", "The city's zone, such as Europe/Oslo. Needed when times are in UTC.", time_zone)
    ] = None
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None, _reading("ORDER", "dmy, mdy or ymd, where the dates do not settle it.")
    ] = None
    encoding: Annotated[str | None, _reading("NAME", "The code page of files not in Unicode, such as cp1250.")] = None
    columns: Annotated[
        Mapping[str, str] | None,
        _reading("ROLE=HEADER,...", "Name columns that are not recognised, such as start_time or capacity.", pairs),
    ] = None
    headers: Annotated[
        str | Sequence[str] | Mapping[str, str] | None,
        _reading("'NAME: VALUE'", "A header for a feed that needs a key.", http_headers, "--header", repeats=True),
    ] = None
    start: Annotated[str | None, _horizon("HH:MM", "When the stations are stocked, if not as demand starts.")] = None
    end: Annotated[str | None, _horizon("HH:MM", "When the horizon ends, which may be past midnight.")] = None
    day: Annotated[str | None, _horizon("NAME", "Use only this kind of day, where the demand has several.")] = None
    rental_penalty: Annotated[float, _model("X", "The penalty for a lost rental.", amount)] = 1.0
    return_penalty: Annotated[float, _model("X", "The penalty for a lost return.", amount)] = 1.0
    method: Annotated[
        Literal["auto", "uniformization", "expm"], _model("NAME", "The kernel: auto, uniformization or expm.")
    ] = "auto"
    device: Annotated[Literal["auto", "cpu", "gpu"], Option("NAME", "auto, cpu or gpu.", panel="Hardware")] = "auto"

    def __post_init__(self) -> None:
        for name, (kind, default, option) in declared(type(self)).items():
            value = getattr(self, name)
            choices = next((get_args(part) for part in (kind, *get_args(kind)) if get_origin(part) is Literal), None)
            if choices and value not in (*choices, default):
                raise InputError(f"{option.flag} is {value!r}. Choose from {', '.join(choices)}.")
            if option.check and not (value is None and default is None):
                object.__setattr__(self, name, option.check(option.flag, value))
        if self.for_date and self.by_day:
            raise InputError("--for plans one day, and --by-day each kind of day. Give only one of them.")

    @property
    def infers(self) -> bool:
        return self.censoring == "auto" or (self.censoring is None and self.estimator != "mean")

    @property
    def prices(self) -> dict[str, Any]:
        return {"rental_penalty": self.rental_penalty, "return_penalty": self.return_penalty}


class Declared(NamedTuple):
    kind: Any
    default: Any
    option: Option


def declared(request: type[Options]) -> dict[str, Declared]:
    """A request's options by name: its own, and then the shared ones."""
    hints, found = get_type_hints(request, include_extras=True), {}
    for field in sorted(dataclasses.fields(request), key=lambda field: field.name in Options.__annotations__):
        kind, option = get_args(hints[field.name])
        flag = option.flag or "--" + field.name.replace("_", "-")
        found[field.name] = Declared(kind, field.default, option._replace(flag=flag))
    return found
