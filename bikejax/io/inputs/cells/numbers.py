"""Numbers as people write them."""

from __future__ import annotations

import polars as pl

from bikejax._errors import InputError
from bikejax.io.files.tables import Table

# Such as 1,234.5 and 1.234,5.
_GROUPED_BY_COMMAS = r"^[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$"
_GROUPED_BY_POINTS = r"^[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?$"
_THOUSAND = 1000
# These can only group thousands.
_SPACES_AND_APOSTROPHES = r"[\s'\u2019]"


def numbers(table: Table, text: pl.Series) -> pl.Series:
    """A column of text as floats, null where it is not a number. The decimal mark is decided from all of it."""
    plain = text.cast(pl.Float64, strict=False)
    if plain.null_count() == text.null_count():
        return plain
    text = text.str.normalize("NFKC").str.replace_all(_SPACES_AND_APOSTROPHES, "").str.replace("\N{MINUS SIGN}", "-")
    return _with_decimal_points(table, text).cast(pl.Float64, strict=False)


def without_thousands_marks(table: Table, text: pl.Series) -> pl.Series:
    """A column that is usually whole numbers, without the points or the commas that only group its thousands.

    That is so if every such mark stands before three digits, and the other cells are whole numbers under 1,000.
    """
    text = text.str.strip_chars()
    for name, mark, grouped in (("point", ".", _GROUPED_BY_POINTS), ("comma", ",", _GROUPED_BY_COMMAS)):
        has_mark = text.str.contains(mark, literal=True)
        with_marks = text.filter(has_mark)
        others = text.filter(~has_mark).cast(pl.Int64, strict=False)
        are_grouped = len(with_marks) > 0 and with_marks.str.contains(grouped).all()
        if are_grouped and (others > 0).any() and (others < _THOUSAND).all():
            table.space.ledger.warn(
                f"In {table.name}, the {name} in numbers such as {with_marks[0]} was taken to mark thousands."
            )
            return text.str.replace_all(mark, "", literal=True)
    return text


def _with_decimal_points(table: Table, text: pl.Series) -> pl.Series:
    with_commas = text.filter(text.str.contains(","))
    with_points = text.filter(text.str.contains(r"\."))
    if with_commas.is_empty():
        return text
    if with_commas.str.contains(_GROUPED_BY_COMMAS).all():
        if len(with_points):
            return text.str.replace_all(",", "")
        if table.comma_separated:
            raise InputError(
                f"In {table.name}, {text.name} {with_commas[0]!r} could have a decimal comma or a thousands separator. "
                "Write it with a decimal point and no separator."
            )
    # The commas are decimal. Beside them, points that all stand before three digits group thousands.
    if with_points.str.contains(_GROUPED_BY_POINTS).all():
        text = text.str.replace_all(r"\.", "")
    # So does any point that has another mark after its three digits.
    text = text.str.replace_all(r"\.(\d{3})([.,])", "${1}${2}")
    return text.str.replace(",", ".")


def checked(
    table: Table, rows: pl.DataFrame, role: str, largest: float, cure: str, *, whole: bool = False, blank: bool = False
) -> pl.Series:
    """A column as numbers, which must be from 0 to `largest`. It may have gaps if `blank`."""
    values = numbers(table, rows[role])
    fine = values.is_between(0, largest)
    if whole:
        fine &= values == values.floor()
    wrong = ~fine.fill_null(False)
    if blank:
        wrong &= rows[role].is_not_null()
    if not wrong.any():
        return values

    row = rows.filter(wrong).row(0, named=True)
    cell = table.header_of(role)
    if row.get("station_id"):
        cell += f" for station {row['station_id']}"
    if row.get("start"):
        cell += f" at {row['start']}"
    found = "missing or not a number" if row[role] is None else repr(row[role])
    raise InputError(f"In {table.name}, {cell} is {found}. {cure}")
