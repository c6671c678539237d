"""The names of the policies, and figures with their margins."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from bikejax._statistics import margin_of_run
from bikejax.city.simulated.trials import DISPATCH, NONE, ROUTES, THRESHOLDS
from bikejax.time.clock import clock_text, minutes_until
from bikejax.trucks.fleet import FleetRow

NAMES = {NONE: "No trucks", THRESHOLDS: "The usual rule", ROUTES: "Planned routes", DISPATCH: "Live dispatch"}
# From this size on, a figure needs no decimal.
_LARGE = 100


def figure(value: float, like: float | None = None) -> str:
    """With a decimal if it is small, or if the figure that it goes with is."""
    return f"{value:z,.0f}" if abs(value if like is None else like) >= _LARGE else f"{value:z,.1f}"


def with_margin(by_day: Float[np.ndarray, " day"]) -> str:
    mean = float(by_day.mean())
    return f"{figure(mean)} ± {figure(margin_of_run(by_day), like=mean)}"


def hours_text(row: FleetRow) -> str:
    """Such as `06:00-10:00 and 15:00-19:00`."""
    assert row.leave_at is not None
    times: list[float] = [0, row.shift]
    if row.break_at is not None:
        before_break = minutes_until(row.leave_at, row.break_at)
        times[1:1] = before_break, before_break + row.break_minutes
    texts = [clock_text(round(row.leave_at + minutes)) for minutes in times]
    return " and ".join(f"{start}-{end}" for start, end in zip(texts[::2], texts[1::2], strict=True))
