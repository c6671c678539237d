"""One run of a command: its options, its inputs, and the setting in which it computes."""

from __future__ import annotations

import contextlib
import dataclasses
import os
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
import polars as pl

from bikejax._errors import MAX_RATE, InputError
from bikejax._ledger import Ledger, counted, some
from bikejax._options import Options, check_timezone
from bikejax.chain.tiling import single_use
from bikejax.demand.estimators import estimate
from bikejax.demand.events import Period, Trips
from bikejax.demand.rates import Demand, clock_minute, clock_text
from bikejax.io import demand_table
from bikejax.io.download import is_url, public
from bikejax.io.formats import is_path, open_tables
from bikejax.io.headers import ROLES
from bikejax.io.history import read_history
from bikejax.io.ids import Matcher
from bikejax.io.sources import Workspace
from bikejax.io.stations import Network, read_network
from bikejax.io.tables import Source, Table
from bikejax.io.times import Clock
from bikejax.io.trips import is_trips, missing_trip_roles, read_trips
from bikejax.workflows.city import City

Output = str | os.PathLike[str] | None
_FOR_TRIPS = ("from_date", "to_date", "days", "interval", "estimator", "by_day", "status_history")


def _plain(value: Any) -> Any:
    """An option as JSON."""
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if is_url(value):
        return public(value)
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)
    if value is None or isinstance(value, bool | int | float | str | dict):
        return value
    return str(value) if is_path(value) or hasattr(value, "isoformat") else f"a {type(value).__name__}"


@dataclasses.dataclass
class Job:
    """One run of one command."""

    command: str
    options: Options
    # The command's own options, for the record.
    settings: dict[str, Any]
    space: Workspace
    hardware: list[Any]
    assumptions: dict[str, str] = dataclasses.field(default_factory=dict)
    # Headline numbers for `run.json`.
    facts: dict[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def devices(self) -> list[Any] | None:
        """The devices to share the stations over, if there are several."""
        return self.hardware if len(self.hardware) > 1 else None

    @contextlib.contextmanager
    def computing(self) -> Iterator[None]:
        with jax.enable_x64(True), jax.default_device(self.hardware[0]), single_use():
            yield

    def check_columns(self) -> None:
        """Once all is read, a name given in `--columns` and never found is a mistake."""
        for role in sorted(set(self.space.columns) - self.space.columns_used):
            raise InputError(f"--columns gives {role}={self.space.columns[role]}, but no input has that column.")

    @property
    def ledger(self) -> Ledger:
        return self.space.ledger

    @property
    def prices(self) -> dict[str, Any]:
        return {"rental_penalty": self.options.rental_penalty, "return_penalty": self.options.return_penalty}

    def recorded_options(self) -> dict[str, Any]:
        return {name: _plain(value) for name, value in (vars(self.options) | self.settings).items()}

    def city(
        self,
        inputs: Source | Sequence[Source],
        stations: Source,
        status: Source | None = None,
        *,
        period: Period | None = None,
    ) -> City:
        """Trips or a demand table, told apart by their columns. `period` narrows the days to estimate from."""
        network = read_network(stations, status, self.space)
        tables = self._recognised(open_tables(inputs, self.space, "input"), trips_only=period is not None)
        trips = None
        if is_trips(tables[0]):
            trips, demand = self._from_trips(tables, network, period)
        else:
            demand = demand_table.read_demand(tables, network, self.ledger)
            self.assumptions["Demand"] = f"as given in {some(table.name for table in tables)}"
            if unused := [
                name for name in _FOR_TRIPS if str(getattr(self.options, name)) != str(getattr(Options, name))
            ]:
                flags = ", ".join("--" + name.removesuffix("_date").replace("_", "-") for name in unused)
                self.ledger.warn(f"The input is a demand table, so options for trips had no effect: {flags}.")

        rows = np.flatnonzero(network.frame["planned"].to_numpy())
        demand = self._over_horizon(demand.at_stations(rows))
        if not demand.seen.any():
            raise InputError("No station with demand can be planned. Check the stations' capacities and status.")
        if idle := [name for name, seen in zip(demand.ids, demand.seen, strict=True) if not seen]:
            self.ledger.leave_out("stations", "no demand in the input, so listed as idle", len(idle), idle)
        prices = self.options.rental_penalty, self.options.return_penalty
        self.assumptions["Penalties"] = "{:g} for a lost rental, {:g} for a lost return".format(*prices)
        return City(network.frame.filter("planned"), demand, trips, rows)

    def demand(self, inputs: Source | Sequence[Source], stations: Source | None) -> Demand:
        """From trips, with or without a station list."""
        network = None if stations is None else read_network(stations, None, self.space)
        tables = self._recognised(open_tables(inputs, self.space, "trips"), trips_only=True)
        demand = self._from_trips(tables, network, None)[1]
        idle = [name for name, seen in zip(demand.ids, demand.seen, strict=True) if not seen]
        self.ledger.leave_out("stations", "no trips on the chosen days", len(idle), idle)
        return self._over_horizon(demand.at_stations(np.flatnonzero(demand.seen)))

    def period(self) -> Period:
        return Period(*self.options.dates(), self.options.days)

    def _recognised(self, tables: list[Table], *, trips_only: bool) -> list[Table]:
        trips = [table for table in tables if is_trips(table)]
        demands = [table for table in tables if not is_trips(table) and demand_table.is_demand(table)]
        if demands and (trips_only or trips) and (not trips or any(table.named for table in demands)):
            wanted = f"{self.command} needs trips" if trips_only else "the other files are trips"
            raise InputError(f"{demands[0].name} is a demand table, and {wanted}. Give trip files only.")
        kept = trips or demands
        for table in tables:
            if table not in kept:
                if table.named or not kept:
                    raise _not_recognised(table, trips_only)
                self.ledger.leave_out(
                    "files", "no columns of trips" if trips else "no columns of demand", 1, [table.name]
                )
        if not kept:
            raise InputError("No table was found in the input. Give CSV, gz, zip, xlsx or Parquet files.")
        return kept

    def _from_trips(self, tables: list[Table], network: Network | None, period: Period | None) -> tuple[Trips, Demand]:
        options, period = self.options, period or self.period()
        zone = options.timezone or (network.feed.timezone() if network and network.feed else None)
        clock = Clock(zone and check_timezone(zone), options.date_order)
        trips, history = read_trips(tables, network, clock, self.ledger), None
        if options.status_history is not None:
            matcher = network.matcher if network else Matcher(pl.DataFrame({"station_id": trips.ids}))
            history = read_history(options.status_history, matcher, clock, self.space)
        demand, basis = estimate(
            trips, period, int(options.interval), options.estimator, options.by_day, history, self.ledger
        )
        self.assumptions["Demand"] = f"{basis}; estimator {options.estimator}"
        return trips, demand

    def _over_horizon(self, demand: Demand) -> Demand:
        start, end = (
            None if t is None else clock_minute(o, t)
            for o, t in (("--start", self.options.start), ("--end", self.options.end))
        )
        demand = demand.within(start, end)
        demand = demand if self.options.day is None else demand.on_day(self.options.day)
        if demand.rates.max(initial=0) > MAX_RATE:
            _, _, station, interval = np.unravel_index(demand.rates.argmax(), demand.rates.shape)
            raise InputError(
                f"Station {demand.ids[station]} has more than {MAX_RATE:,} arrivals in the interval at "
                f"{clock_text(demand.edges[interval])}. Check the input, or shorten the interval."
            )
        lengths = f" of {demand.minutes[0]} minutes" if len(set(demand.minutes)) == 1 else ""
        self.assumptions["Horizon"] = f"{demand.horizon}, {counted(len(demand.minutes), 'intervals')}{lengths}"
        return demand


def _not_recognised(table: Table, trips_only: bool) -> InputError:
    missing = missing_trip_roles(table)
    other = "" if trips_only else " A demand table needs station_id, start, rentals and returns."
    if not any(table.headers):
        return table.not_a_table()
    return InputError(
        f"{table.name} has no column for {', '.join(missing)}. Its columns are {some(table.headers, 20)}. "
        f"Name the missing ones, as in --columns {missing[0]}=HEADER.{other}"
    )


def _devices(choice: str) -> list[Any]:
    try:
        return jax.local_devices(backend=None if choice == "auto" else choice)
    except RuntimeError:
        raise InputError('JAX finds no GPU. Install it with pip install ".[cuda]", or pass --device cpu.') from None


@contextlib.contextmanager
def running(command: str, keywords: dict[str, Any], **settings: Any) -> Iterator[Job]:
    """A job, with JAX in float64 on the chosen device until it ends."""
    options = Options(**keywords)
    if unknown := set(options.columns or ()) - set(ROLES):
        raise InputError(f"--columns names {some(unknown)}, which is no role. The roles are {', '.join(ROLES)}.")
    with Workspace(Ledger(), dict(options.columns or {}), options.encoding) as space:
        job = Job(command, options, settings, space, _devices(options.device))
        with job.computing():
            yield job
