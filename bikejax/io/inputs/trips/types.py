"""Which trips were by e-bike."""

from __future__ import annotations

import polars as pl

from bikejax._errors import InputError
from bikejax._ledger import counted, some
from bikejax.io.files.tables import Table
from bikejax.io.inputs.bike_types import BikeType, type_named
from bikejax.io.inputs.stations.types import HAS_TYPES


def with_electric(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    """Adds `electric`, from any column `type`. It is null where the file does not tell.

    A run that `needs_types` stops at such a file. In one that does tell, the trips that were not by bike are left out.
    """
    space = table.space
    counts = dict(rows["type"].value_counts().rows()) if "type" in rows else {}
    kinds = {name: type_named(name) for name in counts}
    tells = not {BikeType.CLASSIC, BikeType.ELECTRIC}.isdisjoint(kinds.values())
    if not tells:
        if space.needs_types and len(rows):
            raise _no_types(table, [name or "blank" for name in counts])
        return rows.with_columns(electric=pl.lit(None if len(rows) else False, pl.Boolean))

    def is_of(kind: BikeType) -> pl.Expr:
        return pl.col("type").is_in([name for name in kinds if kinds[name] == kind and name]).fill_null(False)

    if space.needs_types:
        unknown = [name for name in kinds if kinds[name] == BikeType.UNKNOWN]
        if unknown:
            trips = counted(sum(counts[name] for name in unknown), "trips")
            names = some(sorted(name or "blank" for name in unknown))
            space.ledger.warn(f"In {table.name}, {trips} of an unknown type were counted as classic: {names}.")
    by_bike = rows.filter(~is_of(BikeType.NO_BIKE))
    space.ledger.leave_out("rows", "a scooter or another vehicle that is no bike", len(rows) - len(by_bike))
    return by_bike.with_columns(electric=is_of(BikeType.ELECTRIC))


def _first_kinds(table: Table) -> set[BikeType]:
    column = table.find("bike_type")
    return set() if column is None else set(map(type_named, table.values(column).unique()))


def must_be_read(table: Table) -> bool:
    """A run that has no use for the types still needs them where some trips are by other vehicles."""
    return table.has("bike_type") and (table.space.reads_types or BikeType.NO_BIKE in _first_kinds(table))


def note_types(table: Table) -> None:
    """For a run that does not read them."""
    if BikeType.ELECTRIC in _first_kinds(table):
        table.space.ledger.note(HAS_TYPES)


def _no_types(table: Table, names: list[str]) -> InputError:
    if not names:
        return InputError(
            f"--ebikes needs each trip's type of bike, and {table.name} has no column such as rideable_type. "
            "Name one with --columns bike_type=HEADER, or leave out --ebikes."
        )
    return InputError(
        f"--ebikes needs each trip's type of bike, and {table.name} has only {some(sorted(names))}, which does not "
        "tell classic from electric. Give files that do, or leave out --ebikes."
    )
