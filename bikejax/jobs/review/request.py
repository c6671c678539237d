"""What `bikejax review` is asked."""

from __future__ import annotations

import datetime
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from bikejax._errors import InputError
from bikejax.options.contract import ContractOptions
from bikejax.options.declaring import Option, Place
from bikejax.options.fields import Folder, Inputs, Report, Stations
from bikejax.options.values import day_to_review


@dataclass(frozen=True)
class ReviewRequest(ContractOptions):
    """Count a past day's minutes empty and full, its fines and its likely lost trips, from a --status-history.

    Writes review.csv, hours.csv, unobserved.csv, report.html and run.json, and with --orders also stops.csv.

    Example: bikejax review trips.csv --stations stations.csv --status-history history --date yesterday -o review
    """

    command = "review"
    solves = False

    inputs: Inputs
    stations: Stations
    _: KW_ONLY
    date: Annotated[datetime.date | str, Option("DATE", "The day, as YYYY-MM-DD, yesterday or today.", day_to_review)]
    orders: Annotated[
        Place | None, Option("DIR", "The folder of dispatch --serve. Adds the stops, and what each saved.")
    ] = None
    output: Folder = None
    report: Report = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.status_history is None:
            raise InputError(
                "A review counts what the polls showed. Give --status-history, as bikejax record writes it."
            )
