"""From the user's files to a city. What was assumed or left out on the way goes to the workspace's ledger."""

from __future__ import annotations

import numpy as np
import polars as pl

from bikejax._errors import MAX_RATE, InputError
from bikejax._ledger import Ledger, counted, some
from bikejax._options import FOR_TRIPS, Options, Source, conditions, declared
from bikejax.demand.censoring import beyond_racks
from bikejax.demand.estimators import Forecast, Past
from bikejax.demand.events import Period
from bikejax.demand.rates import clock_minute, clock_text
from bikejax.demand.stock_changes import stock_changes
from bikejax.io.demand_table import is_demand, read_demand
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

# In order of preference, where a folder holds several.
_KINDS = {"trips": is_trips, "a demand table": is_demand, "a status history": is_history}


def load_city(options: Options, space: Workspace, inputs: Source, stations: Source, status: Source = None) -> City:
    """Trips, a demand table or a status history, told apart by their columns."""
    network, ledger = read_network(options, space, stations, status), space.ledger
    kind, tables = _recognised(inputs, space, network, "input")
    if kind != "a demand table":
        past, period = _read_past(options, space, inputs, tables, network)
        return city_of(options, network, estimated(options, past, period, ledger), ledger, past)
    demand = read_demand(tables, network, ledger)
    ledger.assumptions["Demand"] = f"as given in {some(table.name for table in tables)}"
    for_trips = {name: field for name, field in declared(Options).items() if field.option.panel == FOR_TRIPS}
    if unused := [
        f.option.flag for name, f in for_trips.items() if str(getattr(options, name)) not in (str(f.default), "off")
    ]:
        ledger.warn(f"The input is a demand table, so options for trips had no effect: {', '.join(unused)}.")
    return city_of(options, network, Forecast(demand), ledger)


def load_past(options: Options, space: Workspace, trips: Source, network: Network | None) -> tuple[Past, Period]:
    kind, tables = _recognised(trips, space, network, "trips")
    if kind == "a demand table":
        raise InputError(
            f"{tables[0].name} is a demand table, and {options.command} needs trips. Give trip files only."
        )
    return _read_past(options, space, trips, tables, network)


def city_of(options: Options, network: Network, forecast: Forecast, ledger: Ledger, past: Past | None = None) -> City:
    unlimited = network.frame["unlimited"] if past is None else past.unlimited
    stations = network.frame.with_columns(evidence=pl.Series(forecast.evidence()), unlimited=unlimited)[network.planned]
    demand, censoring, halves, _ = over_horizon(options, forecast, network.planned, ledger)
    if not (stations["evidence"] == "enough").any():
        raise InputError("No station with demand can be planned. Check the stations' capacities and status.")
    ledger.leave_out("stations", "no demand in the input, so listed as idle", len(demand.idle), demand.idle)
    thin = stations.filter(evidence="thin")["station_id"]
    ledger.leave_out("stations", "too few riders to act on, so listed as thin", len(thin), thin)
    ledger.assumptions["Penalties"] = "{:g} for a lost rental, {:g} for a lost return".format(*options.prices.values())
    if len(valet := stations.filter("unlimited")["station_id"]):
        ledger.assumptions["Valet"] = f"returns have no limit at {counted(len(valet), 'stations')}: {some(valet)}"
    return City(stations, demand, network.status_time, censoring, halves)


def over_horizon(options: Options, forecast: Forecast, rows: np.ndarray, ledger: Ledger) -> Forecast:
    """At those stations, for the chosen hours and kind of day."""
    times = {"--start": options.start, "--end": options.end}
    horizon = [None if time is None else clock_minute(flag, time) for flag, time in times.items()]
    forecast = forecast.map(lambda demand: demand.at_stations(rows).within(*horizon))
    if (day := options.day) is not None:
        forecast = forecast._replace(halves=None).map(lambda demand: demand.on_day(day))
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
        trips = read_trips(tables, network, clock, conditions("--where", options.where or ()), ledger)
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


def _recognised(inputs: Source, space: Workspace, network: Network | None, what: str) -> tuple[str, list[Table]]:
    """The kind of the input, and its tables. A history is read apart, so it has none."""
    if is_snapshots(inputs):
        return "a status history", []
    tables = {t: next((k for k, test in _KINDS.items() if test(t)), None) for t in open_tables(inputs, space, what)}
    kind = next((kind for kind in _KINDS if kind in tables.values()), None)
    for table in (table for table, own in tables.items() if own != kind or kind is None):
        if table.named and tables[table]:
            cure = "Pass it as --status-history." if tables[table] == "a status history" else "Give trip files only."
            raise InputError(f"{table.name} is {tables[table]}, and the other files are {kind}. {cure}")
        if table.named or kind is None:
            other = " A demand table needs station_id, start, rentals and returns." * (what == "input")
            raise not_trips(table, network.matcher if network else None, missing_trip_roles(table), other)
        space.ledger.leave_out(
            "files", f"no columns of {kind.removeprefix('a ').removesuffix(' table')}", 1, [table.name]
        )
    if kind is None:
        raise InputError("No table was found in the input. Give CSV, JSON, gz, zip, xlsx or Parquet files.")
    return kind, [table for table, own in tables.items() if own == kind != "a status history"]
