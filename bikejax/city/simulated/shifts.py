"""When the same hours of trucks would save most.

The first rotas start round the clock, or are fitted to the hours in which riders unbalance the stations most. The
simulator picks the best, and then tries moving its parts by an hour.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from bikejax._statistics import margin_of_run
from bikejax.city.simulated.trials import ProvingGround, Scenario, Trial
from bikejax.time.clock import DAY_MINUTES, minute_of_day, minutes_until
from bikejax.trucks.fleet import FleetRow

# Shifts and breaks begin on the hour.
_HOUR = 60
# In hours: the least that each part of a split shift lasts, and the gaps that may lie between them.
_SHORTEST_PART = 2
_GAPS = range(2, 9)
_FITTING_ROUNDS = 3
_LEAST_WEIGHT = 1e-12
# The whole fleet is tried from each of these times.
_STARTS = range(0, DAY_MINUTES, 4 * _HOUR)
# Rotas are fitted to the rushes as they are, and as if they came so many minutes sooner, which leaves time to prepare.
_LEADS = (0, 90)
# By how many hours the start of a shift, the start of its break and the end of that are moved.
_NUDGES = [(1, 1, 1), (-1, -1, -1), (1, 1, 0), (-1, -1, 0), (0, 1, 1), (0, -1, -1)]
_ROUNDS_OF_NUDGES = 2
# With the present rota, and four fitted ones for each lead.
MOST_TRIALS = 1 + len(_STARTS) + 4 * len(_LEADS) + _ROUNDS_OF_NUDGES * len(_NUDGES)

_BySteps = Float[np.ndarray, " step"]
_Rota = list[FleetRow]


def best_shifts(
    ground: ProvingGround, present: Scenario, try_all: Callable[[Sequence[Scenario]], list[Trial]]
) -> Scenario:
    """Each truck keeps its own minutes of work. The present rota stays, unless another is better beyond the margin."""
    rows = list(present.rows)
    trials: dict[tuple[FleetRow, ...], Trial] = {}

    def best_with(rotas: Sequence[_Rota]) -> Trial:
        untried = [rota for rota in dict.fromkeys(map(tuple, rotas)) if rota not in trials]
        trials.update(zip(untried, try_all([present._replace(rows=list(rota)) for rota in untried]), strict=True))
        return min(trials.values(), key=lambda trial: trial.cost.mean())

    round_the_clock = [[_starting_at(row, start) for row in rows] for start in _STARTS]
    fitted = [
        _fitted(ground, rows, wanted, may_split=may_split, together=together)
        for wanted in (_wanted_minutes(ground, rows, lead) for lead in _LEADS)
        for may_split in (False, True)
        for together in (True, False)
    ]
    best = best_with([rows, *round_the_clock, *fitted])
    for _ in range(_ROUNDS_OF_NUDGES):
        best = best_with([[_nudged(row, *hours) for row in best.scenario.rows] for hours in _NUDGES])
    saved = trials[tuple(rows)].cost - best.cost
    return best.scenario if saved.mean() > margin_of_run(saved) else present


def _worked(ground: ProvingGround, rows: Sequence[FleetRow]) -> Float[np.ndarray, "truck step"]:
    return np.array([truck.timetable.minutes_worked(ground.policies.day.edges) for truck in ground.trucks(rows)])


def _wanted_minutes(ground: ProvingGround, rows: _Rota, lead: float) -> _BySteps:
    """The fleet's minutes, in step with the stations' net flows. No step can have more than all of the trucks."""
    day = ground.policies.day
    nearness = day.nearness
    net_flows = np.asarray(day.stations.returns - day.stations.rentals) @ nearness
    a_minute = (net_flows**2).sum(axis=0) / (day.minutes @ nearness) ** 2
    sooner = np.interp(day.edges[:-1] + lead, day.edges[:-1], a_minute, period=day.edges[-1])
    weight = (sooner + _LEAST_WEIGHT) * day.minutes
    return _shared_out(_worked(ground, rows).sum(), weight, most=len(rows) * day.minutes)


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
    options: dict[tuple[object, ...], tuple[_Rota, np.ndarray]] = {}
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
    patterns = [row]
    work = row.shift - row.break_minutes
    if may_split:
        first_parts = range(_SHORTEST_PART, int(work // _HOUR) - _SHORTEST_PART + 1)
        gaps = [_HOUR * gap for gap in _GAPS if _is_fair_gap(_HOUR * gap, work)]
        patterns += [
            row._replace(leave_at=0, shift=work + gap, break_at=_HOUR * part, break_minutes=gap)
            for part in first_parts
            for gap in gaps
        ]
    return [_starting_at(pattern, start) for pattern in patterns for start in range(0, DAY_MINUTES, _HOUR)]


def _is_fair_gap(minutes: float, work: float) -> bool:
    """The rest between two shifts must stay longer than the gap within one."""
    return _GAPS.start <= minutes / _HOUR < _GAPS.stop and work + 2 * minutes < DAY_MINUTES


def _starting_at(row: FleetRow, start: int) -> FleetRow:
    """Any break moves along."""
    break_at = None if row.break_at is None else minute_of_day(start + minutes_until(row.leave_at, row.break_at))
    return row._replace(leave_at=minute_of_day(start), break_at=break_at)


def _nudged(row: FleetRow, start: int, break_start: int, break_end: int) -> FleetRow:
    """Those times are moved by so many hours, and the end follows. A shift that is not split only moves as a whole."""
    assert row.leave_at is not None
    later = row.leave_at + _HOUR * start
    if row.break_at is None or row.break_minutes < _HOUR * _GAPS.start:
        return _starting_at(row, later) if start == break_end else row
    work = row.shift - row.break_minutes
    first_part = minutes_until(row.leave_at, row.break_at) + _HOUR * (break_start - start)
    gap = row.break_minutes + _HOUR * (break_end - break_start)
    has_short_part = min(first_part, work - first_part) < _HOUR * _SHORTEST_PART
    if has_short_part or not _is_fair_gap(gap, work):
        return row
    break_at = minute_of_day(later + first_part)
    return row._replace(leave_at=minute_of_day(later), shift=work + gap, break_at=break_at, break_minutes=gap)


def _with_hours_of(pattern: FleetRow, row: FleetRow) -> FleetRow:
    return row._replace(
        leave_at=pattern.leave_at, shift=pattern.shift, break_at=pattern.break_at, break_minutes=pattern.break_minutes
    )
