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

    def shares_spent(self, progress: Callable[[int, int], None] | None) -> Iterator[float]:
        """Yields the share of the budget that is spent before each step, and tells `progress` of each hundredth."""
        start = time.monotonic()
        parts_told = -1
        for step in itertools.count():
            spent = self._share(step, time.monotonic() - start)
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
