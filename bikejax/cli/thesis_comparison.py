"""The thesis's figures beside ours, for a terminal."""

from __future__ import annotations

import polars as pl
from rich.console import Group

from bikejax._errors import InputError
from bikejax.report.terminal import rich_table, spaced
from bikejax.report.wording import headed

_COMPARED = ["quantity", "at", "thesis", "computed"]


def comparison(figures: pl.DataFrame, table: int | None) -> Group:
    """Every figure of one table, or else the figure in each table that agrees least."""
    if table is not None:
        return _one_table(figures, table)
    worst = _printed(_worst_of_each(figures), "table", "figures", *_COMPARED, "tolerance", "verdict")
    misprints = _printed(figures.filter(verdict="known error"), "table", "station_id", *_COMPARED)
    return spaced(
        rich_table("Kolka (2011) against bikejax: the figure in each table that agrees least", worst),
        rich_table("Known errors in the thesis", misprints),
        rich_table("The exact curves against the thesis's simulated 95% intervals", headed(_intervals(figures))),
    )


def _one_table(figures: pl.DataFrame, table: int) -> Group:
    rows = figures.filter(table=table)
    if rows.is_empty():
        tables = ", ".join(map(str, figures["table"].unique().sort()))
        raise InputError(f"--table is {table}. Choose from {tables}.")
    return rich_table(f"Table {table} of Kolka (2011)", _printed(rows, "station_id", *_COMPARED, "verdict"))


def _worst_of_each(figures: pl.DataFrame) -> pl.DataFrame:
    compared = figures.filter(pl.col("verdict").is_in(["agrees", "differs"]))
    compared = compared.with_columns(figures=pl.len().over("table"))
    error = (pl.col("thesis") - pl.col("computed")).abs() / pl.col("tolerance")
    return compared.sort(error).unique("table", keep="last").sort("table")


def _intervals(figures: pl.DataFrame) -> pl.DataFrame:
    """How many of each station's simulated intervals hold the exact curve. Each interval is two figures."""
    ends = figures.filter(pl.col("tolerance").is_null())
    intervals = pl.len() // 2
    missed = (pl.col("verdict") == "outside").sum()
    return ends.group_by("table", "station_id", maintain_order=True).agg(intervals=intervals, inside=intervals - missed)


def _printed(rows: pl.DataFrame, *columns: str) -> pl.DataFrame:
    decimals = pl.col("thesis", "computed").map_elements("{:,.4f}".format, return_dtype=pl.String)
    return headed(rows.with_columns(decimals, pl.col("tolerance").cast(pl.String)), *columns)
