"""When the search stops."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

_PROGRESS_PARTS = 100


class Budget(NamedTuple):
    """The search ends after these seconds or these steps, whichever comes first."""

    seconds: float
    steps: int
    # By `time.monotonic`. The bounds and the first routes are paid for from the same seconds.
    started: float

    def seconds_left(self) -> float:
        return self.seconds - (time.monotonic() - self.started)

    def shares_spent(self, progress: Callable[[int, int], None] | None) -> Iterator[float]:
        """Yields the share of the budget that is spent before each step, and tells `progress` of each hundredth."""
        parts_told = -1
        for step in itertools.count():
            spent = self._share(step, time.monotonic() - self.started)
            parts = int(spent * _PROGRESS_PARTS)
            if progress and parts > parts_told:
                progress(parts, _PROGRESS_PARTS)
                parts_told = parts
            if spent == 1:
                return
            yield spent

    def _share(self, steps: int, seconds: float) -> float:
        if self.steps == 0 or self.seconds == 0:
            return 1
        return min(max(steps / self.steps, seconds / self.seconds), 1)
