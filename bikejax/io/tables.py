"""A lazy table whose columns are found by role."""

from __future__ import annotations

import dataclasses
import functools
import shlex
from collections.abc import Sequence

import polars as pl

from bikejax._errors import InputError
from bikejax._ledger import some
from bikejax.io import headers
from bikejax.io.sources import Workspace
from bikejax.io.vocabulary import squeeze

_SAMPLE_ROWS = 2000
# What programs and people write for "no value".
MISSING = ("", "na", "n/a", "nan", "null", "none", "#n/a", "\\n", "-")


def tidy(text: pl.Expr) -> pl.Expr:
    """Trimmed, without the marks that keep a cell text in a spreadsheet, and null if it says nothing."""
    bare = text.str.strip_chars().str.replace(r"^'([=+\-@])|^=\"([^\"]*)\"$", "${1}${2}")
    return pl.when(~bare.str.to_lowercase().is_in(MISSING)).then(bare)


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """`frame`'s columns are named by position, because headers can repeat or be empty."""

    name: str
    headers: list[str]
    frame: pl.LazyFrame
    space: Workspace
    named: bool = True
    comma_separated: bool = False

    @functools.cached_property
    def schema(self) -> pl.Schema:
        return self.frame.collect_schema()

    @functools.cached_property
    def sample(self) -> pl.DataFrame:
        return self.collect(self.frame.head(_SAMPLE_ROWS))

    @property
    def shifted(self) -> pl.Expr:
        """Whether a row has more cells than the header, as when a name holds an unquoted separator."""
        return (
            pl.col("overflow").str.strip_chars().ne_missing("") & pl.col("overflow").is_not_null()
            if "overflow" in self.schema
            else pl.lit(False)
        )

    def header(self, column: str) -> str:
        return self.headers[int(column)]

    def values(self, column: str) -> pl.Series:
        """The first values of a column, as tidy text without the blanks."""
        return self.sample.select(tidy(self.text(column))).to_series().drop_nulls()

    def called(self, name: str) -> str | None:
        return next((str(i) for i, header in enumerate(self.headers) if squeeze(header) == squeeze(name)), None)

    def candidates(self, role: str) -> list[str]:
        """The columns that could have this role, likeliest first. One named by the user is the only one."""
        if (given := self.space.columns.get(role)) is not None and (column := self.called(given)):
            self.space.columns_used.add(role)
            return [column]
        ranks = {
            str(i): rank
            for i, header in enumerate(self.headers)
            if (rank := headers.roles(header).get(role)) is not None
        }
        return sorted(ranks, key=ranks.__getitem__)

    def find(self, role: str) -> str | None:
        return next(iter(self.candidates(role)), None)

    def not_a_table(self) -> InputError:
        return InputError(f"{self.name} is empty or is not a table. Give CSV, JSON, gz, zip, xlsx or Parquet files.")

    def _proposal(self, role: str) -> str:
        """For a station list, the first column of distinct ids and the first other that could count docks."""
        values = {header: self.values(str(i)) for i, header in enumerate(self.headers) if header}
        ids = [header for header, some in values.items() if 0 < len(some) == some.n_unique()][:1]
        counts = [h for h, some in values.items() if len(some) and some.str.contains(r"^\d{1,3}$").all() and [h] != ids]
        guesses = {"station_id": ids, "capacity": counts}
        if not guesses.get(role) or len(self.sample) < 2 or self.find("bikes"):
            return f"{role}=HEADER."
        line = {name: found[0] for name, found in guesses.items() if found and not self.find(name)} | {
            **self.space.columns
        }
        return (
            shlex.quote(",".join(f"{name}={header.replace(',', ' ')}" for name, header in line.items())) + " (a guess)"
        )

    def require(self, role: str) -> str:
        if (column := self.find(role)) is None:
            if not any(self.headers):
                raise self.not_a_table()
            raise InputError(
                f"{self.name} has no column for {role}. Its columns are {some(self.headers, 20)}. "
                f"Add one, or name it with --columns {self._proposal(role)}"
            )
        return column

    def text(self, column: str) -> pl.Expr:
        text = pl.col(column).cast(pl.String)
        # A column of whole numbers with a gap becomes floats in pandas.
        return text.str.strip_suffix(".0") if self.schema[column].is_float() else text

    def collect(self, query: pl.LazyFrame) -> pl.DataFrame:
        try:
            return query.collect(engine="streaming")
        except (pl.exceptions.PolarsError, OSError) as error:
            cause = str(error).splitlines()[0]
            raise InputError(f"{self.name} is damaged or is not a regular table ({cause}). Export it again.") from None

    def read(self, required: Sequence[str], optional: Sequence[str] = (), **extra: pl.Expr) -> pl.DataFrame:
        """Tidy text columns named by role, without the empty rows. A missing optional column is null."""
        found = {role: self.require(role) for role in required} | {role: self.find(role) for role in optional}
        columns = {role: tidy(self.text(c)) if c else pl.lit(None, pl.String) for role, c in found.items()}
        rows = self.collect(self.frame.select(**columns, **extra, shifted=self.shifted))
        if rows["shifted"].any():
            raise InputError(
                f"{self.name} has a row with more cells than its header, at {required[0]} "
                f"{rows.filter('shifted')[required[0]][0]}. Put quotes around cells that hold the separator."
            )
        rows, first = rows.drop("shifted").filter(pl.any_horizontal(pl.col(columns).is_not_null())), pl.col(required[0])
        # Files joined end to end repeat their header, and spreadsheets often end with a sum.
        summing = first.str.contains(r"(?i)^((grand )?totals?|sum):?$") & (pl.int_range(pl.len()) == pl.len() - 1)
        kept = rows.filter(~(summing | (first == self.header(self.require(required[0])))).fill_null(False))
        self.space.ledger.leave_out("rows", "a repeated header or a total", len(rows) - len(kept))
        return kept


def usable(tables: Sequence[Table], roles: Sequence[str], what: str) -> list[Table]:
    """The tables that have these roles. One that lacks them is an error if the user named it, or if all do."""
    kept = [table for table in tables if all(map(table.find, roles))]
    for table in tables:
        if table not in kept:
            if table.named or not kept:
                for role in roles:
                    table.require(role)
            table.space.ledger.leave_out("files", f"no columns of {what}", 1, [table.name])
    if not kept:
        raise InputError(f"No table of {what} was found. Give CSV, JSON, gz, zip, xlsx or Parquet files.")
    return kept
