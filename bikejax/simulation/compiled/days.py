"""Calling the compiled days. They run without Python's lock, so each core takes some of them."""

from __future__ import annotations

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from jaxtyping import Float, Int

from bikejax._arrays import cpu_cores
from bikejax.compiled import native
from bikejax.networks.network import Network, NetworkLosses
from bikejax.simulation.choices import Choices

# One call follows about this many riders, a tenth of a second's work, so that Ctrl-C is soon heard.
_RIDERS_A_CALL = 5_000_000


def followed(
    network: Network,
    choices: Choices,
    trips: Float[np.ndarray, " flow"],
    plans: Int[np.ndarray, "plan station"],
    days: int,
    seed: int,
    spill: Int[np.ndarray, "plan side station station"] | None,
) -> NetworkLosses:
    """As `_rider_by_rider` of `network_days.py`."""
    losses = np.zeros((len(dataclasses.fields(NetworkLosses)), len(plans), days, len(network.capacity)))
    simulated = native.library().NetworkDays(
        stations=len(network.capacity),
        flows=len(trips),
        intervals=len(network.minutes),
        plans=len(plans),
        days=days,
        lost_minutes=float(network.lost_minutes),
        capacity=np.asarray(network.capacity, np.int32),
        origin=np.asarray(network.origin, np.int32),
        destination=np.asarray(network.destination, np.int32),
        interval=np.asarray(network.interval, np.int32),
        minutes=np.asarray(network.minutes, np.int32),
        choices=np.asarray(choices.stations, np.int32),
        stocks=np.asarray(plans, np.int32),
        trips=np.asarray(trips, float),
        trip_minutes=np.asarray(network.trip_minutes, float),
        detours=np.asarray(choices.minutes, float),
        losses=losses,
        spill=spill,
        seeds=np.random.SeedSequence(seed).generate_state(days, np.uint64),
    )
    calls = max(cpu_cores(), int(trips.sum() * len(plans) * days / _RIDERS_A_CALL))
    firsts = np.unique(np.linspace(0, days, calls + 1).astype(int)).tolist()
    threads = ThreadPoolExecutor(cpu_cores())
    try:
        list(threads.map(simulated.follow, firsts, firsts[1:]))
    finally:
        threads.shutdown(cancel_futures=True)
    return NetworkLosses(*losses)
