"""From a city and its candidates to the city that it would become."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl

from bikejax._errors import MAX_CAPACITY, InputError
from bikejax._ledger import counted, some
from bikejax.city.city import City, Tables
from bikejax.city.docks.days import day_shares
from bikejax.city.loading import city_with, within_horizon
from bikejax.city.scenarios import capacity_range
from bikejax.city.siting.design import SiteDesign, design_sites
from bikejax.city.siting.places import Places, places_of
from bikejax.city.siting.sizing import SizeRules
from bikejax.consistency.travel_times import WALKING
from bikejax.demand.rates import Demand
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.ids import NO_MATCH
from bikejax.io.inputs.matrix import Matrix
from bikejax.io.inputs.stations.candidates import NO_CANDIDATES, read_candidates
from bikejax.io.inputs.stations.listing import StationList, read_station_list
from bikejax.jobs.sites.request import SitesRequest
from bikejax.jobs.sites.tables import city_tables, map_table, neighbours_table, sites_table
from bikejax.time.clock import DAY_MINUTES

# The fewest and the most docks of a new station, where there is no old one to go by.
_USUAL_SIZES = (8, 60)


class SiteSetting(NamedTuple):
    places: Places
    rules: SizeRules


def load(request: SitesRequest, space: Workspace) -> SiteSetting:
    ledger = space.ledger
    listed = None if request.stations is None else read_station_list(request, space, request.stations)
    candidates = NO_CANDIDATES if request.open is None else read_candidates(request.open, space)
    _check_candidates(request, candidates, listed)
    if listed is None or request.inputs is None:
        today = _with_no_history(request, listed, space)
    else:
        today = city_with(request, space, request.inputs, listed)

    walk_times = None if request.walk_times is None else Matrix(request.walk_times, space, "walking times", WALKING)
    shares = day_shares(today.demand.days, request.day_weights, ledger)
    places = places_of(today, candidates, request.close or (), walk_times, shares, ledger)
    capacities = capacity_range(request.min_capacity, request.max_capacity, _usual_sizes(today))
    if len(candidates):
        ledger.assumptions["Capacities"] = (
            f"{capacities[0]} to {capacities[-1]} docks, at {request.dock_cost:g} lost trips a day for each"
        )
    return SiteSetting(places, SizeRules(capacities, request.dock_cost))


def _check_candidates(request: SitesRequest, candidates: pl.DataFrame, listed: StationList | None) -> None:
    ids = candidates["station_id"]
    if request.choose is not None and request.choose > len(ids):
        raise InputError(f"--choose is {request.choose:,}, and --open has {counted(len(ids), 'candidates')}. Lower it.")
    if listed is None or ids.is_empty():
        return
    taken = ids.filter(listed.matcher.rows_by("station_id", ids.to_list()) != NO_MATCH)
    if len(taken):
        raise InputError(
            f"The id {some(taken)} exists already in the station list. Give each candidate a new one. "
            "To move a station, open a new id and --close the old."
        )


def _with_no_history(request: SitesRequest, listed: StationList | None, space: Workspace) -> City:
    """Any listed stations are kept, with demand that is unknown."""
    stations = (
        NO_CANDIDATES.drop("trips").with_columns(unlimited=False) if listed is None else listed.frame.filter("planned")
    )
    ids = stations["station_id"].to_list()
    edges = np.append(np.arange(0, DAY_MINUTES, request.interval), DAY_MINUTES)
    demand = Demand(ids, None, edges, np.zeros((2, 1, len(ids), len(edges) - 1)), np.zeros(len(ids), bool))
    demand = within_horizon(request, demand)
    ledger = space.ledger
    ledger.assumptions["Demand"] = "the candidates' rough trips, over a made-up working day with two peaks"
    ledger.assumptions["Horizon"] = str(demand.horizon)
    ledger.leave_out_each("stations", "no trips were given, so they keep their docks and share no riders", ids)
    return City(stations.with_columns(evidence=pl.lit("none")), demand)


def _usual_sizes(today: City) -> tuple[int, int]:
    docks = today.capacity[today.rebuildable]
    if not docks.any():
        return _USUAL_SIZES
    return docks[docks > 0].min(), min(2 * docks.max(), MAX_CAPACITY)


def decide(request: SitesRequest, setting: SiteSetting) -> SiteDesign:
    return design_sites(request, setting.places, setting.rules, request.choose)


def tabulate(setting: SiteSetting, design: SiteDesign) -> Tables:
    places = setting.places
    tables = {"sites.csv": sites_table(places, design), "neighbours.csv": neighbours_table(places, design)}
    if places.city.stations["lat"].count():
        tables["sites.geojson"] = map_table(places, design)
    return tables | city_tables(design.city)
