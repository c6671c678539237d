"""Matplotlib figures for one station. Each takes an `ax`, or makes one, and returns it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import ArrayLike, Float

from bikejax._errors import InputError
from bikejax.decisions.frontier import Frontier
from bikejax.report.palette import BLUE, GREEN, GREY, RED
from bikejax.station.results import Curves
from bikejax.station.timeline import Timeline
from bikejax.time.clock import clock_minute, clock_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Index = int | tuple[int, ...]

_FIGURE_INCHES = (5.5, 3.2)
# The band of good stocks reaches this far past its ends, so that a band of one stock shows.
_BAND_MARGIN = 0.4


def _axes(ax: Axes | None, x_label: str, y_label: str) -> Axes:
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError:
            raise InputError('Figures need Matplotlib. Install it with pip install ".[plots]".') from None
        _, ax = pyplot.subplots(figsize=_FIGURE_INCHES, layout="constrained")
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _row(values: ArrayLike, station: Index) -> Float[np.ndarray, " point"]:
    row = np.asarray(values)[station]
    if row.ndim != 1:
        raise InputError(f"A figure shows one station, and these values have shape {np.shape(values)}. Pass station=.")
    return row


def _clock_axis(ax: Axes, boundaries: int, minutes: float, start: str) -> Float[np.ndarray, " boundary"]:
    """Labels the x axis as a clock, and returns the hours at which the intervals begin and end."""
    from matplotlib.ticker import MaxNLocator

    ax.xaxis.set_major_locator(MaxNLocator(nbins=7, steps=[1, 2, 3, 4, 6, 10]))
    ax.xaxis.set_major_formatter(lambda hours, _: clock_text(round(hours * 60)))
    return (clock_minute("start", start) + minutes * np.arange(boundaries)) / 60


def plot_demand(
    rentals: ArrayLike,
    returns: ArrayLike,
    station: Index = (),
    *,
    minutes: float,
    start: str = "00:00",
    ax: Axes | None = None,
) -> Axes:
    """Rentals and returns an hour. `station` indexes the leading axes, and the intervals last `minutes`."""
    rentals_an_hour = _row(rentals, station) * 60 / minutes
    returns_an_hour = _row(returns, station) * 60 / minutes
    ax = _axes(ax, "Time of day", "Riders an hour")
    hours = _clock_axis(ax, len(rentals_an_hour) + 1, minutes, start)
    ax.stairs(rentals_an_hour, hours, baseline=None, label="Rentals", color=RED, linestyle="-", linewidth=1.5)
    ax.stairs(returns_an_hour, hours, baseline=None, label="Returns", color=BLUE, linestyle="--", linewidth=1.5)
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False)
    return ax


def plot_curve(curves: Curves, station: Index = (), *, tolerance: float = 0.5, ax: Axes | None = None) -> Axes:
    """The penalty curve and its two losses, with the target and the stocks within `tolerance` of it."""
    penalty = _row(curves.penalty, station)
    lost_rentals = _row(curves.lost_rentals, station)
    lost_returns = _row(curves.lost_returns, station)
    target = int(np.asarray(curves.target)[station])
    low, high = (int(np.asarray(end)[station]) for end in curves.stock_range(tolerance))
    counts_trips = np.allclose(penalty, lost_rentals + lost_returns)
    ax = _axes(ax, "Bikes at the start", "Expected lost trips" if counts_trips else "Expected penalty, and lost trips")
    stocks = np.flatnonzero(np.isfinite(penalty))
    ax.axvspan(low - _BAND_MARGIN, high + _BAND_MARGIN, color=GREEN, alpha=0.15, linewidth=0)
    ax.plot(stocks, penalty[stocks], color="black", label="Penalty")
    ax.plot(stocks, lost_rentals[stocks], ":", color=RED, label="Lost rentals")
    ax.plot(stocks, lost_returns[stocks], "--", color=BLUE, label="Lost returns")
    ax.plot(target, penalty[target], "o", color=GREEN, label=f"Target: {target}")
    ax.legend(frameon=False)
    return ax


def plot_timeline(
    timeline: Timeline, station: Index = (), *, minutes: float, start: str = "00:00", ax: Axes | None = None
) -> Axes:
    """The chances of being empty and of being full through the day."""
    empty = _row(timeline.empty, station)
    full = _row(timeline.full, station)
    ax = _axes(ax, "Time of day", "Chance (%)")
    hours = _clock_axis(ax, len(empty), minutes, start)
    ax.plot(hours, 100 * empty, color=RED, label="Empty")
    ax.plot(hours, 100 * full, "--", color=BLUE, label="Full")
    ax.legend(frameon=False)
    return ax


def plot_frontier(
    frontier: Frontier, station: Index = (), *, dock_cost: float | None = None, ax: Axes | None = None
) -> Axes:
    """The penalty at each capacity, and with `dock_cost` the total and its minimum."""
    order = np.argsort(np.asarray(frontier.capacities))
    docks = np.asarray(frontier.capacities)[order]
    penalty = _row(frontier.penalty, station)[order]
    ax = _axes(ax, "Docks", "Expected lost trips")
    ax.plot(docks, penalty, color=BLUE, label="At the best stock")
    if dock_cost is not None:
        total = penalty + dock_cost * docks
        ax.plot(docks, total, "--", color=GREY, label="Plus the cost of the docks")
        best = docks[total.argmin()]
        ax.plot(best, total.min(), "o", color=GREEN, label=f"Best: {best} docks")
    ax.legend(frameon=False)
    return ax
