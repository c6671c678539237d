"""The fleet table: a row for each truck."""

from __future__ import annotations

import dataclasses
import itertools

import polars as pl

from bikejax._errors import MAX_CAPACITY, MAX_TRUCKS, InputError
from bikejax._ledger import some
from bikejax.io.files.formats import open_tables
from bikejax.io.files.tables import Table, usable
from bikejax.io.files.vocabulary import squeeze
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.cells.numbers import numbers
from bikejax.io.inputs.cells.stamps import ends_of_range, time_of_day
from bikejax.options.declaring import Source
from bikejax.time.clock import DAY_MINUTES, DAY_SECONDS, minute_of_day, minutes_until
from bikejax.trucks.fleet import FleetRow, Handling

# It follows what is wrong with one row, where the other trucks go on.
UNTIL_MENDED = "That truck gets no new order until this is mended."

_OPTIONAL = ("capacity", "start", "end", "load", "leave_at", "shift")
# It may stand in for `shift`.
_SHIFT_END = "shift_end"
_BREAK = ("break_at", "break_minutes")
# In the order of `Handling`.
HANDLING_COLUMNS = ("stop_seconds", "pick_seconds", "drop_seconds")
_ALL_OPTIONAL = (*_OPTIONAL, _SHIFT_END, *_BREAK, *HANDLING_COLUMNS, "ebikes")
_LENGTH = r"(?i)^(?:(?<hours>\d+(?:[.,]\d+)?)\s*h(?:ours?|rs?)?)?\s*(?:(?<minutes>\d+)\s*(?:m|mins?|minutes?)?)?\.?$"
# A shift of at most this many minutes was probably meant in hours.
_SHORT_SHIFT = 24


def read_fleet(
    source: Source, space: Workspace, usual: FleetRow, handling: Handling, *, skips_bad_rows: bool = False
) -> list[FleetRow]:
    """Whatever the table leaves blank is as for the `usual` truck, with the usual `handling`.

    With `skips_bad_rows`, a truck whose row is bad is left out with a warning, if any other is left.
    """
    tables = usable(open_tables(source, space, "fleet"), ["truck"], "trucks")
    faults: list[InputError] = []
    rows = []
    for table in tables:
        try:
            rows += _read(table, usual, handling)
        except InputError:
            if not skips_bad_rows:
                raise
            rows += _good_rows(table, usual, handling, faults)

    by_name: dict[str, list[FleetRow]] = {}
    for row in rows:
        by_name.setdefault(row.name, []).append(row)
    fleet = []
    for own in by_name.values():
        try:
            fleet.append(_as_one_truck(own, tables[0].name))
        except InputError as fault:
            faults.append(fault)
    if faults and not (skips_bad_rows and fleet):
        raise faults[0]
    if not fleet:
        raise InputError(f"{tables[0].name} lists no trucks. Give a row for each.")
    for fault_of_row in faults:
        space.ledger.warn(f"{fault_of_row} {UNTIL_MENDED}")
    return fleet


def _good_rows(table: Table, usual: FleetRow, handling: Handling, faults: list[InputError]) -> list[FleetRow]:
    """Each is read alone. What is wrong with the others is added to the `faults`."""
    cells = table.collect(table.frame.head(MAX_TRUCKS))
    rows = []
    for row in cells.iter_slices(1):
        try:
            rows += _read(dataclasses.replace(table, frame=row.lazy()), usual, handling)
        except InputError as fault:
            faults.append(fault)
    return rows


def _as_one_truck(rows: list[FleetRow], table: str) -> FleetRow:
    """Two rows of one truck are the two parts of a split shift."""
    if len(rows) == 1:
        return rows[0]
    orders = itertools.permutations(rows) if len(rows) == 2 else ()
    joined = [whole for first, second in orders if (whole := first.followed_by(second))]
    if not joined:
        raise InputError(
            f"{table} lists truck {rows[0].name} more than once, so its shifts may overlap. Give each row a name of "
            "its own. For a split shift, give two rows whose hours lie apart, and no break."
        )
    # The longer of the two gaps is the night.
    return min(joined, key=lambda whole: whole.shift)


def _read(table: Table, usual: FleetRow, handling: Handling) -> list[FleetRow]:
    rows = table.read(["truck"], list(_ALL_OPTIONAL))
    if len(rows) > MAX_TRUCKS:
        raise InputError(
            f"{table.name} has {len(rows):,} rows, and the limit is {MAX_TRUCKS:,} trucks. Is it the fleet?"
        )
    if rows["truck"].has_nulls():
        raise InputError(f"{table.name} has a row with no truck. Fill it in.")
    _remark_on_unused_columns(table)
    bikes = "Give a whole number of bikes"
    leave_at, shift = _hours(table, rows, usual)
    given = rows.select("start", "end", name="truck").with_columns(
        capacity=_checked(
            table, rows, "capacity", _whole(table, rows["capacity"], 1), f"{bikes}, from 1 to {MAX_CAPACITY:,}."
        ),
        load=_checked(table, rows, "load", _whole(table, rows["load"], 0), f"{bikes}, from 0 to {MAX_CAPACITY:,}."),
        leave_at=leave_at,
        shift=shift,
        ebikes=_checked(table, rows, "ebikes", _whole(table, rows["ebikes"], 0), f"{bikes}, from 0 to its load."),
        **_breaks(table, rows),
    )
    unsized = given.filter(pl.col("capacity").is_null())["name"]
    if table.has("capacity") and len(unsized):
        table.space.ledger.note(
            f"In {table.name}, truck {some(unsized)} has no capacity, so it holds {usual.capacity}."
        )
    short = given.filter(pl.col("shift") <= _SHORT_SHIFT)["name"]
    if len(short):
        table.space.ledger.warn(f"In {table.name}, shift is in minutes, and is very short for truck {some(short)}.")

    fleet = []
    for row, own in zip(given.iter_rows(named=True), _own_handling(table, rows, handling), strict=True):
        truck = usual._replace(**{field: value for field, value in row.items() if value is not None}, handling=own)
        _check_break(table, truck)
        if truck.ebikes > truck.load:
            raise InputError(
                f"In {table.name}, truck {truck.name} has {truck.ebikes} e-bikes, and a load of only {truck.load}. "
                "The load counts both types."
            )
        if truck.load > truck.capacity:
            raise InputError(
                f"In {table.name}, truck {truck.name} has a load of {truck.load} bikes, and holds only "
                f"{truck.capacity}. Correct its load or its capacity."
            )
        fleet.append(truck)
    return fleet


def _hours(table: Table, rows: pl.DataFrame, usual: FleetRow) -> tuple[pl.Series, pl.Series]:
    """The minute of the day at which each shift starts, and its length. A rota may give its two ends instead."""

    def minute(role: str, text: pl.Series) -> pl.Series:
        return _checked(table, rows.with_columns(text.alias(role)), role, _clock_minutes(text), "Give HH:MM.")

    first, last = ends_of_range(rows["shift"])
    _, last_by_leave_at = ends_of_range(rows["leave_at"])
    lengths = rows.with_columns(rows["shift"].set(first.is_not_null(), None))
    length = _checked(
        table, lengths, "shift", _minutes(table, lengths["shift"]), f"Give minutes, up to {DAY_MINUTES:,}."
    )

    by_range = minute("shift", first)
    leave_at = minute("leave_at", rows["leave_at"]).fill_null(by_range)
    end = (
        minute(_SHIFT_END, rows[_SHIFT_END])
        .fill_null(minute("shift", last))
        .fill_null(minute("leave_at", last_by_leave_at))
    )
    start = leave_at if usual.leave_at is None else leave_at.fill_null(usual.leave_at)
    until_end = minutes_until(start, end).replace(0, DAY_MINUTES)

    def refuse(wrong: pl.Series, problem: str) -> None:
        if wrong.any():
            raise InputError(f"In {table.name}, the shift of truck {rows.filter(wrong)['truck'][0]} {problem}")

    refuse(end.is_not_null() & start.is_null(), "has an end and no start. Give its leave_at.")
    refuse(
        (by_range != leave_at) | (length != until_end),
        "has times that disagree. Give its start, and its length or its end.",
    )
    return leave_at, length.fill_null(until_end)


def _clock_minutes(text: pl.Series) -> pl.Series:
    return minute_of_day(time_of_day(text) // 60)


def _breaks(table: Table, rows: pl.DataFrame) -> dict[str, pl.Series]:
    """A fleet is read at every poll, so columns that it lacks are not parsed."""
    if not any(map(table.has, _BREAK)):
        return {}
    text = rows["break_minutes"]
    is_none = (numbers(table, text.set(text.str.contains(":").fill_null(False), None)) == 0).fill_null(False)
    minutes = _minutes(table, text, "break_minutes").set(is_none, 0)
    return {
        "break_at": _checked(table, rows, "break_at", _clock_minutes(rows["break_at"]), "Give HH:MM."),
        "break_minutes": _checked(table, rows, "break_minutes", minutes, "Give minutes."),
    }


def _check_break(table: Table, truck: FleetRow) -> None:
    if not truck.break_minutes and truck.break_at is None:
        return
    problem = None
    if truck.break_at is None:
        problem = "has a length and no start. Give its break_at."
    elif not truck.break_minutes:
        problem = "has a start and no length. Give its break_minutes."
    elif truck.leave_at is None:
        problem = "needs a clock. Give the truck's leave_at."
    elif minutes_until(truck.leave_at, truck.break_at) + truck.break_minutes >= truck.shift:
        problem = "does not end within its shift. The shift's length includes the break."
    if problem:
        raise InputError(f"In {table.name}, the break of truck {truck.name} {problem}")


def _own_handling(table: Table, rows: pl.DataFrame, usual: Handling) -> list[Handling | None]:
    """None for a truck whose times are the usual ones."""
    if not any(map(table.has, HANDLING_COLUMNS)):
        return [None] * len(rows)
    columns = []
    for role, usual_seconds in zip(HANDLING_COLUMNS, usual, strict=True):
        seconds = numbers(table, rows[role])
        seconds = seconds.set(~seconds.is_between(0, DAY_SECONDS).fill_null(False), None)
        columns.append(_checked(table, rows, role, seconds, "Give seconds, 0 or more.").fill_null(usual_seconds))
    return [None if own == usual else Handling(*own) for own in zip(*columns, strict=True)]


def _remark_on_unused_columns(table: Table) -> None:
    """A column under another name would otherwise leave every truck empty at the depot, with no word of it."""
    unused = table.unused_columns(["truck", *_ALL_OPTIONAL])
    lacking = [role for role in _OPTIONAL if not table.has(role) and not (role == "shift" and table.has(_SHIFT_END))]
    if not (unused and lacking):
        return
    has_figures = any(table.values(column).str.contains(r"^\d+([:.,h]\d+)?\b").any() for column in unused)
    may_have_hours = has_figures and not {"leave_at", "shift"}.isdisjoint(lacking)
    ledger = table.space.ledger
    tell = ledger.note if table.has("start", "load", "capacity") and not may_have_hours else ledger.warn
    names = some(map(table.header, unused), 8)
    tell(f"In {table.name}, {names} had no effect. A fleet table may also have {some(lacking, 8)}.")


def _whole(table: Table, text: pl.Series, smallest: int) -> pl.Series:
    values = numbers(table, text)
    is_fine = values.is_between(smallest, MAX_CAPACITY) & (values % 1 == 0)
    return values.set(~is_fine.fill_null(False), None).cast(pl.Int64)


def _minutes(table: Table, text: pl.Series, role: str = "shift") -> pl.Series:
    """From a number in the header's unit or else in minutes, or from such as `8:30` and `8 h 30`."""
    is_clock = text.str.contains(":").fill_null(False)
    is_in_hours = table.has(role) and squeeze(table.header_of(role)).endswith(("hours", "shifth"))
    by_number = numbers(table, text.set(is_clock, None)) * (60 if is_in_hours else 1)
    by_clock = time_of_day(text.set(~is_clock, None)) / 60
    hours, rest = (
        part.str.replace(",", ".").cast(pl.Float64) for part in text.str.extract_groups(_LENGTH).struct.unnest()
    )
    by_words = 60 * hours.fill_null(0) + rest.fill_null(0)
    minutes = by_number.fill_null(by_clock).fill_null(by_words)
    return minutes.set(~minutes.is_between(0, DAY_MINUTES, closed="right").fill_null(False), None)


def _checked(table: Table, rows: pl.DataFrame, role: str, values: pl.Series, cure: str) -> pl.Series:
    """`values` are null where a cell is blank, or makes no sense."""
    wrong = rows.filter(rows[role].is_not_null() & values.is_null())
    if len(wrong):
        raise InputError(f"In {table.name}, {role} for truck {wrong['truck'][0]} is {wrong[role][0]!r}. {cure}")
    return values
