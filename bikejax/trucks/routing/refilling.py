"""Inserts stops into the routes that are being rebuilt, for as long as that gains."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from bikejax.trucks.routing.draws import RandomDraws
from bikejax.trucks.routing.insertion import Draft


class _Insertion(NamedTuple):
    gain: float
    draft: Draft
    candidate: int
    leg: int


class Refiller:
    """The drafts, and the stations of the candidates that may join them. Up to `noise` is added to each gain."""

    def __init__(
        self, drafts: list[Draft], stations: Int[np.ndarray, " candidate"], noise: float, draws: RandomDraws
    ) -> None:
        self._drafts = drafts
        self._stations = stations
        self._noise = noise
        self._draws = draws
        self._is_free = np.ones(len(stations), bool)

    def insert_one(self, candidate: int, drafts: list[Draft], least_gain: float) -> None:
        """Puts the candidate on the best leg of those drafts, if it gains over `least_gain` there."""
        if not self._is_free[candidate]:
            return
        best = None
        for draft in drafts:
            best = self._best_leg(draft, candidate, best.gain if best else least_gain) or best
        if best:
            self._insert(best)

    def insert_best_first(self) -> None:
        """Only the draft that has changed is judged again."""
        insertions = {draft: self._insertions_into(draft) for draft in self._drafts}
        while possible := [one for own in insertions.values() for one in own if self._is_free[one.candidate]]:
            best = max(possible, key=lambda insertion: insertion.gain)
            self._insert(best)
            insertions[best.draft] = self._insertions_into(best.draft)

    def _insertions_into(self, draft: Draft) -> list[_Insertion]:
        """The best of each free candidate that gains more than the mean noise."""
        if not self._is_free.any():
            return []
        mean_noise = self._noise / 2
        may_gain = draft.gains().max(axis=1) + self._noise > mean_noise
        candidates = np.flatnonzero(self._is_free & may_gain).tolist()
        return [best for candidate in candidates if (best := self._best_leg(draft, candidate, mean_noise))]

    def _best_leg(self, draft: Draft, candidate: int, least_gain: float) -> _Insertion | None:
        """Noise is drawn only for the legs on which it could matter."""
        best = None
        for leg, plain_gain in enumerate(draft.gains()[candidate].tolist()):
            if plain_gain == -math.inf or plain_gain + self._noise <= least_gain:
                continue
            gain = plain_gain + self._noise * self._draws.uniform()
            if gain > least_gain:
                best = _Insertion(gain, draft, candidate, leg)
                least_gain = gain
        return best

    def _insert(self, insertion: _Insertion) -> None:
        insertion.draft.insert(insertion.candidate, insertion.leg)
        self._is_free[self._stations == self._stations[insertion.candidate]] = False
