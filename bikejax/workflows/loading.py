"""From the user's files to a city. What was assumed or left out on the way goes to the workspace's ledger."""

from __future__ import annotations

import dataclasses

import numpy as np
import polars as pl

from bikejax._errors import MAX_RATE, InputError
from bikejax._ledger import Ledger, counted, some
from bikejax._options import FOR_TRIPS, Options, Source, conditions, declared
from bikejax.demand.censoring import beyond_racks
from bikejax.demand.estimators import Forecast, Past
from bikejax.demand.events import Period
from bikejax.demand.flows import Flows, flows_of
from bikejax.demand.rates import Demand, clock_minute, clock_text
from bikejax.demand.stock_changes import stock_changes
from bikejax.io.demand_table import is_demand, read_demand
from bikejax.io.flows_table import is_flows, read_flows
from bikejax.io.formats import open_tables
from bikejax.io.history import is_history, is_snapshots, read_history
from bikejax.io.ids import Matcher
from bikejax.io.layout import is_trips, missing_trip_roles, not_trips
from bikejax.io.sources import Workspace
from bikejax.io.stations import Network, clock_of, read_network
from bikejax.io.tables import Table
from bikejax.io.trips import read_trips
from bikejax.workflows.city import City
from bikejax.workflows.estimation import estimated, period_of

_TRIPS, _DEMAND, _HISTORY, _FLOWS = "trips", "a demand table", "a status history", "a flows table"
# A table is of the first kind that it fits.
_KINDS = {_FLOWS: is_flows, _TRIPS: is_trips, _DEMAND: is_demand, _HISTORY: is_history}
# Each smoothed interval gets its destinations from at least this many trips.
_FEWEST_RIDES = 8


def load_city(options: Options, space: Workspace, inputs: Source, stations: Source, status: Source = None) -> City:
    """Trips, a demand table or a status history, told apart by their columns."""
    network, ledger = read_network(options, space, stations, status), space.ledger
    kind, tables = _recognised(options, inputs, space, network, _TRIPS, _DEMAND, _HISTORY)
    if kind != _DEMAND:
        past, period = _read_past(options, space, inputs, tables, network)
        return city_of(options, network, estimated(options, past, period, ledger), ledger, past)
    demand = read_demand(tables, network, ledger)
    _note_given(options, kind, tables, ledger)
    return city_of(options, network, Forecast(demand), ledger)


def load_flows(options: Options, space: Workspace, inputs: Source, stations: Source) -> tuple[City, Flows, bool]:
    """The flows are among the city's active stations, over its horizon. Also says whether they were estimated."""
    network, ledger = read_network(options, space, stations, None), space.ledger
    kind, tables = _recognised(options, inputs, space, network, _TRIPS, _FLOWS)
    if kind == _TRIPS:
        past, period = _read_past(options, space, inputs, tables, network)
        forecast = estimated(options, past, period, ledger)
        city = city_of(options, network, forecast, ledger, past)
        fewest = _FEWEST_RIDES if options.estimator == "adaptive" else 1
        assert past.trips.rides is not None
        flows = flows_of(past.trips.rides, forecast.demand, forecast.dates, fewest)
        if past.trips.rounded:
            flows = flows._replace(rows=flows.rows.with_columns(ride_minutes=pl.lit(None, pl.Float64)))
    else:
        flows = read_flows(tables, network, ledger)
        _note_given(options, kind, tables, ledger)
        # A station that the table leaves out has no riders of its own, and is still somebody's neighbour.
        everywhere = flows.grid.at_stations(np.zeros(len(network.frame), int))
        demand = dataclasses.replace(everywhere, ids=network.frame["station_id"].to_list())
        city = city_of(options, network, Forecast(demand), ledger)
    flows = flows.cut(lambda demand: _within_horizon(options, demand))
    return (
        city,
        flows.among(np.arange(len(network.frame))[network.planned][city.active], len(network.frame)),
        kind == _TRIPS,
    )


def _note_given(options: Options, kind: str, tables: list[Table], ledger: Ledger) -> None:
    ledger.assumptions["Demand"] = f"as given in {some(table.name for table in tables)}"
    for_trips = {name: field for name, field in declared(Options).items() if field.option.panel == FOR_TRIPS}
    if unused := [
        f.option.flag for name, f in for_trips.items() if str(getattr(options, name)) not in (str(f.default), "off")
    ]:
        ledger.warn(f"The input is {kind}, so options for trips had no effect: {', '.join(unused)}.")


def load_past(options: Options, space: Workspace, trips: Source, network: Network | None) -> tuple[Past, Period]:
    _, tables = _recognised(options, trips, space, network, _TRIPS, _HISTORY)
    return _read_past(options, space, trips, tables, network)


def city_of(options: Options, network: Network, forecast: Forecast, ledger: Ledger, past: Past | None = None) -> City:
    unlimited = network.frame["unlimited"] if past is None else past.unlimited
    stations = network.frame.with_columns(evidence=pl.Series(forecast.evidence()), unlimited=unlimited)[network.planned]
    demand, censoring, halves, *_ = over_horizon(options, forecast, network.planned, ledger)
    if not (stations["evidence"] == "enough").any():
        raise InputError("No station with demand can be planned. Check the stations' capacities and status.")
    ledger.leave_out("stations", "no demand in the input, so listed as idle", len(demand.idle), demand.idle)
    thin = stations.filter(evidence="thin")["station_id"]
    ledger.leave_out("stations", "too few riders to act on, so listed as thin", len(thin), thin)
    ledger.assumptions["Penalties"] = "{:g} for a lost rental, {:g} for a lost return".format(*options.prices.values())
    if len(valet := stations.filter("unlimited")["station_id"]):
        ledger.assumptions["Valet"] = f"returns have no limit at {counted(len(valet), 'stations')}: {some(valet)}"
    return City(stations, demand, network.status_time, censoring, halves)


def _within_horizon(options: Options, demand: Demand) -> Demand:
    times = {"--start": options.start, "--end": options.end}
    demand = demand.within(*(None if time is None else clock_minute(flag, time) for flag, time in times.items()))
    return demand if options.day is None else demand.on_day(options.day)


def over_horizon(options: Options, forecast: Forecast, rows: np.ndarray, ledger: Ledger) -> Forecast:
    """At those stations, for the chosen hours and kind of day."""
    forecast = forecast if options.day is None else forecast._replace(halves=None)
    forecast = forecast.map(lambda demand: _within_horizon(options, demand.at_stations(rows)))
    demand = forecast.demand
    if demand.rates.max(initial=0) > MAX_RATE:
        _, _, station, interval = np.unravel_index(demand.rates.argmax(), demand.rates.shape)
        raise InputError(
            f"Station {demand.ids[station]} has more than {MAX_RATE:,} arrivals in the interval at "
            f"{clock_text(demand.edges[interval])}. Check the input, or shorten the interval."
        )
    lengths = f" of {demand.minutes[0]} minutes" if len(set(demand.minutes)) == 1 else ""
    ledger.assumptions["Horizon"] = f"{demand.horizon}, {counted(len(demand.minutes), 'intervals')}{lengths}"
    return forecast


def _read_past(
    options: Options, space: Workspace, inputs: Source, tables: list[Table], network: Network | None
) -> tuple[Past, Period]:
    """With no tables of trips, the inputs are a status history."""
    clock, ledger, history = clock_of(options, network.feed if network else None), space.ledger, None
    period = period_of(options, clock.timezone)
    if tables:
        trips = read_trips(
            tables, network, clock, conditions("--where", options.where or ()), ledger, rides=options.follows_riders
        )
    else:
        polls, ids = read_history(inputs, network.matcher if network else None, clock, space)
        trips, jumps = stock_changes(polls, network.frame["station_id"].to_list() if network else ids)
        ledger.leave_out("jumps", "too large a change of stock for riders, so taken for a truck", jumps)
        ledger.warn(
            "The input is a status history, so demand comes from the changes of stock and is a lower bound: "
            "a rental and a return between two polls cancel. Give trips if you have them."
        )
    stations = (
        network.frame if network else pl.DataFrame({"station_id": trips.ids, "docks_listed": 0, "unlimited": False})
    )
    unlimited = stations["unlimited"].to_numpy()
    if options.status_history is not None:
        history, _ = read_history(
            options.status_history, network.matcher if network else Matcher(stations), clock, space
        )
        if (shown := beyond_racks(history, trips) & ~unlimited).any():
            names = some(np.array(trips.ids)[shown], 8)
            ledger.warn(
                f"Stations that took returns while they reported no free dock are taken to refuse none: {names}."
            )
        unlimited = unlimited | shown
        taking = [np.zeros_like(history.no_docks), history.no_docks & unlimited[history.station]]
        history = history._replace(serving=history.serving | taking)
    return Past(trips, history, stations["docks_listed"].to_numpy(), unlimited), period


def _recognised(
    options: Options, inputs: Source, space: Workspace, network: Network | None, *usable: str
) -> tuple[str, list[Table]]:
    """The first of the `usable` kinds that the input holds, and its tables. A history is read apart, so it has none."""

    def unusable(name: object, kind: str | None) -> InputError:
        needs = " or ".join(kind for kind in usable if kind != _HISTORY)
        cure = "Give it to bikejax network." if kind == _FLOWS else f"Give trip files{' only' * (needs == _TRIPS)}."
        return InputError(f"{name} is {kind}, and {options.command} needs {needs}. {cure}")

    if is_snapshots(inputs):
        if _HISTORY not in usable:
            raise unusable("The input", _HISTORY)
        return _HISTORY, []
    columns = {_DEMAND: "station_id, start, rentals and returns", _FLOWS: "origin, destination, start and trips"}
    other = "".join(f" {kind.capitalize()} needs {columns[kind]}." for kind in usable if kind in columns)
    opened = open_tables(inputs, space, "input" if other else "trips")
    tables = {table: next((kind for kind, test in _KINDS.items() if test(table)), None) for table in opened}
    kind = next((kind for kind in usable if kind in tables.values()), None)
    if kind is None and (known := next((table for table in tables if tables[table]), None)):
        raise unusable(known.name, tables[known])
    for table in (table for table, own in tables.items() if own != kind or kind is None):
        if table.named and tables[table]:
            cure = "Pass it as --status-history." if tables[table] == _HISTORY else "Give trip files only."
            raise InputError(f"{table.name} is {tables[table]}, and the other files are {kind}. {cure}")
        if table.named or kind is None:
            raise not_trips(table, network.matcher if network else None, missing_trip_roles(table), other)
        space.ledger.leave_out(
            "files", f"no columns of {kind.removeprefix('a ').removesuffix(' table')}", 1, [table.name]
        )
    if kind is None:
        raise InputError("No table was found in the input. Give CSV, JSON, gz, zip, xlsx or Parquet files.")
    return kind, [table for table, own in tables.items() if own == kind != _HISTORY]
