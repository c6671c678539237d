"""The fleet table: a row for each truck."""

from __future__ import annotations

import polars as pl

from bikejax._errors import MAX_CAPACITY, InputError
from bikejax._ledger import distinct, some
from bikejax.io.files.formats import open_tables
from bikejax.io.files.tables import Table, usable
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.cells.numbers import numbers
from bikejax.io.inputs.cells.stamps import time_of_day
from bikejax.options.declaring import Source
from bikejax.time.clock import DAY_MINUTES, minute_of_day
from bikejax.trucks.fleet import FleetRow

_OPTIONAL = ("capacity", "start", "end", "load", "leave_at", "shift")
# A shift of at most this many minutes was probably meant in hours.
_SHORT_SHIFT = 24


def read_fleet(source: Source, space: Workspace, usual: FleetRow) -> list[FleetRow]:
    """Whatever the table leaves blank is as for the `usual` truck."""
    tables = usable(open_tables(source, space, "fleet"), ["truck"], "trucks")
    fleet = [truck for table in tables for truck in _read(table, usual)]
    if not fleet:
        raise InputError(f"{tables[0].name} lists no trucks. Give a row for each.")
    names = pl.Series([truck.name for truck in fleet])
    repeated = distinct(names.filter(names.is_duplicated()))
    if repeated:
        raise InputError(
            f"{tables[0].name} lists truck {some(repeated)} more than once, so its shifts may overlap. "
            "Give each row a name of its own."
        )
    return fleet


def _read(table: Table, usual: FleetRow) -> list[FleetRow]:
    rows = table.read(["truck"], _OPTIONAL)
    if rows["truck"].has_nulls():
        raise InputError(f"{table.name} has a row with no truck. Fill it in.")
    _remark_on_unused_columns(table)
    bikes = "Give a whole number of bikes"
    given = rows.select("start", "end", name="truck").with_columns(
        capacity=_checked(table, rows, "capacity", _whole(table, rows["capacity"], 1), f"{bikes}, 1 or more."),
        load=_checked(table, rows, "load", _whole(table, rows["load"], 0), f"{bikes}, 0 or more."),
        leave_at=_checked(table, rows, "leave_at", minute_of_day(time_of_day(rows["leave_at"]) // 60), "Give HH:MM."),
        shift=_checked(table, rows, "shift", _minutes(table, rows["shift"]), f"Give minutes, up to {DAY_MINUTES:,}."),
    )
    short = given.filter(pl.col("shift") <= _SHORT_SHIFT)["name"]
    if len(short):
        table.space.ledger.warn(f"In {table.name}, shift is in minutes, and is very short for truck {some(short)}.")

    fleet = []
    for row in given.iter_rows(named=True):
        truck = usual._replace(**{field: value for field, value in row.items() if value is not None})
        if truck.load > truck.capacity:
            raise InputError(
                f"In {table.name}, truck {truck.name} has a load of {truck.load} bikes, and holds only "
                f"{truck.capacity}. Correct its load or its capacity."
            )
        fleet.append(truck)
    return fleet


def _remark_on_unused_columns(table: Table) -> None:
    """A column under another name would otherwise leave every truck empty at the depot, with no word of it."""
    used = {table.find(role) for role in ("truck", *_OPTIONAL)}
    unused = [table.header(column) for column in table.columns if column not in used and table.header(column)]
    lacking = [role for role in _OPTIONAL if not table.has(role)]
    if not (unused and lacking):
        return
    ledger = table.space.ledger
    tell = ledger.note if table.has("start", "load", "capacity") else ledger.warn
    tell(f"In {table.name}, {some(unused, 8)} had no effect. A fleet table may also have {some(lacking, 8)}.")


def _whole(table: Table, text: pl.Series, smallest: int) -> pl.Series:
    values = numbers(table, text)
    is_fine = values.is_between(smallest, MAX_CAPACITY) & (values % 1 == 0)
    return values.set(~is_fine.fill_null(False), None).cast(pl.Int64)


def _minutes(table: Table, text: pl.Series) -> pl.Series:
    """From minutes, or from hours and minutes such as `8:30`."""
    is_clock = text.str.contains(":").fill_null(False)
    minutes = numbers(table, text.set(is_clock, None)).fill_null(time_of_day(text.set(~is_clock, None)) / 60)
    return minutes.set(~minutes.is_between(0, DAY_MINUTES, closed="right").fill_null(False), None)


def _checked(table: Table, rows: pl.DataFrame, role: str, values: pl.Series, cure: str) -> pl.Series:
    """`values` are null where a cell is blank, or makes no sense."""
    wrong = rows.filter(rows[role].is_not_null() & values.is_null())
    if len(wrong):
        raise InputError(f"In {table.name}, {role} for truck {wrong['truck'][0]} is {wrong[role][0]!r}. {cure}")
    return values
