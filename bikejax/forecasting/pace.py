"""How busy the city is today, beside its demand, from how many stations' stocks have lately changed between polls.

Rain empties the streets of a whole city at once. A single station's own pace is too noisy to be of use.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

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
# Within so many standard deviations of the changes that were due, the pace is the usual one.
_DEVIATIONS = 2
_TINY = 1e-12
# How fast the changes, those due, and their variance fade, in a second. A variance goes by the square of a weight.
_DECAYS = np.array([1, 1, 2]) / _MEMORY_SECONDS


class PollChanges(NamedTuple):
    """For each time of a poll, in order: the stocks that had changed since the one before, and what was due.

    Attributes:
        variance: Of the number that change, if the demand is right.
        due_if_doubled: With twice the riders.
    """

    seconds: Int[np.ndarray, " time"]
    changed: Float[np.ndarray, " time"]
    due: Float[np.ndarray, " time"]
    variance: Float[np.ndarray, " time"]
    due_if_doubled: Float[np.ndarray, " time"]

    @classmethod
    def of(
        cls,
        riders: ExpectedRiders,
        station: Int[np.ndarray, " pair"],
        seconds: Int[np.ndarray, "pair 2"],
        changed: Bool[np.ndarray, " pair"],
    ) -> PollChanges:
        """From pairs of polls, by their readings of the clock. The riders' span must have no zone."""
        are_near = np.diff(seconds)[:, 0] <= 60 * _LONGEST_GAP_MINUTES
        seconds = seconds[are_near]
        rentals, returns = riders.between(station[are_near], (seconds - riders.span.origin.reading) / 60)[..., 0]
        due = _chance_of_change(rentals, returns)
        by_pair = changed[are_near], due, due * (1 - due), _chance_of_change(2 * rentals, 2 * returns)
        times, time = np.unique(seconds[:, 1], return_inverse=True)
        return cls(times, *(np.bincount(time, values, len(times)) for values in by_pair))

    def followed_by(self, later: PollChanges) -> PollChanges:
        """Any of these that are not earlier give way."""
        is_earlier = self.seconds < later.seconds.min(initial=np.iinfo(np.int64).max)
        return PollChanges(*(np.append(own[is_earlier], more) for own, more in zip(self, later, strict=True)))


class Pace:
    def __init__(self, changes: PollChanges, learnt_until: int) -> None:
        """The usual pace is that of the polls before the second `learnt_until`."""
        self._changes = changes
        self._learnt_until = learnt_until
        # Twice the riders make fewer than twice the changes. This power undoes that.
        growth = (changes.due_if_doubled.sum() + 2 * _PRIOR_CHANGES) / (changes.due.sum() + _PRIOR_CHANGES)
        self._power = 1 / np.log2(growth)
        is_learnt = changes.seconds < learnt_until
        usual_share = (changes.changed[is_learnt].sum() + _PRIOR_CHANGES) / (
            changes.due[is_learnt].sum() + _PRIOR_CHANGES
        )

        # A first time with no changes comes before all others.
        self._times = np.append(0, changes.seconds)
        by_time = np.pad([changes.changed, usual_share * changes.due, usual_share * changes.variance], [(0, 0), (1, 0)])
        with np.errstate(divide="ignore"):
            self._log_sums = np.logaddexp.accumulate(np.log(by_time.clip(0)) + np.outer(_DECAYS, self._times), axis=-1)

    @classmethod
    def of(cls, polls: Polls, riders: ExpectedRiders, learnt_until: int) -> Pace:
        later = np.flatnonzero(np.diff(polls.station) == 0) + 1
        seconds = np.stack([polls.seconds[later - 1], polls.seconds[later]], axis=-1)
        changed = polls.stock[later - 1] != polls.stock[later]
        return cls(PollChanges.of(riders, polls.station[later], seconds, changed), learnt_until)

    def after(self, later: PollChanges) -> Pace:
        return Pace(self._changes.followed_by(later), self._learnt_until)

    def at(self, seconds: Int[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
        """The factor on the demand, from the polls up to those times. With no recent polls, it is 1."""
        latest = np.searchsorted(self._times, seconds, side="right") - 1
        changed, due, variance = (
            np.exp(log_sums[latest] - decay * seconds) for log_sums, decay in zip(self._log_sums, _DECAYS, strict=True)
        )
        ratio = (changed + _PRIOR_CHANGES) / (due + _PRIOR_CHANGES)
        # Of a surplus or a lack of changes, only the part counts that chance does not explain.
        by_chance = _DEVIATIONS**2 * variance + _TINY
        beyond_chance = 1 - by_chance / np.maximum((changed - due) ** 2, by_chance)
        return np.clip(ratio ** (beyond_chance * self._power), _SLOWEST, _FASTEST)


def _chance_of_change(rentals: Float[np.ndarray, " poll"], returns: Float[np.ndarray, " poll"]) -> np.ndarray:
    """That two Poisson counts with these means differ."""
    from scipy.special import i0e

    return 1 - i0e(2 * np.sqrt(rentals * returns)) * np.exp(-((np.sqrt(rentals) - np.sqrt(returns)) ** 2))
