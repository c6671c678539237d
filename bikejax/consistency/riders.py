"""The demand against what the stations can do and have."""

from __future__ import annotations

import numpy as np
import polars as pl
from jaxtyping import Bool

from bikejax._ledger import Ledger, some
from bikejax.demand.rates import Demand

# A station with fewer riders a day changes no figure by being left out.
_FEWEST_RIDERS = 1
# Some stations are always closed, so it takes this share of the city's riders to make that a warning.
_MANY_RIDERS = 0.02
# A city in which this share of the rentals are of e-bikes has one at some station, if it has so many bikes.
_MANY_ELECTRIC = 0.25
_FEWEST_BIKES = 20


def remark_on_riders_left_out(
    demand: Demand, left_out: Bool[np.ndarray, " station"], state: str, ledger: Ledger
) -> None:
    """The riders of stations that are in that `state` do not vanish, though no figure has them."""
    a_day = demand.riders_by_station / demand.kinds
    rows = np.flatnonzero(left_out & (a_day >= _FEWEST_RIDERS))
    if not len(rows):
        return
    busiest_first = rows[np.argsort(-a_day[rows], kind="stable")]
    tell = ledger.warn if a_day[rows].sum() >= _MANY_RIDERS * a_day.sum() else ledger.note
    tell(
        f"Stations that are {state} have about {a_day[rows].sum():,.0f} rentals and returns a day in the demand: "
        f"{some((demand.ids[row] for row in busiest_first), 8)}. The figures leave those out, though they will be "
        "lost or go to the stations nearby."
    )


def remark_on_missing_ebikes(demand: Demand, stations: pl.DataFrame, ledger: Ledger) -> None:
    """For a run that treats the types apart."""
    if demand.electric is None or "ebikes" not in stations or not demand.rentals.any():
        return
    rentals_electric, _ = demand.electric
    share = rentals_electric.sum() / demand.rentals.sum()
    if share >= _MANY_ELECTRIC and not stations["ebikes"].sum() and stations["bikes"].sum() >= _FEWEST_BIKES:
        ledger.found(
            f"The status has no e-bike at any station, though {share:.0%} of the rentals are of one.",
            "It was believed, so check its counts by type.",
        )
