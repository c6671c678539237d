"""The thesis's figures beside ours, for a terminal."""

from __future__ import annotations

import polars as pl
from rich.console import Group

from bikejax._errors import InputError
from bikejax.report.summary import headed, rich_table


def _printed(rows: pl.DataFrame, *columns: str) -> pl.DataFrame:
    decimals = pl.col("thesis", "computed").map_elements("{:,.4f}".format, return_dtype=pl.String)
    return headed(rows.with_columns(decimals, pl.col("tolerance").cast(pl.String)), *columns)


def comparison(figures: pl.DataFrame, table: int | None) -> Group:
    """Every figure of one table, or the figure in each table that agrees least."""
    columns = "station_id", "quantity", "at", "thesis", "computed"
    if table is not None:
        if (rows := figures.filter(table=table)).is_empty():
            raise InputError(
                f"--table is {table}. Choose from {', '.join(map(str, figures['table'].unique().sort()))}."
            )
        return rich_table(f"Table {table} of Kolka (2011)", _printed(rows, *columns, "verdict"))

    error = (pl.col("thesis") - pl.col("computed")).abs() / pl.col("tolerance")
    compared = figures.filter(pl.col("verdict").is_in(["agrees", "differs"]))
    worst = compared.with_columns(figures=pl.len().over("table")).sort(error).unique("table", keep="last").sort("table")
    simulated = figures.filter(pl.col("tolerance").is_null()).group_by("table", "station_id", maintain_order=True)
    intervals = simulated.agg(intervals=pl.len() // 2, inside=pl.len() // 2 - (pl.col("verdict") == "outside").sum())
    return Group(
        rich_table(
            "Kolka (2011) against bikejax: the figure in each table that agrees least",
            _printed(worst, "table", "figures", *columns[1:], "tolerance", "verdict"),
        ),
        "",
        rich_table("Known errors in the thesis", _printed(figures.filter(verdict="known error"), "table", *columns)),
        "",
        rich_table(
            "The exact curves against the thesis's simulated 95% intervals", headed(intervals, *intervals.columns)
        ),
    )
