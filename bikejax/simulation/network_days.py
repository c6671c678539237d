"""Days of a network with no trucks, each of which starts afresh from a plan's stocks."""

from __future__ import annotations

import collections
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import ArrayLike, Float, Int

from bikejax._arrays import to_jax
from bikejax._errors import InputError
from bikejax._memory import must_fit
from bikejax.compiled import native
from bikejax.networks.network import Network, NetworkLosses, check_trips
from bikejax.simulation.choices import NOWHERE, Choices, choices_of
from bikejax.simulation.compiled import days as compiled
from bikejax.simulation.riders import drawing
from bikejax.simulation.streets import Streets, of_one_type
from bikejax.simulation.tally import riders_losses
from bikejax.station import checks

_BYTES_A_STATION_DAY = 112
_BYTES_A_RIDER = 200
# The compiled days count a rental and a return for each rider in 32 bits.
_MOST_COMPILED_RIDERS = 2**30

_Pairs = Int[np.ndarray, " pair"]


class Spill(NamedTuple):
    """The riders a day who wanted one station and used another."""

    plan: _Pairs
    side: _Pairs
    wanted: _Pairs
    used: _Pairs
    riders: Float[np.ndarray, " pair"]


def _rider_by_rider(
    network: Network,
    choices: Choices,
    trips: Float[np.ndarray, " flow"],
    plans: Int[np.ndarray, "plan station"],
    days: int,
    seed: int,
    spill: Int[np.ndarray, "plan side station station"] | None,
) -> NetworkLosses:
    """The losses by plan, day and station. Each rider who wanted one station and used another is added to `spill`."""
    draw = drawing(network, trips)
    losses: dict[str, Any] = collections.defaultdict(lambda: np.zeros((len(plans), days, len(network.capacity))))
    for day in range(days):
        journeys = draw(day, np.random.default_rng([seed, day]))
        for plan, stock in enumerate(plans.astype(int)):
            streets = Streets(network.capacity, choices, of_one_type(stock))
            streets.begin_day(journeys, float(network.minutes.sum()))
            record = streets.end_day()
            for name, by_station in vars(riders_losses(record, choices, network.lost_minutes)).items():
                losses[name][plan, day] = by_station
            if spill is not None:
                _, side, wanted, used = record.turned_away
                is_served = used != NOWHERE
                np.add.at(spill[plan], (side[is_served], wanted[is_served], used[is_served]), 1)
    return NetworkLosses(**losses)


def _followed(
    network: Network,
    trips: Float[np.ndarray, " flow"],
    plans: Int[np.ndarray, "plan station"],
    days: int,
    seed: int,
    spill: Int[np.ndarray, "plan side station station"] | None = None,
) -> NetworkLosses:
    """A day's riders depend only on the seed and its number. Losses are NumPy arrays, by plan, day and station."""
    shape = (len(plans), days, len(network.capacity))
    riders = trips.sum(dtype=float)
    must_fit("plans, days and stations", "Simulate fewer days.", *shape, bytes_each=_BYTES_A_STATION_DAY)
    must_fit("riders in a day", "Check the trips.", riders, bytes_each=_BYTES_A_RIDER)
    is_compiled = native.status().instruction_set and riders < _MOST_COMPILED_RIDERS
    follow = compiled.followed if is_compiled else _rider_by_rider
    return follow(network, choices_of(network), trips, plans, days, seed, spill)


def simulated(
    network: Network, trips: Float[np.ndarray, " flow"], plans: Int[np.ndarray, "plan station"], days: int, seed: int
) -> tuple[NetworkLosses, Spill]:
    stations = len(network.capacity)
    riders = np.zeros((len(plans), 2, stations, stations), np.uint32)
    losses = _followed(network, trips, plans, days, seed, riders)
    plan, side, wanted, used = pairs = np.nonzero(riders)
    return losses, Spill(plan, side, wanted, used, riders[pairs] / days)


@checks.needs_known_values
def simulate_network(
    network: Network,
    trips: Float[ArrayLike, " flow"],
    stock: Int[ArrayLike, "*plan station"],
    *,
    days: int = 400,
    seed: int = 0,
) -> NetworkLosses:
    """Follows each rider through random days, on the CPU. It needs known values.

    Results have the shape `(*plan, day, station)`. All plans meet the same riders, so compare them day by day.

    Args:
        network: The stations and their flows.
        trips: The expected riders of each flow.
        stock: The bikes at the start, for one plan or several.
        days: The days to simulate.
        seed: The seed of the riders.
    """
    rates, _ = check_trips(network, trips)
    start = np.asarray(checks.numeric("stock", stock))
    stations = len(network.capacity)
    if start.shape[-1:] != (stations,) or not start.size:
        raise InputError(f"stock has shape {start.shape}. Give one for each of the {stations} stations.")
    checks.within("stock", start, network.capacity, "Give whole bikes, from 0 to the station's docks.", whole=True)
    days = checks.count("days", days, 1)
    seed = checks.count("seed", seed)

    losses = _followed(network, np.asarray(rates), start.reshape(-1, stations), days, seed)
    shape = (*start.shape[:-1], days, stations)
    return to_jax(jax.tree.map(lambda field: field.reshape(shape), losses))
