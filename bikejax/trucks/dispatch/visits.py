"""A station that can buy visits: its cost-to-go when trucks are hired by the minute, and the minutes that it hires.

A plain cost-to-go overvalues a stop, because it assumes that no truck will come again. Here a truck is on offer at each
boundary between steps with some chance. The station takes it if a better stock saves more than the minutes cost.
"""

from __future__ import annotations

import dataclasses
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bikejax._arrays import AnyArray
from bikejax.chain.model import Chains, Interval, Lanes, Model, Values
from bikejax.chain.solve import run
from bikejax.chain.uniformization import advance, step_back
from bikejax.station.solving import as_chains
from bikejax.trucks.dispatch.day import STEP_MINUTES, SteppedDay
from bikejax.trucks.fleet import Handling

# The chance that a truck is on offer in a whole step, and the minutes that it drives to get there. Lost trips change
# by under 3% from a third of this chance, or with each station's own drive.
_OFFER_CHANCE = 0.3
_DRIVE_MINUTES = 6.0


class Offers(NamedTuple):
    """The chance of an offer at the start of each step, and its cost: for coming, and for each bike."""

    chance: Float[AnyArray, "... step"]
    coming: Float[AnyArray, "... step"]
    each_pick: Float[AnyArray, "... step"]
    each_drop: Float[AnyArray, "... step"]


class _VisitTerms(NamedTuple):
    """What the kernels need beside the chains."""

    penalties: tuple[Float[AnyArray, " chain"], ...]
    offers: Offers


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


def _backward(model: Model, chains: Chains, terms: _VisitTerms) -> tuple[Array, Array]:
    """For each step, state and lane: the cost-to-go once that step's offer has passed, and where a visit would lead."""
    top = jnp.asarray(chains.top)
    level = model.levels(top)
    penalties = tuple(map(jnp.asarray, terms.penalties))

    def step(later: Values, now: Interval, offer: Offers) -> tuple[Values, tuple[Values, Values]]:
        cost = step_back(model, now, penalties, later)
        visit = _best_visit(model, cost, top, offer)
        saving = jnp.where(visit.leave != level, cost - visit.cost, 0)
        return cost - offer.chance[None] * saving, (cost, visit.leave)

    end = jnp.zeros((model.states, len(top)), top.dtype)
    _, by_step = chains.scan(step, end, _by_step(terms.offers), reverse=True)
    return by_step


@dataclasses.dataclass(frozen=True)
class _Values:
    """The kernel that gives the cost-to-go at the start of each step."""

    columns: ClassVar[int] = 1
    dense: ClassVar[bool] = False

    def __call__(self, model: Model, chains: Chains, terms: _VisitTerms) -> Float[Array, "chain step level"]:
        cost, _ = _backward(model, chains, terms)
        return jnp.moveaxis(cost, -1, 0)


@dataclasses.dataclass(frozen=True)
class _Purchases:
    """The kernel that gives the expected visits, bikes taken and bikes left in each step, from the best first stock."""

    columns: ClassVar[int] = 1
    dense: ClassVar[bool] = False

    def __call__(self, model: Model, chains: Chains, terms: _VisitTerms) -> Float[Array, "chain 3 step"]:
        top = jnp.asarray(chains.top)
        level = model.levels(top)
        cost, leave = _backward(model, chains, terms)

        def step(chance: Values, now: Interval, offer: Offers, leave: Values) -> tuple[Values, Array]:
            move = leave - level
            taking = jnp.where(move < 0, offer.chance[None] * chance, 0)
            adding = jnp.where(move > 0, offer.chance[None] * chance, 0)
            visited = chance - taking - adding + _gathered(taking, leave, level) + _gathered(adding, leave, level)
            bought = jnp.stack([taking + adding, -move * taking, move * adding]).sum(axis=1)
            return advance(model, now, visited), bought

        first_stock = jnp.where(level <= top[None], cost[0], jnp.inf).argmin(axis=0)
        start = jax.nn.one_hot(first_stock, model.states, dtype=top.dtype, axis=0)
        _, bought = chains.scan(step, start, _by_step(terms.offers), leave, reverse=False)
        return bought.transpose(2, 1, 0)


def _gathered(moved: Values, leave: Values, level: Values) -> Values:
    """All of `moved`, at the one stock that it goes to."""
    stock = jnp.where(moved > 0, leave, -1).max(axis=0, keepdims=True)
    return jnp.where(level == stock, moved.sum(axis=0, keepdims=True), 0)


def _minutes_of_visit(handling: Handling) -> tuple[float, float, float]:
    """For coming, for each bike that is taken, and for each that is left."""
    return _DRIVE_MINUTES + handling.stop / 60, handling.pick / 60, handling.drop / 60


def offers_at(day: SteppedDay, price: Float[np.ndarray, " step"], handling: Handling) -> Offers:
    """From the price of a truck's minute in each step. At a price of 0, no truck is working."""
    chance = 1 - (1 - _OFFER_CHANCE) ** (day.minutes / STEP_MINUTES)
    coming, each_pick, each_drop = _minutes_of_visit(handling)
    return Offers(chance * (price > 0), price * coming, price * each_pick, price * each_drop)


def _run(kernel: _Values | _Purchases, day: SteppedDay, offers: Offers) -> Float[np.ndarray, "station ..."]:
    model, chains, penalties = as_chains(day.stations)
    by_station = Offers(*(np.broadcast_to(np.asarray(part, chains.down.dtype), chains.down.shape) for part in offers))
    by_level = isinstance(kernel, _Values)
    return np.asarray(run(kernel, model, chains, _VisitTerms(penalties, by_station), by_level=by_level))


def priced_values(day: SteppedDay, offers: Offers) -> Float[np.ndarray, "station step stock"]:
    """The expected penalty and hire from the start of each step on. It means nothing past a station's capacity."""
    return _run(_Values(), day, offers)


def minutes_bought(day: SteppedDay, offers: Offers, handling: Handling) -> Float[np.ndarray, "station step"]:
    visits, picks, drops = _run(_Purchases(), day, offers).swapaxes(0, 1)
    coming, each_pick, each_drop = _minutes_of_visit(handling)
    return coming * visits + each_pick * picks + each_drop * drops
