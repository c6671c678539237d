"""The options that every job has."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from bikejax._errors import InputError
from bikejax.options import values
from bikejax.options.declaring import Option, Source, declared
from bikejax.time.zones import zone_name

if TYPE_CHECKING:
    from bikejax.time.seasons import Season

# The sections of `--help`.
FOR_TRIPS = "Estimating demand from trips"
FOR_MODEL = "Model"
_trips = partial(Option, panel=FOR_TRIPS)
_reading = partial(Option, panel="Reading files")
_horizon = partial(Option, panel="Horizon")
_model = partial(Option, panel=FOR_MODEL)
_hardware = partial(Option, panel="Hardware")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of every job. A job's request is a subclass that adds its own.

    A request is the job's Python signature, its command, and the options in its `run.json`. Its docstring is the help,
    which `--help` shows up to a form feed.
    """

    # The name of the command, and of the job's folder.
    command: ClassVar[str]
    # Whether the job needs both ends of each trip together, which takes more memory.
    follows_riders: ClassVar[bool] = False
    # Whether the job solves the chain. If not, its command hides the model's options.
    solves: ClassVar[bool] = True
    # Whether it reads the types of bike where the files have them, even if it does not need them.
    always_reads_types: ClassVar[bool] = False

    from_date: Annotated[
        datetime.date | str | None,
        _trips(
            "DATE", "The first day to use, as YYYY-MM-DD. By default the first with a trip.", values.as_date, "--from"
        ),
    ] = None
    to_date: Annotated[
        datetime.date | str | None,
        _trips("DATE", "The last day, inclusive.", values.as_date, "--to"),
    ] = None
    days: Annotated[
        str | Sequence[str],
        _trips("DAYS", "weekdays, weekends, all, or such as mon,tue.", values.comma_separated),
    ] = "all"
    interval: Annotated[
        int,
        _trips("MINUTES", "Demand is constant within intervals of this length.", values.interval_minutes),
    ] = 30
    estimator: Annotated[
        Literal["adaptive", "mean"],
        _trips("NAME", "mean, or adaptive: it smooths as far as held-out days justify."),
    ] = "adaptive"
    by_day: Annotated[
        Literal["week", "weekend"] | None,
        _trips("KINDS", "Estimate kinds of day apart: weekend (two) or week (seven)."),
    ] = None
    status_history: Annotated[
        Source,
        _trips(
            "PATH",
            "Past status, as a table or GBFS snapshots. It corrects for empty and full stations.",
            values.one_or_many,
            repeats=True,
        ),
    ] = None
    skip_dates: Annotated[
        datetime.date | str | Sequence[datetime.date | str] | None,
        _trips("D,D,D..D", "Days to leave out, such as holidays.", values.date_ranges_as_text),
    ] = None
    where: Annotated[
        str | Sequence[str] | Mapping[str, Any] | None,
        _trips("COLUMN=VALUE", "Keep only such rows, or with != drop them.", values.conditions_as_text, repeats=True),
    ] = None
    censoring: Annotated[
        Literal["auto", "off"] | None,
        _trips("MODE", "auto infers the riders turned away. It is the default, but not for backtest or mean."),
    ] = None
    for_date: Annotated[
        datetime.date | str | None,
        _trips(
            "DATE",
            "Plan this one day, today or tomorrow, from the latest days of its kind.",
            values.day_to_plan,
            "--for",
        ),
    ] = None
    holidays: Annotated[
        str | None,
        _trips("COUNTRY[-REGION]", "The country's weekend, public holidays and make-up working days."),
    ] = None

    timezone: Annotated[
        str | None,
        _reading("NAME", "The city's zone, such as Europe/Oslo. Needed when times are in UTC.", zone_name),
    ] = None
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None,
        _reading("ORDER", "dmy, mdy or ymd, where the dates do not settle it."),
    ] = None
    encoding: Annotated[
        str | None,
        _reading("NAME", "The code page of files not in Unicode, such as cp1250."),
    ] = None
    columns: Annotated[
        Mapping[str, str] | None,
        _reading(
            "ROLE=HEADER,...", "Name columns that are not recognised, such as start_time or capacity.", values.pairs
        ),
    ] = None
    headers: Annotated[
        str | Sequence[str] | Mapping[str, str] | None,
        _reading(
            "'NAME: VALUE'", "A header for a feed that needs a key.", values.http_headers, "--header", repeats=True
        ),
    ] = None

    start: Annotated[str | None, _horizon("HH:MM", "When the stations are stocked, if not as demand starts.")] = None
    end: Annotated[str | None, _horizon("HH:MM", "When the horizon ends, which may be past midnight.")] = None
    day: Annotated[str | None, _horizon("NAME", "Use only this kind of day, where the demand has several.")] = None

    rental_penalty: Annotated[float, _model("X", "The penalty for a lost rental.", values.amount)] = 1.0
    return_penalty: Annotated[float, _model("X", "The penalty for a lost return.", values.amount)] = 1.0
    method: Annotated[
        Literal["auto", "uniformization", "expm"],
        _model("NAME", "The kernel: auto, uniformization or expm."),
    ] = "auto"

    device: Annotated[Literal["auto", "cpu", "gpu"], _hardware("NAME", "auto, cpu or gpu.")] = "auto"
    precision: Annotated[
        Literal["double", "single"],
        _hardware("NAME", "double, or single: it solves about twice as fast, and to four digits."),
    ] = "double"

    def __post_init__(self) -> None:
        for name, field in declared(type(self)).items():
            # The class is frozen, so this is the only way to store the checked value.
            object.__setattr__(self, name, field.checked(getattr(self, name)))
        if self.for_date and self.by_day:
            raise InputError("--for plans one day, and --by-day each kind of day. Give only one of them.")

    @property
    def needs_types(self) -> bool:
        """Whether classic bikes and e-bikes are treated apart."""
        return False

    @property
    def table_of_fines(self) -> Source:
        """The contract, if there is one."""
        return None

    @property
    def table_of_changes(self) -> Source:
        """The rain, events and closures, if there are any."""
        return None

    @property
    def money_a_trip(self) -> float:
        """A lost trip in the unit of every penalty, which with a contract is the money of its fines."""
        return 1.0

    @property
    def unit_of_costs(self) -> float:
        """The same for the options that are given in lost trips. If trips are worth nothing, those are money."""
        return self.money_a_trip or 1.0

    @property
    def redraws(self) -> int:
        """How many times the days of the trips are drawn again."""
        return 0

    @property
    def seasons(self) -> tuple[Season, ...]:
        """The parts of the year whose demand is estimated apart."""
        return ()

    @property
    def infers(self) -> bool:
        """Whether the riders who were turned away are inferred from the trips."""
        if self.censoring is None:
            return self.estimator != "mean"
        return self.censoring == "auto"
