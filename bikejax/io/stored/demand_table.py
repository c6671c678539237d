"""The demand table: `station_id, start, rentals, returns`, and some optional columns."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
import polars as pl

from bikejax._errors import MAX_RATE, InputError
from bikejax._ledger import Ledger, counted, some
from bikejax._memory import must_fit
from bikejax.demand.dormant import EVENTS, STOPPED, Dormant
from bikejax.demand.estimate import Censoring, Estimate
from bikejax.demand.rates import Demand
from bikejax.io.files.tables import Table
from bikejax.io.inputs.cells.numbers import checked
from bikejax.io.inputs.stations.listing import StationList
from bikejax.io.inputs.stations.types import HAS_TYPES
from bikejax.io.stored.intervals import by_interval, on_the_clock, opening_of, rows_of_all, with_day, with_intervals
from bikejax.time.clock import DAY_MINUTES, clock_text

_SIDES = ("rentals", "returns")
_ELECTRIC = ("rentals_electric", "returns_electric")
# A part may exceed its whole by this share, since tables are often rounded.
_ROUNDING = 1e-3
_RATE = f"Give the expected arrivals in the interval, from 0 to {MAX_RATE:,}."
# No slot starts a whole day after the opening, or lasts for two days.
_SLOT_SHAPE = (DAY_MINUTES, 2 * DAY_MINUTES)


def is_demand(table: Table) -> bool:
    return table.has("rentals") or table.has("returns")


def read_demand(tables: Sequence[Table], listed: StationList, ledger: Ledger) -> Estimate:
    """The demand at every listed station."""
    name = tables[0].name
    rows = rows_of_all(tables, _rows)
    if rows.is_empty():
        raise InputError(f"{name} has no rows of demand. Check the file.")
    repeats = rows.filter(pl.struct("station_id", "day", "start").is_duplicated())
    if len(repeats):
        station, start = repeats["station_id", "start"].row(0)
        raise InputError(
            f"{name} has more than one row for station {station} at {clock_text(start)}. "
            "Keep one, or tell them apart with a day column."
        )
    opening = opening_of(rows["start"].unique(maintain_order=True).to_numpy())
    rows, days = with_intervals(name, rows, opening, ledger)
    rows = _at_listed_stations(name, rows, listed, ledger)

    # Rows may have intervals of their own. Each distinct start and length is a slot, found as one number.
    as_one_number = np.ravel_multi_index((rows["offset"].to_numpy(), rows["minutes"].to_numpy()), _SLOT_SHAPE)
    slots, slot = np.unique(as_one_number, return_inverse=True)
    offset, length = np.unravel_index(slots, _SLOT_SHAPE)
    kinds = len(days) if days else 1
    shape = kinds, len(listed.frame), len(slots)
    must_fit("days, stations and intervals", f"Give {name} fewer or longer intervals.", *shape, bytes_each=64)
    station = rows["station"].to_numpy()

    def by_slot(columns: Sequence[str]) -> np.ndarray:
        rates = np.zeros((len(columns), *shape))
        for side, column in enumerate(columns):
            np.add.at(rates[side], (rows["kind"].to_numpy(), station, slot), rows[column].to_numpy())
        return rates

    seen = np.bincount(station, minlength=len(listed.frame)) > 0
    missing = int(seen.sum()) * kinds * len(slots) - len(rows)
    if missing > 0 and len(set(length)) == 1:
        ledger.note(f"{name} has no row for {counted(missing, 'intervals')}, taken as no demand.")
    demand = Demand.from_slots(listed.ids, days, opening + offset, length, by_slot(_SIDES), seen)
    if tables[0].space.needs_types:
        electric = Demand.from_slots(listed.ids, days, opening + offset, length, by_slot(_ELECTRIC), seen)
        demand = dataclasses.replace(demand, electric=electric.rates)
    elif tables[0].has(*_ELECTRIC):
        ledger.note(HAS_TYPES)
    marked = rows.filter(pl.col("dormant").is_in([STOPPED, EVENTS])).unique("station", maintain_order=True)
    dormant = [Dormant(demand.ids[row], why) for row, why in marked["station", "dormant"].rows()]
    return Estimate(demand, dormant=dormant, lacking_a_day=_lacking_a_day(name, rows, demand, ledger))


def _lacking_a_day(name: str, rows: pl.DataFrame, demand: Demand, ledger: Ledger) -> list[str]:
    """A station that opened in spring has no rows for winter. Unknown demand is not the same as none."""
    has_rows = np.zeros((demand.kinds, len(demand.ids)), bool)
    has_rows[rows["kind"].to_numpy(), rows["station"].to_numpy()] = True
    kind, station = np.nonzero(demand.seen & ~has_rows)
    if not (len(station) and demand.days):
        return []
    lacking = some((f"{demand.ids[row]} on {demand.days[day]}" for day, row in zip(kind, station, strict=True)), 8)
    ledger.found(
        f"In {name}, stations have no rows for a whole kind of day: {lacking}.",
        "They count as having no riders then, but lose no docks for it. If they have none, give a row of zeros.",
    )
    return [demand.ids[row] for row in np.unique(station)]


def _rows(table: Table) -> pl.DataFrame:
    text = table.read(["station_id", "start", *_SIDES], ["minutes", "day", "dormant", *_ELECTRIC])
    rows = on_the_clock(table, text).with_columns(checked(table, text, side, MAX_RATE, _RATE) for side in _SIDES)
    if not table.space.needs_types:
        return rows
    if not table.has(*_ELECTRIC):
        raise InputError(
            f"--ebikes needs the demand by type, and {table.name} has no columns {' and '.join(_ELECTRIC)}. "
            "Make it with bikejax demand from trips that have types, or leave out --ebikes."
        )
    for whole, part in zip(_SIDES, _ELECTRIC, strict=True):
        rows = rows.with_columns(checked(table, text, part, MAX_RATE, _RATE))
        too_many = rows.filter(pl.col(part) > pl.col(whole) * (1 + _ROUNDING) + _ROUNDING)
        if len(too_many):
            station, start = too_many["station_id", "start"].row(0)
            raise InputError(
                f"In {table.name}, {part} for station {station} at {clock_text(start)} is more than {whole}, which "
                "must include it."
            )
    return rows.with_columns(
        pl.min_horizontal(part, whole).alias(part) for whole, part in zip(_SIDES, _ELECTRIC, strict=True)
    )


def _at_listed_stations(name: str, rows: pl.DataFrame, listed: StationList, ledger: Ledger) -> pl.DataFrame:
    """The rows of the stations that are in the list, with the place there of each as `station`."""
    ids = rows["station_id"].unique(maintain_order=True).to_list()
    match = listed.matcher.judged_match(name, ids, ledger)
    ledger.note(f"Demand was joined to the stations' {match.key}.")
    ledger.leave_out_each("stations", "in the demand table but not in the station list", match.unmatched(ids))
    station = pl.col("station_id").replace_strict(ids, match.rows.tolist(), return_dtype=pl.Int32)
    return rows.with_columns(station=station).filter(pl.col("station") >= 0)


def demand_frame(estimate: Estimate) -> pl.DataFrame:
    """The column `dormant` is there only if some station is, so that a plan from the table gives it no order."""
    demand = estimate.demand
    table = by_interval(demand, rentals=demand.rentals, returns=demand.returns, minutes=demand.minutes)
    if demand.electric is not None:
        table = table.with_columns(
            **{name: rates.ravel() for name, rates in zip(_ELECTRIC, demand.electric, strict=True)}
        )
    if not estimate.dormant:
        return table
    return table.with_columns(dormant=pl.col("station_id").replace_strict(estimate.why_dormant(), default=None))


def censoring_frame(demand: Demand, censoring: Censoring) -> pl.DataFrame:
    """`censoring.csv`: each station's riders in a day, served and in all, and its shares of time empty and full."""
    day, station = np.indices((demand.kinds, len(demand.ids))).reshape(2, -1)
    ids = pl.Series(demand.ids, dtype=pl.String).gather(station)
    share_empty, share_full = censoring.blocked.rates / demand.minutes.sum()
    of_each_interval = {
        "served_rentals": censoring.served.rentals,
        "served_returns": censoring.served.returns,
        "rentals": demand.rentals,
        "returns": demand.returns,
        "time_empty": share_empty,
        "time_full": share_full,
    }
    totals = {name: values.sum(axis=-1).ravel() for name, values in of_each_interval.items()}
    table = pl.DataFrame({"station_id": ids, **totals, "bounded": ids.is_in(list(censoring.bounded))})
    return with_day(table, demand, day)
