"""How busy the city is today, beside its demand, from how many stations' stocks have lately changed between polls.

Rain empties the streets of a whole city at once. A single station's own pace is too noisy to be of use.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int

from bikejax.demand.expected import ExpectedRiders
from bikejax.forecasting.polls import Polls

# A poll's weight falls by a factor of e in this long.
_MEMORY_SECONDS = 3600
# The pace starts from the usual one, with the weight of so many changes.
_PRIOR_CHANGES = 30
# Between polls that are further apart, nearly every stock changes, whatever the pace.
_LONGEST_GAP_MINUTES = 45
# A feed that has gone wrong must not be able to silence the riders, or to multiply them.
_SLOWEST = 0.2
_FASTEST = 3


class Pace:
    def __init__(self, polls: Polls, riders: ExpectedRiders, learnt_until: int) -> None:
        """The usual pace is that of the polls before the second `learnt_until`."""
        gap = np.diff(polls.seconds, prepend=0) / 60
        follows = (np.diff(polls.station, prepend=-1) == 0) & (gap <= _LONGEST_GAP_MINUTES)
        changed = (np.diff(polls.stock, prepend=0) != 0)[follows]
        later = polls.at(follows)
        minute = later.starts(riders).minute
        since_last = np.stack([minute - gap[follows], minute], axis=-1)
        rentals, returns = riders.between(later.station, since_last)[..., 0]
        due = _chance_of_change(rentals, returns)
        due_if_doubled = _chance_of_change(2 * rentals, 2 * returns)

        # Twice the riders make fewer than twice the changes. This power undoes that.
        growth = (due_if_doubled.sum() + 2 * _PRIOR_CHANGES) / (due.sum() + _PRIOR_CHANGES)
        self._power = 1 / np.log2(growth)
        is_learnt = later.seconds < learnt_until
        usual_share = (changed[is_learnt].sum() + _PRIOR_CHANGES) / (due[is_learnt].sum() + _PRIOR_CHANGES)

        # A first time with no changes comes before all others.
        self._times, time = np.unique(np.append(later.seconds, 0), return_inverse=True)
        by_time = np.stack([np.bincount(time, np.append(counts, 0)) for counts in (changed, usual_share * due)])
        with np.errstate(divide="ignore"):
            self._log_sums = np.logaddexp.accumulate(np.log(by_time) + self._times / _MEMORY_SECONDS, axis=-1)

    def at(self, seconds: Int[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
        """The factor on the demand, from the polls up to those times. With no recent polls, it is 1."""
        latest = np.searchsorted(self._times, seconds, side="right") - 1
        changed, due = (np.exp(log_sums[latest] - seconds / _MEMORY_SECONDS) for log_sums in self._log_sums)
        ratio = (changed + _PRIOR_CHANGES) / (due + _PRIOR_CHANGES)
        return np.clip(ratio**self._power, _SLOWEST, _FASTEST)


def _chance_of_change(rentals: Float[np.ndarray, " poll"], returns: Float[np.ndarray, " poll"]) -> np.ndarray:
    """That two Poisson counts with these means differ."""
    from scipy.special import i0e

    return 1 - i0e(2 * np.sqrt(rentals * returns)) * np.exp(-((np.sqrt(rentals) - np.sqrt(returns)) ** 2))
