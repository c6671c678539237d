"""Past days played again from every starting stock."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int

from bikejax.demand.events import DAY_SECONDS, Trips
from bikejax.station.events import simulate_events

# Sequences played in one call. With lengths rounded up to a power of four, few shapes are ever compiled.
_BATCH = 512


def replay(
    trips: Trips,
    rows: Int[np.ndarray, " station"],
    capacity: Int[np.ndarray, " station"],
    days: Int[np.ndarray, " day"],
    horizon: tuple[int, int],
) -> Float[np.ndarray, "2 day station stock"]:
    """Lost rentals and lost returns at the stations `rows` of `trips`, with `+inf` past each capacity.

    `horizon` is in minutes since each day's midnight. Within one timestamp, returns come first.
    """
    place = np.full(len(trips.ids), -1)
    place[rows] = np.arange(len(rows))
    parts = []
    for kind, events in ((1, trips.returns), (-1, trips.rentals)):
        day, second = np.divmod(events.seconds.astype(np.int64) - 60 * horizon[0], DAY_SECONDS)
        kept = np.isin(day, days) & (second < 60 * (horizon[1] - horizon[0])) & (place[events.station] >= 0)
        sequence = np.searchsorted(days, day[kept]) * len(rows) + place[events.station[kept]]
        parts.append((sequence * DAY_SECONDS + second[kept], np.full(len(sequence), kind, np.int8)))
    keys, kinds = (np.concatenate(field) for field in zip(*parts, strict=True))
    kinds = np.append(kinds[np.argsort(keys, kind="stable")], np.int8(0))
    length = np.bincount(keys // DAY_SECONDS, minlength=len(days) * len(rows))
    first, docks = np.cumsum(length) - length, np.tile(capacity, len(days))

    lost = np.empty((2, len(length), capacity.max() + 1), np.float32)
    padded = 4 ** np.ceil(np.log2(np.maximum(length, 64)) / 2).astype(int)
    for size in np.unique(padded):
        members, step = np.flatnonzero(padded == size), np.arange(size)
        for start in range(0, len(members), _BATCH):
            batch = members.take(np.arange(start, start + _BATCH), mode="clip")
            sequences = kinds[np.where(step < length[batch, None], first[batch, None] + step, -1)]
            # One more sequence with the largest capacity keeps the curves the same length in every batch.
            played = simulate_events(
                np.pad(sequences, ((0, 1), (0, 0)))[:, None], np.append(docks[batch], capacity.max())
            )
            lost[:, batch] = np.asarray(played.lost_rentals)[:-1], np.asarray(played.lost_returns)[:-1]
    return lost.reshape(2, len(days), len(rows), -1)
