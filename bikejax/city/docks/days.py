"""How often each kind of day comes. One set of docks has to serve them all."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from bikejax._errors import InputError
from bikejax._ledger import Ledger, some
from bikejax.decisions.capacity import check_shares
from bikejax.options.shared import Options
from bikejax.time.calendar import WEEKDAYS, weekdays_named
from bikejax.time.seasons import Season, without_season

_DAYS_A_YEAR = 365


def day_shares(
    days: tuple[str, ...] | None, given: Mapping[str, float] | None, ledger: Ledger, seasons: Sequence[Season] = ()
) -> Float[np.ndarray, " day"]:
    """By `--day-weights`, or else by the number of days that each kind's name covers."""
    if given is not None and set(given) != set(days or ()):
        raise InputError(
            f"--day-weights names {some(given, 9)}. Name each kind of day in the demand: {some(days or ['none'], 9)}."
        )
    if not days or len(days) == 1:
        return np.ones(1)
    weights = {day: given[day] if given else _days_covered(day, seasons) for day in days}
    if not given and not all(weights.values()):
        raise InputError(
            f"How often the days {some(days, 9)} come is unknown. "
            f"Pass --day-weights {days[0]}=5,{days[1]}=2 or the like."
        )
    ledger.assumptions["Days"] = ", ".join(f"{day} counts {weight:.3g}" for day, weight in weights.items())
    return np.asarray(check_shares("--day-weights", np.array(list(weights.values())), len(days)))


def _days_covered(kind: str, seasons: Sequence[Season]) -> float:
    """Of a week, or of the kind's season. It is 0 for a name that says nothing."""
    weekdays = len(weekdays_named(without_season(kind)))
    for season in seasons:
        if kind == season.name:
            return len(season.dates)
        if weekdays and [kind] == season.names_of((without_season(kind),)):
            return len(season.dates) * weekdays / len(WEEKDAYS)
    return len(weekdays_named(kind))


def days_a_year(options: Options, days: tuple[str, ...] | None) -> int:
    """How many days of a year are like those of the demand, as far as the options and the kinds' names say."""
    chosen = {weekday for name in str(options.days).split(",") for weekday in weekdays_named(name)}
    named = {weekday for kind in days or () for weekday in weekdays_named(without_season(kind))}
    share_of_week = len(chosen & named or chosen) / len(WEEKDAYS)
    in_seasons = sum(len(season.dates) for season in options.seasons) or _DAYS_A_YEAR
    return round(share_of_week * min(in_seasons, _DAYS_A_YEAR))
