"""True and false, and open and closed, as people and their spreadsheets write them."""

from __future__ import annotations

import re

import polars as pl

from bikejax._ledger import some
from bikejax.io.files.tables import Table
from bikejax.io.files.vocabulary import FLAGS, squeeze


def flags(table: Table, role: str, text: pl.Series, *, blank: bool = True) -> pl.Series:
    """A column of tidy text as booleans, with `blank` for an empty cell.

    A value that is not understood is reported, and becomes null. A `status` column with no word that is understood is
    about something else, and is passed over.
    """
    meanings = {word: _meaning(word) for word in text.unique().drop_nulls()}
    unknown = sorted(word for word, meaning in meanings.items() if meaning is None)
    if unknown:
        effect = "They were not taken as true: write 1 or 0."
        if role == "status" and len(unknown) == len(meanings):
            effect = "The column was passed over."
            meanings = dict.fromkeys(meanings, True)
        table.space.ledger.warn(
            f"In {table.name}, {table.header_of(role)} has values that are not understood: "
            f"{some(map(repr, unknown))}. {effect}"
        )
    words = text.cast(pl.String).fill_null("")
    return words.replace_strict(meanings | {"": blank}, return_dtype=pl.Boolean).alias(role)


def _meaning(word: str) -> bool | None:
    # A spreadsheet may write 1 as 1.0 or 1,00.
    without_decimals = re.sub(r"[.,]0+$", "", word)
    return FLAGS.get(squeeze(without_decimals))
