"""The time grid of the thesis, as an option."""

from __future__ import annotations

import dataclasses
import math
import numbers
from typing import Literal

import jax
import numpy as np
from jaxtyping import ArrayLike

from bikejax._arrays import is_traced
from bikejax._errors import InputError
from bikejax.station import checks
from bikejax.station.stations import Stations


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Grid:
    """Sums the losses in steps, as the thesis does, instead of integrating them.

    Attributes:
        step: The step in minutes. It must divide the interval.
        rule: `"end"` charges each step at the chances at its end (equation 28, first order), and `"midpoint"`
            at its middle (equation 39, second order).
        power: If given, `(I + Q t / power) ** power` stands in for the exponential (equation 30).
    """

    step: float
    rule: Literal["end", "midpoint"] = "end"
    power: int | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.step, numbers.Real) and 0 < self.step < math.inf):
            raise InputError(f"The grid's step is {self.step!r}. Give a number of minutes above 0.")
        if self.rule not in ("end", "midpoint"):
            raise InputError(f"The grid's rule is {self.rule!r}. Choose 'end' or 'midpoint'.")
        if self.power is not None:
            object.__setattr__(self, "power", checks.count("The grid's power", self.power, 1))


def on_grid(grid: Grid, stations: Stations, minutes: ArrayLike | None) -> tuple[Stations, int]:
    """The stations, not valid where traced rates are too high for the grid, and the steps in an interval."""
    steps = _steps_an_interval(grid, minutes)
    if grid.power is None:
        return stations, steps
    most_arrivals_a_step = (stations.rentals + stations.returns).max(axis=-1) / steps
    fine = most_arrivals_a_step <= grid.power
    if not is_traced(fine) and not fine.all():
        busiest = most_arrivals_a_step.max()
        raise InputError(
            f"With {busiest:g} arrivals in a step, power={grid.power} gives negative probabilities. "
            f"Raise it to {math.ceil(busiest)} or more, or shorten the step."
        )
    return stations.valid_where(fine), steps


def _steps_an_interval(grid: Grid, minutes: ArrayLike | None) -> int:
    if minutes is None or is_traced(minutes) or np.ptp(checks.numeric("minutes", minutes)) != 0:
        raise InputError("A grid needs minutes=, one known length for all the intervals.")
    length = float(np.max(minutes))
    steps = round(length / grid.step) if math.isfinite(length) else 0
    if steps < 1 or not math.isclose(steps * grid.step, length):
        raise InputError(
            f"A step of {grid.step:g} minutes does not divide an interval of {length:g}. Choose one that does."
        )
    return steps
