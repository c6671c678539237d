"""The few candidates that gain most together. Two that are near each other would serve many of the same riders."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from bikejax.city.siting.variants import Siting, Variant, as_trips

# In trips a day. A swap that gains less is not made.
_LEAST_GAIN = 1e-6


def best_sites(siting: Siting, docks: Mapping[int, int], count: int) -> list[int]:
    """It adds the best site so many times, and then swaps one for another for as long as that gains."""

    def worth(variants: Sequence[Variant]) -> Float[np.ndarray, " variant"]:
        gains = siting.gains([siting.with_all_closed(variant) for variant in variants], docks)
        return as_trips(gains) @ siting.places.shares

    def best_to_add(chosen: list[int], others: list[int]) -> int:
        so_far = siting.with_open(chosen)
        return others[worth([siting.opening(so_far, site) for site in others]).argmax()]

    chosen: list[int] = []
    others = list(siting.places.candidates)
    for _ in range(count):
        chosen.append(best_to_add(chosen, others))
        others.remove(chosen[-1])

    # The site that has stood longest is always the next to be challenged.
    unbeaten = 0
    while others and unbeaten < count:
        challenged, *rest = chosen
        challenger = best_to_add(rest, others)
        as_it_is, if_swapped = worth([siting.with_open(chosen), siting.with_open([*rest, challenger])])
        if if_swapped > as_it_is + _LEAST_GAIN:
            others[others.index(challenger)] = challenged
            chosen = [*rest, challenger]
            unbeaten = 0
        else:
            chosen = [*rest, challenged]
            unbeaten += 1
    return chosen
