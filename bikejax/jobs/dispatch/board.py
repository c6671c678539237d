"""The dispatcher's board, as the data that `report/assets/board.html` lays out."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from bikejax.city.crew.report import CrewReport
from bikejax.city.trucks.orders import RISK_MINUTES, Orders
from bikejax.jobs.dispatch.crew_notes import crew_notes, forbidden_stations
from bikejax.jobs.dispatch.now import Now
from bikejax.jobs.dispatch.request import DispatchRequest
from bikejax.report.layout import Page
from bikejax.report.orders import ends_loaded, order_words
from bikejax.report.palette import truck_colour
from bikejax.report.sketch import Sketch
from bikejax.trucks.dispatch.waiting import Obstacle

# A station is about to fail if it will be empty or full with this chance within the hour, and lose this many trips.
_LIKELY = 0.5
_FEWEST_LOST = 0.5
# On the map, a lower chance than this is no risk.
_POSSIBLE = 0.2
_FAILING_SHOWN = 12
# The page reloads as often as the status is polled, within these seconds.
_RELOAD_SECONDS = (5, 30)
# The orders are marked as old after this many polls' time, and no sooner than these seconds.
_OLD_POLLS = 3
_OLD_SECONDS = 600
_OBSTACLES = {
    Obstacle.SHIFT_IS_OVER: "The shift is over for today: see --leave and --shift.",
    Obstacle.NO_STATION: "There is no station that the truck may visit and has a road to.",
    Obstacle.TOO_FAR: "Every station is over a whole shift's drive away. Check the truck's start, and --depot.",
    Obstacle.OTHER_TRUCKS: "Other trucks make every stop that is worth making.",
    Obstacle.STATIONS_HOURS: "Every stop that is worth making is outside its station's hours: see stop_from.",
    Obstacle.SHIFT_IS_ENDING: "The rest of the shift is too short for any stop that is worth making.",
    Obstacle.NOTHING_TO_SAVE: "No stop would save more than its driving costs: see --driving-cost.",
}


def _risks(now: Now, orders: Orders) -> pl.DataFrame:
    """For each watched station: the `side` at which it may fail, the `chance` and the `time`, and the trips `lost`."""
    state, _, watched, risk = orders.seen
    runs_empty = risk.lost_rentals[:, -1] >= risk.lost_returns[:, -1]
    chance = np.where(runs_empty[:, None], risk.empty, risk.full)
    times = ["now", *(f"by {now.clock(state.minute + minutes)}" for minutes in RISK_MINUTES[1:])]
    stations = now.served.city.stations["station_id", "name", "lat", "lon", "bikes_now"][watched]
    return stations.with_columns(
        side=pl.Series(np.where(runs_empty, "empty", "full")),
        chance=chance.max(axis=-1),
        time=pl.Series(times).gather((chance >= _LIKELY).argmax(axis=-1)),
        lost=(risk.lost_rentals + risk.lost_returns)[:, -1],
    )


_IS_FAILING = (pl.col("chance") >= _LIKELY) & (pl.col("lost") >= _FEWEST_LOST)


def failing_stations(now: Now, orders: Orders, stops: pl.DataFrame) -> pl.DataFrame:
    """The worst first, each with `when` it fails, and any `truck` that is coming."""
    failing = _risks(now, orders).filter(_IS_FAILING).sort("lost", descending=True, maintain_order=True)
    failing = failing.with_columns(when=pl.format("{} {}", pl.col("side").str.to_titlecase(), "time"))
    coming = stops.select("station_id", truck=pl.format("{} at {}", "truck", "time"))
    return failing.join(coming, "station_id", "left", maintain_order="left")


def why_waiting(now: Now, orders: Orders, number: int) -> str:
    obstacle, home_at = orders.idle[number]
    if why_late := now.served.why_late(number):
        return why_late
    why = _OBSTACLES[obstacle]
    if home_at is not None:
        end = now.served.name_of_terminal(now.served.trucks[number].route_end)
        name = now.served.fleet.rows[number].name
        why = (
            f"The shift of truck {name} is ending, so it must drive to {end} now, and is there at {now.clock(home_at)}."
        )
    if obstacle in (Obstacle.SHIFT_IS_ENDING, Obstacle.SHIFT_IS_OVER):
        return f"{why} {ends_loaded(orders.whereabouts[number].load)}".strip()
    return why


def board_page(
    request: DispatchRequest, now: Now, orders: Orders, failing: pl.DataFrame, crew: CrewReport | None
) -> Page:
    every = request.every or max(_RELOAD_SECONDS)
    shown = failing.head(_FAILING_SHOWN).select("station_id", "name", "bikes_now", "side", "when", "lost", "truck")
    board = {
        "time": f"{now.time.shown:%H:%M}",
        "date": f"{now.time.shown:%A %Y-%m-%d}",
        "taken": now.taken,
        "old_after": max(_OLD_POLLS * every, _OLD_SECONDS),
        "reload": round(np.clip(every, *_RELOAD_SECONDS)),
        "trucks": [_card(now, orders, number) | crew_notes(crew, number) for number in range(len(orders.by_truck))],
        "failing": shown.to_dicts(),
        "more_failing": len(failing) - len(shown),
        "map": _map(now, orders),
        "forbidden": forbidden_stations(crew),
    }
    return {"board": board}


def _card(now: Now, orders: Orders, number: int) -> dict[str, Any]:
    truck = now.served.trucks[number]
    where = orders.whereabouts[number]
    stations = now.served.stations["station_id", "name"]
    stops = []
    for choice, arrive, _ in orders.by_truck[number]:
        station_id, name = stations.row(choice.station)
        words = order_words(choice.leave, choice.move, choice.leave_electric, choice.move_electric)
        purpose = "Makes room for the next stop." if choice.move > 0 else "Fetches bikes for the next stop."
        stops.append(
            {
                "time": now.clock(arrive),
                "place": name or f"Station {station_id}",
                "id": station_id,
                "order": words.order,
                "detail": words.detail,
                "why": purpose if choice.for_next else f"Saves {choice.saving:.1f}.",
            }
        )
    return {
        "name": now.served.fleet.rows[number].name,
        "colour": truck_colour(number),
        "state": f"{where.place}, with {where.load} of {truck.capacity} bikes",
        "stops": stops,
        "waiting": None if stops else why_waiting(now, orders, number),
        "drives_home": not stops and orders.idle[number].home_at is not None,
    }


def _map(now: Now, orders: Orders) -> dict[str, Any] | None:
    risks = _risks(now, orders).drop_nulls(["lat", "lon"])
    if risks.is_empty():
        return None
    sketch = Sketch(risks["lat"].to_numpy(), risks["lon"].to_numpy())
    x, y = sketch.position(risks["lat"].to_numpy(), risks["lon"].to_numpy())
    level = pl.when(_IS_FAILING).then(2).when(pl.col("chance") >= _POSSIBLE).then(1).otherwise(0)
    label = pl.format(
        "{}: {} bikes, {}% to be {} within the hour",
        pl.coalesce("name", "station_id"),
        "bikes_now",
        (100 * pl.col("chance")).round().cast(int),
        "side",
    )
    # The stations at most risk are drawn last, so that they are on top.
    dots = risks.select("side", level=level, label=label, x=x, y=y).sort("level", maintain_order=True)

    sites = now.served.stations["lat", "lon"]
    paths = []
    for number, (where, own) in enumerate(zip(orders.whereabouts, orders.by_truck, strict=True)):
        places = [
            (where.lat, where.lon),
            *(sites.row(order.choice.station) for order in own),
        ]
        lat, lon = np.array(places, float).T
        located = np.isfinite(lat + lon)
        if located.any():
            path = np.transpose(sketch.position(lat[located], lon[located])).tolist()
            name = now.served.fleet.rows[number].name
            paths.append({"name": name, "colour": truck_colour(number), "points": path})
    return {**sketch.frame(), "stations": dots.to_dicts(), "trucks": paths}
