"""Positions on a small map that is drawn in the page itself, with no script."""

from __future__ import annotations

from typing import Any

import numpy as np
from jaxtyping import Float

from bikejax._geography import METRES_A_DEGREE

# In the drawing's own units.
_SIZE = 600
_MARGIN = 24
# A system that lies along a line still gets a map of this shape, and a single station one of this many metres.
_FLATTEST = 0.6
_SMALLEST_METRES = 500
# A dot's radius is this share of the usual gap between stations, within these limits.
_DOT_SHARE = 0.11
_DOT_RADIUS = (2.5, 7)

_Degrees = Float[np.ndarray, " place"]


class Sketch:
    """A map that just holds these places, with north up."""

    def __init__(self, lat: _Degrees, lon: _Degrees) -> None:
        self._middle_lat = (lat.min() + lat.max()) / 2
        self._middle_lon = (lon.min() + lon.max()) / 2
        extent = np.ptp(self._metres(lat, lon), axis=-1)
        longest = max(extent.max(), _SMALLEST_METRES)
        self._scale = _SIZE / longest
        self._size = self._scale * np.maximum(extent, _FLATTEST * longest) + 2 * _MARGIN
        self._places = len(lat)

    def _metres(self, lat: _Degrees, lon: _Degrees) -> Float[np.ndarray, "2 place"]:
        """East and south of the middle."""
        east = (lon - self._middle_lon) * np.cos(np.radians(self._middle_lat))
        return METRES_A_DEGREE * np.stack([east, self._middle_lat - lat])

    def position(self, lat: _Degrees, lon: _Degrees) -> Float[np.ndarray, "2 place"]:
        """A place beyond the map is drawn at its edge."""
        size = self._size[:, None]
        position = size / 2 + self._scale * self._metres(lat, lon)
        return position.clip(_MARGIN / 2, size - _MARGIN / 2).round(1)

    def frame(self) -> dict[str, Any]:
        width, height = self._size.round().tolist()
        radius = np.clip(_DOT_SHARE * _SIZE / np.sqrt(self._places), *_DOT_RADIUS)
        across = (width - 2 * _MARGIN) / self._scale / 1000
        return {"width": width, "height": height, "radius": round(float(radius), 1), "kilometres": round(across, 1)}
