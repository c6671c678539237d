"""The thesis's tables, computed again."""

from __future__ import annotations

import functools
from typing import NamedTuple, SupportsFloat

import jax
import numpy as np
import polars as pl

from bikejax.decisions.robustness import robustness
from bikejax.examples.thesis import shipped_rows, thesis_stations
from bikejax.station.curves import penalty_curves
from bikejax.station.grid import Grid
from bikejax.station.long_run import steady_state
from bikejax.station.patience import Patience
from bikejax.station.results import Curves

# The thesis's stand-in for the exponential is (I + Q/300)^300.
_POWER = 300
# Its waiting riders have a mean patience of 10 minutes, in queues of at most these lengths.
_PATIENCE = Patience(10, queues=(12, 11))

# The tables that need a computation of their own. The others hold one day's penalty curves.
_STEADY_DAYS = 20
_MANY_DAYS = 35
_STEADY_INTERVALS = 36
_WAITING = 37
# By table, how far its figures may be from ours. The tables of simulated intervals have none.
_TOLERANCE = {
    **dict.fromkeys(range(15, 20), 0.003),
    _STEADY_DAYS: 0.001,
    23: 0.03,
    24: 0.03,
    _MANY_DAYS: 0.4,
    _STEADY_INTERVALS: 0.001,
    _WAITING: 0.001,
}
# As (table, station, at). Table 20 disagrees with the thesis's own formula, and Table 24 with its neighbours.
_MISPRINTS = {(20, "homogeneous_asymmetric", 1), (24, "peaks_symmetric", 5)}


class _Figure(NamedTuple):
    """A number that the thesis prints."""

    table: int
    station_id: str
    quantity: str
    at: int
    thesis: float

    @property
    def tolerance(self) -> float | None:
        if self.table == _STEADY_DAYS:
            return _TOLERANCE[self.table] * self.at
        return _TOLERANCE.get(self.table)

    def verdict(self, computed: float) -> str:
        if self.tolerance is None:
            is_lower_end = self.quantity == "ci_low"
            return "inside" if (computed >= self.thesis) == is_lower_end else "outside"
        if abs(computed - self.thesis) <= self.tolerance:
            return "agrees"
        if (self.table, self.station_id, self.at) in _MISPRINTS:
            return "known error"
        return "differs"


class _Calculator:
    """Computes the thesis's figures. Many come from one set of curves, which is kept."""

    def __init__(self) -> None:
        self._thesis = thesis_stations()
        self._curves = functools.cache(self._solve)
        self._waiting = functools.cache(self._solve_with_patience)
        settled = steady_state(self._thesis.rentals, self._thesis.returns, self._thesis.capacity)
        self._steady = np.asarray(settled.penalty)

    def compute(self, figure: _Figure) -> SupportsFloat:
        station = self._thesis.names.index(figure.station_id)
        if figure.quantity == "steady_state":
            if figure.table == _STEADY_INTERVALS:
                return self._steady[station, figure.at]
            return figure.at * self._steady[station].sum()
        if figure.quantity == "largest_gap":
            study = robustness(self._curves(step=1, scale=1 + figure.at / 100), stock=0)
            return 100 * float(study.worst_gap[station]) / float(study.penalty[station])
        if figure.table == _MANY_DAYS:
            return getattr(self._curves(step=1, repeat=500), figure.quantity)[station, figure.at]
        step = int(figure.quantity.removeprefix("step_")) if figure.quantity.startswith("step_") else None
        if figure.table == _WAITING:
            return self._waiting(step)[figure.at]
        return self._curves(step).penalty[station, figure.at]

    def _solve(self, step: int | None, scale: float = 1.0, repeat: int = 1) -> Curves:
        """On a grid of `step` minutes, or with none exactly."""
        thesis = self._thesis
        curves = penalty_curves(
            scale * thesis.rentals,
            scale * thesis.returns,
            thesis.capacity,
            grid=Grid(step, power=_POWER) if step else None,
            minutes=thesis.minutes,
            repeat=repeat,
        )
        return jax.tree.map(np.asarray, curves)

    def _solve_with_patience(self, step: int) -> np.ndarray:
        thesis = self._thesis
        peaks = thesis.names.index("peaks_symmetric")
        curves = penalty_curves(
            thesis.rentals[peaks],
            thesis.returns[peaks],
            thesis.capacity,
            patience=_PATIENCE,
            grid=Grid(step, "midpoint", _POWER),
            minutes=thesis.minutes,
        )
        return np.asarray(curves.penalty)


def reproduce_thesis() -> pl.DataFrame:
    """Each figure of the thesis's Tables 15 to 20, 23, 24 and 30 to 37 beside ours.

    The columns are `table, station_id, quantity, at, thesis, computed, tolerance, verdict`. `at` is the stock,
    except in Table 20 (days), Tables 23 and 24 (per cent change in demand) and Table 36 (interval). Tables 30 to 34
    are the ends of simulated 95% intervals, which the exact curve is `inside` or `outside`. Elsewhere the verdict is
    `agrees`, `differs` or `known error`.
    """
    rows = []
    with jax.enable_x64(True):
        calculator = _Calculator()
        for row in shipped_rows("tables.csv"):
            figure = _Figure(
                int(row["table"]), row["station_id"], row["quantity"], int(row["at"]), float(row["thesis"])
            )
            computed = float(calculator.compute(figure))
            rows.append((*figure, computed, figure.tolerance, figure.verdict(computed)))
    columns = [*_Figure._fields, "computed", "tolerance", "verdict"]
    return pl.DataFrame(rows, columns, orient="row", infer_schema_length=None)
