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
from jaxtyping import Array, Bool, Float, Int

from bikejax._arrays import varying_like
from bikejax.chain.compiled.call import Stencil
from bikejax.networks.layout import NetworkLayout
from bikejax.networks.network import RENTERS, RETURNERS, NetworkLosses
from bikejax.networks.stocks import Banded, Compiled

_Stations = Float[Array, " station"]
_Sides = Float[Array, "side station"]
_Ranked = Float[Array, "rank side station"]
_Road = Float[Array, "lag row"]

# The largest share of a step's returns that is held back to repay bikes that were docked too soon.
_REPAID = 0.1
# The layout's indices are all valid, and saying so spares XLA the checks.
_IN_BOUNDS: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class _ScanConstants(NamedTuple):
    """What stays the same through the scan.

    Attributes:
        layout: The network.
        trips: The expected riders of each flow.
        rentals: The riders who want a bike at each station.
        entering: The bikes that come to each station from outside.
        isolated: The stations from which a returner can ride to no other.
    """

    layout: NetworkLayout
    trips: Float[Array, "interval slot"]
    rentals: Float[Array, "interval station"]
    entering: Float[Array, "interval station"]
    isolated: Bool[Array, " station"]


class _State(NamedTuple):
    """What one step hands to the next.

    Attributes:
        stocks: The chance of each stock.
        road: The bikes that are due at each station in this step and the next ones.
        owed: Bikes that have arrived and are not yet docked, because more were refused than was foreseen. It is
            negative if fewer were.
        spill: The riders from other stations in the last step.
    """

    stocks: Banded | Compiled
    road: _Road
    owed: _Stations
    spill: _Sides


class _Search(NamedTuple):
    """The chances for a rider who was turned away: that each neighbour refuses, of trying it, and that all refuse."""

    refusals: _Ranked
    tries: _Ranked
    all_refuse: _Sides


@functools.partial(jax.jit, static_argnames=("rough", "stencil"))
def mean_field(
    layout: NetworkLayout,
    trips: Float[Array, "interval slot"],
    start: Float[Array, "station stock"],
    *,
    rough: bool = False,
    stencil: Stencil | None = None,
) -> NetworkLosses:
    """The losses over the day, from each station's distribution of stocks at the start.

    A `rough` derivative holds still the rates by which a step's middle is foreseen, which saves a pass of the stencil.
    With a compiled `stencil` the program is far quicker to build, but has only a rough gradient.
    """
    day = _ScanConstants(
        layout,
        trips,
        rentals=_by_station(layout, trips, layout.origin),
        # Only the bikes from outside land on the road with no lag, where the index is that of their station.
        entering=_by_station(layout, trips, layout.landing),
        isolated=(layout.near[:, RETURNERS] == layout.always_refuses).all(axis=0),
    )
    step = functools.partial(_step, day, rough, stencil)
    morning = varying_like(_morning(layout, start, stencil), trips)
    evening, counts = jax.lax.scan(step, morning, (layout.interval, layout.share))

    minutes, turned_away, refused_everywhere = counts.sum(axis=0)
    lost_rentals = refused_everywhere[RENTERS]
    # Other returners go on past the neighbours that are followed here.
    lost_returns = jnp.where(day.isolated, refused_everywhere[RETURNERS], 0)
    losses = NetworkLosses(
        minutes=minutes.sum(axis=0),
        lost_rentals=lost_rentals,
        lost_returns=lost_returns,
        walked=turned_away[RENTERS] - lost_rentals,
        rode_on=turned_away[RETURNERS] - lost_returns,
        stock=evening.stocks.mean(),
        riding=evening.road.sum(axis=0)[:-1] + evening.owed,
    )
    in_networks_order = jnp.argsort(layout.order)
    return jax.tree.map(lambda field: field[in_networks_order], losses)


def _step(
    day: _ScanConstants,
    rough: bool,
    stencil: Stencil | None,
    state: _State,
    now: tuple[Int[Array, ""], Float[Array, ""]],
) -> tuple[_State, Float[Array, "3 side station"]]:
    """The next state, and this step's minutes lost, riders turned away, and riders refused everywhere."""
    layout = day.layout
    interval, share = now
    renting = share * day.rentals[interval]
    arriving = state.road[0, :-1] + share * day.entering[interval]
    wanted = jnp.stack([renting, _returning(arriving, state.owed, layout.capacity)])

    # Half a step with the last step's spill shows how often each station will be blocked in the middle of this one.
    half_rates = (wanted + state.spill) / 2
    if rough:
        half_rates = jax.lax.stop_gradient(half_rates)
    midway, _ = state.stocks.after(layout, half_rates, stencil)
    foreseen = midway.blocked(layout)
    search = _search(layout, foreseen)

    spill = _spill(layout, (wanted * foreseen)[None] * search.tries)
    stocks, blocked = state.stocks.after(layout, wanted + spill, stencil)

    served_by_neighbours = (search.tries * (1 - _refusals(layout, blocked))).sum(axis=0)
    served = 1 - blocked + foreseen * served_by_neighbours
    road = _depart(day, state.road, share * served[RENTERS], interval)
    road_a_step_on = jnp.pad(road[1:], ((0, 1), (0, 0)))
    docked = wanted[RETURNERS] * served[RETURNERS]
    owed = jnp.where(day.isolated, 0, state.owed + arriving - docked)

    detours = (search.tries * (1 - search.refusals) * layout.detour).sum(axis=0)
    minutes_a_rider = detours + search.all_refuse * layout.last_resort
    turned_away = jnp.stack([renting, arriving]) * blocked
    counts = jnp.stack([turned_away * minutes_a_rider, turned_away, turned_away * search.all_refuse])
    return _State(stocks, road_a_step_on, owed, spill), counts


def _by_station(
    layout: NetworkLayout, trips: Float[Array, "interval slot"], row: Int[Array, "interval slot"]
) -> Float[Array, "interval station"]:
    """Sums each interval's trips by their row. Those whose row is no station are left out."""

    def of_interval(slots: tuple[Array, Array]) -> _Stations:
        own_trips, own_row = slots
        return jnp.zeros(layout.rows, trips.dtype).at[own_row].add(own_trips, mode="drop")[:-1]

    return jax.lax.map(of_interval, (trips, row))


def _morning(layout: NetworkLayout, start: Float[Array, "station stock"], stencil: Stencil | None) -> _State:
    chances = start[layout.order]
    return _State(
        Banded.of(layout, chances) if stencil is None else Compiled(chances),
        road=jnp.zeros((layout.lags, layout.rows), layout.capacity.dtype),
        owed=jnp.zeros_like(layout.capacity),
        spill=jnp.zeros_like(layout.last_resort),
    )


def _returning(arriving: _Stations, owed: _Stations, capacity: _Stations) -> _Stations:
    """The bikes that try to dock. The limits keep them positive, and bounded when there are more bikes than docks."""
    least = -_REPAID * arriving
    most = capacity + 1
    # `where` gives a whole derivative on a limit, where `clip` would give half.
    repaid = jnp.where(owed > most, most, owed)
    repaid = jnp.where(owed < least, least, repaid)
    returning = arriving + repaid
    return jnp.where(returning < 0, 0, returning)


def _refusals(layout: NetworkLayout, blocked: _Sides) -> _Ranked:
    """The chance that each neighbour is blocked."""
    with_one_that_refuses = jnp.pad(blocked.ravel(), (0, 1), constant_values=1)
    return with_one_that_refuses.at[layout.near].get(**_IN_BOUNDS)


def _search(layout: NetworkLayout, blocked: _Sides) -> _Search:
    def try_next(still_looking: _Sides, refusal: _Sides) -> tuple[_Sides, _Sides]:
        return still_looking * refusal, still_looking

    refusals = _refusals(layout, blocked)
    all_refuse, tries = jax.lax.scan(try_next, jnp.ones_like(blocked), refusals)
    return _Search(refusals, tries, all_refuse)


def _spill(layout: NetworkLayout, riders: _Ranked) -> _Sides:
    """The riders who come to each station from others, given those who try each neighbour."""
    totals = jnp.zeros(layout.always_refuses + 1, riders.dtype)
    totals = totals.at[layout.near].add(riders, **_IN_BOUNDS)
    return totals[:-1].reshape(layout.last_resort.shape)


# Recomputing this in reverse saves storing the flows for every step.
@jax.checkpoint
def _depart(day: _ScanConstants, road: _Road, served: _Stations, interval: Int[Array, ""]) -> _Road:
    """The road with this step's new rides. `served` is the share of the interval's riders who get a bike now."""
    layout = day.layout
    served_by_row = jnp.pad(served, (0, 1))
    bikes = day.trips[interval] * served_by_row.at[layout.origin[interval]].get(**_IN_BOUNDS)
    later = bikes * layout.later[interval]
    landing = layout.landing[interval]
    flat = road.ravel().at[landing].add(bikes - later, **_IN_BOUNDS)
    flat = flat.at[landing + layout.rows].add(later, **_IN_BOUNDS)
    return flat.reshape(road.shape)
