"""The bikes that a simulated city starts with."""

from __future__ import annotations

import numpy as np
from jaxtyping import Int

from bikejax._errors import InputError
from bikejax._ledger import Ledger, counted, some
from bikejax.city.arrays import docks_now
from bikejax.city.bike_allocation import spread_evenly
from bikejax.city.city import City
from bikejax.city.ebikes import mix_now
from bikejax.options.simulation import SimulationOptions
from bikejax.simulation.riding import BROKEN, CLASSIC, ELECTRIC
from bikejax.simulation.streets import Bikes, of_one_type


def starting_bikes(simulation: SimulationOptions, city: City, has_types: bool, ledger: Ledger) -> Bikes:
    """At the city's active stations."""
    active = city.active
    docks = np.minimum(city.capacity, docks_now(city))[active]
    if simulation.bikes is not None:
        if simulation.bikes > docks.sum():
            raise InputError(
                f"--bikes is {simulation.bikes:,}, and the stations with demand have only {docks.sum():,} docks. "
                "Give at most that many."
            )
        working = spread_evenly(docks, np.array(simulation.bikes))
        ledger.assumptions["Bikes"] = f"{simulation.bikes:,}, which start spread evenly over {docks.sum():,} docks"
    else:
        working = _by_the_status(city, docks, ledger)
        ledger.assumptions["Bikes"] = f"the status's {working.sum():,}, in {docks.sum():,} docks"

    bikes = of_one_type(working)
    if has_types:
        bikes[ELECTRIC] = _ebikes(simulation, city, working, ledger)
        bikes[CLASSIC] -= bikes[ELECTRIC]
    if simulation.status is not None:
        bikes[BROKEN] = city.stations["bikes_disabled"].fill_null(0).to_numpy()[active].clip(0)
    return bikes


def with_more(bikes: Bikes, more: int, capacity: Int[np.ndarray, " station"]) -> Bikes:
    """They are spread over the free docks, with the types in the shares that the city has."""
    added = spread_evenly(capacity - bikes.sum(axis=0), np.array(more))
    share_electric = bikes[ELECTRIC].sum() / max(bikes[:BROKEN].sum(), 1)
    electric = spread_evenly(added, np.round(share_electric * added.sum()))
    enlarged = bikes + of_one_type(added - electric)
    enlarged[ELECTRIC] += electric
    return enlarged


def _by_the_status(city: City, docks: Int[np.ndarray, " station"], ledger: Ledger) -> Int[np.ndarray, " station"]:
    active = city.active
    is_known = city.stations["bikes_now"].is_not_null().to_numpy()[active]
    if not is_known.any():
        raise InputError("The status has no count of bikes for any station with demand. Check it, or give --bikes.")
    ledger.leave_out("bikes", "at stations with too little demand to simulate", int(city.now[~active].sum()))
    working = city.now[active].astype(int)
    if not is_known.all():
        fullness = working.sum() / max(docks[is_known].sum(), 1)
        working[~is_known] = spread_evenly(docks[~is_known], np.round(fullness * docks[~is_known].sum()))
        unknown = city.ids.filter(active).filter(~is_known)
        ledger.warn(
            f"The status has no count for {counted(len(unknown), 'stations')}, so those start as full as the others "
            f"are: {some(unknown, 8)}."
        )
    return working


def _ebikes(
    simulation: SimulationOptions, city: City, working: Int[np.ndarray, " station"], ledger: Ledger
) -> Int[np.ndarray, " station"]:
    given = simulation.ebikes_given
    if given is None and simulation.status is not None:
        return np.minimum(mix_now(city).electric[city.active], working)
    if given is None:
        assert city.demand.electric is not None
        given = round(working.sum() * city.demand.electric.sum() / city.demand.rates.sum())
        ledger.assumptions["Bikes"] += f"; {given:,} are e-bikes, as their share of the rides would have it"
    if given > working.sum():
        raise InputError(f"--ebikes is {given:,}, and there are only {working.sum():,} bikes of both types. Lower it.")
    return spread_evenly(working, np.array(given))
