"""What `bikejax backtest` is asked."""

from __future__ import annotations

import datetime
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from bikejax._errors import InputError
from bikejax.options.declaring import Option
from bikejax.options.fields import (
    Folder,
    Report,
    Stations,
    Trips,
)
from bikejax.options.shared import Options
from bikejax.options.values import real_date


@dataclass(frozen=True)
class BacktestRequest(Options):
    """Try the plan on past days that it has not seen, against half full and against hindsight.

    Writes backtest.csv, backtest_days.csv, backtest_stations.csv, report.html and run.json.

    Example: bikejax backtest trips.csv --stations stations.csv --test-from 2025-06-23 -o test
    """

    command = "backtest"

    trips: Trips
    stations: Stations
    test_from: Annotated[
        datetime.date | str,
        Option("DATE", "Plan from the days before this, and replay the rest, up to --to.", real_date),
    ]
    _: KW_ONLY
    rolling: Annotated[bool, Option("", "Plan each test day afresh from the days before it, as --for would.")] = False
    output: Folder = None
    report: Report = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rolling and (self.for_date or self.by_day or self.day):
            raise InputError("--rolling plans each test day by its own kind. Drop --for, --by-day and --day.")

    @property
    def infers(self) -> bool:
        """A replay scores only the riders who were served, so it cannot judge the correction."""
        return self.censoring == "auto"
