"""Parts of a status history that cannot be true, because the feed went on repeating an old state."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool

from bikejax.demand.events import Trips
from bikejax.demand.history import History, until_next_poll
from bikejax.demand.recording import recording
from bikejax.time.calendar import Period
from bikejax.time.days import BIN_SECONDS, BINS

# A station that is shown as empty cannot lend this many more bikes than it gets back. Polls lag, so a few may be.
_IMPOSSIBLE_RENTALS = 5
# Between sparse polls a truck can bring bikes that are all gone again. That does not happen in so many polls running.
_POLLS_WITH_RENTALS = 3

_Rows = Bool[np.ndarray, " row"]


def standing_still(history: History, period: Period) -> _Rows:
    """The rows from times at which no stock in the whole feed changed, though changes were due.

    The changes are judged as trips are, so a night or a weekly closure is not taken for a freeze.
    """
    day, half_hour = np.divmod(history.seconds // BIN_SECONDS, BINS)
    days, row_of_day = np.unique(day, return_inverse=True)
    changed = _follows_own_row(history) & (abs(np.diff(history.bikes, prepend=0)) > 0)
    changes = np.zeros((len(days), BINS), int)
    np.add.at(changes, (row_of_day, half_hour), changed)

    found = recording(days, changes, period)
    alive = np.zeros(changes.shape, bool)
    alive[np.isin(days, found.days)] = found.recorded[np.isin(found.days, days)]
    # A feed that was not polled is silent too. The first poll after that is fresh, as its changes show.
    is_still = ~alive & (changes == 0)
    return is_still[row_of_day, half_hour] & _follows_own_row(history)


def stuck_empty(history: History, trips: Trips) -> _Rows:
    """The rows of each stretch in which a station is shown as empty while it goes on lending bikes."""
    follows = _follows_own_row(history)
    empty = history.bikes == 0
    stays_empty = empty & np.append(follows[1:] & empty[1:], False)
    net_rentals = until_next_poll(history, trips.rentals) - until_next_poll(history, trips.returns)
    lent = net_rentals * stays_empty

    stretch = np.cumsum(~(follows & np.roll(stays_empty, 1)))
    too_many = np.bincount(stretch, lent) >= _IMPOSSIBLE_RENTALS
    too_often = np.bincount(stretch, lent > 0) >= _POLLS_WITH_RENTALS
    return (too_many & too_often)[stretch]


def _follows_own_row(history: History) -> _Rows:
    """False in each station's first row."""
    return np.diff(history.station, prepend=-1) == 0
