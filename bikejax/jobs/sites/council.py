"""Stations that open and close, in the words of a council."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import polars as pl

from bikejax._ledger import counted
from bikejax.city.docks.days import days_a_year
from bikejax.city.siting.design import SiteDesign
from bikejax.demand.catchments import REACH_MINUTES
from bikejax.jobs.sites.request import SitesRequest
from bikejax.jobs.sites.steps import SiteSetting
from bikejax.jobs.sites.tables import ROUGHNESS, Totals, average_day, map_table
from bikejax.report.council import DISPLAY_NAME, RESTOCKED, Proposal, council_page, money_paragraph, roughly
from bikejax.report.layout import Page


def plan_text(design: SiteDesign) -> str:
    """Such as `Open 2 stations with 31 docks and close 1`."""
    chosen = design.chosen.values()
    if not chosen:
        return f"Close {counted(len(design.closures), 'stations')}"
    opening = (
        f"Open {counted(len(chosen), 'stations')} with {counted(sum(site.size.docks for site in chosen), 'docks')}"
    )
    return f"{opening} and close {len(design.closures):,}" if design.closures else opening


def council_of(request: SitesRequest, setting: SiteSetting, design: SiteDesign) -> Page:
    places = setting.places
    totals = Totals.of(places, design)
    days = days_a_year(request, places.city.demand.days)
    effect = "more" if totals.gain >= 0 else "fewer"
    gain = roughly(abs(totals.gain))
    counts = {"stations opened": len(design.chosen), "stations closed": len(design.closures)}
    figures = {label: f"{count:,}" for label, count in counts.items() if count}
    figures |= {f"{effect} trips a day": gain, f"{effect} trips in a year": roughly(days * abs(totals.gain))}
    money_a_trip = 1 if request.trip_value is None else request.trip_value
    if request.trip_value is not None:
        figures["worth a year, in money"] = roughly(days * totals.gain * money_a_trip)

    by_place = map_table(places, design).filter(pl.col("plan") != "not chosen")
    by_place = by_place.with_columns(name=DISPLAY_NAME).sort(
        "trips_gained", descending=True, nulls_last=True, maintain_order=True
    )
    docks_added = int(by_place["change"].sum())
    cost_a_year = days * docks_added * setting.rules.dock_cost * money_a_trip
    money = money_paragraph(days * totals.gain * money_a_trip, request.trip_value is not None, docks_added, cost_a_year)
    proposal = Proposal(
        title="Where the bike stations should be",
        lead=f"{plan_text(design)}. The city would serve about {gain} {effect} trips a day.",
        figures=figures,
        sections={
            "What it buys": [*_riders(design, totals), f"{money} A year is counted as {days} such days."],
            "How sure it is": _doubts(setting, design, totals),
        },
        works=_works(
            by_place.select("station_id").join(average_day(places, design), "station_id", maintain_order="left")
        ),
        places=by_place,
        assumptions=[
            f"A third of riders will walk {REACH_MINUTES} minutes to another station, and very few much further.",
            RESTOCKED,
            f"A dock costs as much each day as {setting.rules.dock_cost:g} of a trip is worth. Nothing else is costed.",
            "Nobody has checked that each site has room, power or permission.",
        ],
    )
    return council_page(proposal)


def _riders(design: SiteDesign, totals: Totals) -> list[str]:
    paragraphs = []
    if design.chosen:
        sentence = f"About {roughly(totals.new_rentals)} riders a day would take a bike at a new station."
        if totals.taken > 0:
            sentence += f" Some {roughly(totals.taken)} of them ride already from a station nearby, and are no gain."
        paragraphs.append(sentence)
    if design.closures:
        paragraphs.append(
            f"About {roughly(totals.displaced)} riders a day take a bike at a station that would close. "
            f"Some {roughly(totals.moved)} of them would walk to another, and the rest would not ride."
        )
    return paragraphs


def _doubts(setting: SiteSetting, design: SiteDesign, totals: Totals) -> list[str]:
    if not design.chosen:
        return [
            "The riders at these stations are known from the past. How far they will walk is assumed, not measured."
        ]
    if not setting.places.has_history:
        return [
            "This is a first design. It rests on the rough number of trips that was given for each site, and on a "
            "made-up working day. If those numbers are wrong, so is the gain. Check the sizes after the first months."
        ]
    return [
        f"The gain could well be anywhere from {roughly(totals.gain_low)} to {roughly(totals.gain_high)} trips a day. "
        "A new station is taken to be like the stations near it, and those differ from each other.",
        "Past trips cannot show demand where no station is near. Any rough number of trips that was given for a site "
        f"is taken to be right to within {ROUGHNESS:.0%}.",
    ]


def _works(rows: pl.DataFrame) -> pl.DataFrame:
    def with_range(name: str, spelling: Callable[[Any], str]) -> pl.Expr:
        value, low, high = (pl.col(name + end).map_elements(spelling, pl.String) for end in ("", "_low", "_high"))
        return pl.when(low == high).then(value).otherwise(pl.format("{} ({} to {})", value, low, high))

    return rows.select(
        DISPLAY_NAME.alias("Station"),
        pl.when("closed").then(pl.lit("Close")).otherwise(pl.lit("Open")).alias("Plan"),
        pl.when("chosen").then(with_range("capacity", "{:,}".format)).alias("Docks (likely need)"),
        pl.when("chosen").then(pl.col("rentals").map_elements(roughly, pl.String)).alias("Riders a day"),
        with_range("trips_gained", roughly).alias("Trips gained a day (likely range)"),
    )
