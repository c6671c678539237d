"""Which station a trip's end is at. Its id is checked against the name and the coordinates that come with it."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool, Int

from bikejax._errors import InputError
from bikejax._ledger import Ledger, counted, some
from bikejax.io.geography import metres, nearest, points
from bikejax.io.ids import Matcher, canonical, natural_order

NO_STATION, UNLISTED = -1, -2
# A station may be moved this far and remain itself.
SAME_PLACE_METRES = 300
# A trip with only coordinates is at a station this near, and one with an unknown id or name at one on the spot.
NEAR_METRES, _ON_THE_SPOT_METRES = 100, 20

Rows = Int[np.ndarray, " place"]


class Places(NamedTuple):
    """The distinct ways in which one file gives an end of a trip."""

    file: str
    header: str | None
    # `code, count, id, name, lat, lon`. Coordinates are here only if there are no names.
    listed: pl.DataFrame
    # Only a doubt calls for these. For some codes, `lat, lon`. For all, `first, last` and four counts of `use`:
    # rentals and returns, before and after noon.
    locate: Callable[[pl.Series], pl.DataFrame]
    usage: Callable[[], pl.DataFrame]


def alike(name: str, other: str) -> bool:
    """Whether two names are spellings of one, or one adds a few words to the other."""
    words, others = (set(re.findall(r"\w+", canonical(text))) for text in (name, other))
    shared = len(words & others) > min(len(words), len(others)) / 2
    return shared or difflib.SequenceMatcher(None, canonical(name), canonical(other)).ratio() >= 0.75


def _with(places: Places, extra: pl.DataFrame) -> Places:
    return places._replace(listed=places.listed.update(extra, on="code", how="left"))


def _used(files: Sequence[Places]) -> pl.DataFrame:
    return pl.concat(places.listed.join(places.usage(), "code", "left", maintain_order="left") for places in files)


def _used_differently(use: np.ndarray, other: np.ndarray) -> bool:
    """Whether two sets of counts have clearly different shares, by more than chance."""
    table = np.array([use, other], float)
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    evidence = (table * np.log(np.where(table > 0, table, 1) / np.where(table > 0, expected, 1))).sum()
    return bool(evidence > 12 and np.abs(use / use.sum() - other / other.sum()).sum() > 0.5)


def _labels(places: pl.DataFrame, chosen: Bool[np.ndarray, " place"], stations: pl.DataFrame, rows: Rows) -> str:
    """Such as `7 (Old Mill, not Ferry Steps)`, the busiest first."""
    named = places.with_columns(listed=stations["name"].gather(np.maximum(rows, 0))).filter(chosen)
    labels = [
        f"{id_} ({name}, not {listed})" if name and listed else id_
        for id_, name, listed in named.sort("count", descending=True)["id", "name", "listed"].rows()
    ]
    return some(dict.fromkeys(labels), 6)


def _checked(files: list[Places], by_id: Rows, stations: pl.DataFrame, matcher: Matcher, ledger: Ledger) -> Rows:
    """`by_id`, except where a name or the coordinates say otherwise."""
    places, ends = pl.concat(f.listed for f in files), np.cumsum([len(f.listed) for f in files])[:-1]
    named, by_name = places["name"].is_not_null().to_numpy(), np.full(len(places), -1)
    names = places["name"].drop_nulls().to_list()
    by_name[named] = matcher.rows_by("name", names)
    doubtful = named & (by_id < 0) & (by_name < 0)
    for i, name in zip(np.flatnonzero(named), names, strict=True):
        doubtful[i] |= by_id[i] >= 0 and not matcher.is_called(by_id[i], name)
    if stations["lat"].count():
        asked = (f.listed["code"].filter(part) for f, part in zip(files, np.split(doubtful, ends), strict=True))
        places = pl.concat((_with(f, f.locate(c)) if len(c) else f).listed for f, c in zip(files, asked, strict=True))
    here, listed, count = points(places), np.vstack([points(stations), [np.nan] * 3]), places["count"].to_numpy()
    from_id, from_name = metres(here, listed[by_id]), metres(here, listed[by_name])
    far = from_id > SAME_PLACE_METRES
    by_place = np.full(len(places), -1)
    for chosen, within in (
        (~named & (far | places["id"].is_null().to_numpy()), NEAR_METRES),
        (doubtful, _ON_THE_SPOT_METRES),
    ):
        by_place[chosen] = nearest(here[chosen], listed, within)
    if count[far & (by_place < 0) & (by_name < 0)].sum() > count.sum() / 2:
        ledger.warn(
            "Most trips' coordinates are far from their stations in the list, so they were not used. Check both."
        )
        far[:], from_id[:] = False, np.nan

    stays = (from_id <= SAME_PLACE_METRES) & ~(from_name < from_id)
    moved = doubtful & (by_name >= 0) & ~stays
    rows = np.where(moved | (by_id < 0), by_name, np.where(far, -1, by_id))
    rows = np.where(rows < 0, by_place, rows)
    # With nothing but a strange name to go by, the way that riders use it shows whether it is another place.
    unsure = doubtful & (rows >= 0) & (rows == by_id) & np.isnan(from_id)
    unsure[unsure] = [
        not any(alike(places["name"][int(i)], n) for n in matcher.names[by_id[i]]) for i in np.flatnonzero(unsure)
    ]
    if unsure.any():
        use, file = _used(files)["use"].to_numpy().astype(float), np.searchsorted(ends, np.arange(len(rows)), "right")
        renumbered = np.bincount(file, count * moved) > np.bincount(file, count * (named & ~doubtful & (by_id >= 0)))
        for i in np.flatnonzero(unsure):
            same = unsure & (by_id == by_id[i]) & (places["name"] == places["name"][int(i)]).fill_null(False).to_numpy()
            known = use[(rows == by_id[i]) & ~unsure].sum(axis=0)
            if renumbered[file[i]] or (known.any() and _used_differently(use[same].sum(axis=0), known)):
                rows[i] = -1

    findings = {
        "Trips whose name or coordinates are those of another station were counted there": (rows >= 0)
        & (rows != by_id),
        "Trips were left out where an id is used for another place than the listed one": rows < 0,
        "Trips were counted by id, though their station's name differs. Check that it is the same place": unsure
        & (rows >= 0),
    }
    for finding, chosen in findings.items():
        # One far fix of a bike's GPS says nothing of the station.
        share = np.bincount(by_id + 1, count * chosen) / np.bincount(by_id + 1, count).clip(1)
        if (chosen := chosen & (by_id >= 0) & (named | (share[by_id + 1] > 0.05))).any():
            ledger.warn(f"{finding}: {_labels(places, chosen, stations, by_id)}.")
    return rows


def at_listed_stations(files: list[Places], stations: pl.DataFrame, matcher: Matcher, ledger: Ledger) -> list[Rows]:
    """For each file, the row in `stations` of each of its places."""
    keys, by_id = [], []
    for places in files:
        if places.header is None and not stations["lat"].count():
            raise InputError(f"{places.file} has coordinates and no stations. Give a station list with lat and lon.")
        ids = places.listed.drop_nulls("id").group_by("id", maintain_order=True).agg(pl.col("count").sum())
        match = matcher.match(ids["id"].to_list(), ids["count"].to_numpy())
        keys.append(match.key if match.share else "name")
        by_id.append(places.listed["id"].replace_strict(ids["id"], match.rows, default=-1, return_dtype=pl.Int64))
    checked = _checked(files, pl.concat(by_id).to_numpy(), stations, matcher, ledger)
    found, unlisted = np.split(checked, np.cumsum([len(ids) for ids in by_id])[:-1]), []
    for (file, header, listed, *_), key, rows in zip(files, keys, found, strict=True):
        share = listed["count"].filter(rows >= 0).sum() / max(listed["count"].sum(), 1)  # type: ignore[operator]
        if header is None:
            ledger.note(f"Trips with only coordinates were matched to the nearest station within {NEAR_METRES} m.")
            if len(listed) and share < 0.5:
                ledger.warn(f"Only {share:.0%} of the trips' ends in {file} are within {NEAR_METRES} m of a station.")
            continue
        if share or not (checked >= 0).any():
            matcher.judge(file, listed["id"].drop_nulls().to_list() or listed["name"].to_list(), float(share), ledger)
            ledger.note(f"Trips were joined by {header} to the stations' {key}.")
        elif len(listed):
            ledger.warn(f"No station in {file} is in the station list, so none of its trips count.")
        unlisted += listed.filter(rows < 0).select(pl.coalesce("id", "name")).to_series().drop_nulls().to_list()
        rows[(rows < 0) & (listed["id"].is_not_null() | listed["name"].is_not_null()).to_numpy()] = UNLISTED
    ledger.leave_out("stations", "in the trips but not in the station list", len(set(unlisted)), unlisted)
    return found


def at_own_stations(files: list[Places], ledger: Ledger) -> tuple[list[str], list[Rows]]:
    """With no list, each id is the station that it named last. Spellings of one number merge unless a file has both."""
    if lost := next((places.file for places in files if places.header is None), None):
        raise InputError(f"{lost} has coordinates and no stations. Pass --stations, with lat and lon.")
    spelled = [places.listed["id"].drop_nulls().unique(maintain_order=True).to_list() for places in files]
    forms = [pl.Series([canonical(text) for text in ids], dtype=pl.String) for ids in spelled]
    distinct, first = {form for some in forms for form in some.filter(some.is_duplicated())}, dict[str, str]()
    own = {i: i if canonical(i) in distinct else first.setdefault(canonical(i), i) for ids in spelled for i in ids}
    station = pl.col("id").replace_strict(own, default=None, return_dtype=pl.String).alias("station_id")
    places = pl.concat(f.listed for f in files).with_columns(station)
    named, stations = (
        places.drop_nulls(["id", "name"]),
        places.drop_nulls("id").unique("station_id", maintain_order=True),
    )
    if named["station_id", "name"].n_unique() > min(named["station_id"].n_unique(), named["name"].n_unique()):
        files = [_with(f, f.locate(f.listed["code"])) for f in files]
        used = _used(files).with_columns(station).drop_nulls("id")
        used = used.with_columns(pl.col("first").min().over("station_id", "name"))
        latest = used.sort(pl.col("name").is_not_null(), "last").unique("station_id", keep="last", maintain_order=True)
        # An id whose name went on to another id was renumbered.
        stations = latest.filter(pl.col("name").is_null() | (pl.col("last") >= pl.col("first").max().over("name")))
    else:
        stations = stations.with_columns(name=pl.lit(None, pl.String), lat=None, lon=None)
    ids = sorted(stations["station_id"], key=lambda name: (natural_order(name), name))
    stations = pl.DataFrame({"station_id": ids}, {"station_id": pl.String}).join(
        stations, "station_id", maintain_order="left"
    )
    by_id = places["station_id"].replace_strict(ids, range(len(ids)), default=-1, return_dtype=pl.Int64).to_numpy()
    rows = _checked(files, by_id, stations, Matcher(stations), ledger) if stations["name"].count() else by_id
    rows = np.where((rows < 0) & (by_id >= 0), UNLISTED, rows)
    if renumbered := places.filter((by_id < 0) & (rows >= 0))["id"].drop_nulls().unique().sort().to_list():
        ledger.note(f"{counted(len(renumbered), 'ids')} went to the later id of the same name: {some(renumbered)}.")
    return ids, np.split(rows, np.cumsum([len(f.listed) for f in files])[:-1])
