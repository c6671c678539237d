"""How long a study will take, roughly, so that nobody starts one of many hours by accident."""

from __future__ import annotations

from collections.abc import Sequence

from bikejax._errors import InputError
from bikejax._ledger import counted
from bikejax.city.simulated.setting import SimulatedCity
from bikejax.city.simulated.trials import DISPATCH, ROUTES, THRESHOLDS, Scenario
from bikejax.compiled import native

# These seconds were measured on two cores of an AMD EPYC. The first three are for one simulated day.
_A_DAY = 1e-3
_A_RIDER = 1e-6
_ROUTES_A_STATION = 4e-4
_POLICY_A_STATION = 3e-3
# For an hour of one truck: a part that is the same in any city, and a part for each station.
_A_TRUCK_HOUR = {THRESHOLDS: (5e-4, 2e-7), ROUTES: (3e-3, 2e-6), DISPATCH: (7e-4, 7e-7)}
_SLOWER_WITH_TYPES = 10
_SLOWER_UNCOMPILED = 2


def check_duration(city: SimulatedCity, scenarios: Sequence[Scenario], max_hours: float) -> None:
    days = city.calendars.for_results.days
    hours = sum(likely_seconds(city, scenario) for scenario in scenarios) / 3600
    if hours <= max_hours:
        return
    estimate = f"{hours:,.1f} hours" if hours >= 1 else counted(max(round(60 * hours), 1), "minutes")
    raise InputError(
        f"This would take about {estimate}: {len(scenarios)} runs of {counted(days, 'days')}, with "
        f"{counted(round(city.riders_a_day), 'riders')} a day and up to {counted(len(city.fleet.rows), 'trucks')}. "
        f"Lower --length or the trucks, or raise --max-hours, which is {max_hours:g}."
    )


def likely_seconds(city: SimulatedCity, scenario: Scenario) -> float:
    days = city.calendars.for_results.days
    stations = len(city.world.capacity)
    a_day = _A_DAY + _A_RIDER * city.riders_a_day + _ROUTES_A_STATION * stations * (scenario.policy == ROUTES)
    for row in scenario.rows:
        in_any_city, a_station = _A_TRUCK_HOUR[scenario.policy]
        a_day += (row.shift - row.break_minutes) / 60 * (in_any_city + a_station * stations)
    if city.has_types:
        a_day *= _SLOWER_WITH_TYPES
    elif not native.status().instruction_set:
        a_day *= _SLOWER_UNCOMPILED
    return days * a_day + _POLICY_A_STATION * stations * (scenario.policy == DISPATCH)
