"""How long trucks take from place to place: by given times, by a routing server, or as the crow flies."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float

from bikejax._errors import InputError
from bikejax._ledger import Ledger, some
from bikejax.files.cache import cache_folder
from bikejax.files.workspace import Workspace
from bikejax.inputs.geography import seconds_as_the_crow_flies
from bikejax.inputs.matrix import FASTEST_DRIVE, Matrix
from bikejax.inputs.osrm import Osrm


class Driving(NamedTuple):
    """What the user says of the roads: `--depot`, the km/h as the crow flies, a shift's minutes, and any times."""

    depot: str | tuple[float, float] | None
    speed: float
    shift: float
    matrix: Matrix | None
    osrm: Osrm | None

    def seconds_between(self, places: pl.DataFrame, ledger: Ledger) -> Float[np.ndarray, "place place"]:
        """It is infinite where there is no road."""
        if self.matrix is not None:
            ledger.assumptions["Driving"] = "by the given travel times"
            return self.matrix.between(places)
        unplaced = places.filter(pl.col("lat").is_null())["station_id"]
        if len(unplaced):
            raise InputError(
                f"Trucks need the lat and lon of {some(unplaced)}, or else --travel-times. Give one of them."
            )
        if self.osrm is not None:
            ledger.assumptions["Driving"] = f"by {self.osrm.name}"
            return self.osrm.between(places, ledger)
        ledger.assumptions["Driving"] = f"{self.speed:g} km/h as the crow flies"
        return seconds_as_the_crow_flies(places, self.speed)


def driving_of(request: Any, space: Workspace) -> Driving:
    """From the request of a job that has trucks."""
    if request.travel_times is not None and request.osrm is not None:
        raise InputError("--travel-times and --osrm both give the driving times. Give only one of them.")
    matrix = None
    if request.travel_times is not None:
        matrix = Matrix(request.travel_times, space, "travel times", FASTEST_DRIVE)
    osrm = None
    if request.osrm is not None:
        output = None if request.output is None else Path(request.output).expanduser()
        osrm = Osrm(request.osrm, cache_folder() or output)
    return Driving(request.depot, request.speed, request.shift, matrix, osrm)
