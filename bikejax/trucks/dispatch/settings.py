"""The numbers that steer a truck's choice. They were set on Washington and Boston, and are the same for any city."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

# In lost trips. No stop is worth less.
LEAST_SAVING = 0.05
SHORTLIST = 12
# The stocks that a truck might find: the middles of five equally likely bands, in standard deviations.
BANDS = 5
DEVIATIONS = np.array([NormalDist().inv_cdf((band + 0.5) / BANDS) for band in range(BANDS)])
# A half-full truck can serve any station next. That is worth so many minutes more than being empty or full.
BALANCE_MINUTES = 2
# A stop for bikes or room alone must beat the best plain stop by this factor, as its gain is one stop further off.
DETOUR_FACTOR = 1.5
# A driver is told something new only if it is this many times as good.
SWITCH_FACTOR = 1.3
# A stop takes at least this long, even if the user says that it takes no time.
SHORTEST_MINUTES = 0.1

# Where the day repeats, a stop's merit is this share less at a station that another truck is driving to, since that
# one could do the work. The share falls by a factor of e with each so many minutes of driving from there.
LEFT_TO_OTHERS = 0.3
REACH_MINUTES = 4
# A stop then also counts as this much longer, which favours a few large moves over many small ones.
BOTHER_MINUTES = 2
