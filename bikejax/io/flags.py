"""True and false, and open and closed, as people and their spreadsheets write them."""

from __future__ import annotations

import re

import polars as pl

from bikejax._ledger import some
from bikejax.io.tables import Table
from bikejax.io.vocabulary import FLAGS, squeeze


def flags(table: Table, role: str, text: pl.Series, *, blank: bool = True) -> pl.Series:
    """A column of tidy text as booleans. A value that is not understood is reported, and becomes null.

    A `status` column with no word that is understood is about something else, and is passed over.
    """
    meanings = {word: FLAGS.get(squeeze(re.sub(r"[.,]0+$", "", word))) for word in text.unique().drop_nulls()}
    if unknown := sorted(word for word, meaning in meanings.items() if meaning is None):
        unrelated = role == "status" and len(unknown) == len(meanings)
        effect = "The column was passed over." if unrelated else "They were not taken as true: write 1 or 0."
        table.space.ledger.warn(
            f"In {table.name}, {table.header(table.require(role))} has values that are not understood: "
            f"{some(map(repr, unknown))}. {effect}"
        )
        meanings = dict.fromkeys(meanings, True) if unrelated else meanings
    words = text.cast(pl.String).fill_null("")
    return words.replace_strict(meanings | {"": blank}, return_dtype=pl.Boolean).alias(role)
