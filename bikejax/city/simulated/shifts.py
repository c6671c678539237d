"""When the same hours of trucks would save most.

The stations' own demand for trucks, at one price all day, shows when the hours are wanted. Rotas are fitted to that,
and the simulator chooses among them and the present one.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from bikejax.city.simulated.trials import ProvingGround, Scenario, Trial
from bikejax.time.clock import DAY_MINUTES, minute_of_day
from bikejax.trucks.dispatch.market import ROUNDS
from bikejax.trucks.fleet import FleetRow

# Shifts and breaks begin on the hour.
_HOUR = 60
# In hours: the least that each part of a split shift lasts, and the gaps that may lie between them.
_SHORTEST_PART = 2
_GAPS = range(2, 9)
_FITTING_ROUNDS = 3
# No time of day has under this share of the mean supply while the demand is sought, so that each has a price.
_LEAST_SUPPLY = 0.02
# The best of the fitted rotas is also tried so many minutes later.
_NUDGES = (-_HOUR, _HOUR)
# The present rota, four fitted ones, and the nudges.
MOST_TRIALS = 5 + len(_NUDGES)

_BySteps = Float[np.ndarray, " step"]
_Rota = list[FleetRow]


def best_shifts(
    ground: ProvingGround, present: Scenario, try_all: Callable[[Sequence[Scenario]], list[Trial]]
) -> Scenario:
    """Each truck keeps its own minutes of work. A break that it has stays, unless its shift is split."""
    rows = list(present.rows)
    wanted = _wanted_minutes(ground, present)
    fitted = [
        _fitted(ground, rows, wanted, may_split=may_split, together=together)
        for may_split in (False, True)
        for together in (True, False)
    ]
    trials = try_all([present._replace(rows=rota) for rota in _distinct([rows, *fitted])])
    tried = [trial.scenario.rows for trial in trials]
    leader = _cheapest(trials).rows
    nudged = [[_later(row, minutes) for row in leader] for minutes in _NUDGES]
    trials += try_all([present._replace(rows=rota) for rota in _distinct(nudged) if rota not in tried])
    return _cheapest(trials)


def _cheapest(trials: Sequence[Trial]) -> Scenario:
    return min(trials, key=lambda trial: trial.cost.mean()).scenario


def _distinct(rotas: Sequence[_Rota]) -> list[_Rota]:
    return [list(rota) for rota in dict.fromkeys(map(tuple, rotas))]


def _worked(ground: ProvingGround, rows: Sequence[FleetRow]) -> Float[np.ndarray, "truck step"]:
    return np.array([truck.timetable.minutes_worked(ground.policies.day.edges) for truck in ground.trucks(rows)])


def _wanted_minutes(ground: ProvingGround, present: Scenario) -> _BySteps:
    """The fleet's minutes, where the stations would hire them. No step can have more than all of the trucks."""
    day = ground.policies.day
    total = _worked(ground, present.rows).sum()
    most = present.trucks * day.minutes
    supply = _shared_out(total, day.minutes, most)
    bargaining = ground.policies.bargaining(ground.trucks(present.rows), present.bike_count, supply)
    nearness = day.nearness
    for _ in range(ROUNDS):
        bargaining.one_round(supply)
        hired_a_minute = (nearness @ bargaining.hired) / (nearness @ day.minutes)
        weight = np.maximum(hired_a_minute, _LEAST_SUPPLY * total / DAY_MINUTES) * day.minutes
        supply = (supply + _shared_out(total, weight, most)) / 2
    return supply


def _shared_out(total: float, weight: _BySteps, most: _BySteps) -> _BySteps:
    """In proportion to the weights, as far as the limits allow."""
    factors = np.sort(most / weight)
    totals = np.minimum(factors[:, None] * weight, most).sum(axis=-1)
    return np.minimum(np.interp(total, [0, *totals], [0, *factors]) * weight, most)


def _fitted(ground: ProvingGround, rows: _Rota, wanted: _BySteps, *, may_split: bool, together: bool) -> _Rota:
    """The rota nearest to the wanted minutes by least squares. `together`, trucks with equal hours work alike."""
    groups: dict[object, list[int]] = {}
    for number, row in enumerate(rows):
        groups.setdefault((row.shift, row.break_minutes) if together else number, []).append(number)
    rota = list(rows)
    worked = np.zeros((len(rows), len(wanted)))
    options: dict[tuple[float, ...], tuple[_Rota, np.ndarray]] = {}
    for _ in range(_FITTING_ROUNDS):
        for members in groups.values():
            usual = rows[members[0]]
            alike = usual.shift, usual.break_minutes
            if alike not in options:
                patterns = _patterns(usual, may_split)
                options[alike] = patterns, _worked(ground, patterns)
            patterns, by_pattern = options[alike]
            worked[members] = 0
            best = ((worked.sum(axis=0) + len(members) * by_pattern - wanted) ** 2).sum(axis=-1).argmin()
            worked[members] = by_pattern[best]
            for number in members:
                rota[number] = _with_hours_of(patterns[best], rows[number])
    return rota


def _patterns(row: FleetRow, may_split: bool) -> _Rota:
    """The ways in which that truck could work its minutes."""
    assert row.leave_at is not None
    at_midnight = [_later(row, -row.leave_at)]
    work = row.shift - row.break_minutes
    if may_split:
        first_parts = range(_SHORTEST_PART, int(work // _HOUR) - _SHORTEST_PART + 1)
        gaps = [_HOUR * gap for gap in _GAPS if work + _HOUR * gap <= DAY_MINUTES]
        at_midnight += [
            row._replace(leave_at=0, shift=work + gap, break_at=_HOUR * part, break_minutes=gap)
            for part in first_parts
            for gap in gaps
        ]
    return [_later(pattern, minutes) for pattern in at_midnight for minutes in range(0, DAY_MINUTES, _HOUR)]


def _later(row: FleetRow, minutes: int) -> FleetRow:
    assert row.leave_at is not None
    break_at = None if row.break_at is None else minute_of_day(row.break_at + minutes)
    return row._replace(leave_at=minute_of_day(row.leave_at + minutes), break_at=break_at)


def _with_hours_of(pattern: FleetRow, row: FleetRow) -> FleetRow:
    return row._replace(
        leave_at=pattern.leave_at, shift=pattern.shift, break_at=pattern.break_at, break_minutes=pattern.break_minutes
    )
