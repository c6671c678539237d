"""Stops that have been judged, and the best of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.trucks.dispatch.city_state import StopChoice
from bikejax.trucks.dispatch.mixing import Remix


class JudgedStops(NamedTuple):
    """Some moves at each of some stations. The merit is minus infinity for a stop that is not worth making."""

    station: Int[np.ndarray, " row"]
    likely_stock: Int[np.ndarray, " row"]
    leave: Int[np.ndarray, "row move"]
    saving: Float[np.ndarray, "row move"]
    merit: Float[np.ndarray, "row move"]
    minutes: Float[np.ndarray, "row move"]
    remix: Remix | None = None

    def best(self) -> StopChoice | None:
        row, column = self.place_of_best()
        if self.merit[row, column] == -np.inf:
            return None
        return self._choice(row, column)

    def place_of_best(self) -> tuple[int, int]:
        _, moves = self.merit.shape
        return divmod(int(self.merit.argmax()), moves)

    def best_with_work_finished(self) -> StopChoice | None:
        """The best station, with every bike that saves more in its minute than the truck would save at the next best.

        The move that saves most for each minute can be smaller, and would leave work for which a truck must stop again.
        """
        by_station = self.merit.max(axis=-1)
        row = int(by_station.argmax())
        best_merit = float(by_station[row])
        if best_merit == -np.inf:
            return None
        by_station[row] = 0
        gain = (self.merit[row] - by_station.max()) * self.minutes[row]
        return self._choice(row, int(gain.argmax()))._replace(merit=best_merit)

    def leaving(self, stock: int) -> JudgedStops:
        """Only those that leave that stock."""
        return self._replace(merit=np.where(self.leave == stock, self.merit, -np.inf))

    def _choice(self, row: int, column: int) -> StopChoice:
        leave = self.leave.item(row, column)
        move = leave - self.likely_stock.item(row)
        saving = self.saving.item(row, column)
        choice = StopChoice(self.station.item(row), leave, move, saving, merit=self.merit.item(row, column))
        if self.remix is None:
            return choice
        return self.remix.applied_to(choice, row, column)


class FirstLook(NamedTuple):
    """The best stop that a truck can make as it is, and the best for which it lacks the bikes or the room.

    The latter is the move `wanted` at the station `needy`, and would have the merit `if_supplied`.
    """

    plain: StopChoice | None
    needy: int
    wanted: int
    if_supplied: float
