"""What a person reads of how sure an answer is."""

from __future__ import annotations

from bikejax._ledger import counted
from bikejax.city.city import City
from bikejax.city.noise import RANGE_CHANCE, Noise
from bikejax.report.wording import per_day


def range_figure(city: City, noise: Noise, of_what: str) -> dict[str, str]:
    ranges = (f"{low:,.1f} to {high:,.1f}" for low, high in zip(*noise.of_city, strict=True))
    return {f"{of_what}, {RANGE_CHANCE:.0%} range": per_day(city.demand.days, ranges)}


def range_facts(noise: Noise) -> dict[str, list[float]]:
    return {"penalty_low": noise.of_city.low.tolist(), "penalty_high": noise.of_city.high.tolist()}


def noise_line(city: City) -> dict[str, str]:
    """For the assumptions."""
    assert city.redrawn is not None
    days = sum(drawn.days for drawn in city.redrawn.by_kind.values())
    return {
        "Noise": (
            f"{counted(len(city.redrawn.demands), 'draws')} of the {days:,} days; the ranges are for the mean of such "
            "days, and not for one day, another season, or riders whom the trips do not show"
        )
    }
