"""The map of where riders spill to, and the charts of the network's report."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from bikejax.city.city import City
from bikejax.city.network_plans import Targets
from bikejax.report.charts import Chart, chart, demand_chart, series, stock_chart
from bikejax.report.layout import Page, page_of
from bikejax.report.palette import GREEN, GREY, ORANGE
from bikejax.report.remarks import FEWEST_RIDERS_SHOWN


class _SpillStyle(NamedTuple):
    name: str
    colour: str


# By their column in `spill.csv`.
_SPILLS = {"walked": _SpillStyle("Renters walk", ORANGE), "rode_on": _SpillStyle("Returners ride on", GREEN)}
# More arrows of one kind than this would hide the map and slow the browser.
_MOST_ARROWS = 500
_ARROW_WIDTHS = (1, 2, 4)
# Riders spill only to their neighbours, so the map opens on this many kilometres around the chosen station.
_MAP_RADIUS = 2
_PREMISE = "Riders arrive at random. One who is turned away goes to the nearest station that can serve."


def each_day(table: pl.DataFrame, city: City) -> list[pl.DataFrame]:
    """The table's rows for each kind of day."""
    if not city.demand.days:
        return [table]
    return [table.filter(day=day) for day in city.demand.days]


def network_page(city: City, targets: Targets, table: pl.DataFrame, spill: pl.DataFrame) -> Page:
    """`table` is `network.csv` with `change`, and `spill` is `spill.csv` with the name and place of both ends."""
    first = ["station_id", "name", "capacity", "own_target", "target", "change"]
    rows = table.select(*first, pl.exclude(*first, "evidence"))
    for column in _SPILLS:
        rows = _with_main_neighbour(rows, spill, column)
    marks = {"own_target": "Alone", "target": "Target"}
    page = page_of(
        city,
        rows,
        sort_by="minutes_lost",
        leading=["change", "target", "own_target", "minutes_lost", "capacity"],
        groups={"More bikes": pl.col("change") > 0, "Fewer bikes": pl.col("change") < 0, "As alone": True},
        more_and_fewer=True,
        overview=_changes_chart(city, rows),
        details=[
            demand_chart(city._replace(censoring=None)),
            stock_chart("If the station stood alone", "Penalty a day", targets.alone.curves.penalty, marks=marks),
        ],
        headings={"walked_to": "Most walk to", "rode_on_to": "Most ride on to"},
    )
    arrows = [_arrows(of_day) for of_day in each_day(spill, city)]
    return page | {"arrows": arrows, "radius": _MAP_RADIUS, "premise": _PREMISE}


def _largest_first(spill: pl.DataFrame, column: str) -> pl.DataFrame:
    return spill.filter(pl.col(column) >= FEWEST_RIDERS_SHOWN).sort(column, descending=True)


def _with_main_neighbour(rows: pl.DataFrame, spill: pl.DataFrame, column: str) -> pl.DataFrame:
    """Adds the name of the station that most of each station's riders spill to, as `{column}_to`."""
    keys = [key for key in ("station_id", "day") if key in rows]
    main = _largest_first(spill, column).rename({"wanted": "station_id"}).unique(keys, keep="first")
    neighbour = main.select(*keys, pl.col("used_name").alias(f"{column}_to"))
    return rows.join(neighbour, keys, "left", maintain_order="left")


def _changes_chart(city: City, rows: pl.DataFrame) -> list[Chart]:
    """A histogram of the changes of target, or no chart if there are none."""
    largest = rows.select(pl.col("change").abs().max()).item()
    if not largest:
        return []
    changes = np.arange(-largest, largest + 1)
    stations = np.array([(day["change"].to_numpy()[:, None] == changes).sum(axis=0) for day in each_day(rows, city)])
    # Most targets do not change, and their bar would dwarf the others.
    stations[:, changes == 0] = 0
    bars = [series("Stations", GREY, stations)]
    title = "The targets that change, and by how much"
    return [chart(title, changes.tolist(), "Bikes more than alone", "Stations", bars, bars=True, perDay=True)]


def _arrows(spill: pl.DataFrame) -> list[dict[str, Any]]:
    """The largest spills, in a set for each kind and width."""
    located = spill.drop_nulls(["wanted_lat", "used_lat"])
    arrows = []
    for column, look in _SPILLS.items():
        largest = _largest_first(located, column).head(_MOST_ARROWS)
        size = (pl.col(column) / pl.col(column).max()).sqrt()
        level_of_size = (len(_ARROW_WIDTHS) * size).ceil()
        for level, width in enumerate(_ARROW_WIDTHS, start=1):
            ends = largest.filter(level_of_size == level).select("wanted_lat", "used_lat", "wanted_lon", "used_lon")
            arrows.append({"name": look.name, "colour": look.colour, "width": width, "ends": ends.rows()})
    return arrows
