"""The contract of a city's operator, from the user's options."""

from __future__ import annotations

import numpy as np

from bikejax._ledger import Ledger
from bikejax.city.period import period_of
from bikejax.demand.rates import Demand
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.contract import read_contract
from bikejax.io.inputs.stations.listing import StationList, clock_of
from bikejax.options.shared import Options
from bikejax.station.contract import Contract
from bikejax.time.calendar import WEEKDAYS, Period
from bikejax.time.week import WeekClock

# These options choose the days that the demand is for, so a contract heeds them even if the input is a demand table.
FOR_A_CONTRACT = ("days", "for_date", "holidays")


def contract_of(
    options: Options, space: Workspace, listed: StationList, period: Period | None = None
) -> Contract | None:
    """For all the listed stations. By default the period is that which the options choose."""
    if options.table_of_fines is None:
        return None
    if period is None:
        period = period_of(options, clock_of(options, listed.feeds).timezone, Ledger())
    contract = read_contract(options.table_of_fines, space, listed, period)
    space.ledger.assumptions["Money"] = (
        f"a lost trip costs {options.money_a_trip:g} (--trip-value), and every penalty and saving is in that money"
    )
    return contract


def remark_on_mixed_days(contract: Contract, demand: Demand, ledger: Ledger) -> None:
    """For a job that plans a kind of day, and not a date."""
    each_weekday = WeekClock.of_kinds(np.eye(len(WEEKDAYS)))
    times = contract.steps(each_weekday, demand.edges.astype(float))
    in_part = each_weekday.chances((times[:-1] + times[1:]) / 2, contract.parts)
    _, terms = np.unique(np.concatenate([*contract.fine, *contract.grace]), axis=1, return_inverse=True)
    terms_by_weekday = in_part @ terms.ravel()
    for kind in demand.days or [None]:
        within_kind = terms_by_weekday[contract.period.chances_of_weekdays(kind) > 0]
        if np.ptp(within_kind, axis=0).any():
            ledger.warn(
                "The contract differs between days that are planned together, so its fines are their mean. "
                "Pass --for DATE, --days or --by-day to plan those days apart."
            )
            return
