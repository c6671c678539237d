"""A table whose rows are rules for stations and hours, as a contract's are. An error names the row."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from bikejax._errors import InputError
from bikejax._ledger import some
from bikejax.io.files.tables import Table
from bikejax.io.inputs.cells.numbers import numbers
from bikejax.io.inputs.cells.stamps import time_of_day
from bikejax.io.inputs.ids import NO_MATCH
from bikejax.io.inputs.stations.listing import StationList
from bikejax.time.clock import minute_of_day

_WHOLE_HOUR = r"^(\d{1,2})$"


class RuleRows:
    """Each method gives one column, checked.

    Attributes:
        text: The cells by their role, and each row's `place`, counted from the first after the header.
    """

    def __init__(
        self, table: Table, required: Sequence[str], optional: Sequence[str], what: str, needed: Sequence[str] = ()
    ) -> None:
        """`what` names such a table, as in `A contract`. The `needed` cells must not be blank."""
        self.table = table
        self._needed = needed
        self.text = table.read(required, optional, place=pl.int_range(pl.len()) + 1)
        # A limit under another name would otherwise be dropped, and the rule applied everywhere with no word of it.
        unused = [table.header(column) for column in table.unused_columns([*required, *optional])]
        lacking = [role for role in optional if not table.has(role)]
        if unused and lacking:
            table.space.ledger.warn(
                f"In {table.name}, {some(unused, 8)} had no effect. {what} may also have {some(lacking, 8)}."
            )

    def checked(self, role: str, values: pl.Series, cure: str) -> pl.Series:
        """`values` are null where a cell is blank, or makes no sense."""
        is_needed = self.text[role].is_not_null() | (role in self._needed)
        wrong = self.text.filter(is_needed & values.is_null())
        if len(wrong):
            found = "missing" if wrong[role][0] is None else repr(wrong[role][0])
            raise InputError(f"In row {wrong['place'][0]} of {self.table.name}, {role} is {found}. {cure}")
        return values

    def amount(self, role: str, largest: float, cure: str) -> pl.Series:
        values = numbers(self.table, self.text[role])
        return self.checked(role, values.set(~values.is_between(0, largest).fill_null(False), None), cure)

    def minute(self, role: str) -> pl.Series:
        """Of the day. A blank is midnight."""
        seconds = time_of_day(self.text[role].str.replace(_WHOLE_HOUR, "${1}:00"))
        return self.checked(role, minute_of_day(seconds // 60), "Give a time of day as HH:MM.").fill_null(0)

    def stations(self, listed: StationList) -> pl.Series:
        """Their rows in the station list, or null for a blank."""
        ids = self.text["station_id"]
        distinct = ids.drop_nulls().unique(maintain_order=True).to_list()
        row_of = dict(zip(distinct, listed.matcher.match(distinct).rows.tolist(), strict=True))
        rows = pl.Series([row_of.get(text, NO_MATCH) for text in ids], dtype=pl.Int64).replace(NO_MATCH, None)
        return self.checked("station_id", rows, "That is not in the station list.")
