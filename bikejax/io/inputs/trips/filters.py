"""`--where`: the rows that the user wants, by the value of any column."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from bikejax._errors import InputError
from bikejax._ledger import distinct, some
from bikejax.io.files.tables import Table
from bikejax.options.values import Condition


def check_conditions(conditions: Sequence[Condition], tables: Sequence[Table]) -> None:
    """Stops if no table has a condition's column, and warns if some lack it."""
    for column in distinct(condition.column for condition in conditions):
        lacking = [table for table in tables if table.called(column) is None]
        if not lacking:
            continue
        first = lacking[0]
        if len(lacking) == len(tables):
            raise InputError(f"--where names {column}, and the columns of {first.name} are {some(first.headers, 20)}.")
        names = some(table.name for table in lacking)
        first.space.ledger.warn(f"--where was not applied to files with no column {column}: {names}.")


def matches(table: Table, conditions: Sequence[Condition]) -> dict[Condition, pl.Expr]:
    """For each condition that applies, whether a row has its value, whatever the case and the spaces around it."""
    tests = {}
    for condition in conditions:
        column = table.called(condition.column)
        if column is not None:
            value = table.text(column).str.strip_chars().str.to_lowercase().fill_null("")
            tests[condition] = value == condition.value.lower()
    return tests


def wanted(conditions: Sequence[Condition]) -> pl.Expr:
    """Whether a row passes, from its `matches` in columns named after the conditions.

    Several values with `=` for one column are alternatives.
    """
    passes = pl.lit(True)
    alternatives: dict[str, list[str]] = {}
    for condition in conditions:
        if condition.equal:
            alternatives.setdefault(condition.column.casefold(), []).append(str(condition))
        else:
            passes &= ~pl.col(str(condition))
    for of_one_column in alternatives.values():
        passes &= pl.any_horizontal(of_one_column)
    return passes
