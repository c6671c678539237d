"""How far to trust a simulated mean."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

# A margin holds the true mean with this chance.
_CONFIDENCE = 0.95


def margin_of_mean(by_day: Float[np.ndarray, "... day"]) -> Float[np.ndarray, "..."]:
    """Half the width of its confidence interval, by Student's t."""
    from scipy.special import stdtrit

    days = by_day.shape[-1]
    students_t = stdtrit(days - 1, (1 + _CONFIDENCE) / 2)
    return students_t * by_day.std(axis=-1, ddof=1) / np.sqrt(days)
