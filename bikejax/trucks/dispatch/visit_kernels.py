"""The definition in JAX of what stations do with their offers. A change here must be made in compiled/visits.h too."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bikejax._arrays import AnyArray, namespace, take
from bikejax.chain.batching.tiling import Kernel, height_groups
from bikejax.chain.model import Chains, Interval, Lanes, Model, Values
from bikejax.chain.solve import run
from bikejax.chain.uniformization import advance, step_back
from bikejax.chain.walk import Walk
from bikejax.station.solving import as_chains
from bikejax.trucks.dispatch.day import SteppedDay
from bikejax.trucks.dispatch.offers import Conduct, Midnight, Offers, PricedValues, Purchases, Surcharges, first_columns


class _VisitTerms(NamedTuple):
    """What the kernels need beside the chains. With no `midnight`, nothing counts after the day."""

    penalties: tuple[Float[AnyArray, " chain"], ...]
    offers: Offers
    midnight: Midnight | None


class _AnsweredOffer(NamedTuple):
    """The answer to one offer: the stock that it brings each state to, and the cost-to-go with that."""

    leave: Values
    cost: Values


def _best_visit(model: Model, cost: Values, top: Lanes, offer: Offers) -> _AnsweredOffer:
    """Bikes are added up to the stock where one more is not worth its minute, and likewise taken down to another."""
    level = model.levels(top)
    cost = jnp.where(level <= top[None], cost, jnp.inf)

    def best_at(price_a_bike: Float[AnyArray, " lane"]) -> tuple[Values, Values]:
        """The best stock when each bike there costs that much, and the cost of getting to it from each state."""
        priced = cost + price_a_bike[None] * level
        stock = priced.argmin(axis=0, keepdims=True).astype(level.dtype)
        return stock, priced.min(axis=0, keepdims=True) - price_a_bike[None] * level

    add_up_to, by_adding = best_at(offer.each_drop)
    take_down_to, by_taking = best_at(-offer.each_pick)
    if_visited = jnp.where(level < add_up_to, by_adding, jnp.where(level > take_down_to, by_taking, jnp.inf))
    if_visited += offer.coming[None]
    pays = (if_visited < cost) & (level <= top[None])
    leave = jnp.where(pays, jnp.clip(level, add_up_to, take_down_to), level)
    return _AnsweredOffer(leave, if_visited)


def _by_step(offers: Offers) -> Offers:
    return jax.tree.map(jnp.transpose, offers)


def _by_state(model: Model, by_stock: Float[AnyArray, "chain stock"]) -> Values:
    """A tile has the states of its tallest chain, which may be more or fewer than the batch's stocks."""
    lacking = max(model.states - by_stock.shape[-1], 0)
    return jnp.pad(by_stock, [(0, 0), (0, lacking)]).T[: model.states]


def _by_stock(by_state: Values, stocks: int) -> Float[Array, "chain stock"]:
    lacking = max(stocks - len(by_state), 0)
    return jnp.pad(by_state, [(0, lacking), (0, 0)])[:stocks].T


class _BackwardPass(NamedTuple):
    """The cost-to-go before the first offer. By step: that after the offer, and the stock that a visit would leave."""

    first_cost: Values
    cost: Float[Array, "step state lane"]
    leave: Float[Array, "step state lane"]


def _backward(model: Model, chains: Chains, terms: _VisitTerms) -> _BackwardPass:
    top = jnp.asarray(chains.top)
    level = model.levels(top)
    penalties = tuple(map(jnp.asarray, terms.penalties))

    def step(later: Values, now: Interval, offer: Offers) -> tuple[Values, tuple[Values, Values]]:
        cost = step_back(model, now, penalties, later)
        if offer.rent is not None:
            cost += offer.rent[None] * level
        visit = _best_visit(model, cost, top, offer)
        saving = jnp.where(visit.leave != level, cost - visit.cost, 0)
        return cost - offer.chance[None] * saving, (cost, visit.leave)

    end = jnp.zeros((model.states, len(top)), top.dtype)
    if terms.midnight is not None:
        end = _by_state(model, terms.midnight.cost)
    first_cost, by_step = chains.scan(step, end, _by_step(terms.offers), reverse=True)
    return _BackwardPass(first_cost, *by_step)


def _after_offer(chance: Values, offer: Offers, leave: Values, level: Values) -> tuple[Values, Float[Array, "3 lane"]]:
    """The chance of each stock, and the expected visits, bikes taken and bikes left."""
    move = leave - level
    taking = jnp.where(move < 0, offer.chance[None] * chance, 0)
    adding = jnp.where(move > 0, offer.chance[None] * chance, 0)
    visited = chance - taking - adding + _gathered(taking, leave, level) + _gathered(adding, leave, level)
    return visited, jnp.stack([taking + adding, -move * taking, move * adding]).sum(axis=1)


@dataclasses.dataclass(frozen=True)
class _Values:
    """The kernel that gives the cost-to-go at the start of each step."""

    columns: ClassVar[int] = 1
    dense: ClassVar[bool] = False

    def __call__(self, model: Model, chains: Chains, terms: _VisitTerms) -> Float[Array, "chain step level"]:
        return jnp.moveaxis(_backward(model, chains, terms).cost, -1, 0)


@dataclasses.dataclass(frozen=True)
class _FromBestStock:
    """The kernel that gives the expected visits, bikes taken and bikes left in each step, from the best first stock."""

    columns: ClassVar[int] = 1
    dense: ClassVar[bool] = False

    def __call__(self, model: Model, chains: Chains, terms: _VisitTerms) -> Float[Array, "chain 3 step"]:
        top = jnp.asarray(chains.top)
        level = model.levels(top)
        _, cost, leave = _backward(model, chains, terms)

        def step(chance: Values, now: Interval, offer: Offers, leave: Values) -> tuple[Values, Array]:
            visited, bought = _after_offer(chance, offer, leave, level)
            return advance(model, now, visited), bought

        first_stock = jnp.where(level <= top[None], cost[0], jnp.inf).argmin(axis=0)
        start = jax.nn.one_hot(first_stock, model.states, dtype=top.dtype, axis=0)
        _, bought = chains.scan(step, start, _by_step(terms.offers), leave, reverse=False)
        return bought.transpose(2, 1, 0)


@dataclasses.dataclass(frozen=True)
class _OnceRound:
    """The kernel that goes back through the day and then forward. It gives a `Conduct` and a `Midnight`, end to end."""

    columns: ClassVar[int] = 1
    dense: ClassVar[bool] = False

    def __call__(self, model: Model, chains: Chains, terms: _VisitTerms) -> Float[Array, "chain reading"]:
        assert terms.midnight is not None
        top = jnp.asarray(chains.top)
        level = model.levels(top)
        first_cost, cost, leave = _backward(model, chains, terms)

        def step(chance: Values, now: Interval, offer: Offers, cost: Values, leave: Values) -> tuple[Values, Array]:
            visited, bought = _after_offer(chance, offer, leave, level)
            later = advance(model, now, visited)
            midway = (visited + later) / 2
            full = jnp.where(level == top[None], midway, 0).sum(axis=0)
            one_more = jnp.where(level[:-1] < top[None], midway[:-1] * jnp.diff(cost, axis=0), 0).sum(axis=0)
            return later, jnp.concatenate([bought, jnp.stack([midway[0], full, one_more])])

        start = _by_state(model, terms.midnight.chance)
        last_chance, conduct = chains.scan(step, start, _by_step(terms.offers), cost, leave, reverse=False)
        # Only the differences between stocks matter, and the cost itself would grow from day to day.
        relative_cost = jnp.where(level <= top[None], first_cost - first_cost[:1], 0)
        stocks = terms.midnight.cost.shape[-1]
        by_chain = conduct.transpose(2, 1, 0).reshape(len(top), -1)
        return jnp.concatenate([by_chain, _by_stock(relative_cost, stocks), _by_stock(last_chance, stocks)], axis=-1)


def _gathered(moved: Values, leave: Values, level: Values) -> Values:
    """All of `moved`, at the one stock that it goes to."""
    stock = jnp.where(moved > 0, leave, -1).max(axis=0, keepdims=True)
    return jnp.where(level == stock, moved.sum(axis=0, keepdims=True), 0)


def _run(kernel: Kernel, day: SteppedDay, offers: Offers, midnight: Midnight | None = None) -> AnyArray:
    model, chains, penalties = as_chains(day.stations)
    dtype = chains.down.dtype
    if day.served is not None:
        offers = offers._replace(chance=np.outer(day.served, offers.chance))
    by_station = jax.tree.map(lambda part: np.broadcast_to(np.asarray(part, dtype), chains.down.shape), offers)
    terms = _VisitTerms(penalties, by_station, jax.tree.map(lambda part: np.asarray(part, dtype), midnight))
    readings = run(kernel, model, chains, terms, by_level=isinstance(kernel, _Values))
    return namespace(readings).asarray(readings)


def _values_by_station(
    day: SteppedDay, offers: Offers, midnight: Midnight | None
) -> Iterator[tuple[int, Float[np.ndarray, "step stock"]]]:
    """Stations of like height are solved together, which bounds the memory."""
    capacity = np.asarray(day.stations.capacity, int)
    for model, members in height_groups(Walk(0, int(capacity.max())), capacity, len(day.minutes)):
        group = day.at(members)
        group = group._replace(stations=group.stations.with_capacity(group.stations.capacity, largest=model.high))
        solved = np.asarray(_run(_Values(), group, offers, take(midnight, members)))
        for station, values in zip(members, solved, strict=True):
            yield station, values[:, : capacity[station] + 1]


def priced_values(day: SteppedDay, offers: Offers, midnight: Midnight | None, surcharges: Surcharges) -> PricedValues:
    first_column = first_columns(day)
    table = np.zeros((len(day.edges), first_column[-1]), day.stations.rentals.dtype)
    best = np.zeros((len(day.minutes), len(day.stations)), int)
    for station, cost_to_go in _values_by_station(day, offers, midnight):
        own = table[:, first_column[station] : first_column[station + 1]]
        by_step = own[:-1]
        by_step[...] = cost_to_go
        if surcharges.bike_price is not None:
            by_step += surcharges.bike_price[:, None] * np.arange(own.shape[-1])
        if surcharges.pending is not None:
            by_step[:, 0] += surcharges.pending[0, station]
            by_step[:, -1] += surcharges.pending[1, station]
        best[:, station] = by_step.argmin(axis=-1)
        if day.repeats:
            own[-1] = own[0]
            own -= own.min(axis=-1, keepdims=True)
    return PricedValues(table, best)


def purchases(day: SteppedDay, offers: Offers) -> Purchases:
    return Purchases(*np.asarray(_run(_FromBestStock(), day, offers)).swapaxes(0, 1))


def once_round(day: SteppedDay, offers: Offers, midnight: Midnight) -> tuple[Conduct, Midnight]:
    readings = _run(_OnceRound(), day, offers, midnight)
    xp = namespace(readings)
    by_step, by_stock = xp.split(readings, [len(Conduct._fields) * len(day.minutes)], axis=-1)
    return Conduct(*xp.split(by_step, len(Conduct._fields), axis=-1)), Midnight(*xp.split(by_stock, 2, axis=-1))
