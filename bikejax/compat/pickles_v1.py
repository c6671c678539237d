"""Opens a `Result` that was pickled in format 1.

That format holds the job's own values, with the function that makes the report from them. `old_names.py` says where
those are now. The classes that it lists must keep their fields in order, and the functions their arguments: add only
at the end, with a default. One that cannot do so gets a stand-in here.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from bikejax.city.city import City
from bikejax.city.solving import Solved
from bikejax.jobs.route.page import route_page
from bikejax.jobs.route.sheets import SheetStyle, sheets_of
from bikejax.report.layout import Page
from bikejax.trucks.routing.routes import Routes


class StreetsV1(NamedTuple):
    """The first of the places is the depot."""

    city: City
    rows: Int[np.ndarray, " station"]
    places: pl.DataFrame
    travel: Float[np.ndarray, "place place"]


class NightV1(NamedTuple):
    solved: Solved
    routes: Routes


def route_page_v1(streets: StreetsV1, night: NightV1, calls: pl.DataFrame, trucks: pl.DataFrame, device: str) -> Page:
    """Such routes are for a still night, with one depot and one type of bike."""
    calls = calls.with_columns(
        leave=pl.col("bikes_now") + pl.col("move"), time=None, broken=0, is_depot=pl.col("row").is_null()
    )
    calls = calls.with_columns(number=pl.col("truck") - 1, move_electric=0)
    style = SheetStyle(on_the_clock=False, by_type=False)
    sheets = sheets_of(calls, trucks, style, pauses={})
    return route_page(streets.city, night.solved, calls, sheets, style, streets.places[0], device)
