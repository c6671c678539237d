"""How well the chances of being empty and full were forecast, on days that the forecast had not seen."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bikejax.forecasting.blend import Blend, Cases
from bikejax.forecasting.polls import MEASURES

EVENTS = ("empty", "full")
# Chances are sorted into so many equal bands, to compare each band with how often the event came.
_BANDS = 10


class Score(NamedTuple):
    """Brier scores, which are mean squared errors of a chance: of bikejax's forecast, and of each of its sources."""

    ahead: int
    event: str
    forecasts: int
    forecast: float
    chain: float
    nothing_changes: float
    usual: float


class ChanceBand(NamedTuple):
    """Forecasts of a like chance: their mean, and the share of them in which the event came."""

    ahead: int
    event: str
    forecasts: int
    chance: float
    happened: float


class _ScoredEvent(NamedTuple):
    ahead: int
    event: str
    forecast: Float[np.ndarray, " case"]
    sources: Float[np.ndarray, "source case"]
    outcome: Float[np.ndarray, " case"]


def _trials(blend: Blend, cases: Cases, ahead: Sequence[int]) -> Iterator[_ScoredEvent]:
    forecast = blend.of(cases.sources)
    for time, minutes in enumerate(ahead):
        seen = cases.is_seen[:, time]
        if not seen.any():
            continue
        for event in EVENTS:
            where = MEASURES.index(event), seen, time
            yield _ScoredEvent(minutes, event, forecast[where], cases.sources[:, *where], cases.outcome[where])


def brier_scores(blend: Blend, cases: Cases, ahead: Sequence[int]) -> list[Score]:
    scores = []
    for trial in _trials(blend, cases, ahead):
        errors = np.stack([trial.forecast, *trial.sources]) - trial.outcome
        scores.append(Score(trial.ahead, trial.event, len(trial.outcome), *(errors**2).mean(axis=-1).tolist()))
    return scores


def calibration(blend: Blend, cases: Cases, ahead: Sequence[int]) -> list[ChanceBand]:
    bands = []
    for trial in _trials(blend, cases, ahead):
        band_of = (_BANDS * trial.forecast).astype(int).clip(0, _BANDS - 1)
        for band in np.unique(band_of):
            inside = band_of == band
            chance = float(trial.forecast[inside].mean())
            happened = float(trial.outcome[inside].mean())
            bands.append(ChanceBand(trial.ahead, trial.event, int(inside.sum()), chance, happened))
    return bands
