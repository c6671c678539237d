"""What `bikejax sensitivity` is asked."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from bikejax._errors import count
from bikejax.options.declaring import Option
from bikejax.options.fields import (
    Error,
    Folder,
    Inputs,
    Report,
    Scales,
    Seed,
    Stations,
)
from bikejax.options.shared import Options


@dataclass(frozen=True)
class SensitivityRequest(Options):
    """Show where one more rider helps, and whether a wrong forecast would change the plan.

    Writes sensitivity.parquet, incentives.csv, robustness.csv, scenarios.parquet, report.html and run.json.

    Example: bikejax sensitivity trips.csv --stations stations.csv -o study
    """

    command = "sensitivity"

    inputs: Inputs
    stations: Stations
    _: KW_ONLY
    scales: Scales = (0.8, 0.9, 1.1, 1.2)
    draws: Annotated[
        int,
        Option(
            "N",
            "Further scenarios, each rate off by up to --error. For the noise in your trips, use plan --bootstrap.",
            count,
        ),
    ] = 20
    error: Error = 0.1
    seed: Seed = 0
    output: Folder = None
    report: Report = True
