"""The part of the demand that is for e-bikes.

Where a station has only one type, some who wanted the other take that, and the rest are lost. The trips show the first
under the wrong type, and the others not at all.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bikejax.demand.events import RENTALS

_Rates = Float[np.ndarray, "2 station slot"]
_Shares = Float[np.ndarray, "station slot"]
# These keep a division finite where there are no riders, and where a station hardly ever had both types.
_TINY = 1e-12
_LEAST_TIME = 0.1


class OfType(NamedTuple):
    """The riders while a station had that type, as if it always had, and the share of the time that it had none."""

    rates: _Rates
    time_without: _Shares


def split_by_type(
    total: _Rates, classic: OfType, electric: OfType, time_empty: _Shares, switch: float | None
) -> tuple[_Rates, _Rates]:
    """All riders, and those of them for e-bikes. `total` is corrected for empty and full stations already.

    With no `switch`, the total stays as it is.
    """
    only_classic = (electric.time_without - time_empty).clip(0)
    only_electric = (classic.time_without - time_empty).clip(0)

    def while_it_has(alone: _Shares, time_without: _Shares) -> _Shares:
        return (alone / np.maximum(1 - time_without, _LEAST_TIME)).clip(max=1 - _LEAST_TIME)

    # Each type's rentals are its own riders, and the share `switch` of the other's while that was out.
    to_classic = (switch or 0) * while_it_has(only_classic, classic.time_without)
    to_electric = (switch or 0) * while_it_has(only_electric, electric.time_without)
    both_ways = 1 - to_classic * to_electric
    want_classic = ((classic.rates[RENTALS] - to_classic * electric.rates[RENTALS]) / both_ways).clip(0)
    want_electric = ((electric.rates[RENTALS] - to_electric * classic.rates[RENTALS]) / both_ways).clip(0)

    share = electric.rates / (classic.rates + electric.rates + _TINY)
    share[RENTALS] = want_electric / (want_classic + want_electric + _TINY)
    if switch is None:
        return total, share * total
    their_type_was_out = share[RENTALS] * while_it_has(only_classic, time_empty)
    their_type_was_out += (1 - share[RENTALS]) * while_it_has(only_electric, time_empty)
    total = total.copy()
    total[RENTALS] /= 1 - (1 - switch) * their_type_was_out
    return total, share * total
