"""How far to trust a mean."""

from __future__ import annotations

import numpy as np
from jaxtyping import ArrayLike, Float

# A margin holds the true mean with this chance.
_CONFIDENCE = 0.95
_STRETCHES = 6


def students_t(chance: float, freedom: ArrayLike) -> Float[np.ndarray, "..."]:
    """The standard errors either way within which the truth lies with that chance."""
    from scipy.special import stdtrit

    return stdtrit(freedom, (1 + chance) / 2)


def margin_of_mean(by_day: Float[np.ndarray, "... day"]) -> Float[np.ndarray, "..."]:
    """Half the width of its confidence interval."""
    days = by_day.shape[-1]
    return students_t(_CONFIDENCE, days - 1) * by_day.std(axis=-1, ddof=1) / np.sqrt(days)


def margin_of_run(by_day: Float[np.ndarray, " day"]) -> float:
    """Likewise for days that follow one another, where a bad day leaves its mark on the next.

    It comes from the means of a few stretches of days, which are nearly independent. It is never less than the
    margin for independent days.
    """
    stretches = np.array_split(by_day, min(len(by_day), _STRETCHES))
    means = np.array([stretch.mean() for stretch in stretches])
    return float(max(margin_of_mean(means), margin_of_mean(by_day)))
