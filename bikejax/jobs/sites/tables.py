"""The tables of stations that open and close."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float

from bikejax.city.city import City
from bikejax.city.siting.design import ClosedSite, SiteDesign, SitePlan
from bikejax.city.siting.places import Places
from bikejax.demand.dormant import EVENTS, STOPPED, Dormant
from bikejax.demand.estimate import Estimate
from bikejax.io.stored.demand_table import demand_frame
from bikejax.io.stored.station_table import station_frame

# A range leaves out this share of a site's analogues at each end, by their weights.
_TAIL = 0.05
# A rough volume may be off by this share, which widens the ranges of its riders. It is an assumption.
ROUGHNESS = 0.25
_RANGED = ("capacity", "target", "rentals", "trips_gained")
_COLUMNS = (
    *("chosen", "capacity", "target", "rentals", "returns", "trips_gained"),
    *(f"{name}_{end}" for name in _RANGED for end in ("low", "high")),
)


def sites_table(places: Places, design: SiteDesign) -> pl.DataFrame:
    """A row for each kind of day, and each candidate or closed station."""
    is_rough = places.city.stations["trips"].is_not_null()
    by_place = {place: _of_site(site, ROUGHNESS * is_rough[place]) for place, site in design.sites.items()}
    by_place |= {place: _of_closure(closure) for place, closure in design.closures.items()}
    city = places.city.at(np.array(list(by_place)))
    kinds = city.demand.kinds

    def column(name: str) -> np.ndarray:
        return np.stack([np.broadcast_to(values[name], kinds) for values in by_place.values()], axis=-1)

    closed = np.isin(list(by_place), places.closing)
    return city.table(name="name", **{name: column(name) for name in _COLUMNS}, closed=closed)


def _of_site(site: SitePlan, roughness: float) -> dict[str, Any]:
    rentals, returns = site.rates.sum(axis=-1)
    values = {
        "chosen": site.chosen,
        "capacity": site.size.docks,
        "target": site.size.stock.astype(np.int64),
        "rentals": rentals,
        "returns": returns,
        "trips_gained": site.gain,
    }
    by_analogue = {
        "capacity": site.size.docks_by_analogue,
        "target": site.size.stock_by_analogue,
        "rentals": site.analogues.rates[:, 0].sum(axis=-1),
        "trips_gained": site.gain_by_analogue,
    }
    for name, spread in by_analogue.items():
        low, high = np.quantile(
            spread, [_TAIL, 1 - _TAIL], axis=0, weights=site.analogues.weight, method="inverted_cdf"
        )
        values[f"{name}_low"] = np.minimum(low, values[name])
        values[f"{name}_high"] = np.maximum(high, values[name])
    for name in ("rentals", "trips_gained"):
        values[f"{name}_low"] = (1 - roughness) * values[f"{name}_low"]
        values[f"{name}_high"] = (1 + roughness) * values[f"{name}_high"]
    return values


def _of_closure(closure: ClosedSite) -> dict[str, Any]:
    values = {"chosen": False, "capacity": 0, "target": 0, "rentals": 0.0, "returns": 0.0, "trips_gained": closure.gain}
    return values | {f"{name}_{end}": values[name] for name in _RANGED for end in ("low", "high")}


def neighbours_table(places: Places, design: SiteDesign) -> pl.DataFrame:
    """The old stations whose riders change, the closed ones too."""
    now = places.city.demand.rates
    then = design.city.demand.rates
    (rows,) = np.nonzero(places.exists & (now != then).any(axis=(0, 1, 3)))
    rentals_now, returns_now = now[:, :, rows].sum(axis=-1)
    rentals, returns = then[:, :, rows].sum(axis=-1)
    city = places.city.at(rows)
    return city.table(name="name", rentals_now=rentals_now, rentals=rentals, returns_now=returns_now, returns=returns)


def average_day(places: Places, design: SiteDesign) -> pl.DataFrame:
    """`sites.csv` with the kinds of day weighted together, and with each row's `place`. It has no stocks."""
    table = sites_table(places, design)
    rows = [*design.sites, *design.closures]

    def weighted(name: str) -> Float[np.ndarray, " row"]:
        return places.shares @ table[name].to_numpy().reshape(-1, len(rows))

    varying = [name for name in _COLUMNS if table[name].dtype.is_float()]
    first_day = table.head(len(rows)).drop("target", "target_low", "target_high", "day", strict=False)
    return first_day.with_columns(place=pl.Series(rows), **{name: weighted(name) for name in varying})


class Totals(NamedTuple):
    """Of the average day. The new stations have `taken` rentals from old ones, and closed ones `moved` theirs."""

    gain: float
    gain_low: float
    gain_high: float
    new_rentals: float
    taken: float
    displaced: float
    moved: float
    docks_built: int

    @classmethod
    def of(cls, places: Places, design: SiteDesign) -> Totals:
        rows = average_day(places, design).filter(pl.col("chosen") | pl.col("closed"))
        gain, gain_low, gain_high = (float(rows[f"trips_gained{end}"].sum()) for end in ("", "_low", "_high"))
        return cls(
            gain,
            gain_low,
            gain_high,
            new_rentals=float(rows["rentals"].sum()),
            taken=float(places.shares @ design.taken),
            displaced=float(sum(places.shares @ closure.rentals for closure in design.closures.values())),
            moved=float(sum(places.shares @ closure.moved for closure in design.closures.values())),
            docks_built=int(rows["capacity"].sum()),
        )


def map_table(places: Places, design: SiteDesign) -> pl.DataFrame:
    """A row for every place, on the average day. `plan` is `open`, `close`, `not chosen` or `keep`."""
    changes = average_day(places, design).select("station_id", "trips_gained")
    is_open = design.city.stations["is_open"].to_numpy()
    exists = places.exists
    rentals_now, rentals = (places.shares @ city.demand.rentals.sum(axis=-1) for city in (places.city, design.city))
    table = places.city.stations.select(
        "station_id",
        "name",
        plan=np.select([is_open & exists, is_open, exists], ["keep", "open", "close"], "not chosen"),
        capacity=design.city.capacity,
        change=design.city.capacity - exists * places.city.capacity,
        rentals_now=rentals_now,
        rentals=rentals,
        lat="lat",
        lon="lon",
    )
    return table.join(changes, "station_id", how="left", maintain_order="left")


def city_tables(city: City) -> dict[str, pl.DataFrame]:
    """The open stations and their demand. One whose demand is unknown has no rows of it."""
    is_open = city.stations["is_open"].to_numpy()
    evidence = city.stations["station_id", "evidence"].filter(is_open)
    dormant = [Dormant(*row) for row in evidence.filter(pl.col("evidence").is_in([STOPPED, EVENTS])).rows()]
    known = city.demand.at_stations(np.flatnonzero(is_open & city.demand.seen))
    return {
        "demand.csv": demand_frame(Estimate(known, dormant=dormant)),
        "stations.csv": station_frame(city.stations.filter(is_open)),
    }
