"""The last simulated day under each policy, as the data that `report/assets/playback.js` plays."""

from __future__ import annotations

from typing import Any

import numpy as np
from jaxtyping import Float

from bikejax._geography import places_so_far_apart
from bikejax.city.simulated.setting import SimulatedCity
from bikejax.city.simulated.study import FleetStudy
from bikejax.city.simulated.trials import POLICIES, Trial
from bikejax.jobs.simulate.wording import NAMES
from bikejax.report.charts import as_base64
from bikejax.report.palette import BLUE, NEUTRAL, RED, truck_colour
from bikejax.report.sketch import Sketch
from bikejax.simulation.tally import StockHistory

_FRAME_MINUTES = 10
# Only the shape of a made-up map matters, so any speed will do that makes it larger than a single station's.
_METRES_A_SECOND = 10


def playback_of(city: SimulatedCity, study: FleetStudy) -> dict[str, Any]:
    served = city.served
    degrees = served.stations["lat", "lon"].to_numpy().astype(float).T
    is_made_up = bool(np.isnan(degrees).any(axis=0).all())
    if is_made_up:
        degrees = places_so_far_apart(_METRES_A_SECOND * served.roads.between)
    is_placed = ~np.isnan(degrees).any(axis=0)
    sketch = Sketch(*degrees[:, is_placed])

    # A terminal with no coordinates is drawn at its nearest station.
    terminals = served.terminals["lat", "lon"].to_numpy().astype(float).T
    at_nearest = degrees[:, np.where(is_placed, served.roads.out, np.inf).argmin(axis=-1)]
    terminals = np.where(np.isnan(terminals) | is_made_up, at_nearest, terminals)
    # The terminals follow the stations backward, so that the place of a leg counts from the end if it is negative.
    x, y = sketch.position(*np.concatenate([degrees, terminals[:, ::-1]], axis=-1))

    trials = [*(study.of(policy)[-1] for policy in reversed(POLICIES)), study.fleets[0]]
    frames = np.arange(0, city.world.minutes + 1, _FRAME_MINUTES)
    return {
        **sketch.frame(),
        "isMadeUp": is_made_up,
        "x": _with_nulls(x),
        "y": _with_nulls(y),
        "docks": city.world.capacity.tolist(),
        "opening": served.city.demand.horizon.start,
        "minutes": city.world.minutes,
        "frameMinutes": _FRAME_MINUTES,
        "colours": {"empty": RED, "half": NEUTRAL, "full": BLUE},
        "policies": [_day_of(trial, frames) for trial in trials],
    }


def _with_nulls(values: Float[np.ndarray, " place"]) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.tolist()]


def _day_of(trial: Trial, frames: Float[np.ndarray, " frame"]) -> dict[str, Any]:
    record, legs = trial.outcome.last_day
    failures = record.turned_away
    trucks: list[dict[str, Any]] = [
        {"name": row.name, "colour": truck_colour(number), "legs": []} for number, row in enumerate(trial.scenario.rows)
    ]
    for leg in legs:
        times = round(leg.leaves, 1), round(leg.arrives, 1)
        trucks[leg.truck]["legs"].append([leg.origin, leg.destination, *times, leg.move, leg.load])
    return {
        "name": NAMES[trial.scenario.policy],
        "stock": as_base64(StockHistory.of(record).working_at(frames), "<u2"),
        "failedAt": as_base64(failures.minute, "<f4"),
        "failedStation": as_base64(failures.wanted, "<u4"),
        "failedSide": as_base64(failures.side, "u1"),
        "trucks": trucks,
    }
