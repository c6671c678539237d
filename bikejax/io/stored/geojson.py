"""Places as GeoJSON."""

from __future__ import annotations

import json

import polars as pl

from bikejax._ledger import printable


def geojson_of(places: pl.DataFrame) -> bytes:
    """A point for each row that has `lat` and `lon`. If there is a column `truck`, a line joins each truck's rows."""
    places = places.drop_nulls(["lat", "lon"])
    features = []
    routes = places.partition_by("truck", as_dict=True) if "truck" in places else {}
    for (truck,), route in routes.items():
        if len(route) > 1:
            features.append(_feature("LineString", route["lon", "lat"].rows(), {"truck": truck}))
    for row in places.to_dicts():
        place = [row.pop("lon"), row.pop("lat")]
        features.append(_feature("Point", place, row))
    collection = {"type": "FeatureCollection", "features": features}
    return json.dumps(collection, ensure_ascii=False).encode()


def _feature(kind: str, coordinates: object, properties: object) -> dict[str, object]:
    return {
        "type": "Feature",
        "geometry": {"type": kind, "coordinates": coordinates},
        "properties": printable(properties),
    }
