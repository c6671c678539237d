"""The rows of a station list, one for each station."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from bikejax._errors import MAX_CAPACITY, InputError
from bikejax._geography import SAME_PLACE_METRES, metres, points
from bikejax._ledger import Ledger, distinct, some
from bikejax.consistency.station_list import with_sound_coordinates
from bikejax.io.files.tables import Table, tidy
from bikejax.io.inputs.cells.flags import flags
from bikejax.io.inputs.cells.numbers import checked, numbers
from bikejax.io.inputs.ids import alike
from bikejax.io.inputs.stations.rules import RULES, check_hours_agree, rules_of
from bikejax.options.values import LARGEST_AMOUNT

_DOCKS = f"Give a whole number of docks, from 0 to {MAX_CAPACITY:,}."
# Up to this share of a table's capacities may be odd without stopping the run, and so may one among this many or more.
_ODD_SHARE = 0.02
_SEVERAL = 3
# Stands for a capacity that makes no sense. The station is left out later, with that reason.
_ODD_CAPACITY = -1

_OPTIONAL = [
    "short_name",
    "legacy_id",
    "capacity_by_type",
    "lat",
    "lon",
    "min_capacity",
    "max_capacity",
    "dock_cost",
    "status",
    "is_installed",
    "is_valet_station",
    "is_virtual_station",
    "takes_no_bikes",
    *RULES,
]


def checked_docks(table: Table, rows: pl.DataFrame, role: str, *, blank: bool = False) -> pl.Series:
    return checked(table, rows, role, MAX_CAPACITY, _DOCKS, whole=True, blank=blank)


def checked_costs(table: Table, rows: pl.DataFrame, role: str, *, blank: bool = False) -> pl.Series:
    return checked(table, rows, role, LARGEST_AMOUNT, "Give a cost of 0 or more.", blank=blank)


def station_rows(tables: Sequence[Table], from_feed: bool, ledger: Ledger) -> pl.DataFrame:
    """The list's own columns, with the flags `listed_open`, `unlimited`, `virtual` and `takes_no_bikes`."""
    rows = with_sound_coordinates(pl.concat(_read(table, from_feed) for table in tables), ledger)
    if rows.is_empty():
        raise InputError(f"{tables[0].name} lists no stations. Check the file.")
    # In a list with dates, rows that share an id are one station's history.
    if rows["station_id"].is_duplicated().any() and not any(map(_has_dates, tables)):
        rows = _told_apart(rows, ledger)
    return _without_repeats(rows, ledger)


def _read(table: Table, from_feed: bool) -> pl.DataFrame:
    # A list may name its stations in several languages.
    each_name = [tidy(table.text(column)) for column in table.candidates("name")]
    names = pl.concat_list(pl.lit(None, pl.String), *each_name)
    rows = table.read(["station_id", "capacity"], ["name", *_OPTIONAL], names=names)
    table.space.ledger.leave_out("rows", "no station id in the station list", rows["station_id"].null_count())
    rows = rows.drop_nulls("station_id")

    def flag(role: str, blank: bool) -> pl.Series:
        text = rows[role]
        # A column called "installed" or "active" may hold the date of that.
        if text.str.contains(r"\d[-/.]\w+[-/.]\d|^\d{4}").any():
            text = text.clear(len(text))
        return flags(table, role, text, blank=blank).fill_null(False)

    return rows.select(
        "station_id",
        "name",
        "names",
        "short_name",
        "legacy_id",
        _capacities(table, rows, from_feed),
        numbers(table, rows["capacity_by_type"]),
        numbers(table, rows["lat"]),
        numbers(table, rows["lon"]),
        checked_docks(table, rows, "min_capacity", blank=True),
        checked_docks(table, rows, "max_capacity", blank=True),
        checked_costs(table, rows, "dock_cost", blank=True),
        *rules_of(table, rows),
        listed_open=flag("status", blank=True) & flag("is_installed", blank=True),
        unlimited=flag("is_valet_station", blank=False),
        virtual=flag("is_virtual_station", blank=False),
        takes_no_bikes=flag("takes_no_bikes", blank=False),
    )


def _capacities(table: Table, rows: pl.DataFrame, from_feed: bool) -> pl.Series:
    """One that makes no sense costs only its station, in a feed, which nobody can mend, or if it is a rare slip."""
    values = numbers(table, rows["capacity"])
    makes_sense = (values.is_between(0, MAX_CAPACITY) & (values % 1 == 0)).fill_null(False)
    odd = rows["capacity"].is_not_null() & ~makes_sense
    if from_feed or not odd.any():
        return values
    is_slip = odd.sum() <= _ODD_SHARE * len(rows) or (odd.sum() == 1 and len(rows) >= _SEVERAL)
    if not is_slip:
        # This stops, and names the first of them.
        checked_docks(table, rows, "capacity", blank=True)
    found = [f"{station} has {text!r}" for station, text in rows.filter(odd)["station_id", "capacity"].rows()]
    table.space.ledger.warn(f"In {table.name}, stations were left out for their capacity: {some(found)}. {_DOCKS}")
    return values.set(odd, _ODD_CAPACITY)


def _has_dates(table: Table) -> bool:
    """Whether any column holds nothing but dates."""
    return any(table.values(column).str.contains(r"^\d+[-/]\w+[-/]\d+").mean() == 1 for column in table.columns)


def _told_apart(rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """Places that share an id, but neither a name nor a site, each get their name added to it."""
    repeats = rows.with_row_index("row").filter(pl.col("station_id").is_duplicated()).drop_nulls(["name", "lat"])
    ids = rows["station_id"].to_list()
    shared = []
    for (station,), group in repeats.group_by("station_id", maintain_order=True):
        places = _place_of_each(group)
        if len(set(places)) == 1:
            continue
        shared.append(f"{station} ({some(distinct(places), 3)})")
        for row, place in zip(group["row"], places, strict=True):
            ids[row] = f"{station} ({place})"
    if shared:
        ledger.warn(f"Different places share an id, so trips find them only by name or coordinates: {some(shared)}.")
    return rows.with_columns(station_id=pl.Series(ids, dtype=pl.String))


def _place_of_each(rows: pl.DataFrame) -> list[str]:
    """For each row, the name in the last of the rows that are near it or are named like it."""
    names = rows["name"].to_list()
    sites = points(rows)
    near = metres(sites[:, None], sites) <= SAME_PLACE_METRES
    places = []
    for name, is_near in zip(names, near, strict=True):
        same_place = [other for other, close in zip(names, is_near, strict=True) if close or alike(name, other)]
        places.append(same_place[-1])
    return places


def _without_repeats(rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """The last row of each station, with the names from all of its rows."""
    check_hours_agree(rows)
    repeated = rows.filter(~pl.col("station_id").is_last_distinct())["station_id"]
    ledger.leave_out_each("rows", "a station id that is listed again later", repeated)
    disputed = distinct(rows.filter(pl.col("capacity").n_unique().over("station_id") > 1)["station_id"])
    if disputed:
        ledger.warn(f"Stations listed more than once with different capacities got the last one: {some(disputed)}.")
    names = rows.group_by("station_id").agg(pl.col("names").list.explode())
    latest = rows.unique("station_id", keep="last", maintain_order=True)
    return latest.drop("names").join(names, "station_id", maintain_order="left")
