"""Every station's chain in one scan, joined by the chances that its neighbours are empty or full.

Stations are taken to be independent at each moment. In a step, riders try stations in turn with the chances foreseen
for its middle, which gives each station's rates. Its chain is then solved exactly, and the bikes that it really gave
out and took in are the ones that go on and off the road, so none is made or lost.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from bikejax._arrays import AnyArray, as_array, is_traced, namespace
from bikejax._errors import InputError
from bikejax.chain.model import Interval, Values
from bikejax.chain.timed_walk import TimedWalk
from bikejax.coupled.layout import Layout, layout_of
from bikejax.coupled.network import Network, NetworkLosses, check_trips
from bikejax.station import checks
from bikejax.station.invalid import blanked, harmless

# Renters and then returners, or empty and then full.
_Sides = Float[Array, "2 station"]
_Ranked = Float[Array, "rank 2 station"]
_Road = Float[Array, "lag row"]

# The largest share of a step's returns that is held back to repay bikes that were docked too soon.
_REPAID = 0.1
_IN_BOUNDS: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class _State(NamedTuple):
    # One for each band.
    distributions: list[Values]
    # The bikes that are due at each station in this step and the next ones.
    road: _Road
    # Bikes that have arrived and are not yet docked, because more were refused than was foreseen. Negative if fewer.
    owed: Float[Array, " station"]
    # The riders from other stations in the last step.
    spill: _Sides


def _refusals(layout: Layout, blocked: _Sides) -> _Ranked:
    return jnp.pad(blocked.ravel(), (0, 1), constant_values=1).at[layout.near].get(**_IN_BOUNDS)


def _tries(refusals: _Ranked) -> tuple[_Sides, _Ranked]:
    """For a rider who was turned away: the chance that all the neighbours refuse, and of trying each."""
    return jax.lax.scan(lambda reach, refusal: (reach * refusal, reach), jnp.ones_like(refusals[0]), refusals)


def _spill(layout: Layout, riders: _Ranked) -> _Sides:
    return jnp.zeros(riders[0].size + 1, riders.dtype).at[layout.near].add(riders, **_IN_BOUNDS)[:-1].reshape(2, -1)


def _advance(layout: Layout, distributions: list[Values], rates: _Sides) -> tuple[list[Values], _Sides]:
    """The distributions after so many arrivals, and the share of the time spent empty and full."""
    stepped = []
    for (first, stop, high), p in zip(layout.bands, distributions, strict=True):
        now = Interval(rates[0, first:stop], rates[1, first:stop], None, layout.capacity[first:stop], None)
        stepped.append(TimedWalk(0, high).advance(now, p))
    after, blocked = zip(*stepped, strict=True)
    return list(after), jnp.concatenate(blocked, axis=1)


def _blocked(layout: Layout, distributions: list[Values]) -> _Sides:
    bands = zip(layout.bands, distributions, strict=True)
    ends = [TimedWalk(0, high).at_ends(p, layout.capacity[first:stop]) for (first, stop, high), p in bands]
    return jnp.concatenate(ends, axis=1)


@functools.partial(jax.jit, static_argnames="rough")
def mean_field(
    layout: Layout, trips: Float[Array, "interval slot"], start: Float[Array, "station stock"], *, rough: bool = False
) -> NetworkLosses:
    """From each station's distribution of stocks at the start.

    A `rough` derivative holds still the rates by which a step's middle is foreseen, which saves a pass of the stencil.
    """
    intervals, rows = len(trips), len(layout.capacity) + 1
    rentals, entering = (
        jnp.zeros((intervals, rows), trips.dtype).at[np.arange(intervals)[:, None], row].add(trips, mode="drop")[:, :-1]
        # Only the bikes from outside land on the road's first row.
        for row in (layout.origin, layout.landing)
    )
    isolated = (layout.near[:, 1] == layout.last_resort.size).all(axis=0)

    # Recomputing this in reverse saves storing the flows for every step.
    @jax.checkpoint
    def depart(road: _Road, served: Float[Array, " station"], interval: Int[Array, ""]) -> _Road:
        bikes = trips[interval] * jnp.pad(served, (0, 1)).at[layout.origin[interval]].get(**_IN_BOUNDS)
        landing, later = layout.landing[interval], bikes * layout.later[interval]
        flat = road.ravel().at[landing].add(bikes - later, **_IN_BOUNDS)
        return flat.at[landing + rows].add(later, **_IN_BOUNDS).reshape(road.shape)

    def step(state: _State, now: tuple[Int[Array, ""], Float[Array, ""]]) -> tuple[_State, Float[Array, "3 2 station"]]:
        interval, share = now
        renting, arriving = share * rentals[interval], state.road[0, :-1] + share * entering[interval]
        # The limits keep the rates positive, and bounded when there are more bikes than docks.
        least, most = -_REPAID * arriving, layout.capacity + 1
        returning = arriving + jnp.where(state.owed < least, least, jnp.where(state.owed > most, most, state.owed))
        wanted = jnp.stack([renting, jnp.where(returning < 0, 0, returning)])

        rates = (wanted + state.spill) / 2
        midway, _ = _advance(layout, state.distributions, jax.lax.stop_gradient(rates) if rough else rates)
        foreseen = _blocked(layout, midway)
        refusals = _refusals(layout, foreseen)
        refused, tries = _tries(refusals)
        spill = _spill(layout, (wanted * foreseen)[None] * tries)
        distributions, blocked = _advance(layout, state.distributions, wanted + spill)

        rented, docked = 1 - blocked + foreseen * (tries * (1 - _refusals(layout, blocked))).sum(axis=0)
        road = jnp.pad(depart(state.road, share * rented, interval)[1:], ((0, 1), (0, 0)))
        owed = jnp.where(isolated, 0, state.owed + arriving - wanted[1] * docked)

        minutes = (tries * (1 - refusals) * layout.detour).sum(axis=0) + refused * layout.last_resort
        turned_away = jnp.stack([renting, arriving]) * blocked
        counts = jnp.stack([turned_away * minutes, turned_away, turned_away * refused])
        return _State(distributions, road, owed, spill), counts

    start, empty = start[layout.order].T, jnp.zeros((layout.lags, rows), trips.dtype)
    bands = [jnp.pad(start[: high + 1, first:stop], ((1, 1), (0, 0))) for first, stop, high in layout.bands]
    morning = _State(bands, road=empty, owed=empty[0, :-1], spill=empty[:2, :-1])
    end, steps = jax.lax.scan(step, morning, (layout.interval, layout.share))
    minutes, turned_away, refused = steps.sum(axis=0)
    lost_rentals, lost_returns = refused[0], jnp.where(isolated, refused[1], 0)
    losses = NetworkLosses(
        minutes.sum(axis=0),
        lost_rentals,
        lost_returns,
        walked=turned_away[0] - lost_rentals,
        rode_on=turned_away[1] - lost_returns,
        stock=jnp.concatenate(
            [(jnp.arange(-1, len(p) - 1, dtype=p.dtype)[:, None] * p).sum(axis=0) for p in end.distributions]
        ),
        riding=end.road.sum(axis=0)[:-1] + end.owed,
    )
    return jax.tree.map(lambda field: field[jnp.argsort(layout.order)], losses)


def _as_distribution(stock: Float[AnyArray, " station"], capacity: np.ndarray) -> Float[AnyArray, "station stock"]:
    """Between the two nearest whole stocks. At a whole one, the slope is toward one more bike, if that fits."""
    xp, levels = namespace(stock), np.arange(capacity.max() + 1, dtype=stock.dtype)[None]
    lower = xp.minimum(xp.floor(stock), (capacity - 1).clip(0).astype(stock.dtype))[:, None]
    above = xp.where(capacity[:, None] > 0, stock[:, None] - lower, 0)
    return xp.where(levels == lower, 1 - above, xp.where(levels == lower + 1, above, 0))


def _check_start(stock: Float[AnyArray, "station *stock"], capacity: np.ndarray) -> Bool[AnyArray, "station *stock"]:
    shapes = capacity.shape, (len(capacity), int(capacity.max()) + 1)
    if stock.shape not in shapes:
        raise InputError(f"stock has shape {stock.shape}. Give bikes, of shape {shapes[0]}, or chances, {shapes[1]}.")
    if stock.ndim == 1:
        return checks.within("stock", stock, capacity.astype(stock.dtype), "Give from 0 to the station's docks.")
    fits = (np.arange(stock.shape[1])[None] <= capacity[:, None]).astype(stock.dtype)
    fine = checks.within("stock", stock, fits, "Give chances from 0 to 1, and 0 past the station's docks.")
    error = abs(stock.sum(axis=1, keepdims=True) - 1)
    return fine & checks.within("The error in the sum of stock", error, 1e-4, "A station's chances must sum to 1.")


def network_losses(
    network: Network, trips: Float[ArrayLike, " flow"], stock: Float[ArrayLike, "station *stock"]
) -> NetworkLosses:
    """The expected losses by the mean field, which is approximate. It composes with `jit`, `vmap` and `grad`.

    One bad traced number makes every station's result NaN, since each depends on the others.

    Args:
        network: The stations and their flows.
        trips: The expected riders of each flow.
        stock: The bikes at the start. A fraction is a mix of two stocks. Or, with a second axis, the chance of each
            stock: the gradient by that is every station's curve, with its effect on the others.

    Example:
        >>> import bikejax
        >>> network = bikejax.Network([5, 5], [0], [1], [0], walk_minutes=4, ride_minutes=60, minutes=60)
        >>> losses = bikejax.network_losses(network, trips=[2.0], stock=[0, 5])
        >>> print(f"{losses.walked[0]:.2f} walk, and {losses.lost_rentals[0]:.2f} are lost")
        1.98 walk, and 0.02 are lost
    """
    rates, fine_trips = check_trips(network, trips)
    dtype = checks.float_dtype(trips, stock)
    rates, start = rates.astype(dtype), checks.numeric("stock", stock).astype(dtype)
    fine_start = _check_start(start, network.capacity)
    inputs = [harmless(ok, x) if is_traced(x) else x for ok, x in ((fine_trips, rates), (fine_start, start))]
    chances = inputs[1] if start.ndim == 2 else _as_distribution(inputs[1], network.capacity)
    layout = layout_of(network, dtype)
    losses = mean_field(layout, layout.by_slot(inputs[0]), chances)
    valid = as_array(fine_trips.all() & fine_start.all())
    return jax.tree.map(lambda field: blanked(valid, field, (rates, start)), losses)
