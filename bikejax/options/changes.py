"""The option of the jobs that can be told of rain, events and closures."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

from bikejax.options.declaring import Option, Source
from bikejax.options.shared import Options


@dataclass(frozen=True, kw_only=True)
class ChangesOptions(Options):
    changes: Annotated[
        Source,
        Option(
            "FILE", "Rain, events and closures: any of scale, rentals, returns, closed, by station_id, date, from, to."
        ),
    ] = None

    @property
    def table_of_changes(self) -> Source:
        return self.changes
