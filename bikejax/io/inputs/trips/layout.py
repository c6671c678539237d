"""Which columns of a table of trips say when and where. Headers suggest them, and values decide between them."""

from __future__ import annotations

from typing import NamedTuple

from bikejax.io.files import headers
from bikejax.io.files.headers import SIDES
from bikejax.io.files.tables import Table
from bikejax.io.inputs.ids import Matcher
from bikejax.io.inputs.trips.column_patterns import ANY_TIME, CLOCK, STAMP, is_blank, match_column, mostly
from bikejax.io.inputs.trips.guessing import not_trips

# Each time that a trip needs, with the roles that can stand in for it.
_STAND_INS = {"start_time": ["start_date"], "end_time": ["end_date", "duration"]}


class End(NamedTuple):
    """The columns for one end of a trip."""

    # One timestamp, or a date and a time. None for an end that follows from a duration.
    time: list[str] | None
    station: str | None
    name: str | None
    coordinates: tuple[str, str] | None


def missing_trip_roles(table: Table) -> list[str]:
    missing = [role for role, others in _STAND_INS.items() if not any(map(table.has, [role, *others]))]
    for side in SIDES:
        if not (table.has(f"{side}_station") or _coordinates(table, side)):
            missing.append(f"{side}_station")
    return missing


def is_trips(table: Table) -> bool:
    return not missing_trip_roles(table)


def end_of(table: Table, side: str, matcher: Matcher | None) -> End:
    time = _time_columns(table, side)
    station, name = _station_columns(table, side, time or [], matcher)
    coordinates = _coordinates(table, side)
    if station is None:
        if coordinates is None:
            raise not_trips(table, matcher, [f"{side}_station"])
        return End(time, None, None, coordinates)
    if coordinates and matcher and len(table.sample) and is_blank(table, station):
        return End(time, None, None, coordinates)
    return End(time, station, name, coordinates)


def _first(columns: list[str]) -> str | None:
    return columns[0] if columns else None


def _coordinates(table: Table, side: str) -> tuple[str, str] | None:
    lat = table.find(f"{side}_lat")
    lon = table.find(f"{side}_lon")
    if lat is None or lon is None:
        return None
    return lat, lon


def _holding_times(table: Table, role: str) -> list[str]:
    """The candidates for a role whose values could be times."""
    candidates = table.candidates(role)
    return [column for column in candidates if table.schema[column].is_temporal() or mostly(table, column, ANY_TIME)]


def _time_columns(table: Table, side: str) -> list[str] | None:
    """`End.time`."""
    dates = _holding_times(table, f"{side}_date")
    times = _holding_times(table, f"{side}_time")
    # A bare "to" could be a time or a station. Beside a duration, it is the station.
    has_no_time = not dates and times in ([], table.candidates(f"{side}_station"))
    if side == "end" and table.has("duration") and has_no_time:
        return None
    clocks = [column for column in times if not is_blank(table, column) and mostly(table, column, CLOCK)]
    stamps = [column for column in times if column not in clocks]
    if stamps and (not clocks or mostly(table, stamps[0], STAMP)):
        return stamps[:1]
    if clocks:
        # One date may serve both ends of a trip.
        shared = table.candidates("start_date") + table.candidates("date")
        date = _first(dates + stamps + shared) or table.require(f"{side}_date")
        return [date, clocks[0]]
    return [_first(dates) or table.find(f"{side}_date") or table.require(f"{side}_time")]


def _station_columns(
    table: Table, side: str, taken: list[str], matcher: Matcher | None
) -> tuple[str | None, str | None]:
    """The column of ids that match the list best, and that of the names beside them. Names alone serve as ids."""
    role = f"{side}_station"
    columns = [column for column in table.candidates(role) if column not in taken]
    likely = [column for column in columns if headers.roles(table.header(column)).get(role) != headers.LAST_RESORT]
    blank_last = sorted(likely or columns, key=lambda column: is_blank(table, column))
    names = [column for column in blank_last if _holds_names(table, column)]
    ids = [column for column in blank_last if column not in names]

    best = _best_matching(table, ids, matcher)
    if best is None or (names and is_blank(table, best)):
        return _first(names), None
    # A second column of words, such as "Embarcadero", is the name.
    words = [column for column in ids if column != best and mostly(table, column, r"^\D+$")]
    return best, _first(names + words)


def _holds_names(table: Table, column: str) -> bool:
    return "name" in headers.kinds_of(table.header(column)) or mostly(table, column, " ")


def _best_matching(table: Table, columns: list[str], matcher: Matcher | None) -> str | None:
    """The first column, unless a later one clearly matches the list better."""
    if matcher is None:
        return _first(columns)
    best_column = None
    best_match = None
    for column in columns:
        match = match_column(table, column, matcher)
        if match.beats(best_match):
            best_column = column
            best_match = match
    return best_column
