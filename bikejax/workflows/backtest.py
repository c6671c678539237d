"""The plan, tried on days that it has not seen."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from bikejax._errors import InputError
from bikejax._ledger import counted
from bikejax._options import as_date
from bikejax.demand.events import date_of, weekday_of, weekdays_named
from bikejax.demand.replay import replay
from bikejax.io.tables import Source
from bikejax.report import pages
from bikejax.report.summary import Summary, against, headed
from bikejax.station.results import best_stock, pick
from bikejax.workflows.curves import city_curves
from bikejax.workflows.job import Output, running
from bikejax.workflows.result import Result, finish

_CAVEAT = (
    "Recorded trips leave out riders who found a station empty or full, and some happened only because the operator's "
    "trucks moved bikes during the day. The replay has neither, so compare the policies with each other, not with "
    "the street."
)


def backtest(
    trips: Source | Sequence[Source],
    stations: Source,
    test_from: datetime.date | str,
    *,
    output: Output = None,
    report: bool = True,
    **options: Any,
) -> Result:
    """Plans from the days before `test_from`, and replays each later day's real trips from four policies' stocks.

    `result["backtest"]` has each policy's lost trips over all the test days: `model`, `half_full`, `best_fixed`
    (the best single stock in hindsight) and `hindsight` (the best stock each day). `result["backtest_days"]` and
    `result["backtest_stations"]` break them down, beside the model's prediction.

    Args:
        trips: Paths, globs, folders, or Polars or pandas frames.
        stations: A station list or a GBFS feed.
        test_from: The first test day.
        output: A folder to write to.
        report: Whether to write `report.html` there.
        **options: The shared options. `from_date` is the first day to learn from, and `to_date` the last test day.
    """
    split = as_date("--test-from", test_from)
    with running("backtest", options, test_from=split) as job:
        period = job.period()
        if not (period.first or datetime.date.min) < split <= (period.last or datetime.date.max):
            raise InputError(f"--test-from is {split}. Give a day after --from, and no later than --to.")
        city = job.city(trips, stations, period=dataclasses.replace(period, last=split - datetime.timedelta(1)))
        assert city.trips is not None
        days = dataclasses.replace(period, first=split).trip_days(city.trips)
        kind = np.full(7, -1)
        for i, name in enumerate(city.demand.days or ("all",)):
            kind[weekdays_named(name)] = i
        kind = kind[weekday_of(days)]
        job.ledger.leave_out("test days", "a kind of day that was not planned", (kind < 0).sum())
        days, kind = days[kind >= 0], kind[kind >= 0]
        if not len(days):
            raise InputError("No test day is of a kind that was planned. Change --test-from or --by-day.")
        job.assumptions["Test"] = f"{counted(len(days), 'days')}, {date_of(days[0])} to {date_of(days[-1])}"
        job.ledger.note(_CAVEAT)

        curves = city_curves(job, city)
        lost = replay(
            city.trips, city.rows, city.capacity, days, (int(city.demand.edges[0]), int(city.demand.edges[-1]))
        )
        prices = np.array(list(job.prices.values()), float)
        penalty = np.where(np.isinf(lost[0]), np.inf, np.tensordot(prices, np.nan_to_num(lost, posinf=0), 1))
        fixed = {k: best_stock(penalty[kind == k].sum(axis=0)) for k in set(kind)}
        stocks = {
            "model": np.asarray(curves.target)[kind],
            "half_full": city.capacity // 2,
            "best_fixed": np.array([fixed[k] for k in kind]),
            "hindsight": best_stock(penalty),
        }
        replayed = {policy: np.asarray(pick(lost, stock), np.int64) for policy, stock in stocks.items()}
        expected = (curves.lost_rentals + curves.lost_returns)[kind]
        predicted = {
            policy: np.asarray(pick(expected, stocks[policy])) for policy in ("model", "half_full", "best_fixed")
        }

        totals = np.array([losses.sum(axis=(1, 2)) for losses in replayed.values()])
        table = pl.DataFrame(
            {
                "policy": list(stocks),
                "lost_rentals": totals[:, 0],
                "lost_returns": totals[:, 1],
                "lost": totals.sum(axis=1),
            }
        )

        def summed(axis: int) -> dict[str, np.ndarray]:
            policies = {policy: losses.sum(axis=0).sum(axis=axis) for policy, losses in replayed.items()}
            return {"predicted": predicted["model"].sum(axis=axis), **policies}

        files = {
            "backtest.csv": table,
            "backtest_days.csv": pl.DataFrame({"date": list(map(date_of, days)), **summed(1)}),
            "backtest_stations.csv": city.stations.select("station_id", "name", "capacity", **summed(0)),
        }
        job.facts["predicted"] = {policy: float(values.sum()) for policy, values in predicted.items()}
        beside = table.with_columns(
            predicted=pl.col("policy").replace_strict(job.facts["predicted"], default=None).round().cast(int)
        )
        model, half_full = table["lost"][:2]
        figures = {
            "Lost trips with the model's targets": f"{model:,}",
            "If every station had started half full": against(None, [half_full], [model], ","),
            "The model predicted": f"{job.facts['predicted']['model']:,.0f}",
        }
        title = f"Backtest of {counted(len(city.stations), 'stations')} over {counted(len(days), 'days')}"
        summary = Summary(title, figures, {"Policies": headed(beside, *beside.columns)})

        def page() -> pages.Page:
            daily = {policy: losses.sum(axis=0).T for policy, losses in replayed.items()}
            return pages.backtest_page(city.stations, files, beside, daily)

        return finish(job, files, summary, page, output, report)
