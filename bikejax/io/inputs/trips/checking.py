"""Checking a trip's station id against the name and the coordinates that come with it.

Operators reuse ids, renumber stations and rename them. Arrays here have an entry for each place of each file.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl
from jaxtyping import Bool, Int

from bikejax._geography import (
    METRES_A_DEGREE,
    SAME_PLACE_METRES,
    metres,
    nearest,
    only_one_rounding_to,
    points,
    rounding_step,
)
from bikejax._ledger import Ledger, distinct, some
from bikejax.io.inputs.ids import NO_MATCH, Matcher, alike
from bikejax.io.inputs.trips.places import Rows, TripPlaces, split_by_file

# A trip with only coordinates is at a station this near, and one with an unknown id or name at one on the spot.
NEAR_METRES = 100
_ON_THE_SPOT_METRES = 20
# Rounding moves a point by at most half the diagonal of a step.
_FARTHEST_IN_STEPS = 0.75
# One far fix of a bike's GPS says nothing of the station. Up to this share of its trips are not reported.
_STRAY_FIXES = 0.05
# Two places are used differently if the log-likelihood ratio is above the first, which rules out chance, and the
# shares of their four kinds of use differ by more than the second in all, which rules out a small drift.
_BEYOND_CHANCE = 12
_CLEAR_DIFFERENCE = 0.5

_Chosen = Bool[np.ndarray, " place"]


def checked_rows(
    files: Sequence[TripPlaces], by_id: Rows, stations: pl.DataFrame, matcher: Matcher, ledger: Ledger
) -> Rows:
    """`by_id`, except where a name or the coordinates say otherwise."""
    check = _Check(files, by_id, stations, matcher)
    if check.coordinates_are_wrong():
        ledger.warn(
            "Most trips' coordinates are far from their stations in the list, so they were not used. Check both."
        )
        check.forget_distances()
    rows = check.by_name_and_place()
    unsure = check.has_only_a_strange_name(rows)
    if unsure.any():
        rows[check.is_another_place(rows, unsure)] = NO_MATCH

    found = rows != NO_MATCH
    findings = {
        "Trips whose name or coordinates are those of another station were counted there": found & (rows != by_id),
        "Trips were left out where an id is used for another place than the listed one": ~found,
        "Trips were counted by id, though their station's name differs. Check that it is the same place": unsure
        & found,
    }
    for finding, chosen in findings.items():
        labels = check.labels(chosen)
        if labels:
            ledger.warn(f"{finding}: {some(labels, 6)}.")
    return rows


class _Check:
    """The evidence on each place: the station that its id, its name and its coordinates each point to."""

    def __init__(self, files: Sequence[TripPlaces], by_id: Rows, stations: pl.DataFrame, matcher: Matcher) -> None:
        self._files = files
        self._stations = stations
        self._matcher = matcher
        self._by_id = by_id
        self._id_is_listed = by_id != NO_MATCH

        places = pl.concat(file.listed for file in files)
        self._trips = places["count"].to_numpy()
        self._names = places["name"].to_list()
        self._named = places["name"].is_not_null().to_numpy()
        self._by_name = np.full(len(places), NO_MATCH)
        self._by_name[self._named] = matcher.rows_by("name", places["name"].drop_nulls().to_list())
        self._doubtful = np.array([self._is_doubtful(place) for place in range(len(places))], bool)
        if stations["lat"].count():
            places = self._with_coordinates_of_doubtful()
        self._places = places

        here = points(places)
        # The extra point is the one that `NO_MATCH` picks.
        sites = np.vstack([points(stations), np.full(3, np.nan)])
        self._metres_from_id = metres(here, sites[by_id])
        self._metres_from_name = metres(here, sites[self._by_name])
        # Each place may be off by as much as its file's coordinates are rounded.
        step = np.repeat([rounding_step(file.listed) for file in files], [len(file.listed) for file in files])
        self._rounding_metres = _FARTHEST_IN_STEPS * step * METRES_A_DEGREE
        only_coordinates = ~self._named & (self._far | places["id"].is_null().to_numpy())
        self._by_place = np.full(len(places), NO_MATCH)
        self._by_place[only_coordinates] = nearest(here[only_coordinates], sites, NEAR_METRES)
        for coarse in np.unique(step[step > 0]):
            rounded = only_coordinates & (step == coarse)
            by_rounding = only_one_rounding_to(places.filter(rounded), stations, coarse)
            if coarse * METRES_A_DEGREE < SAME_PLACE_METRES:
                # So fine a rounding hardly moves a point, and the nearest station is still the best guess.
                by_rounding = np.where(self._by_place[rounded] == NO_MATCH, by_rounding, self._by_place[rounded])
            self._by_place[rounded] = by_rounding
        self._by_place[self._doubtful] = nearest(here[self._doubtful], sites, _ON_THE_SPOT_METRES)

    def _is_doubtful(self, place: int) -> bool:
        """Whether its name is not that of its id's station, or neither its name nor its id is listed."""
        name = self._names[place]
        if name is None:
            return False
        if self._id_is_listed[place]:
            return not self._matcher.is_called(self._by_id[place], name)
        return self._by_name[place] == NO_MATCH

    def _with_coordinates_of_doubtful(self) -> pl.DataFrame:
        each_file = zip(self._files, split_by_file(self._doubtful, self._files), strict=True)
        return pl.concat(file.located(file.listed["code"].filter(doubtful)) for file, doubtful in each_file)

    @property
    def _far(self) -> _Chosen:
        return self._metres_from_id > np.maximum(SAME_PLACE_METRES, self._rounding_metres)

    @property
    def _moved(self) -> _Chosen:
        """Where the name is another station's, and the coordinates do not speak for the id."""
        nearer_by_name = self._metres_from_name < self._metres_from_id
        stays = (self._metres_from_id <= SAME_PLACE_METRES) & ~nearer_by_name
        return self._doubtful & (self._by_name != NO_MATCH) & ~stays

    def coordinates_are_wrong(self) -> bool:
        """Whether most trips are far from their id's station, and at no other."""
        unexplained = self._far & (self._by_place == NO_MATCH) & (self._by_name == NO_MATCH)
        return self._trips[unexplained].sum() > self._trips.sum() / 2

    def forget_distances(self) -> None:
        self._metres_from_id[:] = np.nan

    def by_name_and_place(self) -> Rows:
        if_near = np.where(self._far, NO_MATCH, self._by_id)
        rows = np.where(self._moved | ~self._id_is_listed, self._by_name, if_near)
        return np.where(rows == NO_MATCH, self._by_place, rows)

    def has_only_a_strange_name(self, rows: Rows) -> _Chosen:
        """Where a place is at its id's station, with no coordinates and a name like none of that station's."""
        unsure = self._doubtful & self._id_is_listed & (rows == self._by_id) & np.isnan(self._metres_from_id)
        for place in np.flatnonzero(unsure):
            own_names = self._matcher.names[self._by_id[place]]
            unsure[place] = not any(alike(self._names[place], name) for name in own_names)
        return unsure

    def is_another_place(self, rows: Rows, unsure: _Chosen) -> _Chosen:
        """Which unsure places are not their id's station: their file is renumbered, or riders use them otherwise."""
        use = pl.concat(file.with_usage() for file in self._files)["use"].to_numpy().astype(float)
        file = np.repeat(np.arange(len(self._files)), [len(each.listed) for each in self._files])
        confirmed = self._named & ~self._doubtful & self._id_is_listed
        is_renumbered = np.bincount(file, self._trips * self._moved) > np.bincount(file, self._trips * confirmed)
        names = np.array(self._names, object)

        other = np.zeros(len(rows), bool)
        for place in np.flatnonzero(unsure):
            station = self._by_id[place]
            under_this_name = use[unsure & (self._by_id == station) & (names == names[place])].sum(axis=0)
            otherwise = use[(rows == station) & ~unsure].sum(axis=0)
            differs = otherwise.any() and _used_differently(under_this_name, otherwise)
            other[place] = is_renumbered[file[place]] or differs
        return other

    def labels(self, chosen: _Chosen) -> list[str]:
        """The chosen places that are worth a warning, busiest first, such as `7 (Old Mill, not Ferry Steps)`."""
        group = self._by_id - NO_MATCH
        share_chosen = np.bincount(group, self._trips * chosen) / np.bincount(group, self._trips).clip(1)
        chosen = chosen & self._id_is_listed & (self._named | (share_chosen[group] > _STRAY_FIXES))
        listed_names = self._stations["name"].gather(self._by_id[chosen])
        places = self._places.filter(chosen).with_columns(listed=listed_names).sort("count", descending=True)
        return distinct(
            f"{station} ({name}, not {listed})" if name and listed else station
            for station, name, listed in places["id", "name", "listed"].rows()
        )


def _used_differently(use: Int[np.ndarray, " 4"], other: Int[np.ndarray, " 4"]) -> bool:
    """Whether two sets of counts have clearly different shares, by more than chance. It is a G-test."""
    counts = np.array([use, other], float)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    seen = counts > 0
    log_likelihood_ratio = (counts[seen] * np.log(counts[seen] / expected[seen])).sum()
    if log_likelihood_ratio <= _BEYOND_CHANCE:
        return False
    return np.abs(use / use.sum() - other / other.sum()).sum() > _CLEAR_DIFFERENCE
