"""Which columns of a table of trips say when and where. Headers suggest them, and values decide between them."""

from __future__ import annotations

import itertools
import shlex
from typing import NamedTuple

from bikejax._errors import InputError
from bikejax._ledger import some
from bikejax.io import headers
from bikejax.io.headers import SIDES
from bikejax.io.ids import Match, Matcher, is_better
from bikejax.io.tables import Table

_CLOCK_ONLY = r"^((1899|190\d)-\S+ )?\d{1,2}[:.]\d\d([:.]\d\d([.,]\d+)?)?\s*([A-Za-z. ]{1,5}|[+-][\d:]+)?$"
_DATE = r"\d[-/. ]\w+[-/. ,]+\d"
_STAMP = rf"{_DATE}.*\d[:.h]\d\d|^1\d{{9}}(\d{{3}})?$"


class End(NamedTuple):
    """The columns for one end of a trip."""

    # One timestamp, or a date and a time. None for an end that follows from a duration.
    time: list[str] | None
    station: str | None
    name: str | None
    coordinates: tuple[str, str] | None


def _mostly(table: Table, column: str, pattern: str) -> bool:
    values = table.values(column)
    return bool(values.str.contains(pattern).sum() >= len(values) / 2)


def _is_time(table: Table, column: str) -> bool:
    return table.schema[column].is_temporal() or _mostly(table, column, rf"\d[:.h]\d\d|{_DATE}|^\d{{5,}}|^0[.,]\d")


def _coordinates(table: Table, side: str) -> tuple[str, str] | None:
    lat, lon = table.find(f"{side}_lat"), table.find(f"{side}_lon")
    return (lat, lon) if lat and lon else None


def missing_trip_roles(table: Table) -> list[str]:
    stands_in = {"start_time": ["start_date"], "end_time": ["end_date", "duration"]}
    times = [role for role, others in stands_in.items() if not any(map(table.find, [role, *others]))]
    return times + [f"{s}_station" for s in SIDES if not (table.find(f"{s}_station") or _coordinates(table, s))]


def is_trips(table: Table) -> bool:
    return not missing_trip_roles(table)


def _time_columns(table: Table, side: str) -> list[str] | None:
    dates, times = ([c for c in table.candidates(f"{side}_{part}") if _is_time(table, c)] for part in ("date", "time"))
    places = table.candidates(f"{side}_station")
    if side == "end" and table.find("duration") and not dates and times in ([], places):
        return None
    clocks = [column for column in times if len(table.values(column)) and _mostly(table, column, _CLOCK_ONLY)]
    stamps = [column for column in times if column not in clocks]
    if stamps and (not clocks or _mostly(table, stamps[0], _STAMP)):
        return stamps[:1]
    if clocks:
        # One date may serve both ends of a trip.
        shared = table.candidates("start_date") + table.candidates("date")
        return [next(iter(dates + stamps + shared), None) or table.require(f"{side}_date"), clocks[0]]
    return [next(iter(dates), None) or table.find(f"{side}_date") or table.require(f"{side}_time")]


def _match(table: Table, column: str, matcher: Matcher) -> Match:
    ids, counts = table.values(column).value_counts().iter_columns()
    return matcher.match(ids.to_list(), counts.to_numpy())


def _station_columns(
    table: Table, side: str, taken: list[str], matcher: Matcher | None
) -> tuple[str | None, str | None]:
    """The ids that match the list best, and the names beside them. Names alone serve as ids."""
    role = f"{side}_station"
    columns = [c for c in table.candidates(role) if c not in taken]
    columns = [c for c in columns if headers.roles(table.header(c)).get(role) != headers.LAST_RESORT] or columns
    names = [c for c in columns if "name" in headers.kinds_of(table.header(c)) or _mostly(table, c, " ")]
    ids = [c for c in columns if c not in names]
    for group in (ids, names):
        group.sort(key=lambda c: table.values(c).is_empty())
    best: tuple[str, Match] | None = None
    for column in ids:
        if matcher is None:
            break
        match = _match(table, column, matcher)
        best = (column, match) if best is None or is_better(match, best[1]) else best
    first = best[0] if best else next(iter(ids), None)
    if first is None or (names and table.values(first).is_empty()):
        return next(iter(names), None), None
    # A second column of words, such as "Embarcadero", is the name.
    return first, next(iter(names + [c for c in ids if c != first and _mostly(table, c, r"^\D+$")]), None)


def end_of(table: Table, side: str, matcher: Matcher | None) -> End:
    time = _time_columns(table, side)
    station, name = _station_columns(table, side, time or [], matcher)
    coordinates = _coordinates(table, side)
    if coordinates and (station is None or (matcher and table.values(station).is_empty() and len(table.sample))):
        return End(time, None, None, coordinates)
    if station is None:
        raise not_trips(table, matcher, [f"{side}_station"])
    return End(time, station, name, coordinates)


def _guessed(table: Table, matcher: Matcher | None) -> dict[str, str]:
    """The roles of a trip's columns, from their values alone. The start is taken to come first."""
    filled = [str(i) for i, header in enumerate(table.headers) if header and len(table.values(str(i)))]
    clocks = [c for c in filled if _mostly(table, c, _CLOCK_ONLY) and _mostly(table, c, ":")]
    dates = [c for c in filled if _mostly(table, c, _DATE)]
    stamps = [c for c in filled if _mostly(table, c, _STAMP)]
    if len(stamps) > 1:
        first, second = (table.sample.select(table.text(c)).to_series() for c in stamps[:2])
        stamps[:2] = stamps[1::-1] if (first > second).sum() > len(first) / 2 else stamps[:2]
    guesses = dict(zip(("start_time", "end_time"), stamps or clocks, strict=False))
    if not stamps:
        guesses |= dict(zip(("start_date", "end_date"), dates, strict=False))

    def likeness(pair: tuple[str, str]) -> float:
        """Both ends draw on the same stations."""
        here, there = (set(table.values(column)) for column in pair)
        shared = len(here & there) / len(here | there)
        return shared if matcher is None else min(_match(table, column, matcher).share for column in pair) + shared / 9

    pairs = list(itertools.combinations([c for c in filled if c not in stamps + clocks + dates], 2))
    if pairs and (len(pairs) == 1 or max(map(likeness, pairs)) > 0.2):
        guesses |= dict(zip(("start_station", "end_station"), max(pairs, key=likeness), strict=True))
    return guesses


def not_trips(table: Table, matcher: Matcher | None, missing: list[str], also: str = "") -> InputError:
    """Why a table cannot be read as trips, with a `--columns` line to paste if its values suggest one."""
    if not any(table.headers):
        return table.not_a_table()
    guesses = _guessed(table, matcher)
    cure = f"Name the missing ones, as in --columns {missing[0]}=HEADER."
    if all(role in guesses for role in missing):
        line = {role: table.header(column) for role, column in guesses.items()} | dict(table.space.columns)
        # Headers are compared without their punctuation, and a comma would end the pair.
        pasted = ",".join(f"{role}={header.replace(',', ' ')}" for role, header in line.items())
        cure, also = f"By their values, this may be right: --columns {shlex.quote(pasted)}", ""
    return InputError(
        f"{table.name} has no column for {', '.join(missing)}. Its columns are {some(table.headers, 20)}. {cure}{also}"
    )
