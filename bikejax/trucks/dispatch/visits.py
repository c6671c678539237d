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
from bikejax.chain.batching.tiling import Kernel
from bikejax.chain.model import Chains, Interval, Lanes, Model, Values
from bikejax.chain.solve import run
from bikejax.chain.uniformization import advance, step_back
from bikejax.station.solving import as_chains
from bikejax.trucks.dispatch.day import STEP_MINUTES, SteppedDay
from bikejax.trucks.fleet import Handling

# The chance that a truck is on offer in a whole step, and the minutes that it drives to get there. Lost trips change
# by under 3% from a third of this chance, or with each station's own drive.
_OFFER_CHANCE = 0.3
DRIVE_MINUTES = 6.0


class Offers(NamedTuple):
    """The chance of an offer at the start of each step, and its cost: for coming, and for each bike.

    `rent` is due for each bike that the station keeps through the step.
    """

    chance: Float[AnyArray, "... step"]
    coming: Float[AnyArray, "... step"]
    each_pick: Float[AnyArray, "... step"]
    each_drop: Float[AnyArray, "... step"]
    rent: Float[AnyArray, "... step"] | None = None


class Midnight(NamedTuple):
    """What one day hands to its neighbours: the cost-to-go to the day before, and the stock to the day after."""

    cost: Float[AnyArray, "station stock"]
    chance: Float[AnyArray, "station stock"]


class Conduct(NamedTuple):
    """What each station expects in each step, as it takes the offers that pay.

    Attributes:
        picks: The bikes that trucks take from it.
        drops: Those that they leave.
        empty: The share of the step in which it has no bike.
        full: Likewise no free dock.
        one_more: What the cost-to-go gains by a bike that comes, and is docked if there is room.
    """

    visits: Float[np.ndarray, "station step"]
    picks: Float[np.ndarray, "station step"]
    drops: Float[np.ndarray, "station step"]
    empty: Float[np.ndarray, "station step"]
    full: Float[np.ndarray, "station step"]
    one_more: Float[np.ndarray, "station step"]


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
class _Purchases:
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


def _minutes_of_visit(handling: Handling) -> tuple[float, float, float]:
    """For coming, for each bike that is taken, and for each that is left."""
    return DRIVE_MINUTES + handling.stop / 60, handling.pick / 60, handling.drop / 60


def offers_at(
    day: SteppedDay, price: Float[np.ndarray, " step"], handling: Handling, running_cost: float = 0
) -> Offers:
    """From the price of a truck's minute in each step. At a price of 0, no truck is working.

    However cheap the minutes are, those of driving and stopping cost at least the `running_cost`.
    """
    chance = 1 - (1 - _OFFER_CHANCE) ** (day.minutes / STEP_MINUTES)
    coming, each_pick, each_drop = _minutes_of_visit(handling)
    return Offers(chance * (price > 0), np.maximum(price, running_cost) * coming, price * each_pick, price * each_drop)


def _run(kernel: Kernel, day: SteppedDay, offers: Offers, midnight: Midnight | None = None) -> np.ndarray:
    model, chains, penalties = as_chains(day.stations)
    dtype = chains.down.dtype
    if day.served is not None:
        offers = offers._replace(chance=np.outer(day.served, offers.chance))
    by_station = jax.tree.map(lambda part: np.broadcast_to(np.asarray(part, dtype), chains.down.shape), offers)
    terms = _VisitTerms(penalties, by_station, jax.tree.map(lambda part: np.asarray(part, dtype), midnight))
    return np.asarray(run(kernel, model, chains, terms, by_level=isinstance(kernel, _Values)))


def priced_values(
    day: SteppedDay, offers: Offers, midnight: Midnight | None = None
) -> Float[np.ndarray, "station step stock"]:
    """The expected penalty and hire from the start of each step on. It means nothing past a station's capacity."""
    return _run(_Values(), day, offers, midnight)


def minutes_bought(day: SteppedDay, offers: Offers, handling: Handling) -> Float[np.ndarray, "station step"]:
    return minutes_of_visits(handling, *_run(_Purchases(), day, offers).swapaxes(0, 1))


def minutes_of_visits(handling: Handling, visits: np.ndarray, picks: np.ndarray, drops: np.ndarray) -> np.ndarray:
    coming, each_pick, each_drop = _minutes_of_visit(handling)
    return coming * visits + each_pick * picks + each_drop * drops


def once_round(day: SteppedDay, offers: Offers, midnight: Midnight) -> tuple[Conduct, Midnight]:
    """One more day, between the stock that the last one left and the cost-to-go of the next."""
    readings = _run(_OnceRound(), day, offers, midnight)
    by_step, by_stock = np.split(readings, [len(Conduct._fields) * len(day.minutes)], axis=-1)
    return Conduct(*np.split(by_step, len(Conduct._fields), axis=-1)), Midnight(*np.split(by_stock, 2, axis=-1))
