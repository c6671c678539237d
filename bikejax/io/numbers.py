"""Numbers as people write them."""

from __future__ import annotations

import polars as pl

from bikejax._errors import InputError
from bikejax.io.tables import Table


def numbers(table: Table, text: pl.Series) -> pl.Series:
    """A column of text as floats, null where it is not a number. The decimal mark is decided from all of it."""
    plain = text.cast(pl.Float64, strict=False)
    if plain.null_count() == text.null_count():
        return plain
    text = text.str.normalize("NFKC").str.replace_all(r"[\s'\u2019]", "").str.replace("\u2212", "-")
    grouped = r"^[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$"
    commas = text.filter(text.str.contains(","))
    if commas.str.contains(grouped).all() and text.str.contains(r"\.").any():
        text = text.str.replace_all(",", "")
    elif len(commas):
        if table.comma_separated and commas.str.contains(grouped).all():
            raise InputError(
                f"In {table.name}, {text.name} {commas[0]!r} could have a decimal comma or a thousands separator. "
                "Write it with a decimal point and no separator."
            )
        # Beside decimal commas, points that all stand before three digits group thousands.
        if text.filter(text.str.contains(r"\.")).str.contains(r"^[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?$").all():
            text = text.str.replace_all(r"\.", "")
        text = text.str.replace_all(r"\.(\d{3})([.,])", "${1}${2}").str.replace(",", ".")
    return text.cast(pl.Float64, strict=False)


def checked(
    table: Table, rows: pl.DataFrame, role: str, largest: float, cure: str, *, whole: bool = False, blank: bool = False
) -> pl.Series:
    """A column that must be from 0 to `largest`. It may have gaps if `blank`."""
    values = numbers(table, rows[role])
    fine = values.is_between(0, largest) & (values == values.floor() if whole else True)
    wrong = ~fine.fill_null(False) & (rows[role].is_not_null() if blank else True)
    if wrong.any():
        row = rows.filter(wrong).row(0, named=True)
        where = f" for station {row['station_id']}" if row.get("station_id") else ""
        where += f" at {row['start']}" if row.get("start") else ""
        found = "missing or not a number" if row[role] is None else repr(row[role])
        raise InputError(f"In {table.name}, {table.header(table.require(role))}{where} is {found}. {cure}")
    return values
