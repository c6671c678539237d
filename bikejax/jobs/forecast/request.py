"""What `bikejax forecast` is asked."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from bikejax._errors import InputError
from bikejax.options.changes import ChangesOptions
from bikejax.options.declaring import Option
from bikejax.options.ebikes import EbikeOptions
from bikejax.options.fields import At, Folder, Inputs, Report, Stations, Status
from bikejax.options.values import minutes_ahead, real_date


@dataclass(frozen=True)
class ForecastRequest(ChangesOptions, EbikeOptions):
    """Forecast each station's chance of being empty or full, its stock, and the trips that it will lose.

    With --status-history it also learns what trucks and broken bikes do. Writes forecast.csv, report.html and run.json,
    and with --test-from also scores.csv and calibration.csv.

    Example: bikejax forecast trips.csv --stations stations.csv --status status.csv --at "2025-06-30 07:30" -o soon
    """

    command = "forecast"

    inputs: Inputs
    stations: Stations
    status: Status
    _: KW_ONLY
    at: At = None
    ahead: Annotated[Sequence[int] | int, Option("MINUTES,...", "How far ahead to look.", minutes_ahead)] = (
        15,
        30,
        60,
        120,
    )
    test_from: Annotated[
        datetime.date | str | None,
        Option(
            "DATE", "Learn from the days before this, and score the forecast on the rest of the history.", real_date
        ),
    ] = None
    output: Folder = None
    report: Report = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.status is None:
            raise InputError("A forecast starts from the bikes that are there. Give --status.")
        if self.test_from is not None and self.status_history is None:
            raise InputError("--test-from scores the forecast against what happened. Give --status-history.")
