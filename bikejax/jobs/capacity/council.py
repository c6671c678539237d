"""A choice of docks, in the words of a council."""

from __future__ import annotations

import numpy as np
import polars as pl

from bikejax._ledger import counted, distinct, some
from bikejax.city.arrays import arrays_of
from bikejax.city.city import Tables
from bikejax.city.docks.benefit import OTHER_DEMAND, Benefit
from bikejax.city.docks.days import days_a_year
from bikejax.city.docks.design import DockDesign
from bikejax.city.docks.rules import DockRules
from bikejax.city.noise import RANGE_CHANCE
from bikejax.jobs.capacity.request import CapacityRequest
from bikejax.jobs.capacity.steps import works_table
from bikejax.report.council import (
    DISPLAY_NAME,
    RESTOCKED,
    Proposal,
    RisingCurve,
    council_page,
    money_paragraph,
    roughly,
)
from bikejax.report.layout import Page
from bikejax.report.wording import works_text
from bikejax.station.results import pick


def council_of(request: CapacityRequest, rules: DockRules, design: DockDesign, tables: Tables) -> Page:
    benefit = design.benefit
    assert benefit is not None
    days = days_a_year(request, rules.city.demand.days)
    helped = benefit.helped.sum()
    direction = "fewer" if helped >= 0 else "more"
    change = design.choice.docks - rules.city.capacity
    lead = "Keep the docks as they are."
    if change.any():
        lead = f"{works_text(change)}. About {roughly(abs(helped))} {direction} riders a day would be turned away."

    places = works_table(rules, design).with_columns(name=DISPLAY_NAME, is_changed=pl.col("change") != 0)
    places = places.sort("is_changed", "riders_helped", descending=True, maintain_order=True)
    works = places.filter("is_changed").select(
        pl.col("name").alias("Station"),
        pl.col("capacity_now").alias("Docks now"),
        pl.col("capacity").alias("Proposed"),
        pl.col("change").map_elements("{:+}".format, pl.String).alias("Change"),
        pl.col("riders_helped").map_elements(roughly, pl.String).alias("Riders helped a day"),
    )
    proposal = Proposal(
        title="Where the bike docks should go",
        lead=lead,
        figures=_figures(request, rules, design, benefit, days),
        sections={
            "What it buys": [*_riders(rules, design, benefit, days), _money(request, rules, design, days)],
            "How sure it is": _doubts(rules, design, benefit),
        },
        works=works,
        places=places,
        assumptions=_assumptions(request, rules),
        curve=_budget_curve(request, rules, tables.get("budget.csv")),
    )
    return council_page(proposal)


def _figures(
    request: CapacityRequest, rules: DockRules, design: DockDesign, benefit: Benefit, days: int
) -> dict[str, str]:
    change = design.choice.docks - rules.city.capacity
    helped = benefit.helped.sum()
    effect = "fewer" if helped >= 0 else "more"
    docks = {"docks added": change.clip(0).sum(), "docks removed": (-change).clip(0).sum()}
    figures = {label: f"{count:,}" for label, count in docks.items() if count}
    figures[f"{effect} riders turned away a day"] = roughly(abs(helped))
    figures[f"{effect} in a year"] = roughly(abs(helped) * days)
    if _is_in_money(request):
        figures["worth a year, in money"] = roughly(days * _gain_a_day(request, rules, design))
    return figures


def _riders(rules: DockRules, design: DockDesign, benefit: Benefit, days: int) -> list[str]:
    before = benefit.turned_away_now.sum()
    after = before - benefit.helped.sum()
    paragraphs = [
        f"With the docks as they are, about {roughly(before)} riders a day find no bike to take or no dock to return "
        f"one to. With this plan, about {roughly(after)} do. A year is counted as {days} such days."
    ]
    if rules.service is None:
        return paragraphs
    level = f"serves at least {100 * rules.service:g} in 100 of those who want a bike, and of those who return one"
    names = rules.city.stations.select(DISPLAY_NAME).to_series()
    short = distinct(names[shortfall.station] for shortfall in design.shortfalls or ())
    if not short:
        return [*paragraphs, f"Every station then {level}."]
    return [*paragraphs, f"The aim is that each station {level}. Docks alone cannot do that at {some(short, 6)}."]


def _is_in_money(request: CapacityRequest) -> bool:
    return request.trip_value is not None or request.contract is not None


def _money_a_penalty(request: CapacityRequest) -> float:
    """With a contract, the penalty is money already."""
    return request.trip_value if request.trip_value is not None and request.contract is None else 1.0


def _gain_a_day(request: CapacityRequest, rules: DockRules, design: DockDesign) -> float:
    saved = (rules.shares @ (design.penalty_now - design.penalty))[rules.city.active].sum()
    return float(saved * _money_a_penalty(request))


def _money(request: CapacityRequest, rules: DockRules, design: DockDesign, days: int) -> str:
    city = rules.city
    cost_a_year = None
    if rules.cost is not None:
        then, now = (pick(rules.cost, docks)[city.rebuildable].sum() for docks in (design.choice.docks, city.capacity))
        # A cost table need not reach today's docks.
        cost_a_year = float(days * (then - now) * _money_a_penalty(request)) if np.isfinite(now) else None
    added = int((design.choice.docks - city.capacity).sum())
    paragraph = money_paragraph(days * _gain_a_day(request, rules, design), _is_in_money(request), added, cost_a_year)
    return paragraph if request.contract is None else f"{paragraph} The gain includes the contract's fines."


def _doubts(rules: DockRules, design: DockDesign, benefit: Benefit) -> list[str]:
    paragraphs = [
        f"It depends on how many people ride. With {OTHER_DEMAND:.0%} fewer, the plan helps "
        f"{roughly(benefit.if_fewer_ride)} riders a day, and with {OTHER_DEMAND:.0%} more it helps "
        f"{roughly(benefit.if_more_ride)}."
    ]
    if benefit.likely_range is None or design.chance_more is None:
        return [
            *paragraphs,
            "The figures rest on past days. How much other days would have changed them was not tested.",
        ]
    low, high = map(roughly, benefit.likely_range)
    odds = f"{10 * RANGE_CHANCE:g} times in 10"
    paragraphs.append(f"The figures rest on past days, and other days would have given {low} to {high}, {odds}.")
    grows = design.choice.docks > rules.city.capacity
    if grows.any():
        firm = (grows & (design.chance_more >= RANGE_CHANCE)).sum()
        paragraphs.append(
            f"Of the {counted(grows.sum(), 'stations')} to enlarge, {firm:,} would be chosen at least {odds}."
        )
    return paragraphs


def _assumptions(request: CapacityRequest, rules: DockRules) -> list[str]:
    assumptions = [
        RESTOCKED,
        "A rider who is turned away is counted once. Some go on to another station, and lose only time.",
        "Nobody has checked that each site has room for its docks, beyond any limits that were given.",
    ]
    if request.scale != 1:
        assumptions.append(f"Every figure is for {request.scale:g} times today's riders.")
    if rules.bikes is not None:
        assumptions.append(f"The city has {counted(rules.bikes, 'bikes')}.")
    else:
        assumptions.append("There are as many bikes as the stations can use. Their cost is not counted.")
    return assumptions


def _budget_curve(request: CapacityRequest, rules: DockRules, budget: pl.DataFrame | None) -> RisingCurve | None:
    if budget is None or len(budget) < 2:
        return None
    penalty = budget["penalty"].to_numpy()
    unit = "Riders helped a day" if arrays_of(request, rules.city).counts_trips else "Gain a day"
    title = "What a smaller budget would buy" if rules.moves is None else "What new docks add to the moves"
    return RisingCurve(title, budget["docks_added"].to_numpy(), penalty[0] - penalty, "New docks", unit)
