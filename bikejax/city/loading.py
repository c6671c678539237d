"""From the user's files to a city. What was assumed or left out on the way goes to the workspace's ledger."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl
from jaxtyping import Int

from bikejax._errors import MAX_RATE, InputError
from bikejax._ledger import Ledger, counted, some
from bikejax.city.changed import ANY_DAY, CityChanges
from bikejax.city.changes import changes_of, changes_on
from bikejax.city.city import City
from bikejax.city.contract import FOR_A_CONTRACT, contract_of, remark_on_mixed_days
from bikejax.city.estimation import estimated, note_dormant
from bikejax.city.past import read_past
from bikejax.city.period import period_of
from bikejax.city.recognising import InputKind, recognise
from bikejax.city.seasons import estimates_by_season, with_seasons
from bikejax.consistency.riders import remark_on_missing_ebikes, remark_on_riders_left_out
from bikejax.demand.changes import Changes
from bikejax.demand.dormant import EVENTS, STOPPED
from bikejax.demand.estimate import Estimate
from bikejax.demand.estimators import Past
from bikejax.demand.rates import Demand
from bikejax.demand.redrawing import FEWEST_DAYS, Redrawn
from bikejax.io.files.tables import Table
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.stations.listing import StationList, clock_of, read_station_list
from bikejax.io.stored.demand_table import read_demand
from bikejax.options.declaring import Source, declared
from bikejax.options.shared import FOR_TRIPS, Options
from bikejax.station.contract import Contract
from bikejax.time.clock import clock_minute, clock_text


def load_city(options: Options, space: Workspace, inputs: Source, stations: Source, status: Source = None) -> City:
    """The inputs are trips, a demand table or a status history."""
    return city_with(options, space, inputs, read_station_list(options, space, stations, status))


def city_with(options: Options, space: Workspace, inputs: Source, listed: StationList) -> City:
    """`load_city`, once the stations have been read."""
    ledger = space.ledger
    kind, tables = recognise(
        options.command, inputs, [InputKind.TRIPS, InputKind.DEMAND, InputKind.HISTORY], listed.matcher, space
    )
    contract = contract_of(options, space, listed)
    past = None
    by_season = {}
    if kind == InputKind.DEMAND:
        if options.seasons:
            raise InputError(
                "--season picks days from the trips, and a demand table has no dates. Give the trips, or name the "
                "seasons in the table's column day and pass --day-weights."
            )
        if options.redraws:
            raise InputError(
                "--bootstrap draws the days of the trips again, and a demand table has only their means. "
                "Give the trips that it was made from, or leave out --bootstrap."
            )
        estimate = read_demand(tables, listed, ledger)
        note_dormant(estimate, ledger)
        note_given_demand(options, kind, tables, ledger)
    else:
        past, period = read_past(options, space, inputs, tables, listed)
        by_season = estimates_by_season(options, past, period, ledger)
        estimate = estimated(options, past, period, ledger)
    changes = changes_for_any_day(options, space, listed)
    city = _with_no_stop_while_closed(city_of(options, listed, estimate, ledger, past, contract, changes))
    if by_season:
        planned = {season: over_horizon(options, own, listed.planned, ledger) for season, own in by_season.items()}
        city = with_seasons(city, planned, ledger)
        _check_days(city.redrawn)
    if city.contract is not None:
        remark_on_mixed_days(city.contract, city.demand, ledger)
    return city


def changes_for_any_day(options: Options, space: Workspace, listed: StationList) -> Changes | None:
    """Those of any day that `--for` names, for a job whose day has no place in time."""
    changes = changes_of(options, space, listed)
    if changes is None:
        return None
    date = period_of(options, clock_of(options, listed.feeds).timezone, Ledger()).target
    return changes_on(changes, date, space.ledger, counted_as=ANY_DAY)


def _with_no_stop_while_closed(city: City) -> City:
    """The city with any changes in its demand. Stops are made just before the horizon, and so as it begins."""
    city = city.with_changes_in_demand()
    if city.changes is None:
        return city
    is_closed = city.changes.closed_on_any_day(city.demand.edges)[:, 0]
    return city._replace(stations=city.stations.with_columns(no_stop=~city.may_stop | is_closed))


def note_given_demand(
    options: Options, kind: InputKind, tables: list[Table], ledger: Ledger, used: Sequence[str] = ()
) -> None:
    """For demand that was read, not estimated. It warns of any option for trips that is not among the `used`."""
    ledger.assumptions["Demand"] = f"as given in {some(table.name for table in tables)}"
    if options.table_of_fines is not None:
        used = [*used, *FOR_A_CONTRACT]
    if options.table_of_changes is not None:
        used = [*used, "for_date"]
    unused = []
    for name, field in declared(Options).items():
        # `--censoring off` asks for nothing, so nothing is missed.
        asks_for_something = str(getattr(options, name)) not in (str(field.default), "off")
        if field.option.panel == FOR_TRIPS and asks_for_something and name not in used:
            unused.append(field.option.flag)
    if unused:
        ledger.warn(f"The input is {kind}, so options for trips had no effect: {', '.join(unused)}.")


def city_of(
    options: Options,
    listed: StationList,
    estimate: Estimate,
    ledger: Ledger,
    past: Past | None = None,
    contract: Contract | None = None,
    changes: Changes | None = None,
) -> City:
    """The listed stations that can be planned, with their demand over the horizon."""
    stations = listed.frame.with_columns(evidence=_evidence(estimate, changes))
    stations = stations.with_columns(lacks_a_day=pl.col("station_id").is_in(list(estimate.lacking_a_day)))
    if past is not None:
        stations = stations.with_columns(unlimited=past.unlimited)
    is_left_out = listed.closed & ~stations["planned"].to_numpy() & (stations["evidence"] == "enough").to_numpy()
    if changes is not None:
        is_left_out[changes.closing] = False
    remark_on_riders_left_out(estimate.demand, is_left_out, "closed", ledger)
    if options.needs_types:
        remark_on_missing_ebikes(estimate.demand, stations, ledger)
    usual = estimate.demand
    estimate = over_horizon(options, estimate, listed.planned, ledger)
    taken = None if listed.status_time is None else listed.status_time.as_datetime()
    city = City(stations[listed.planned], estimate.demand, taken, estimate.censoring, estimate.halves, estimate.redrawn)
    if contract is not None:
        city = city._replace(contract=contract.at(listed.planned))
    if changes is not None:
        receives = np.isin(np.arange(len(stations)), listed.planned[city.active & city.in_service])
        changed = CityChanges(changes.received_by(receives), listed.planned, within_horizon(options, usual))
        city = city._replace(changes=changed)
    _check_days(city.redrawn)
    if not city.active.any():
        raise InputError("No station with demand can be planned. Check the stations' capacities and status.")

    thin = city.stations.filter(evidence="thin")["station_id"]
    idle = city.stations.filter(evidence="none")["station_id"]
    dormant = city.stations.filter(pl.col("evidence").is_in([STOPPED, EVENTS]))["station_id"]
    ledger.leave_out_each("stations", "no demand in the input, so listed as idle", idle)
    ledger.leave_out_each("stations", "not in regular use, so given no order", dormant)
    ledger.leave_out_each("stations", "too few riders to act on, so listed as thin", thin)
    ledger.assumptions["Penalties"] = (
        f"{options.rental_penalty:g} for a lost rental, {options.return_penalty:g} for a lost return"
    )
    weighted = city.ids.filter(city.weight != 1)
    if len(weighted):
        ledger.assumptions["Weights"] = (
            f"the penalties are weighted at {counted(len(weighted), 'stations')}: {some(weighted)}"
        )
    valet = city.ids.filter(city.unlimited)
    if len(valet):
        ledger.assumptions["Valet"] = f"returns have no limit at {counted(len(valet), 'stations')}: {some(valet)}"
    return city


def _evidence(estimate: Estimate, changes: Changes | None) -> pl.Series:
    """An event is evidence enough, even at a station that has had no riders."""
    evidence = estimate.evidence()
    for row in changes.rows if changes else ():
        if row.station is not None and any(row.added):
            evidence[row.station] = "enough"
    return pl.Series(evidence)


def within_horizon(options: Options, demand: Demand) -> Demand:
    """The demand for the hours and the kind of day that the options choose."""
    start = None if options.start is None else clock_minute("--start", options.start)
    end = None if options.end is None else clock_minute("--end", options.end)
    demand = demand.within(start, end)
    if options.day is None:
        return demand
    return demand.on_day(options.day)


def over_horizon(options: Options, estimate: Estimate, rows: Int[np.ndarray, " row"], ledger: Ledger) -> Estimate:
    """The estimate at those stations, for the chosen hours and kind of day."""
    if options.day is not None:
        estimate = estimate._replace(halves=None)
    estimate = estimate.map(lambda demand: within_horizon(options, demand.at_stations(rows)))
    demand = estimate.demand
    _check_rates(demand)
    horizon = f"{demand.horizon}, {counted(len(demand.minutes), 'intervals')}"
    if len(set(demand.minutes)) == 1:
        horizon += f" of {demand.minutes[0]} minutes"
    ledger.assumptions["Horizon"] = horizon
    return estimate


def _check_days(redrawn: Redrawn | None) -> None:
    if redrawn is None:
        return
    for kind, drawn in redrawn.by_kind.items():
        if drawn.days < FEWEST_DAYS:
            of_kind = f" of the kind {kind}" if kind else ""
            raise InputError(
                f"--bootstrap needs at least {FEWEST_DAYS} days to tell how days differ, and the trips have "
                f"{counted(drawn.days, 'days')}{of_kind}. Give more days, or leave out --bootstrap."
            )


def _check_rates(demand: Demand) -> None:
    if demand.rates.max(initial=0) > MAX_RATE:
        *_, station, interval = np.unravel_index(demand.rates.argmax(), demand.rates.shape)
        raise InputError(
            f"Station {demand.ids[station]} has more than {MAX_RATE:,} arrivals in the interval at "
            f"{clock_text(demand.edges[interval])}. Check the input, or shorten the interval."
        )
