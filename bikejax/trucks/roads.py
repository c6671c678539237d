"""The seconds of driving between the stations, and from and to the terminals, where trucks start and end."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from bikejax.trucks.fleet import Handling, Truck


class Roads(NamedTuple):
    """A time may differ between the two ways, and is infinite where there is no road.

    The stations' own part is large, and stays the same while the trucks move. So it is kept apart from the rest.
    """

    between: Float[np.ndarray, "station station"]
    out: Float[np.ndarray, "terminal station"]
    back: Float[np.ndarray, "terminal station"]
    direct: Float[np.ndarray, "terminal terminal"]

    @property
    def terminals(self) -> int:
        return len(self.direct)

    def as_square(self) -> Float[np.ndarray, "place place"]:
        """The terminals come first, and then the stations."""
        return np.block([[self.direct, self.out], [self.back.T, self.between]])

    def among(self, kept: Bool[np.ndarray, " station"]) -> Roads:
        return Roads(self.between[np.ix_(kept, kept)], self.out[:, kept], self.back[:, kept], self.direct)

    def to_its_end(self, truck: Truck) -> float:
        """From its start, with no stop. It is 0 for a truck that may end anywhere."""
        return 0.0 if truck.end is None else float(self.direct[truck.start, truck.end])

    def by_way_of_each(self, truck: Truck) -> Float[np.ndarray, " station"]:
        """The driving that a stop at each station needs at least. It is infinite at a dead end too."""
        if truck.end is not None:
            return self.out[truck.start] + self.back[truck.end]
        return np.where(self._lead_on(truck.start), self.out[truck.start], np.inf)

    def seconds_to_move_a_bike(self, truck: Truck, handling: Handling, *, has_bikes: bool) -> float:
        """By the shortest route that could move one. A truck that `has_bikes` at its start needs only one stop."""
        between = self.between.copy()
        np.fill_diagonal(between, np.inf)
        out = self.out[truck.start]
        back = self.back[truck.route_end]
        seconds = (out[:, None] + between + back).min() + 2 * handling.stop
        if has_bikes:
            seconds = min(seconds, (out + back).min() + handling.stop)
        return float(seconds + handling.a_bike)

    def _lead_on(self, start: int) -> Bool[np.ndarray, " station"]:
        """The stations from which a truck can get back into the largest group that it could drive around in."""
        can_reach = np.isfinite(self.out[start])
        can_return = np.isfinite(self.back[start])
        if can_return[can_reach].all():
            return can_return
        has_road = np.isfinite(self.between)
        group_sizes = (has_road & has_road.T).sum(axis=-1) * can_reach
        if (can_reach & can_return).sum() >= group_sizes.max():
            return can_return
        return has_road[:, group_sizes.argmax()]
