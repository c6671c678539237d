"""Which station each place of a trip is: one from the station list, or with no list one of the trips' own."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
import polars as pl

from bikejax._errors import InputError
from bikejax._geography import rounding_step
from bikejax._ledger import Ledger, counted, some
from bikejax.io.inputs.ids import NO_MATCH, Matcher, canonical, natural_order
from bikejax.io.inputs.stations.listing import StationList
from bikejax.io.inputs.trips.checking import NEAR_METRES, checked_rows
from bikejax.io.inputs.trips.places import UNLISTED, Rows, TripPlaces, split_by_file

# If fewer than this share of a file's coordinates are near a station, the list is probably another city's.
_MOSTLY_NEAR = 0.5
# Rounded coordinates get a warning if they place fewer than this share of the trips.
_NEARLY_ALL = 0.98


def at_listed_stations(files: Sequence[TripPlaces], listed: StationList, ledger: Ledger) -> list[Rows]:
    """For each file, the row in the list of each of its places."""
    keys = []
    by_id = []
    for places in files:
        if places.header is None and not listed.frame["lat"].count():
            raise InputError(f"{places.file} has coordinates and no stations. Give a station list with lat and lon.")
        ids = places.listed.drop_nulls("id").group_by("id", maintain_order=True).agg(pl.col("count").sum())
        match = listed.matcher.match(ids["id"].to_list(), ids["count"].to_numpy())
        keys.append(match.key if match.share else "name")
        by_id.append(places.listed["id"].replace_strict(ids["id"], match.rows, default=NO_MATCH, return_dtype=pl.Int64))
    checked = checked_rows(files, pl.concat(by_id).to_numpy(), listed.frame, listed.matcher, ledger)
    any_matched = bool((checked != NO_MATCH).any())

    rows_by_file = split_by_file(checked, files)
    unlisted = []
    for places, key, rows in zip(files, keys, rows_by_file, strict=True):
        trips = places.listed["count"].to_numpy()
        share = float(trips[rows != NO_MATCH].sum() / max(trips.sum(), 1))
        if places.header is None:
            _note_coordinates(places, share, ledger)
            continue
        if share or not any_matched:
            written = places.listed["id"].drop_nulls().to_list() or places.listed["name"].to_list()
            listed.matcher.judge(places.file, written, share, ledger)
            ledger.note(f"Trips were joined by {places.header} to the stations' {key}.")
        elif len(places.listed):
            ledger.warn(f"No station in {places.file} is in the station list, so none of its trips count.")
        label = places.listed.select(pl.coalesce("id", "name")).to_series()
        is_unlisted = (rows == NO_MATCH) & label.is_not_null().to_numpy()
        unlisted += label.filter(is_unlisted).to_list()
        rows[is_unlisted] = UNLISTED
    ledger.leave_out("stations", "in the trips but not in the station list", len(set(unlisted)), unlisted)
    return rows_by_file


def _note_coordinates(places: TripPlaces, share_near: float, ledger: Ledger) -> None:
    step = rounding_step(places.listed)
    if step and share_near < _NEARLY_ALL:
        ledger.warn(
            f"The coordinates in {places.file} are rounded to {step:g} degrees, and {1 - share_near:.0%} of the trips' "
            "ends could be at several stations or at none. Those were left out, so demand is too low."
        )
        return
    ledger.note(f"Trips with only coordinates were matched to the nearest station within {NEAR_METRES} m.")
    if len(places.listed) and share_near < _MOSTLY_NEAR:
        ledger.warn(
            f"Only {share_near:.0%} of the trips' ends in {places.file} are within {NEAR_METRES} m of a station."
        )


def at_own_stations(files: Sequence[TripPlaces], ledger: Ledger) -> tuple[list[str], list[Rows]]:
    """The ids of the stations, and for each file the station of each place. An id is the station that it named last."""
    for file in files:
        if file.header is None:
            raise InputError(f"{file.file} has coordinates and no stations. Pass --stations, with lat and lon.")
    station_id = pl.col("id").replace_strict(_merged_spellings(files), default=None, return_dtype=pl.String)
    places = pl.concat(file.listed for file in files).with_columns(station_id=station_id)
    if _names_have_changed(places):
        files = [dataclasses.replace(file, listed=file.located(file.listed["code"])) for file in files]
        usage = pl.concat(file.with_usage() for file in files).with_columns(station_id=station_id)
        stations = _latest_stations(usage.drop_nulls("id"))
    else:
        stations = places.drop_nulls("id").unique("station_id", maintain_order=True)
        stations = stations.with_columns(name=pl.lit(None, pl.String), lat=None, lon=None)

    ids = sorted(stations["station_id"], key=lambda text: (natural_order(text), text))
    in_order = pl.DataFrame({"station_id": ids}, {"station_id": pl.String})
    stations = in_order.join(stations, "station_id", maintain_order="left")
    by_id = (
        places["station_id"].replace_strict(ids, range(len(ids)), default=NO_MATCH, return_dtype=pl.Int64).to_numpy()
    )
    rows = by_id
    if stations["name"].count():
        rows = checked_rows(files, by_id, stations, Matcher(stations), ledger)
    rows = np.where((rows == NO_MATCH) & (by_id != NO_MATCH), UNLISTED, rows)
    renumbered = places.filter((by_id == NO_MATCH) & (rows >= 0))["id"].drop_nulls().unique().sort()
    if len(renumbered):
        ledger.note(f"{counted(len(renumbered), 'ids')} went to the later id of the same name: {some(renumbered)}.")
    return ids, split_by_file(rows, files)


def _merged_spellings(files: Sequence[TripPlaces]) -> dict[str, str]:
    """The id to use for each one in the files. Spellings of one number merge, unless a file has both."""
    ids_by_file = [file.listed["id"].drop_nulls().unique(maintain_order=True).to_list() for file in files]
    told_apart: set[str] = set()
    for ids in ids_by_file:
        forms = pl.Series([canonical(text) for text in ids], dtype=pl.String)
        told_apart.update(forms.filter(forms.is_duplicated()))
    first_spelling: dict[str, str] = {}
    merged = {}
    for ids in ids_by_file:
        for text in ids:
            form = canonical(text)
            merged[text] = text if form in told_apart else first_spelling.setdefault(form, text)
    return merged


def _names_have_changed(places: pl.DataFrame) -> bool:
    """Whether any id has two names, or any name two ids."""
    named = places.drop_nulls(["id", "name"])
    pairs = named["station_id", "name"].n_unique()
    return pairs > min(named["station_id"].n_unique(), named["name"].n_unique())


def _latest_stations(usage: pl.DataFrame) -> pl.DataFrame:
    """A row for each id, with its latest name. An id whose name went on to another id was renumbered, and has none."""
    usage = usage.with_columns(pl.col("first").min().over("station_id", "name"))
    named_and_latest_last = usage.sort(pl.col("name").is_not_null(), "last")
    latest = named_and_latest_last.unique("station_id", keep="last", maintain_order=True)
    still_in_use = pl.col("last") >= pl.col("first").max().over("name")
    return latest.filter(pl.col("name").is_null() | still_in_use)
