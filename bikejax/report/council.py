"""A proposal for a council, as the data of a page that needs no script and prints well."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float

from bikejax._geography import METRES_A_DEGREE
from bikejax.report.layout import Page
from bikejax.report.sketch import Sketch

RESTOCKED = "Trucks bring every station to its best number of bikes each night, both now and with the plan."
# What a reader knows a station by.
DISPLAY_NAME = pl.coalesce("name", pl.format("Station {}", "station_id"))

# The map numbers so many of the table's first rows. More would hide each other.
_NUMBERED = 12
# It reaches this far past the outermost changes.
_METRES_AROUND = 2000
# A mark's radius, in radii of a plain station's dot, for the smallest change and for the largest.
_MARK_SIZES = (1.2, 2.6)
# The area within a curve's axes, in the drawing's own units.
_PLOT_WIDTH = 500
_PLOT_HEIGHT = 170
_MOST_STEPS = 5
_ROUND_STEPS = (1, 2, 5, 10)


class RisingCurve(NamedTuple):
    title: str
    x: Float[np.ndarray, " point"]
    y: Float[np.ndarray, " point"]
    x_label: str
    y_label: str


class Proposal(NamedTuple):
    """Every text is in a resident's words.

    Attributes:
        figures: A few numbers, by what they count.
        sections: Paragraphs, by their heading.
        works: The table to show, with a row for each station that changes, and the most important first.
        places: `lat, lon, name` and `change` in docks, for the rows of `works` and then for all other stations.
    """

    title: str
    lead: str
    figures: Mapping[str, str]
    sections: Mapping[str, Sequence[str]]
    works: pl.DataFrame
    places: pl.DataFrame
    assumptions: Sequence[str]
    curve: RisingCurve | None = None


def council_page(proposal: Proposal) -> Page:
    return {
        "title": proposal.title,
        "lead": proposal.lead,
        "figures": dict(proposal.figures),
        "sections": {heading: list(paragraphs) for heading, paragraphs in proposal.sections.items()},
        "headings": proposal.works.columns,
        "rows": [list(row) for row in proposal.works.rows()],
        "assumptions": list(proposal.assumptions),
        "map": _map(proposal.places),
        "curve": None if proposal.curve is None else _drawn(proposal.curve),
    }


def roughly(value: float) -> str:
    """Two or three figures, since no estimate here is better than that."""
    if abs(value) < 10:
        return f"{value:z.1f}"
    decimals = min(0, 2 - math.floor(math.log10(abs(value))))
    return f"{round(value, decimals):,.0f}"


def money_paragraph(gain_a_year: float, in_money: bool, docks_added: int, cost_a_year: float | None) -> str:
    """The gain and the cost are in money, or else in trips."""
    gain = roughly(gain_a_year)
    sentences = [f"That is worth about {gain} a year, in the money in which a trip was valued."]
    unit = ""
    if not in_money:
        sentences = [f"No price was put on a trip. For each 1 that a trip is worth, the plan brings {gain} a year."]
        unit = " trips' worth"
    if cost_a_year is not None:
        effect = "add" if cost_a_year >= 0 else "save"
        balance = gain_a_year - cost_a_year
        outcome = "ahead" if balance >= 0 else "behind"
        sentences.append(
            f"The changes {effect} {roughly(abs(cost_a_year))}{unit} a year in the cost of docks, "
            f"which leaves the city {roughly(abs(balance))} {outcome}."
        )
    elif docks_added > 0 and gain_a_year > 0:
        sentences.append(f"It pays if a new dock costs less than {roughly(gain_a_year / docks_added)}{unit} a year.")
    return " ".join(sentences)


def _map(places: pl.DataFrame) -> dict[str, Any] | None:
    places = places.with_row_index("number", offset=1).drop_nulls(["lat", "lon"])
    if places.is_empty():
        return None
    places = _around_the_changes(places)
    lat, lon = places["lat"].to_numpy(), places["lon"].to_numpy()
    sketch = Sketch(lat, lon)
    frame = sketch.frame()
    x, y = sketch.position(lat, lon)
    change = abs(places["change"].to_numpy())
    size = frame["radius"] * np.interp(np.sqrt(change), [0, np.sqrt(max(change.max(), 1))], _MARK_SIZES)
    is_numbered = (pl.col("number") <= _NUMBERED) & (pl.col("change") != 0)
    marks = places.select("name", "change", number=pl.when(is_numbered).then("number"), x=x, y=y, size=size.round(1))
    # The first rows are drawn last, so that they are on top.
    return frame | {"marks": marks.reverse().to_dicts()}


def _around_the_changes(places: pl.DataFrame) -> pl.DataFrame:
    """A system of several towns would squeeze one town's changes into a blot."""
    is_changed = places["change"].to_numpy() != 0
    if not is_changed.any():
        return places
    lat, lon = places["lat"].to_numpy(), places["lon"].to_numpy()
    metres = METRES_A_DEGREE * np.stack([lat, lon * np.cos(np.radians(lat.mean()))], axis=-1)
    low = metres[is_changed].min(axis=0) - _METRES_AROUND
    high = metres[is_changed].max(axis=0) + _METRES_AROUND
    return places.filter(((low <= metres) & (metres <= high)).all(axis=-1))


def _drawn(curve: RisingCurve) -> dict[str, Any]:
    x_ticks = _ticks(curve.x.max())
    y_ticks = _ticks(curve.y.max())
    x = curve.x / x_ticks[-1] * _PLOT_WIDTH
    y = (1 - curve.y / y_ticks[-1]) * _PLOT_HEIGHT
    return {
        "title": curve.title,
        "x_label": curve.x_label,
        "y_label": curve.y_label,
        "width": _PLOT_WIDTH,
        "height": _PLOT_HEIGHT,
        "points": " ".join(f"{across:.1f},{down:.1f}" for across, down in zip(x, y, strict=True)),
        "x_ticks": [f"{tick:,g}" for tick in x_ticks],
        "y_ticks": [f"{tick:,g}" for tick in y_ticks],
    }


def _ticks(largest: float) -> Float[np.ndarray, " tick"]:
    """Whole round numbers from 0, of which the last is at least `largest`."""
    least_step = max(largest / _MOST_STEPS, 1)
    power = 10 ** math.floor(math.log10(least_step))
    step = next(power * factor for factor in _ROUND_STEPS if power * factor >= least_step)
    return step * np.arange(max(math.ceil(largest / step), 1) + 1.0)
