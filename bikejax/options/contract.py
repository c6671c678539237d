"""The options of the jobs that can weigh a contract's fines against lost trips."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Annotated, ClassVar

from bikejax._errors import InputError
from bikejax.options.declaring import Option, Source
from bikejax.options.shared import Options
from bikejax.options.values import amount

_contract = partial(Option, panel="A contract")


@dataclass(frozen=True, kw_only=True)
class ContractOptions(Options):
    # Whether `--trip-value` has a use with no contract, to put the job's results into money.
    values_trips_alone: ClassVar[bool] = False

    contract: Annotated[
        Source,
        _contract("FILE", "Fines: state (empty or full), fine a minute, and any of station_id, days, from, to, grace."),
    ] = None
    trip_value: Annotated[
        float | None,
        _contract("MONEY", "What a lost trip costs, in the money of the fines. By default 1.", amount),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.trip_value is not None and self.contract is None and not self.values_trips_alone:
            raise InputError("--trip-value weighs lost trips against a contract's fines. Give it with --contract.")

    @property
    def table_of_fines(self) -> Source:
        return self.contract

    @property
    def money_a_trip(self) -> float:
        return 1.0 if self.trip_value is None or self.contract is None else self.trip_value
