"""How long trucks take from place to place: by given times, by a routing server, or as the crow flies."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool, Float

from bikejax._errors import InputError
from bikejax._geography import seconds_as_the_crow_flies
from bikejax._ledger import Ledger, some
from bikejax._paths import path_of
from bikejax.consistency.travel_times import DRIVING
from bikejax.io.files.cache import cache_folder
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.matrix import Matrix
from bikejax.io.inputs.osrm import Osrm
from bikejax.options.trucks import TruckOptions


class Driving(NamedTuple):
    """What the user says of the roads: `--depot`, the km/h as the crow flies, a shift's minutes, and any times."""

    depot: str | tuple[float, float] | None
    speed: float
    shift: float
    matrix: Matrix | None
    osrm: Osrm | None

    def can_place(self, stations: pl.DataFrame) -> Bool[np.ndarray, " station"]:
        """The stations for which there are times, or coordinates to work those out from."""
        if self.matrix is not None:
            return self.matrix.knows(stations)
        return stations["lat"].is_not_null().to_numpy()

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


def driving_of(options: TruckOptions, space: Workspace) -> Driving:
    if options.travel_times is not None and options.osrm is not None:
        raise InputError("--travel-times and --osrm both give the driving times. Give only one of them.")
    matrix = None
    if options.travel_times is not None:
        matrix = Matrix(options.travel_times, space, "travel times", DRIVING)
    osrm = None
    if options.osrm is not None:
        output = None if options.output is None else path_of(options.output)
        osrm = Osrm(options.osrm, cache_folder() or output)
    return Driving(options.depot, options.speed, options.shift, matrix, osrm)
