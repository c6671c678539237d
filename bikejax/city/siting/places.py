"""Today's stations and the candidates as one city, checked as a whole."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int

from bikejax._errors import InputError
from bikejax._ledger import Ledger, some
from bikejax.city.city import City
from bikejax.city.walks import WALK_SPEED, walk_from
from bikejax.demand.analogues import Analogues, analogues_of, typical_days
from bikejax.demand.catchments import REACH_MINUTES
from bikejax.io.inputs.ids import NO_MATCH, Matcher
from bikejax.io.inputs.matrix import Matrix

# In minutes on foot. Two places nearer than the first are one spot. Past the second, a site's demand is a guess, and
# past the third the trips say nothing of it.
_SAME_SPOT = 0.5
_FAR = 20
_OUT_OF_REACH = 60

_Rows = Int[np.ndarray, " row"]


class Places(NamedTuple):
    """The candidates are the city's last stations. They have no riders yet, and no docks unless those are given.

    Attributes:
        walk: The minutes from each candidate and each closing station to every place.
        analogues: Each candidate's, before any station beside it is allowed for.
        shares: How often each kind of day comes.
    """

    city: City
    candidates: list[int]
    closing: list[int]
    walk: dict[int, Float[np.ndarray, " place"]]
    analogues: dict[int, Analogues]
    shares: Float[np.ndarray, " day"]

    @property
    def exists(self) -> Bool[np.ndarray, " place"]:
        return ~self.city.stations["is_candidate"].to_numpy()

    @property
    def has_history(self) -> bool:
        return bool((self.city.active & self.exists).any())


def places_of(
    today: City,
    candidates: pl.DataFrame,
    closing: Sequence[str],
    walk_times: Matrix | None,
    shares: Float[np.ndarray, " day"],
    ledger: Ledger,
) -> Places:
    city = _with_candidates(today, candidates)
    new_rows = np.arange(len(today.stations), len(city.stations))
    closing_rows = _rows_to_close(today, closing)
    if not len(new_rows) and len(closing_rows) == len(today.stations):
        raise InputError("--close names every station, and none opens. Leave at least one.")

    rows = np.concatenate([new_rows, closing_rows])
    minutes = walk_from(rows, city.stations, walk_times)
    walk = dict(zip(rows.tolist(), np.where(minutes < _SAME_SPOT, 0, minutes), strict=True))
    ledger.assumptions["Walking"] = (
        f"{WALK_SPEED} km/h as the crow flies" if walk_times is None else "by the given times"
    )
    ledger.assumptions["Sharing"] = (
        f"37% of riders will walk {REACH_MINUTES} minutes to another station, and 2% twice as long; that decides what "
        "a new station takes from its neighbours, and what a closed one leaves to them"
    )
    places = Places(city, new_rows.tolist(), closing_rows.tolist(), walk, {}, shares)
    _check_reach(places, ledger)
    by_place = np.moveaxis(city.demand.rates, 2, 0)
    return places._replace(analogues={site: _analogues(places, site, by_place) for site in places.candidates})


def _with_candidates(today: City, candidates: pl.DataFrame) -> City:
    new = candidates.with_columns(
        pl.col("capacity").fill_null(0),
        given_capacity="capacity",
        names=pl.concat_list("name"),
        is_candidate=True,
        evidence=pl.lit("enough"),
        weight=1.0,
        unlimited=False,
        no_stop=False,
    )
    stations = pl.concat([today.stations.with_columns(is_candidate=False), new], how="diagonal_relaxed")
    demand = dataclasses.replace(
        today.demand,
        ids=stations["station_id"].to_list(),
        rates=np.pad(today.demand.rates, [(0, 0), (0, 0), (0, len(new)), (0, 0)]),
        seen=np.append(today.demand.seen, np.ones(len(new), bool)),
        electric=None,
    )
    return City(stations, demand)


def _rows_to_close(today: City, ids: Sequence[str]) -> _Rows:
    if not ids:
        return np.zeros(0, int)
    rows = Matcher(today.stations).match(ids).rows
    unknown = [station for station, row in zip(ids, rows, strict=True) if row == NO_MATCH]
    if unknown:
        raise InputError(f"--close names {some(unknown)}, which the station list does not have as open. Check the ids.")
    return np.unique(rows)


def _check_reach(places: Places, ledger: Ledger) -> None:
    city = places.city
    with_trips = city.active & places.exists
    nearest = {row: walk[with_trips].min(initial=np.inf) for row, walk in places.walk.items()}
    has_volume = city.stations["trips"].is_not_null()
    far = []
    for site in places.candidates:
        station = city.ids[site]
        if not places.has_history and not has_volume[site]:
            raise InputError(
                f"With no trips to go by, each candidate needs its rough trips a day, and {station} has none."
            )
        if places.has_history and np.isinf(nearest[site]):
            raise InputError(
                f"The way from {station} to the stations is unknown, since its lat and lon, or theirs, are missing or "
                "are no place on earth. Give those, or give it a row and a column in --walk-times."
            )
        if nearest[site] > _OUT_OF_REACH and not has_volume[site]:
            raise InputError(
                f"{station} is far from every station: the nearest is {nearest[site]:,.0f} minutes away on foot. Trips "
                "cannot show demand there. Check its lat and lon, or give its rough rentals a day in the column trips."
            )
        if places.has_history and nearest[site] > _FAR:
            far.append(f"{station} ({nearest[site]:,.0f} minutes on foot)")
    if far:
        ledger.warn(
            f"Candidates are far from every station: {some(far, 8)}. "
            "Trips cannot show demand where no station is near, so their figures are guesses."
        )
    unplaced = [city.ids[row] for row in places.closing if np.isinf(places.walk[row]).all() and len(city.ids) > 1]
    if unplaced:
        ledger.warn(
            f"The neighbours of {some(unplaced, 8)} are unknown, so all the riders there count as lost. "
            "Give the stations' lat and lon, or --walk-times."
        )


def _analogues(places: Places, site: int, by_place: Float[np.ndarray, "place 2 day interval"]) -> Analogues:
    city = places.city
    trips = city.stations["trips"][site]
    walk = np.where(city.active & places.exists, places.walk[site], np.inf)
    found = analogues_of(by_place, walk, shapes_only=trips is not None)
    found = found or typical_days(city.demand.edges, city.demand.kinds)
    return found if trips is None else found.with_rentals(trips, places.shares)
