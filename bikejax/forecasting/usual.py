"""The usual state of each station at each hour, on working days and on days off."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax.forecasting.polls import Polls
from bikejax.time.days import day_of, part_of_day

_HOURS = 24


class Usual:
    def __init__(self, polls: Polls, stations: int) -> None:
        self._days, day = np.unique(polls.day, return_inverse=True)
        self._is_off = np.zeros(len(self._days), bool)
        self._is_off[day] = polls.is_off
        # One more day, with no polls, stands for every day that is not among these.
        shape = (len(self._days) + 1, stations, _HOURS)
        cell = np.ravel_multi_index((day, polls.station, part_of_day(polls.seconds, _HOURS)), shape)
        weights = [np.ones(len(cell)), *polls.measures]
        # The count of polls, and then the sum of each measure.
        self._by_day = np.stack([np.bincount(cell, weight, np.prod(shape)).reshape(shape) for weight in weights])
        by_real_day = self._by_day[:, :-1]
        self._by_kind = np.stack([by_real_day[:, self._is_off == off].sum(axis=1) for off in (False, True)], axis=1)

    def at(
        self, station: Int[np.ndarray, "*shape"], seconds: Int[np.ndarray, "*shape"], is_off: Bool[np.ndarray, "*shape"]
    ) -> Float[np.ndarray, "measure *shape"]:
        """From the other days alone, so that no forecast has seen its own outcome. NaN where those have no poll."""
        day = day_of(seconds)
        own_day = np.where(np.isin(day, self._days), np.searchsorted(self._days, day), -1)
        hour = part_of_day(seconds, _HOURS)
        count, *sums = self._by_kind[:, is_off.astype(int), station, hour] - self._by_day[:, own_day, station, hour]
        return np.stack(sums) / np.where(count > 0, count, np.nan)
