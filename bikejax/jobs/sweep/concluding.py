"""The stations that a sweep concludes for, and the tables of its conclusion."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import polars as pl
from jaxtyping import Bool, Int

from bikejax._errors import InputError
from bikejax._ledger import Ledger, some
from bikejax.city.docks.days import day_shares
from bikejax.city.docks.regrets import Regrets, SweptCity, least
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.stations.listing import read_station_list
from bikejax.io.stored import sweeps
from bikejax.jobs.sweep.request import SweepRequest
from bikejax.station.results import pick
from bikejax.time.calendar import weekdays_named


def swept_city(
    request: SweepRequest,
    ledger: Ledger,
    stations: pl.DataFrame,
    active: Bool[np.ndarray, " station"],
    layout: sweeps.SweepLayout,
) -> SweptCity:
    days = layout.days or ()
    weights = request.day_weights
    if weights is None and len(days) > 1 and not all(map(weekdays_named, days)):
        weights = dict.fromkeys(days, 1.0)
        ledger.warn(f"How often the days {some(days, 9)} come is unknown, so each counts the same. Pass --day-weights.")
    city = SweptCity(stations, active, layout, day_shares(layout.days, weights, ledger))
    outside = stations["station_id"].filter(active & ~city.allowed.any(axis=-1))
    if len(outside):
        ledger.warn(f"The limits of {some(outside, 8)} allow none of the sweep's capacities, so their docks stay.")
    return city


def stored_city(request: SweepRequest, space: Workspace, folder: Path) -> SweptCity:
    """For a sweep that is finished. The station list gives today's docks, the limits and any costs."""
    ledger = space.ledger
    shards = sweeps.finished_shards(folder)
    layout = sweeps.layout_of(shards)
    stations = read_station_list(request, space, request.stations).frame.filter("planned")
    swept = pl.DataFrame({"station_id": layout.ids}, schema={"station_id": pl.String})
    stations = swept.join(stations, "station_id", how="left", maintain_order="left")
    is_listed = stations["capacity"].is_not_null().to_numpy()
    if not is_listed.any():
        raise InputError(
            f"The sweep in {folder} is of other stations than the list's: {some(layout.ids)}. Give its own."
        )
    ledger.leave_out_each(
        "stations", "in the sweep but not in the station list", swept["station_id"].filter(~is_listed)
    )
    ledger.assumptions["Demand"] = f"as it was swept in {folder}"
    shaping = (request.min_capacity, request.max_capacity, request.draws or None, request.scheduler)
    if any(option is not None for option in shaping) or tuple(request.scales) != (1,):
        ledger.warn("The input is a finished sweep, so it keeps its own capacities and scenarios.")

    has_riders = np.isin(layout.ids, layout.with_losses)
    ledger.leave_out_each("stations", "no demand in the sweep", swept["station_id"].filter(is_listed & ~has_riders))
    active = is_listed & has_riders & ~stations["unlimited"].fill_null(False).to_numpy()
    return swept_city(request, ledger, stations.with_columns(pl.col("capacity").fill_null(0)), active, layout)


def conclusion_table(city: SweptCity, regrets: Regrets) -> pl.DataFrame:
    """A station with no conclusion keeps its docks, and has no figures."""
    capacities = city.layout.capacities
    concluded = regrets.concluded
    on_average = least(city, regrets.expected)
    safest = least(city, regrets.worst)
    smallest_best, largest_best = regrets.best_range
    today = np.searchsorted(capacities, city.today).clip(max=len(capacities) - 1)

    def docks(place: Int[np.ndarray, " station"]) -> Int[np.ndarray, " station"]:
        return np.where(concluded, capacities[place], city.today)

    def figure(values: np.ndarray) -> pl.Series:
        return pl.Series(np.where(np.isfinite(values), values, np.nan), nan_to_null=True)

    return city.stations.select(
        "station_id",
        "name",
        capacity_now="capacity",
        capacity=docks(on_average),
        expected_regret=figure(np.asarray(pick(regrets.expected, on_average))),
        safest_capacity=docks(safest),
        worst_regret=figure(np.asarray(pick(regrets.worst, safest))),
        lowest_best=docks(smallest_best),
        highest_best=docks(largest_best),
        regret_now=figure(np.where(capacities[today] == city.today, pick(regrets.expected, today), np.inf)),
    )


def regret_table(city: SweptCity, regrets: Regrets) -> pl.DataFrame:
    is_allowed = np.isfinite(regrets.expected)
    station, place = np.nonzero(is_allowed)
    return pl.DataFrame(
        {
            "station_id": city.stations["station_id"].gather(station),
            "capacity": city.layout.capacities[place],
            "penalty": regrets.penalty[is_allowed],
            "expected_regret": regrets.expected[is_allowed],
            "worst_regret": regrets.worst[is_allowed],
        }
    )
