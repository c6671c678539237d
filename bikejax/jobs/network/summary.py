"""What a person reads of the network's targets."""

from __future__ import annotations

import functools
from typing import Any

import polars as pl

from bikejax._ledger import counted
from bikejax.city.city import City, Tables
from bikejax.city.joining import Joined
from bikejax.city.network_plans import Targets
from bikejax.jobs.network.page import each_day, network_page
from bikejax.jobs.network.request import NetworkRequest
from bikejax.report.remarks import allocation_remarks, stations_covered
from bikejax.report.summary import Summary
from bikejax.report.wording import amounts_by_day, by_day, headed, per_day, reset_line, top

# One plan on one kind of day: a row of `comparison.csv`.
_Row = dict[str, Any]

_MEASURES = {"minutes_lost": "Minutes lost", "trips_lost": "Trips lost", "walked": "Walked", "rode_on": "Rode on"}
_COUNTED_TWICE = (
    "A rider who walked on in the past counts twice: as turned away, and in the trips of the next station. "
    "With --censoring off, such riders count only where they were served."
)


def present(request: NetworkRequest, joined: Joined, targets: Targets, tables: Tables) -> Summary:
    city = joined.city
    comparison = tables["comparison.csv"]
    table = tables["network.csv"].with_columns(change=pl.col("target") - pl.col("own_target"))
    changed = table.filter(pl.col("change") != 0)
    spill = _with_places(tables["spill.csv"], city)
    most_changed = top(changed, pl.col("change").abs())
    largest_spills = top(spill, pl.col("walked") + pl.col("rode_on"))
    notes, warnings = allocation_remarks(city, targets.overflow[None], request.bikes)
    if city.censoring is not None:
        notes.append(_COUNTED_TWICE)
    facts = {
        "stations": len(city.stations),
        "simulated_days": [each.simulated_days for each in targets.comparisons],
        "mean_field_minutes": [each.mean_field for each in targets.comparisons],
        "comparison": comparison.rows(named=True),
    }
    return Summary(
        title=f"Network plan for {stations_covered(city)}",
        conclusion=_conclusion(city, comparison, changed),
        figures=_figures(request, city, comparison, changed),
        tables={
            "A simulated day under each plan": _plans_table(request, comparison),
            "Targets that change most": headed(
                most_changed, "station_id", "name", "day", "capacity", "own_target", "target", "change"
            ),
            "Where most riders spill to, a day": headed(
                largest_spills, "wanted_name", "used_name", "day", "walked", "rode_on"
            ),
        },
        facts=facts,
        page=functools.partial(network_page, city, targets, table, spill),
        assumptions=_assumptions(request, city, targets) | reset_line("the targets"),
        notes=notes,
        warnings=warnings,
        lead=_doubts(comparison),
    )


def _with_places(spill: pl.DataFrame, city: City) -> pl.DataFrame:
    """Adds `_name`, `_lat` and `_lon` of the station that was wanted, and of the one that was used."""
    label = pl.when(pl.col("name").is_null()).then("station_id").otherwise(pl.format("{} ({})", "name", "station_id"))
    places = city.stations.select("station_id", label.alias("name"), "lat", "lon")
    for end in ("wanted", "used"):
        renamed = places.rename({"station_id": end, "name": f"{end}_name", "lat": f"{end}_lat", "lon": f"{end}_lon"})
        spill = spill.join(renamed, end, maintain_order="left")
    return spill


def _rows_of(comparison: pl.DataFrame, plan: str) -> list[_Row]:
    return comparison.filter(plan=plan).rows(named=True)


def _conclusion(city: City, comparison: pl.DataFrame, changed: pl.DataFrame) -> str:
    """The comparison is with targets that are good already, so the saving is small beside that of a plan."""
    chosen = comparison.filter("chosen")
    if (chosen["plan"] == "alone").all():
        return "Keep each station's own target, as a plan gives it, since the network's are not clearly better."
    saved = amounts_by_day(city.demand.days, chosen["minutes_saved"], "minutes a day", "z,.0f")
    stations = counted(changed["station_id"].n_unique(), "stations")
    return (
        f"Change the targets of {stations}, which saves riders {saved} on top of what each station's own target saves."
    )


def _figures(request: NetworkRequest, city: City, comparison: pl.DataFrame, changed: pl.DataFrame) -> dict[str, str]:
    days = city.demand.days
    chosen = comparison.filter("chosen").rows(named=True)
    savings = map(_saving, _rows_of(comparison, "alone"), chosen)
    evenly = "half" if request.bikes is None else "equally"
    bikes = by_day(days, (row["bikes"] for row in chosen), ",")

    def headline(rows: list[_Row], measure: str) -> str:
        return per_day(days, (_with_margin(row, measure, "{} (± {})") for row in rows))

    return {
        "Minutes lost a day at the targets": headline(chosen, "minutes_lost"),
        "Saved against each station alone": per_day(days, savings),
        f"If stations start {evenly} full": headline(_rows_of(comparison, "half_full"), "minutes_lost"),
        "Trips lost a day": headline(chosen, "trips_lost"),
        "Targets that change": by_day(days, map(len, each_day(changed, city)), ","),
        "Bikes at the targets": f"{bikes} (in {city.capacity[city.active].sum():,} docks)",
    }


def _with_margin(row: _Row, measure: str, layout: str = "{} ± {}") -> str:
    value = row[measure]
    margin = row[f"{measure}_margin"]
    if value >= 100:
        decimals = 0
    elif abs(value) >= 1:
        decimals = 1
    else:
        decimals = 2
    return layout.format(f"{value:z,.{decimals}f}", f"{margin:,.{decimals}f}")


def _saving(alone: _Row, other: _Row) -> str:
    """What another plan saves against planning each station alone."""
    if not (other["minutes_saved"] or other["minutes_saved_margin"]):
        return "nothing"
    share = other["minutes_saved"] / alone["minutes_lost"] if alone["minutes_lost"] else 0
    return f"{share:z.1%} ({_with_margin(other, 'minutes_saved')} minutes)"


def _plans_table(request: NetworkRequest, comparison: pl.DataFrame) -> pl.DataFrame:
    names = {
        "half_full": "Half full" if request.bikes is None else "Spread evenly",
        "alone": "Each station alone",
        "network": "The network's targets",
    }
    lines = []
    for row in comparison.rows(named=True):
        line = {"Plan": names[row["plan"]]}
        if "day" in row:
            line["Day"] = row["day"]
        line["Bikes"] = row["bikes"]
        line |= {title: _with_margin(row, measure) for measure, title in _MEASURES.items()}
        lines.append(line)
    return pl.DataFrame(lines)


def _assumptions(request: NetworkRequest, city: City, targets: Targets) -> dict[str, str]:
    simulated = by_day(city.demand.days, (each.simulated_days for each in targets.comparisons), ",")
    mean_field = by_day(city.demand.days, (each.mean_field for each in targets.comparisons), ",.0f")
    return {
        "Turned away": (
            f"a renter walks up to {request.walk:g} minutes, and a returner rides on and walks back; "
            f"a lost trip costs {request.lost_minutes:g} minutes"
        ),
        "Penalties": (
            f"{request.rental_penalty:g} for a lost rental and {request.return_penalty:g} for a lost return, "
            "only in planning each station alone"
        ),
        "Simulation": (
            f"{simulated} days from seed {request.seed}, with the same riders under each plan; "
            "± is a 95% confidence interval, for these flows"
        ),
        "Method": (
            f"a mean field, on the {targets.alone.platform.upper()}; "
            f"its own estimate at the network's targets is {mean_field} minutes"
        ),
    }


def _doubts(comparison: pl.DataFrame) -> list[str]:
    """A warning for each kind of day on which the network's targets were not chosen."""
    doubts = []
    for alone, network in zip(_rows_of(comparison, "alone"), _rows_of(comparison, "network"), strict=True):
        if network["chosen"]:
            continue
        when = f" on {network['day']}" if "day" in network else ""
        doubt = (
            f"The network's targets are not clearly better than planning each station alone{when}: "
            f"they save {_saving(alone, network)}. So network.csv gives each station's own target."
        )
        if network["minutes_saved"] > 0:
            doubt += " More --simulations could settle it."
        doubts.append(doubt)
    return doubts
