"""What an analyst reads of stations that open and close."""

from __future__ import annotations

import functools

import numpy as np
import polars as pl

from bikejax._ledger import counted, some
from bikejax.city.city import Tables
from bikejax.city.siting.design import SiteDesign
from bikejax.jobs.sites.council import council_of, plan_text
from bikejax.jobs.sites.request import SitesRequest
from bikejax.jobs.sites.steps import SiteSetting
from bikejax.jobs.sites.tables import Totals, average_day, map_table
from bikejax.report.charts import demand_chart
from bikejax.report.layout import Page, page_of
from bikejax.report.summary import Summary
from bikejax.report.wording import headed, reset_line, top

_UNSEEN_DEMAND = "trips alone cannot show demand where no station is near"
# A candidate gets a warning if it is left with less than this share of the trips that were given for it.
_FAR_FEWER = 0.8


def present(request: SitesRequest, setting: SiteSetting, design: SiteDesign, tables: Tables) -> Summary:
    places = setting.places
    rows = average_day(places, design)
    totals = Totals.of(places, design)
    effect = "more" if totals.gain >= 0 else "fewer"
    figures = {"Trips gained a day": f"{totals.gain:z,.1f}"}
    assumptions = {}
    if design.chosen:
        figures["Trips gained a day"] += f" ({totals.gain_low:z,.1f} to {totals.gain_high:z,.1f})"
        figures["Rentals a day at the new stations"] = f"{totals.new_rentals:,.1f}"
        figures["Rentals taken from old stations"] = f"{totals.taken:z,.1f}"
        figures["Docks to build"] = f"{totals.docks_built:,}"
        source = "the days of the nearest stations, scaled to any trips given" if places.has_history else "as given"
        assumptions["New stations"] = f"their riders are {source}; {_UNSEEN_DEMAND}"
        assumptions["Ranges"] = "over the days that a site might have; the total's takes all sites to err the same way"
    if design.closures:
        figures["Rentals a day at the closed stations"] = f"{totals.displaced:,.1f} ({totals.moved:,.1f} go next door)"

    best = top(rows.filter("chosen"), "trips_gained").with_columns(
        range=pl.format("{} to {}", "capacity_low", "capacity_high")
    )
    return Summary(
        title="Stations that open and close",
        conclusion=f"{plan_text(design)}, and the city serves {abs(totals.gain):,.1f} {effect} trips a day.",
        figures=figures,
        tables={
            "The best new stations": headed(best, "station_id", "name", "capacity", "range", "rentals", "trips_gained"),
            "The costliest closures": headed(
                top(rows.filter("closed"), -pl.col("trips_gained")), "station_id", "name", "trips_gained"
            ),
        },
        facts={"trips_gained": totals.gain, "chosen": rows.filter("chosen")["station_id"].to_list()},
        page=functools.partial(_page, request, setting, design),
        assumptions=assumptions | reset_line("the best stocks"),
        warnings=_warnings(setting, rows.filter("chosen")),
        settled={"min_capacity": setting.rules.capacities[0], "max_capacity": setting.rules.capacities[-1]},
    )


def _warnings(setting: SiteSetting, chosen: pl.DataFrame) -> list[str]:
    given = setting.places.city.stations["trips", "given_capacity"][chosen["place"]]
    largest = setting.rules.capacities[-1]
    shared = chosen.filter(chosen["rentals"] < _FAR_FEWER * given["trips"])["station_id"]
    held = chosen.filter(given["given_capacity"].is_null(), pl.col("capacity") == largest)["station_id"]
    warnings = []
    if len(shared):
        warnings.append(
            f"{some(shared, 8)} got far fewer rentals than were given, by sharing them with a station nearby."
        )
    if len(held) and len(setting.rules.capacities) > 1:
        warnings.append(f"--max {largest} holds back {counted(len(held), 'stations')}: {some(held)}.")
    return warnings


def _page(request: SitesRequest, setting: SiteSetting, design: SiteDesign) -> Page:
    by_place = map_table(setting.places, design)
    shown = {name: by_place[name].to_numpy() for name in ("plan", "capacity", "trips_gained")}
    rentals_now, rentals = (city.demand.rentals.sum(axis=-1) for city in (setting.places.city, design.city))
    shown["plan"] = shown["plan"].astype(np.str_)
    page = page_of(
        design.city,
        design.city.table(name="name", **shown, rentals_now=rentals_now, rentals=rentals),
        sort_by="trips_gained",
        leading=["plan", "trips_gained", "capacity", "rentals_now", "rentals"],
        groups={"Open": pl.col("plan") == "open", "Close": pl.col("plan") == "close", "Others": True},
        more_and_fewer=True,
        details=[demand_chart(design.city)],
        headings={"trips_gained": "Trips gained"},
    )
    return page | {"council": council_of(request, setting, design)}
