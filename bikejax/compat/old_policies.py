"""Opens a `DispatchPolicy` that commit 7bca8ba pickled, with all of its private parts."""

from __future__ import annotations

from typing import Any

from bikejax.trucks.dispatch.choosing import Chooser
from bikejax.trucks.dispatch.policy import DispatchPolicy
from bikejax.trucks.dispatch.values import ValueTable
from bikejax.trucks.fleet import Handling


class OldChooser(Chooser):
    """It gives the answers that it gave when it was stored."""

    finishes_the_work = False


class OldValueTable(ValueTable):
    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "work" in state:
            # Its times for handling were in minutes.
            self.handling = Handling(*(60 * minutes for minutes in vars(self).pop("work")))


class OldDispatchPolicy(DispatchPolicy):
    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_truck_capacity" in state:
            super().__init__(self._chooser, self._from_depot, vars(self).pop("_truck_capacity"), self._shift)
