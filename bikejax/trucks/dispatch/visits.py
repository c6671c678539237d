"""What stations do with their offers, by compiled code on a CPU that has it, and otherwise by JAX."""

from __future__ import annotations

from typing import Protocol

from bikejax.chain.solve import native_for
from bikejax.trucks.dispatch import visit_kernels
from bikejax.trucks.dispatch.compiled.visits import CompiledVisits
from bikejax.trucks.dispatch.day import SteppedDay
from bikejax.trucks.dispatch.offers import Conduct, Midnight, Offers, PricedValues, Purchases, Surcharges


class Visits(Protocol):
    def priced_values(
        self, day: SteppedDay, offers: Offers, midnight: Midnight | None, surcharges: Surcharges
    ) -> PricedValues:
        """With no `midnight`, nothing counts after the day."""

    def purchases(self, day: SteppedDay, offers: Offers) -> Purchases:
        """In a day that ends, from the best first stock."""

    def once_round(self, day: SteppedDay, offers: Offers, midnight: Midnight) -> tuple[Conduct, Midnight]:
        """One more day, between the stock that the last one left and the cost-to-go of the next."""


def visits() -> Visits:
    instruction_set = native_for().instruction_set
    return visit_kernels if instruction_set is None else CompiledVisits(instruction_set)
