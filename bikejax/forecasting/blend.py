"""What a status history adds to the chain.

The chain knows only riders. A station may also stay as it is, because its last bike is broken, or go back to its usual
state, because a truck comes. So the forecast is a weighted mean of three: the chain, "nothing changes", and "the usual
at this hour". The weights are those that would have done best in the history, for each measure and each time ahead.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from bikejax.demand.expected import ExpectedRiders
from bikejax.forecasting.pace import Pace
from bikejax.forecasting.polls import MEASURES, Polls
from bikejax.forecasting.projection import project
from bikejax.forecasting.usual import Usual
from bikejax.station.ahead import Ahead

# The simple forecasts, in the order of the axis `source`.
SOURCES = ("chain", "nothing_changes", "usual")
# Past forecasts start at different minutes, so their rates are averaged over steps of this length.
_STEP_MINUTES = 15
# Forecasts times steps. A longer history is sampled, which leaves the scores within about 2%.
_MOST_STEPS = 1_600_000
# The weights start from the chain alone, as if it had been exactly right so many times where the others were wrong.
_PRIOR_CASES = 5
# The weight of the equation that makes the weights add up to 1, which is far above that of any data.
_FIRMLY = 1e3

Sources = Float[np.ndarray, "source measure start ahead"]


class Cases(NamedTuple):
    """Past forecasts, and their outcomes where a poll shows them."""

    sources: Sources
    outcome: Float[np.ndarray, "measure start ahead"]
    is_seen: Bool[np.ndarray, "start ahead"]


def sources_of(chain: Ahead, now: Float[np.ndarray, "measure start"], usual: np.ndarray) -> Sources:
    """Where nothing is usual yet, the chain stands in for that."""
    by_chain = np.stack([getattr(chain, measure) for measure in MEASURES])
    unchanged = np.broadcast_to(now[..., None], by_chain.shape)
    return np.stack([by_chain, unchanged, np.where(np.isnan(usual), by_chain, usual)])


def cases_of(polls: Polls, riders: ExpectedRiders, ahead: Sequence[int], usual: Usual, pace: Pace) -> Cases:
    """A forecast from each poll. There must be some."""
    cuts = np.arange(0, max(ahead) + 1, _STEP_MINUTES, dtype=float)
    most = _MOST_STEPS // (len(cuts) + len(ahead))
    rows = np.arange(len(polls.station))
    if len(rows) > most:
        rows = np.sort(np.random.default_rng(0).choice(rows, most, replace=False))
    start = polls.at(rows)
    later = polls.later(rows, ahead)
    end = polls.at(later)
    chain = project(riders, start.starts(riders), ahead, cuts, pace.at(start.seconds))
    is_seen = (later >= 0) & (start.minutes_left[:, None] >= ahead)
    sources = sources_of(chain, start.measures, usual.at(end.station, end.seconds, end.is_off))
    return Cases(sources, end.measures, is_seen)


class Blend(NamedTuple):
    weights: Float[np.ndarray, "source measure ahead"]
    usual: Usual
    # The past forecasts that the weights rest on, for each time ahead.
    cases: list[int]

    def of(self, sources: Sources) -> Float[np.ndarray, "measure start ahead"]:
        return (self.weights[:, :, None] * sources).sum(axis=0)


def learn(polls: Polls, riders: ExpectedRiders, ahead: Sequence[int], pace: Pace) -> Blend:
    usual = Usual(polls, len(riders.demand.ids))
    cases = cases_of(polls, riders, ahead, usual, pace)
    weights = np.zeros((len(SOURCES), len(MEASURES), len(ahead)))
    for measure, time in np.ndindex(weights.shape[1:]):
        seen = cases.is_seen[:, time]
        errors = cases.sources[:, measure, seen, time] - cases.outcome[measure, seen, time]
        weights[:, measure, time] = _best_weights(errors)
    return Blend(weights, usual, cases.is_seen.sum(axis=0).tolist())


def _best_weights(errors: Float[np.ndarray, "source case"]) -> Float[np.ndarray, " source"]:
    """The weighted mean with the least squared error."""
    from scipy.optimize import nnls

    prior = np.sqrt(_PRIOR_CASES) * np.eye(len(SOURCES))[1:]
    equations = np.concatenate([errors.T, prior])
    adding_up = np.full((1, len(SOURCES)), _FIRMLY * np.linalg.norm(equations))
    wanted = np.append(np.zeros(len(equations)), adding_up[0, 0])
    weights, _ = nnls(np.concatenate([equations, adding_up]), wanted)
    return weights / weights.sum()
