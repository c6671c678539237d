"""What rain, events and closures do to the rides between stations. A ride counts at the time at which it begins."""

from __future__ import annotations

import dataclasses

import numpy as np
import polars as pl
from jaxtyping import Float

from bikejax.demand.changes import Changes, Effects
from bikejax.demand.flows import Flows, flows_to_nowhere
from bikejax.networks.network import OUTSIDE

_ENDS = ("origin", "destination")


def flows_under(changes: Changes, day: int, flows: Flows) -> Flows:
    """For flows of one kind of day, among all the listed stations."""
    edges = changes.edges_within(flows.grid.edges, [day])
    flows = flows.cut(lambda grid: grid.on_edges(edges))
    _, stations = changes.walk.shape
    usual = np.stack([_trips_by(flows.rows, end, stations) for end in _ENDS])
    effects = changes.effects(day, edges, usual)
    rows = pl.concat([_scaled(flows.rows, effects), _added(flows, effects)], how="vertical_relaxed")
    for end in _ENDS:
        rows = _redirected(rows, end, effects)
    return flows._replace(rows=rows.filter(pl.col("trips") > 0))


def _trips_by(rows: pl.DataFrame, end: str, stations: int) -> Float[np.ndarray, " station"]:
    at_stations = rows.filter(pl.col(end) != OUTSIDE)
    return np.bincount(at_stations[end].to_numpy(), at_stations["trips"].to_numpy(), stations)


def _at(by_station: np.ndarray, rows: pl.DataFrame, end: str, outside: float) -> np.ndarray:
    # The row past the last station is the one that `OUTSIDE` picks.
    padded = np.pad(by_station, [(0, 1), (0, 0)], constant_values=outside)
    return padded[rows[end].to_numpy(), rows["interval"].to_numpy()]


def _scaled(rows: pl.DataFrame, effects: Effects) -> pl.DataFrame:
    """A ride has the factors of both of its ends. A round trip has that of its station once."""
    at_origin, at_destination = (_at(effects.own_scale, rows, end, outside=1) for end in _ENDS)
    is_round_trip = (rows["origin"] == rows["destination"]).to_numpy()
    factor = effects.city_scale[rows["interval"].to_numpy()] * at_origin * np.where(is_round_trip, 1, at_destination)
    return rows.with_columns(pl.col("trips") * factor)


def _added(flows: Flows, effects: Effects) -> pl.DataFrame:
    """Every ride has two ends. Where only one is given, the other is where the city's usual riders have theirs."""
    given = effects.added.sum(axis=1)
    lacking = given.max(axis=0) - given
    riders = effects.added + effects.share_of_city[..., None] * lacking[:, None]
    everywhere = flows.grid.at_stations(np.zeros(len(effects.closed), int))
    added = flows_to_nowhere(dataclasses.replace(everywhere, rates=riders[:, None], electric=None))
    return added.rows.select(flows.rows.columns)


def _redirected(rows: pl.DataFrame, end: str, effects: Effects) -> pl.DataFrame:
    is_closed = _at(effects.closed, rows, end, outside=False)
    detours = pl.DataFrame(effects.detours._asdict()).rename({"closed": end})
    detours = detours.cast({key: rows.schema[key] for key in (end, "interval")})
    moved = rows.filter(is_closed).join(detours, [end, "interval"], maintain_order="left_right")
    moved = moved.with_columns(pl.col("neighbour").alias(end), pl.col("trips") * pl.col("share"))
    return pl.concat([rows.filter(~is_closed), moved.select(rows.columns)], how="vertical_relaxed")
