"""What a column's values look like."""

from __future__ import annotations

from bikejax.io.files.tables import Table
from bikejax.io.inputs.ids import Match, Matcher

# A time of day alone. A spreadsheet may put a date around 1900 before it, and a half of the day or a zone may follow.
CLOCK = r"^((1899|190\d)-\S+ )?\d{1,2}[:.]\d\d([:.]\d\d([.,]\d+)?)?\s*([A-Za-z. ]{1,5}|[+-][\d:]+)?$"
DATE = r"\d[-/. ]\w+[-/. ,]+\d"
# A date with a time, or an epoch time in seconds or milliseconds.
STAMP = rf"{DATE}.*\d[:.h]\d\d|^1\d{{9}}(\d{{3}})?$"
# Anything of those, a spreadsheet's count of days, or its fraction of a day.
ANY_TIME = rf"\d[:.h]\d\d|{DATE}|^\d{{5,}}|^0[.,]\d"


def mostly(table: Table, column: str, pattern: str) -> bool:
    """Whether at least half of the column's first values match. An empty column matches anything."""
    values = table.values(column)
    return bool(values.str.contains(pattern).sum() >= len(values) / 2)


def is_blank(table: Table, column: str) -> bool:
    return table.values(column).is_empty()


def match_column(table: Table, column: str, matcher: Matcher) -> Match:
    """How well the column's first values match the station list."""
    ids, counts = table.values(column).value_counts().iter_columns()
    return matcher.match(ids.to_list(), counts.to_numpy())
