"""What each way of stocking the stations would have lost on past days."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.city.arrays import arrays_of
from bikejax.city.city import Stocks
from bikejax.city.held_out import HeldOutDays
from bikejax.city.solving import Solved, solve_city
from bikejax.demand.replay import replay
from bikejax.options.shared import Options
from bikejax.station.results import best_stock, pick


class PolicyScores(NamedTuple):
    solved: Solved
    # By policy: the lost rentals and the lost returns in the replay.
    replayed: dict[str, Int[np.ndarray, "2 day station"]]
    # By policy: the lost trips that the model expected. It expects nothing of hindsight.
    predicted: dict[str, Float[np.ndarray, "day station"]]

    @property
    def lost_trips(self) -> dict[str, Int[np.ndarray, "day station"]]:
        return {policy: rentals + returns for policy, (rentals, returns) in self.replayed.items()}


def score_policies(options: Options, held_out: HeldOutDays) -> PolicyScores:
    city = held_out.city
    solved = solve_city(options, city)
    arrays = arrays_of(options, city)
    lost = city.cut(replay(held_out.trips, held_out.rows, arrays.capacity, held_out.days, city.demand.horizon))
    # A price of 0 would turn the infinity past a station's capacity into NaN.
    lost_rentals, lost_returns = np.nan_to_num(lost, posinf=0)
    penalty = city.cut(arrays.rental_penalty[:, None] * lost_rentals + arrays.return_penalty[:, None] * lost_returns)

    stocks = {
        "model": solved.target[held_out.kind],
        "half_full": city.capacity // 2,
        "best_fixed": _best_fixed(penalty, held_out.group),
    }
    expected = (solved.curves.lost_rentals + solved.curves.lost_returns)[held_out.kind]
    predicted = {policy: held_out.observed * np.asarray(pick(expected, stock)) for policy, stock in stocks.items()}
    stocks["hindsight"] = np.asarray(best_stock(penalty))
    replayed = {policy: np.asarray(pick(lost, stock), np.int64) for policy, stock in stocks.items()}
    return PolicyScores(solved, replayed, predicted)


def _best_fixed(penalty: Float[np.ndarray, "day station stock"], group: Int[np.ndarray, " day"]) -> Stocks:
    """For each day, the one stock that would have been best over all the days of its group."""
    best = {each: best_stock(penalty[group == each].sum(axis=0)) for each in np.unique(group)}
    return np.array([best[each] for each in group])
