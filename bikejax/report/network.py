"""What a person reads of the network's targets."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
import polars as pl

from bikejax._requests import NetworkRequest
from bikejax.report.pages import Groups, Page, chart, demand_chart, page_of, series
from bikejax.report.palette import BLUE, GREEN, GREY, ORANGE
from bikejax.report.remarks import fleet_remarks, stations_covered
from bikejax.report.summary import Account, by_day, headed, per_day, top
from bikejax.workflows.city import City, Tables
from bikejax.workflows.network import PLANS, Joined, Targets

_NAMES = dict(zip(PLANS, ("Half full", "Each station alone", "The network's targets"), strict=True))
_MEASURES = {"minutes_lost": "Minutes lost", "trips_lost": "Trips lost", "walked": "Walked", "rode_on": "Rode on"}
_SPILLS = {"walked": ("Renters walk", ORANGE), "rode_on": ("Returners ride on", GREEN)}
# The map has arrows for so many of the largest spills of each kind, in three widths.
_ARROWS, _WIDTHS = 500, (1, 2, 4)
# The map opens on this many kilometres around the chosen station.
_RADIUS = 2


def _kinds(table: pl.DataFrame, city: City) -> list[pl.DataFrame]:
    return [table.filter(day=day) for day in city.demand.days] if city.demand.days else [table]


def _with_places(spill: pl.DataFrame, city: City) -> pl.DataFrame:
    label = pl.when(pl.col("name").is_null()).then("station_id").otherwise(pl.format("{} ({})", "name", "station_id"))
    for end in ("wanted", "used"):
        columns = {end: pl.col("station_id"), f"{end}_name": label, **{f"{end}_{x}": pl.col(x) for x in ("lat", "lon")}}
        spill = spill.join(city.stations.select(**columns), end, maintain_order="left")
    return spill


def _arrows(spill: pl.DataFrame) -> list[Page]:
    arrows = []
    for column, (name, colour) in _SPILLS.items():
        largest = (
            spill.drop_nulls(["wanted_lat", "used_lat"])
            .filter(pl.col(column) >= 0.05)
            .sort(column, descending=True)
            .head(_ARROWS)
        )
        size = (len(_WIDTHS) * (pl.col(column) / pl.col(column).max()).sqrt()).ceil() - 1
        for level, width in enumerate(_WIDTHS):
            ends = largest.filter(size == level).select("wanted_lat", "used_lat", "wanted_lon", "used_lon")
            arrows.append({"name": name, "colour": colour, "width": width, "ends": ends.rows()})
    return arrows


def _page(city: City, targets: Targets, table: pl.DataFrame, spill: pl.DataFrame) -> Page:
    keys = ["station_id", *["day"] * bool(city.demand.days)]
    first = "station_id", "name", "capacity", "own_target", "target", "change"
    rows = table.select(*first, pl.exclude(*first, "evidence"))
    for column in _SPILLS:
        most = spill.filter(pl.col(column) >= 0.05).sort(column, descending=True).rename({"wanted": "station_id"})
        most = most.unique(keys, keep="first").select(*keys, pl.col("used_name").alias(f"{column}_to"))
        rows = rows.join(most, keys, "left", maintain_order="left")
    groups: Groups = {"More bikes": pl.col("change") > 0, "Fewer bikes": pl.col("change") < 0, "As alone": True}
    penalty, marks = targets.alone.curves.penalty, {"own_target": "Alone", "target": "Target"}
    curve = range(penalty.shape[-1]), "Bikes at the start", "Penalty a day", [series("Penalty a day", BLUE, penalty)]
    details = [demand_chart(city._replace(censoring=None)), chart("If the station stood alone", *curve, marks=marks)]
    widest = rows.select(pl.col("change").abs().max()).item()
    sizes = np.arange(-widest, widest + 1)
    counts = np.array([(kind["change"].to_numpy()[:, None] == sizes).sum(axis=0) for kind in _kinds(rows, city)])
    bars = sizes.tolist(), "Bikes more than alone", "Stations", [series("Stations", GREY, counts * (sizes != 0))]
    overview = [chart("The targets that change, and by how much", *bars, bars=True, perDay=True)] if widest else []
    headings = {"walked_to": "Most walk to", "rode_on_to": "Most ride on to"}
    leading = "change", "target", "own_target", "minutes_lost", "capacity"
    page = page_of(city, rows, "minutes_lost", groups, overview, details, headings, leading)
    premise = "Riders arrive at random. One who is turned away goes to the nearest station that can serve."
    return page | {"arrows": [_arrows(kind) for kind in _kinds(spill, city)], "radius": _RADIUS, "premise": premise}


def _interval(row: dict[str, float], measure: str) -> str:
    value, margin = row[measure], row[f"{measure}_margin"]
    digits = 0 if value >= 100 else 1 if abs(value) >= 1 else 2
    return f"{value:z,.{digits}f} ± {margin:,.{digits}f}"


def _headline(days: Sequence[str] | None, rows: list[dict[str, float]], measure: str) -> str:
    return per_day(days, (_interval(row, measure).replace("±", "(±") + ")" for row in rows))


def _saving(alone: dict[str, float], network: dict[str, float]) -> str:
    if not (network["minutes_saved"] or network["minutes_saved_margin"]):
        return "nothing"
    share = network["minutes_saved"] / alone["minutes_lost"] if alone["minutes_lost"] else 0
    return f"{share:z.1%} ({_interval(network, 'minutes_saved')} minutes)"


def present(request: NetworkRequest, joined: Joined, targets: Targets, tables: Tables) -> Account:
    city, days, comparison = joined.city, joined.city.demand.days, tables["comparison.csv"]
    table = tables["network.csv"].with_columns(change=pl.col("target") - pl.col("own_target"))
    spill = _with_places(tables["spill.csv"], city)
    even, alone, network = (comparison.filter(plan=plan).rows(named=True) for plan in PLANS)
    chosen, names = comparison.filter("chosen").rows(named=True), dict(_NAMES)
    if request.bikes is not None:
        names["half_full"] = "Spread evenly"
    figures = {
        "Minutes lost a day at the targets": _headline(days, chosen, "minutes_lost"),
        "Saved against each station alone": per_day(days, map(_saving, alone, chosen)),
        f"If stations start {'half' if request.bikes is None else 'equally'} full": _headline(
            days, even, "minutes_lost"
        ),
        "Trips lost a day": _headline(days, chosen, "trips_lost"),
        "Targets that change": by_day(
            days, (len(kind.filter(pl.col("change") != 0)) for kind in _kinds(table, city)), ","
        ),
        "Bikes at the targets": by_day(days, (row["bikes"] for row in chosen), ",")
        + f" (in {city.capacity[city.active].sum():,} docks)",
    }
    plans = pl.DataFrame(
        {"Plan": names[row["plan"]], "Day": row.get("day"), "Bikes": row["bikes"]}
        | {heading: _interval(row, measure) for measure, heading in _MEASURES.items()}
        for row in comparison.rows(named=True)
    )
    changed = top(table.filter(pl.col("change") != 0), pl.col("change").abs())
    largest = top(spill, pl.col("walked") + pl.col("rode_on"))
    shown = {
        "A simulated day under each plan": plans if days else plans.drop("Day"),
        "Targets that change most": headed(
            changed, "station_id", "name", "day", "capacity", "own_target", "target", "change"
        ),
        "Where most riders spill to, a day": headed(largest, "wanted_name", "used_name", "day", *_SPILLS),
    }

    simulated = [trial.losses.minutes.shape[1] for trial in targets.trials]
    estimates = [trial.mean_field for trial in targets.trials]
    assumed = {
        "Turned away": f"a renter walks up to {request.walk:g} minutes, and a returner rides on and walks back; "
        f"a lost trip costs {request.lost_minutes:g} minutes",
        "Penalties": "{:g} for a lost rental and {:g} for a lost return, only in planning each station alone".format(
            *request.prices.values()
        ),
        "Simulation": f"{by_day(days, simulated, ',')} days from seed {request.seed}, with the same riders under each "
        "plan; ± is a 95% confidence interval, for these flows",
        "Method": f"a mean field on JAX's stencil, on the {targets.alone.platform.upper()}; its own estimate at the "
        f"network's targets is {by_day(days, estimates, ',.0f')} minutes",
    }
    notes, warnings = fleet_remarks(city, targets.overflow[None], request.bikes)
    if city.censoring is not None:
        notes.append(
            "A rider who walked on in the past counts twice: as turned away, and in the trips of the next station. "
            "With --censoring off, such riders count only where they were served."
        )
    lead = [
        f"The network's targets are not clearly better than planning each station alone{f' on {day}' if day else ''}: "
        f"they save {_saving(own, joint)}. So network.csv gives each station's own target."
        + " More --simulations could settle it."
        * (joint["minutes_saved"] > 0)
        for day, own, joint in zip(days or [None], alone, network, strict=True)
        if not joint["chosen"]
    ]
    facts = {"stations": len(city.stations), "simulated_days": simulated, "mean_field_minutes": estimates}
    facts |= {"comparison": comparison.rows(named=True)}
    title = f"Network plan for {stations_covered(city)}"
    page = functools.partial(_page, city, targets, table, spill)
    return Account(title, figures, shown, facts, page, assumed, notes, warnings, lead=lead)
