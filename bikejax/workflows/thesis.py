"""The thesis's tables, computed again."""

from __future__ import annotations

import functools
from typing import SupportsFloat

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
_TOLERANCE = {**dict.fromkeys(range(15, 20), 0.003), 20: 0.001, 23: 0.03, 24: 0.03, 35: 0.4, 36: 0.001, 37: 0.001}
# As (table, station, at). Table 20 disagrees with the thesis's own formula, and Table 24 with its neighbours.
_MISPRINTS = {(20, "homogeneous_asymmetric", 1), (24, "peaks_symmetric", 5)}


def reproduce_thesis() -> pl.DataFrame:
    """Each figure of the thesis's Tables 15 to 20, 23, 24 and 30 to 37 beside ours.

    The columns are `table, station_id, quantity, at, thesis, computed, tolerance, verdict`. `at` is the stock,
    except in Table 20 (days), Tables 23 and 24 (per cent change in demand) and Table 36 (interval). Tables 30 to 34
    are the ends of simulated 95% intervals, which the exact curve is `inside` or `outside`. Elsewhere the verdict is
    `agrees`, `differs` or `known error`.
    """
    thesis = thesis_stations()
    peaks = thesis.names.index("peaks_symmetric")

    @functools.cache
    def curves(step: int | None, scale: float = 1.0, repeat: int = 1) -> Curves:
        grid = Grid(step, power=_POWER) if step else None
        rentals, returns = scale * thesis.rentals, scale * thesis.returns
        return jax.tree.map(np.asarray, penalty_curves(rentals, returns, 30, grid=grid, minutes=15, repeat=repeat))

    @functools.cache
    def waiting(step: int) -> np.ndarray:
        rates, patience = (thesis.rentals[peaks], thesis.returns[peaks]), Patience(10, queues=(12, 11))
        return np.asarray(
            penalty_curves(*rates, 30, patience=patience, grid=Grid(step, "midpoint", _POWER), minutes=15).penalty
        )

    def computed(table: int, station: int, quantity: str, at: int) -> SupportsFloat:
        if quantity == "steady_state":
            return settled[station, at] if table == 36 else at * settled[station].sum()
        if quantity == "largest_gap":
            study = robustness(curves(1, 1 + at / 100), 0)
            return 100 * float(study.worst_gap[station]) / float(study.penalty[station])
        if table == 35:
            return getattr(curves(1, repeat=500), quantity)[station, at]
        step = int(quantity.removeprefix("step_")) if quantity.startswith("step_") else None
        return waiting(step)[at] if table == 37 else curves(step).penalty[station, at]

    rows = []
    with jax.enable_x64(True):
        settled = np.asarray(steady_state(thesis.rentals, thesis.returns, 30).penalty)
        for row in shipped_rows("tables.csv"):
            table, name, quantity, at, printed = (
                int(row["table"]),
                row["station_id"],
                row["quantity"],
                int(row["at"]),
                float(row["thesis"]),
            )
            ours, tolerance = float(computed(table, thesis.names.index(name), quantity, at)), None
            if table in _TOLERANCE:
                tolerance = _TOLERANCE[table] * (at if table == 20 else 1)
                verdict = (
                    "agrees"
                    if abs(ours - printed) <= tolerance
                    else "known error"
                    if (table, name, at) in _MISPRINTS
                    else "differs"
                )
            else:
                verdict = "inside" if (ours >= printed) == (quantity == "ci_low") else "outside"
            rows.append((table, name, quantity, at, printed, ours, tolerance, verdict))
    schema = ["table", "station_id", "quantity", "at", "thesis", "computed", "tolerance", "verdict"]
    return pl.DataFrame(rows, schema, orient="row", infer_schema_length=None)
