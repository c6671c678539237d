"""The five test stations of Ofer Kolka's thesis (Tel Aviv University, 2011), and the figures that it reports."""

from __future__ import annotations

import csv
from importlib import resources
from typing import NamedTuple

import numpy as np
from jaxtyping import Float


class ThesisStations(NamedTuple):
    """Expected arrivals in 72 intervals from 06:00."""

    names: tuple[str, ...]
    rentals: Float[np.ndarray, "5 72"]
    returns: Float[np.ndarray, "5 72"]
    capacity: int = 30
    minutes: int = 15


def shipped_rows(name: str) -> list[dict[str, str]]:
    text = (resources.files(__package__) / "data" / name).read_text()
    return list(csv.DictReader(text.splitlines()))


def thesis_stations() -> ThesisStations:
    """The test stations of Kolka (2011), Tables 25 to 29: `names`, `rentals`, `returns`, `capacity`, `minutes`.

    Example:
        >>> import bikejax
        >>> thesis = bikejax.thesis_stations()
        >>> bikejax.penalty_curves(thesis.rentals, thesis.returns, thesis.capacity).target.tolist()
        [15, 25, 30, 25, 15]
    """
    rows = shipped_rows("demand.csv")
    names = tuple(dict.fromkeys(row["station_id"] for row in rows))

    def by_station(column: str) -> Float[np.ndarray, "5 72"]:
        return np.array([float(row[column]) for row in rows]).reshape(len(names), -1)

    return ThesisStations(names, by_station("rentals"), by_station("returns"))
