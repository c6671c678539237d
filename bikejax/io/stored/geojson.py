"""Truck routes as GeoJSON."""

from __future__ import annotations

import json

import polars as pl

from bikejax._ledger import printable


def routes_geojson(calls: pl.DataFrame) -> bytes:
    """A line for each truck, and a point for each of its calls. `calls` is `routes.csv` with `lat` and `lon`."""
    calls = calls.drop_nulls(["lat", "lon"])
    features = []
    for (truck,), route in calls.partition_by("truck", as_dict=True).items():
        if len(route) > 1:
            features.append(_feature("LineString", route["lon", "lat"].rows(), {"truck": truck}))
    for call in calls.to_dicts():
        place = [call.pop("lon"), call.pop("lat")]
        features.append(_feature("Point", place, call))
    collection = {"type": "FeatureCollection", "features": features}
    return json.dumps(collection, ensure_ascii=False).encode()


def _feature(kind: str, coordinates: object, properties: object) -> dict[str, object]:
    return {
        "type": "Feature",
        "geometry": {"type": kind, "coordinates": coordinates},
        "properties": printable(properties),
    }
