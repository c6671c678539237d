"""From the user's files to a city. What was assumed or left out on the way goes to the workspace's ledger."""

from __future__ import annotations

import numpy as np
import polars as pl

from bikejax._errors import MAX_RATE, InputError
from bikejax._ledger import Ledger, counted, some
from bikejax._options import FOR_TRIPS, Options, Source, conditions, declared
from bikejax.demand.censoring import beyond_racks
from bikejax.demand.estimators import Past
from bikejax.demand.rates import Demand, clock_minute, clock_text
from bikejax.io import demand_table
from bikejax.io.formats import open_tables
from bikejax.io.history import read_history
from bikejax.io.ids import Matcher
from bikejax.io.layout import is_trips, missing_trip_roles, not_trips
from bikejax.io.sources import Workspace
from bikejax.io.stations import Network, clock_of, read_network
from bikejax.io.tables import Table
from bikejax.io.trips import read_trips
from bikejax.workflows.city import City
from bikejax.workflows.estimation import estimated, period_of


def load_city(options: Options, space: Workspace, inputs: Source, stations: Source, status: Source = None) -> City:
    """Trips or a demand table, told apart by their columns."""
    network, ledger = read_network(options, space, stations, status), space.ledger
    tables = _recognised(open_tables(inputs, space, "input"), space, network, None)
    if is_trips(tables[0]):
        past = _read_past(options, space, tables, network)
        return city_of(options, network, estimated(options, past, period_of(options), ledger), ledger, past)
    demand = demand_table.read_demand(tables, network, ledger)
    ledger.assumptions["Demand"] = f"as given in {some(table.name for table in tables)}"
    for_trips = {name: field for name, field in declared(Options).items() if field.option.panel == FOR_TRIPS}
    if unused := [f.option.flag for name, f in for_trips.items() if str(getattr(options, name)) != str(f.default)]:
        ledger.warn(f"The input is a demand table, so options for trips had no effect: {', '.join(unused)}.")
    return city_of(options, network, demand, ledger)


def load_past(options: Options, space: Workspace, trips: Source, network: Network | None) -> Past:
    return _read_past(
        options, space, _recognised(open_tables(trips, space, "trips"), space, network, options.command), network
    )


def city_of(options: Options, network: Network, demand: Demand, ledger: Ledger, past: Past | None = None) -> City:
    demand = over_horizon(options, demand.at_stations(network.planned), ledger)
    if not demand.seen.any():
        raise InputError("No station with demand can be planned. Check the stations' capacities and status.")
    ledger.leave_out("stations", "no demand in the input, so listed as idle", len(demand.idle), demand.idle)
    ledger.assumptions["Penalties"] = "{:g} for a lost rental, {:g} for a lost return".format(*options.prices.values())
    stations = (network.frame if past is None else network.frame.with_columns(unlimited=past.unlimited))[
        network.planned
    ]
    if len(unlimited := stations.filter("unlimited")["station_id"]):
        ledger.assumptions["Valet"] = (
            f"returns have no limit at {counted(len(unlimited), 'stations')}: {some(unlimited)}"
        )
    return City(stations, demand, network.status_time)


def over_horizon(options: Options, demand: Demand, ledger: Ledger) -> Demand:
    times = {"--start": options.start, "--end": options.end}
    demand = demand.within(*(None if time is None else clock_minute(flag, time) for flag, time in times.items()))
    demand = demand if options.day is None else demand.on_day(options.day)
    if demand.rates.max(initial=0) > MAX_RATE:
        _, _, station, interval = np.unravel_index(demand.rates.argmax(), demand.rates.shape)
        raise InputError(
            f"Station {demand.ids[station]} has more than {MAX_RATE:,} arrivals in the interval at "
            f"{clock_text(demand.edges[interval])}. Check the input, or shorten the interval."
        )
    lengths = f" of {demand.minutes[0]} minutes" if len(set(demand.minutes)) == 1 else ""
    ledger.assumptions["Horizon"] = f"{demand.horizon}, {counted(len(demand.minutes), 'intervals')}{lengths}"
    return demand


def _read_past(options: Options, space: Workspace, tables: list[Table], network: Network | None) -> Past:
    clock = clock_of(options, network.feed if network else None)
    trips = read_trips(tables, network, clock, conditions("--where", options.where or ()), space.ledger)
    unlimited = network.frame["unlimited"].to_numpy() if network else np.zeros(len(trips.ids), bool)
    if options.status_history is None:
        return Past(trips, None, unlimited)
    matcher = network.matcher if network else Matcher(pl.DataFrame({"station_id": trips.ids}))
    history = read_history(options.status_history, matcher, clock, space)
    if (shown := beyond_racks(history, trips) & ~unlimited).any():
        names = some(np.array(trips.ids)[shown], 8)
        space.ledger.warn(
            f"Stations that took returns while they reported no free dock are taken to refuse none: {names}."
        )
    unlimited = unlimited | shown
    serving = history.serving | [np.zeros_like(history.no_docks), history.no_docks & unlimited[history.station]]
    return Past(trips, history._replace(serving=serving), unlimited)


def _recognised(tables: list[Table], space: Workspace, network: Network | None, needs_trips: str | None) -> list[Table]:
    """The trips, or else the demand tables. `needs_trips` names a command that cannot use those."""
    trips = [table for table in tables if is_trips(table)]
    demands = [table for table in tables if not is_trips(table) and demand_table.is_demand(table)]
    if demands and (needs_trips or trips) and (not trips or any(table.named for table in demands)):
        wanted = f"{needs_trips} needs trips" if needs_trips else "the other files are trips"
        raise InputError(f"{demands[0].name} is a demand table, and {wanted}. Give trip files only.")
    kept = trips or demands
    for table in tables:
        if table not in kept:
            if table.named or not kept:
                other = "" if needs_trips else " A demand table needs station_id, start, rentals and returns."
                raise not_trips(table, network.matcher if network else None, missing_trip_roles(table), other)
            space.ledger.leave_out("files", f"no columns of {'trips' if trips else 'demand'}", 1, [table.name])
    if not kept:
        raise InputError("No table was found in the input. Give CSV, JSON, gz, zip, xlsx or Parquet files.")
    return kept
