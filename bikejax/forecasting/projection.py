"""The chain's forecast, from a stock at some time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.demand.expected import ExpectedRiders
from bikejax.station.ahead import Ahead, run_ahead


class Starts(NamedTuple):
    """Stations to run on: each one's row in the demand, its minute in the riders' span, its docks and its bikes."""

    station: Int[np.ndarray, " start"]
    minute: Float[np.ndarray, " start"]
    capacity: Int[np.ndarray, " start"]
    stock: Int[np.ndarray, " start"]


def project(
    riders: ExpectedRiders,
    starts: Starts,
    ahead: Sequence[int],
    cuts: Float[np.ndarray, " cut"],
    pace: Float[np.ndarray, " start"],
) -> Ahead:
    """At so many minutes ahead, with the demand times `pace`.

    Rates are averaged between those times and the `cuts`, which are minutes ahead too.
    """
    times = np.unique([0, *ahead, *cuts[(cuts > 0) & (cuts < max(ahead))]])
    rentals, returns = riders.between(starts.station, starts.minute[:, None] + times) * np.reshape(pace, (-1, 1))
    at_every_time = run_ahead(rentals, returns, starts.capacity, starts.stock)
    wanted = np.searchsorted(times, ahead)
    return Ahead(*(field[:, wanted] for field in at_every_time))
