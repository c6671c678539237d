"""Calling the compiled stencil of stations that can buy visits. Its values must be known.

Every kind has the operands of visits.cc, with no entries in those that it does not need. This is what each returns:

    values            the table, and the best stocks
    relative_values   likewise, for a day that repeats
    purchases         the fields of `Purchases`
    once_round        those of a `Conduct`, and then of a `Midnight`
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Literal, NamedTuple, get_args

import jax
import numpy as np
from jaxtyping import Array

from bikejax.chain.compiled.call import Lanes, Stencil
from bikejax.trucks.dispatch.day import SteppedDay
from bikejax.trucks.dispatch.offers import Conduct, Midnight, Offers, PricedValues, Purchases, Surcharges, first_columns

# In the order of visits.cc.
_Kind = Literal["values", "relative_values", "purchases", "once_round"]
_Shape = tuple[int, ...]


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _call(
    stencil: Stencil, kind: _Kind, shapes: tuple[_Shape, ...], lanes: Lanes, operands: Sequence[Array]
) -> Sequence[Array]:
    results = [jax.ShapeDtypeStruct(shape, lanes.down.dtype) for shape in shapes]
    return stencil.of_handler("bikejax_visits", get_args(_Kind).index(kind), lanes, operands, results)


class CompiledVisits(NamedTuple):
    """As `Visits` of the folder above."""

    instruction_set: str

    def priced_values(
        self, day: SteppedDay, offers: Offers, midnight: Midnight | None, surcharges: Surcharges
    ) -> PricedValues:
        shapes = (len(day.edges), int(first_columns(day)[-1])), day.stations.rentals.shape
        kind: _Kind = "relative_values" if day.repeats else "values"
        values, best = self._solve(kind, shapes, day, offers, midnight, surcharges)
        return PricedValues(values, best.T.astype(int, order="C"))

    def purchases(self, day: SteppedDay, offers: Offers) -> Purchases:
        shapes = (day.stations.rentals.shape,) * len(Purchases._fields)
        return Purchases(*self._solve("purchases", shapes, day, offers, None, Surcharges()))

    def once_round(self, day: SteppedDay, offers: Offers, midnight: Midnight) -> tuple[Conduct, Midnight]:
        by_step = (day.stations.rentals.shape,) * len(Conduct._fields)
        by_stock = (midnight.cost.shape,) * len(Midnight._fields)
        *conduct, cost, chance = self._solve("once_round", by_step + by_stock, day, offers, midnight, Surcharges())
        return Conduct(*conduct), Midnight(cost, chance)

    def _solve(
        self,
        kind: _Kind,
        shapes: tuple[_Shape, ...],
        day: SteppedDay,
        offers: Offers,
        midnight: Midnight | None,
        surcharges: Surcharges,
    ) -> list[np.ndarray]:
        stations = day.stations
        absent = np.zeros((len(stations), 0))
        by_step = [np.zeros(len(day.minutes)) if part is None else part for part in (*offers, surcharges.bike_price)]
        floats = [
            *stations.prices,
            np.stack(by_step, axis=-1),
            np.ones(len(stations)) if day.served is None else day.served,
            *(midnight or (absent, absent)),
            absent if surcharges.pending is None else surcharges.pending.swapaxes(0, 1),
        ]
        operands = [np.asarray(operand, stations.rentals.dtype) for operand in floats]
        first_column = first_columns(day).astype(np.int32)

        levels = stations.max_capacity + 1 if midnight is None else midnight.cost.shape[-1]
        lanes = Lanes(stations.rentals, stations.returns, stations.capacity[:, None], stations.charges)
        results = _call(Stencil(self.instruction_set, levels), kind, shapes, lanes, [*operands, first_column])
        return [np.asarray(result) for result in results]
