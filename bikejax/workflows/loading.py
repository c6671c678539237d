"""From the user's files to a city. What was assumed or left out on the way goes to the workspace's ledger."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl

from bikejax._errors import MAX_RATE, InputError
from bikejax._ledger import Ledger, counted, some
from bikejax._options import FOR_TRIPS, Options, Source, as_date, declared, time_zone
from bikejax.demand.censoring import History
from bikejax.demand.estimators import estimate
from bikejax.demand.events import Period, Trips
from bikejax.demand.rates import Demand, clock_minute, clock_text
from bikejax.io import demand_table
from bikejax.io.formats import open_tables
from bikejax.io.history import read_history
from bikejax.io.ids import Matcher
from bikejax.io.sources import Workspace
from bikejax.io.stations import Network, read_network
from bikejax.io.tables import Table
from bikejax.io.times import Clock
from bikejax.io.trips import is_trips, missing_trip_roles, read_trips
from bikejax.workflows.city import City


class Past(NamedTuple):
    trips: Trips
    history: History | None


def load_city(options: Options, space: Workspace, inputs: Source, stations: Source, status: Source = None) -> City:
    """Trips or a demand table, told apart by their columns."""
    network, ledger = read_network(stations, status, space), space.ledger
    tables = _recognised(open_tables(inputs, space, "input"), space, None)
    if is_trips(tables[0]):
        demand = estimated(options, _read_past(options, space, tables, network), period_of(options), ledger)
    else:
        demand = demand_table.read_demand(tables, network, ledger)
        ledger.assumptions["Demand"] = f"as given in {some(table.name for table in tables)}"
        for_trips = {name: field for name, field in declared(Options).items() if field.option.panel == FOR_TRIPS}
        if unused := [f.option.flag for name, f in for_trips.items() if str(getattr(options, name)) != str(f.default)]:
            ledger.warn(f"The input is a demand table, so options for trips had no effect: {', '.join(unused)}.")
    return city_of(options, network, demand, ledger)


def load_past(options: Options, space: Workspace, trips: Source, network: Network | None) -> Past:
    return _read_past(options, space, _recognised(open_tables(trips, space, "trips"), space, options.command), network)


def period_of(options: Options) -> Period:
    first, last = (None if date is None else as_date("", date) for date in (options.from_date, options.to_date))
    return Period(first, last, str(options.days))


def estimated(options: Options, past: Past, period: Period, ledger: Ledger) -> Demand:
    demand, basis = estimate(
        past.trips, period, options.interval, options.estimator, options.by_day, past.history, ledger
    )
    ledger.assumptions["Demand"] = f"{basis}; estimator {options.estimator}"
    return demand


def city_of(options: Options, network: Network, demand: Demand, ledger: Ledger) -> City:
    demand = over_horizon(options, demand.at_stations(network.planned), ledger)
    if not demand.seen.any():
        raise InputError("No station with demand can be planned. Check the stations' capacities and status.")
    ledger.leave_out("stations", "no demand in the input, so listed as idle", len(demand.idle), demand.idle)
    ledger.assumptions["Penalties"] = "{:g} for a lost rental, {:g} for a lost return".format(*options.prices.values())
    return City(network.frame[network.planned], demand)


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
    zone = options.timezone or (network.feed.timezone() if network and network.feed else None)
    clock = Clock(zone and time_zone("--timezone", zone), options.date_order)
    trips = read_trips(tables, network, clock, space.ledger)
    if options.status_history is None:
        return Past(trips, None)
    matcher = network.matcher if network else Matcher(pl.DataFrame({"station_id": trips.ids}))
    return Past(trips, read_history(options.status_history, matcher, clock, space))


def _recognised(tables: list[Table], space: Workspace, needs_trips: str | None) -> list[Table]:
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
                raise _not_recognised(table, bool(needs_trips))
            space.ledger.leave_out("files", f"no columns of {'trips' if trips else 'demand'}", 1, [table.name])
    if not kept:
        raise InputError("No table was found in the input. Give CSV, gz, zip, xlsx or Parquet files.")
    return kept


def _not_recognised(table: Table, trips_only: bool) -> InputError:
    missing = missing_trip_roles(table)
    other = "" if trips_only else " A demand table needs station_id, start, rentals and returns."
    if not any(table.headers):
        return table.not_a_table()
    return InputError(
        f"{table.name} has no column for {', '.join(missing)}. Its columns are {some(table.headers, 20)}. "
        f"Name the missing ones, as in --columns {missing[0]}=HEADER.{other}"
    )
