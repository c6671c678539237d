"""Which kind of table the user has given, told by its columns."""

from __future__ import annotations

import enum
from collections.abc import Sequence

from bikejax._errors import InputError
from bikejax.io.files.formats import open_tables
from bikejax.io.files.tables import Table
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.ids import Matcher
from bikejax.io.inputs.stations.history import is_history, is_snapshots
from bikejax.io.inputs.trips.guessing import has_one_time, not_trips
from bikejax.io.inputs.trips.layout import is_trips, missing_trip_roles
from bikejax.io.stored.demand_table import is_demand
from bikejax.io.stored.flows_table import is_flows
from bikejax.options.declaring import Source


class InputKind(enum.StrEnum):
    """The kinds of input, as messages name them."""

    FLOWS = "a flows table"
    TRIPS = "trips"
    DEMAND = "a demand table"
    HISTORY = "a status history"


# A table is of the first kind that it fits.
_TESTS = {
    InputKind.FLOWS: is_flows,
    InputKind.TRIPS: is_trips,
    InputKind.DEMAND: is_demand,
    InputKind.HISTORY: is_history,
}
# The columns of bikejax's own tables, for a user whose file is of no known kind.
_COLUMNS = {
    InputKind.DEMAND: "station_id, start, rentals and returns",
    InputKind.FLOWS: "origin, destination, start and trips",
}


def recognise(
    command: str, inputs: Source, usable: Sequence[InputKind], matcher: Matcher | None, space: Workspace
) -> tuple[InputKind, list[Table]]:
    """The first of the `usable` kinds that the input holds, and its tables. A history is read apart, so it has none."""
    if is_snapshots(inputs):
        if InputKind.HISTORY not in usable:
            raise _wrong_kind("The input", InputKind.HISTORY, command, usable)
        return InputKind.HISTORY, []

    alternatives = "".join(f" {kind.capitalize()} needs {_COLUMNS[kind]}." for kind in usable if kind in _COLUMNS)
    tables = open_tables(inputs, space, "input" if alternatives else "trips")
    if not tables:
        raise InputError("No table was found in the input. Give CSV, JSON, gz, zip, xlsx or Parquet files.")
    kinds = {table: _kind_of(table) for table in tables}

    def of_no_kind(table: Table) -> InputError:
        # A trip has two times, and a poll one.
        may_be_history = InputKind.HISTORY in usable and has_one_time(table)
        hint = " If it is a status history, name its columns station_id, time and bikes instead." * may_be_history
        return not_trips(table, matcher, missing_trip_roles(table), alternatives + hint)

    chosen = next((kind for kind in usable if kind in kinds.values()), None)
    if chosen is None:
        for table, kind in kinds.items():
            if kind is not None:
                raise _wrong_kind(table.name, kind, command, usable)
        raise of_no_kind(tables[0])

    for table, kind in kinds.items():
        if kind == chosen:
            continue
        if not table.named:
            subject = chosen.removeprefix("a ").removesuffix(" table")
            space.ledger.leave_out_each("files", f"no columns of {subject}", [table.name])
        elif kind is None:
            raise of_no_kind(table)
        else:
            cure = "Pass it as --status-history." if kind == InputKind.HISTORY else "Give trip files only."
            raise InputError(f"{table.name} is {kind}, and the other files are {chosen}. {cure}")

    if chosen == InputKind.HISTORY:
        return chosen, []
    return chosen, [table for table in tables if kinds[table] == chosen]


def _kind_of(table: Table) -> InputKind | None:
    return next((kind for kind, fits in _TESTS.items() if fits(table)), None)


def _wrong_kind(name: str, kind: InputKind, command: str, usable: Sequence[InputKind]) -> InputError:
    # A history alone gives only a lower bound on demand, so it is never suggested.
    needs = " or ".join(other for other in usable if other != InputKind.HISTORY)
    if kind == InputKind.FLOWS:
        cure = "Give it to bikejax network or bikejax simulate."
    elif needs == InputKind.TRIPS:
        cure = "Give trip files only."
    else:
        cure = "Give trip files."
    return InputError(f"{name} is {kind}, and {command} needs {needs}. {cure}")
