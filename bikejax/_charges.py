"""Costs by interval, as stations hold them and as the kernels take them."""

from __future__ import annotations

from typing import NamedTuple

from jaxtyping import Float

from bikejax._arrays import AnyArray


class Charges(NamedTuple):
    """Costs that change from one interval to the next. Any that is None is 0.

    A chain with charges has one more measure, after its model's own: their sum.

    Attributes:
        refused_down: For each count of the model's first measure, which is a step refused at the bottom.
        refused_up: Likewise for its second, at the top.
        at_bottom: For a whole interval spent at level 0 or under it.
        at_top: For a whole interval spent at the top or over it.
    """

    refused_down: Float[AnyArray, "..."] | None = None
    refused_up: Float[AnyArray, "..."] | None = None
    at_bottom: Float[AnyArray, "..."] | None = None
    at_top: Float[AnyArray, "..."] | None = None


def charge_for_time(charges: Charges | None) -> bool:
    """Whether a cost accrues while nothing happens."""
    return charges is not None and (charges.at_bottom is not None or charges.at_top is not None)
