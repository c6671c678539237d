"""A report's page as data: a map, a list of stations, and charts. The scripts in `assets` draw any such page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import polars as pl
from jaxtyping import Bool

from bikejax.report.charts import Chart
from bikejax.report.palette import BLUE, GREY, RED
from bikejax.report.wording import heading

# Pickled results store pages, so the scripts must go on drawing every page that a release has made.
Page = dict[str, Any]
# The map's three kinds of station by their names, each with the test that its rows pass.
Groups = Mapping[str, pl.Expr | bool]

_GROUP_COLOURS = (BLUE, RED, GREY)
# On every map, a triangle points up for more bikes or docks and down for fewer, and means nothing else.
_MORE_AND_FEWER = ("triangle-up", "triangle-down", "circle")
_STATES = ("diamond", "x", "circle")
_DECIMALS_SHOWN = 2
# More digits would only make the file larger.
_DIGITS_STORED = 9


class Mapped(Protocol):
    """Stations with their `lat` and `lon`, such as a `City`. Only the active ones are drawn."""

    @property
    def stations(self) -> pl.DataFrame: ...
    @property
    def active(self) -> Bool[np.ndarray, " station"]: ...


def page_of(
    city: Mapped,
    rows: pl.DataFrame,
    *,
    sort_by: str,
    leading: Sequence[str],
    groups: Groups,
    details: list[Chart],
    overview: Sequence[Chart] = (),
    headings: Mapping[str, str],
    more_and_fewer: bool = False,
) -> Page:
    """The page for a table with a row for each kind of day and station.

    Args:
        city: The stations.
        rows: The stations in order, once for each kind of day.
        sort_by: The column that the list opens sorted by.
        leading: The columns of the list, as many as fit. The others show with the chosen station.
        groups: The colours of the map. A station is in the first group whose test it passes.
        details: The charts of the chosen station.
        overview: The charts of the whole city.
        headings: For columns whose usual heading does not suit.
        more_and_fewer: Whether the first group is to get more bikes or docks, and the second fewer.
    """
    looks = zip(groups, _GROUP_COLOURS, _MORE_AND_FEWER if more_and_fewer else _STATES, strict=True)
    shown = [name for name in rows.columns if rows[name].count()]
    group = pl.coalesce(pl.when(test).then(number) for number, test in enumerate(groups.values()))
    return {
        "columns": [_column(rows[name], headings.get(name, heading(name))) for name in shown],
        "sortBy": sort_by if sort_by in shown else "station_id",
        "leading": [name for name in leading if name in shown],
        "active": city.active.tolist(),
        "lat": city.stations["lat"].to_list(),
        "lon": city.stations["lon"].to_list(),
        "group": rows.with_columns(group=group)["group"].to_list(),
        "groups": [{"name": name, "colour": colour, "symbol": symbol} for name, colour, symbol in looks],
        "overview": list(overview),
        "details": details,
    }


def _column(values: pl.Series, title: str) -> dict[str, Any]:
    decimals = 0
    if values.dtype.is_float():
        decimals = _DECIMALS_SHOWN
        values = values.round_sig_figs(_DIGITS_STORED)
    return {
        "key": values.name,
        "heading": title,
        "numeric": values.dtype.is_numeric(),
        "digits": decimals,
        "values": values.to_list(),
    }
