"""What a manager, or the other party to a contract, reads of a day."""

from __future__ import annotations

import functools

import polars as pl

from bikejax._ledger import counted, some
from bikejax.city.city import Tables
from bikejax.city.review.failures import HourlyFailures, hours_of
from bikejax.city.review.past_day import PastDay
from bikejax.city.review.stops import LOOKS_AHEAD_MINUTES
from bikejax.io.stored.dispatch_records import OrderState
from bikejax.jobs.review.request import ReviewRequest
from bikejax.jobs.review.steps import Reviewed
from bikejax.report.charts import Chart, chart, series
from bikejax.report.layout import Page, page_of
from bikejax.report.palette import BLUE, GREY, RED
from bikejax.report.summary import Summary
from bikejax.report.wording import headed, heading, top

# On the map, a station stands out if it was empty or full for this long.
_LONG_MINUTES = 60
# A station is named if it was unobserved for this much longer than the feed as a whole.
_OWN_GAP_MINUTES = 1
_OUTAGES_NAMED = 6
_OF_A_CONTRACT = ("fined_minutes", "fines")
_WORST_COLUMNS = ("station_id", "name", "minutes_empty", "minutes_full", "fines", "lost")
_IS_DONE = pl.col("outcome") == OrderState.DONE.value
_PREMISE = "Each poll holds until the next, so a station that ran empty and was refilled in between is not seen."


def present(request: ReviewRequest, past: PastDay, reviewed: Reviewed, tables: Tables) -> Summary:
    stations = tables["review.csv"]
    has_contract = request.contract is not None
    shown = stations.with_columns(pl.col("^(minutes_.*|fined_minutes)$").round().cast(pl.Int64))
    if not has_contract:
        shown = shown.drop(_OF_A_CONTRACT)
    totals = {name: float(stations[name].sum()) for name in HourlyFailures._fields}
    observed = past.minutes * len(stations) - totals["minutes_unobserved"]

    def with_share(minutes: float) -> str:
        return f"{minutes:,.0f} ({minutes / observed:.1%} of the observed time)"

    figures = {
        "Minutes empty": with_share(totals["minutes_empty"]),
        "Minutes full": with_share(totals["minutes_full"]),
        "Likely lost trips": (
            f"{totals['lost']:,.1f} ({totals['lost_rentals']:,.1f} rentals, {totals['lost_returns']:,.1f} returns)"
        ),
    }
    if has_contract:
        figures["Fines"] = f"{totals['fines']:,.2f} (for {totals['fined_minutes']:,.0f} minutes)"
    figures["Time observed"] = f"{observed / (past.minutes * len(stations)):.1%}"
    if totals["minutes_out_of_service"]:
        figures["Minutes out of service"] = f"{totals['minutes_out_of_service']:,.0f}"

    worst_by = "fines" if totals["fines"] else "lost"
    worst = top(shown.filter(pl.col(worst_by) > 0), worst_by)
    short_tables = {
        "The worst stations": headed(worst, *_WORST_COLUMNS).rename({heading("fines"): "Fines"}, strict=False),
        "Not observed": headed(tables["unobserved.csv"].head(_OUTAGES_NAMED).cast({"minutes": pl.Int64})),
    }
    assumptions = {
        "Polls": f"about every {past.polls.usual_gap:.3g} minutes; empty is no bike, and full is no free dock",
        "Lost trips": "the riders who usually come in the minutes that a station was empty or full",
    }
    warnings = _of_unobserved_time(stations, tables["unobserved.csv"])
    stops = tables.get("stops.csv")
    if stops is not None:
        done = stops.filter(_IS_DONE)
        totals |= {"stops": len(done), "saved": float(done["saved"].sum())}
        figures["Stops made"] = f"{len(done):,} (of {counted(len(stops), 'orders')})"
        best = top(done.drop_nulls("saved"), "saved").select(
            "truck", "time", "name", "station_id", move="moved", saved="saved"
        )
        short_tables |= {"Trucks": headed(_by_truck(stops)), "The best stops": headed(best)}
        assumptions["Stops"] = (
            "as the drivers reported them; each saves the lost trips that its move averts at that station until the "
            f"next stop there, within {LOOKS_AHEAD_MINUTES // 60} hours"
        )
        warnings += [f"{request.orders} has no order of that day."] * stops.is_empty()
    return Summary(
        title=f"Review of {past.opening.shown:%A %Y-%m-%d} at {counted(len(stations), 'stations')}",
        conclusion=_conclusion(totals, has_contract),
        figures=figures,
        tables=short_tables,
        facts=totals,
        page=functools.partial(_page, past, reviewed.failures, shown, stops),
        assumptions=assumptions,
        warnings=warnings,
    )


def _conclusion(totals: dict[str, float], has_contract: bool) -> str:
    cost = f"about {totals['lost']:,.0f} trips"
    if has_contract:
        cost = f"{totals['fines']:,.2f} in fines and {cost}"
    text = (
        f"Stations were empty for {totals['minutes_empty']:,.0f} minutes and full for {totals['minutes_full']:,.0f}, "
        f"which cost {cost}."
    )
    if totals.get("stops"):
        text += f" The {counted(int(totals['stops']), 'stops')} saved about {totals['saved']:z,.0f} trips."
    return text


def _of_unobserved_time(stations: pl.DataFrame, outages: pl.DataFrame) -> list[str]:
    warnings = []
    of_feed = float(outages["minutes"].sum())
    if len(outages):
        when = some((f"{begin} to {end}" for begin, end, _ in outages.rows()), _OUTAGES_NAMED)
        warnings.append(f"No station was observed for {of_feed:,.0f} minutes, which count for nothing: {when}.")
    with_own_gaps = stations.filter(pl.col("minutes_unobserved") > of_feed + _OWN_GAP_MINUTES)
    if len(with_own_gaps):
        longest_first = with_own_gaps.sort("minutes_unobserved", descending=True, maintain_order=True)
        rows = longest_first["station_id", "minutes_unobserved"].rows()
        named = some((f"{station} ({minutes:,.0f} minutes)" for station, minutes in rows), _OUTAGES_NAMED)
        warnings.append(f"Some time was not observed at {counted(len(with_own_gaps), 'stations')}: {named}.")
    return warnings


def _by_truck(stops: pl.DataFrame) -> pl.DataFrame:
    return stops.group_by("truck", maintain_order=True).agg(
        done=_IS_DONE.sum(),
        with_another_count=(pl.col("moved") != pl.col("move")).sum(),
        skipped=(pl.col("outcome") == OrderState.SKIPPED.value).sum(),
        unanswered=pl.col("outcome").is_in([OrderState.OPEN.value, OrderState.WITHDRAWN.value]).sum(),
        saved=pl.col("saved").sum(),
    )


def _page(past: PastDay, failures: HourlyFailures, rows: pl.DataFrame, stops: pl.DataFrame | None) -> Page:
    if stops is not None:
        made = stops.filter(_IS_DONE).group_by("station_id").agg(stops=pl.len(), saved=pl.col("saved").sum())
        rows = rows.join(made, "station_id", "left", maintain_order="left")
    of_city = HourlyFailures(*(field.sum(axis=0) for field in failures))
    is_mostly_full = pl.col("minutes_full") > pl.col("minutes_empty")
    page = page_of(
        past.day.city,
        rows,
        sort_by="fines" if "fines" in rows else "lost",
        leading=["fines", "minutes_empty", "minutes_full", "lost", "stops"],
        groups={
            "Full for an hour or more": is_mostly_full & (pl.col("minutes_full") >= _LONG_MINUTES),
            "Empty for an hour or more": pl.col("minutes_empty") >= _LONG_MINUTES,
            "Others": True,
        },
        details=_charts(past, failures, "This station"),
        overview=_charts(past, of_city, "All stations"),
        headings={"fines": "Fines"},
    )
    # A fine is owed whatever the demand is, so no station is shown as one with too little evidence.
    return page | {"active": [True] * len(rows), "premise": _PREMISE}


def _charts(past: PastDay, failures: HourlyFailures, title: str) -> list[Chart]:
    hours = ((past.opening.minute_of_day + hours_of(past)) / 60).tolist()
    minutes = [
        series("Empty", RED, failures.minutes_empty, steps=True),
        series("Full", BLUE, failures.minutes_full, steps=True, dash="dot"),
    ]
    if failures.minutes_unobserved.round().any():
        minutes.append(series("Not observed", GREY, failures.minutes_unobserved, steps=True, dash="dash"))
    lost = [
        series("Rentals", RED, failures.lost_rentals, steps=True),
        series("Returns", BLUE, failures.lost_returns, steps=True, dash="dot"),
    ]
    return [
        chart(f"{title}: empty and full", hours, "Time of day", "Minutes in the hour", minutes, clock=True),
        chart(f"{title}: likely lost trips", hours, "Time of day", "Trips in the hour", lost, clock=True),
    ]
