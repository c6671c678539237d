"""The demand of a station that does not exist yet, as a weighted set of days that it might have.

Each is the day of a station nearby. Their mean alone would be too even: neighbours lean different ways, and a real
station leans one way, which is what needs docks.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.time.clock import DAY_MINUTES, minute_of_day

SiteRates = Float[np.ndarray, "2 day interval"]

ANALOGUES = 16
# A station's weight falls by a factor of e with each so many minutes on foot. It was chosen on Washington.
_WEIGHT_MINUTES = 4
# Within about so many minutes on foot, a site and a station serve one place, and split its riders.
_ONE_PLACE_MINUTES = 0.75

# A made-up working day, for a city with no history. Peaks are an hour of the day and a spread in hours.
_MORNING_PEAK = (8.25, 1.0)
_EVENING_PEAK = (17.75, 1.25)
_OTHER_TRIPS = (14.5, 4.0)
_COMMUTERS = 0.6
# The share of a station's commuters who leave it in the morning, from offices to homes.
_LEAVING_SHARES = np.linspace(0.1, 0.9, ANALOGUES)


class Analogues(NamedTuple):
    """The weights sum to 1."""

    rates: Float[np.ndarray, "analogue 2 day interval"]
    weight: Float[np.ndarray, " analogue"]

    @property
    def mean(self) -> SiteRates:
        return np.tensordot(self.weight, self.rates, 1)

    def beside(self, twin: SiteRates, minutes: float) -> Analogues:
        """The nearer a station is, the more the site's day is simply half of that station's."""
        likeness = np.exp(-((minutes / _ONE_PLACE_MINUTES) ** 2))
        return self._replace(rates=(1 - likeness) * self.rates + likeness * twin / 2)

    def with_rentals(self, rentals: float, shares: Float[np.ndarray, " day"], most_growth: float = np.inf) -> Analogues:
        """Scaled so that the average day has that many."""
        as_they_are = daily_rentals(self.mean, shares)
        factor = min(rentals / as_they_are, most_growth) if as_they_are > 0 else 1
        return self._replace(rates=factor * self.rates)

    def around(self, mean: SiteRates) -> Analogues:
        """For a site whose riders have changed to these. It keeps its doubts, as far as it keeps its riders."""
        before = self.mean
        kept = min(mean.sum() / before.sum(), 1) if before.any() else 0
        return self._replace(rates=(mean + kept * (self.rates - before)).clip(0))


def daily_rentals(rates: Float[np.ndarray, "... 2 day interval"], shares: Float[np.ndarray, " day"]) -> np.ndarray:
    return rates[..., 0, :, :].sum(axis=-1) @ shares


def analogues_of(
    rates: Float[np.ndarray, "station 2 day interval"], walk: Float[np.ndarray, " station"], shapes_only: bool
) -> Analogues | None:
    """From the nearest stations. With `shapes_only` each has one rider, and a busy station's shape counts for more.

    It is None if none can be walked to.
    """
    riders = rates.sum(axis=(1, 2, 3))
    if shapes_only:
        walk = np.where(riders > 0, walk, np.inf)
    if not np.isfinite(walk).any():
        return None
    # Every site has as many, so that they stack. Those that are lacking have no weight.
    nearest = np.resize(np.argsort(walk, kind="stable"), ANALOGUES)
    weight = np.exp(-(walk[nearest] - walk.min()) / _WEIGHT_MINUTES) * (np.arange(ANALOGUES) < len(walk))
    nearest = np.where(weight > 0, nearest, nearest[0])
    if not shapes_only:
        return Analogues(rates[nearest], weight / weight.sum())
    weight *= riders[nearest]
    return Analogues(rates[nearest] / riders[nearest, None, None, None], weight / weight.sum())


def typical_days(edges: Int[np.ndarray, " boundary"], kinds: int) -> Analogues:
    """Shapes of a day with two peaks, from that of a station among offices to that of one among homes."""
    hour = np.arange(DAY_MINUTES) / 60

    def by_interval(peak: tuple[float, float]) -> Float[np.ndarray, " interval"]:
        middle, spread = peak
        by_minute = np.exp(-(((hour - middle) / spread) ** 2) / 2)
        in_horizon = by_minute[minute_of_day(np.arange(edges[0], edges[-1]))]
        return np.add.reduceat(in_horizon, edges[:-1] - edges[0]) / by_minute.sum()

    morning, evening, others = map(by_interval, (_MORNING_PEAK, _EVENING_PEAK, _OTHER_TRIPS))
    in_the_morning = np.stack([_LEAVING_SHARES, 1 - _LEAVING_SHARES], axis=-1)[..., None]
    commuters = in_the_morning * morning + (1 - in_the_morning) * evening
    rates = _COMMUTERS * commuters + (1 - _COMMUTERS) * others
    return Analogues(rates[:, :, None].repeat(kinds, axis=2), np.full(ANALOGUES, 1 / ANALOGUES))
