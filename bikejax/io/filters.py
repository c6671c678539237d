"""`--where`: the rows that the user wants, by the value of any column."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from bikejax._errors import InputError
from bikejax._ledger import some
from bikejax._options import Condition
from bikejax.io.tables import Table


def check_conditions(conditions: Sequence[Condition], tables: Sequence[Table]) -> None:
    for column in dict.fromkeys(condition.column for condition in conditions):
        lacking = [table for table in tables if table.called(column) is None]
        if len(lacking) == len(tables):
            raise InputError(
                f"--where names {column}, and the columns of {lacking[0].name} are {some(lacking[0].headers, 20)}."
            )
        if lacking:
            names = some(table.name for table in lacking)
            lacking[0].space.ledger.warn(f"--where was not applied to files with no column {column}: {names}.")


def matches(table: Table, conditions: Sequence[Condition]) -> dict[Condition, pl.Expr]:
    """For each condition that applies, whether a row has its value, whatever the case and the spaces around it."""
    return {
        condition: table.text(column).str.strip_chars().str.to_lowercase().fill_null("") == condition.value.lower()
        for condition in conditions
        if (column := table.called(condition.column))
    }


def wanted(conditions: Sequence[Condition]) -> pl.Expr:
    """From columns named after the conditions. Several values with `=` for one column are alternatives."""
    allowed: dict[str, list[str]] = {}
    for condition in conditions:
        if condition.equal:
            allowed.setdefault(condition.column.casefold(), []).append(str(condition))
    refused = [~pl.col(str(condition)) for condition in conditions if not condition.equal]
    return pl.all_horizontal(pl.lit(True), *map(pl.any_horizontal, allowed.values()), *refused)
