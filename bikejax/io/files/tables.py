"""A lazy table whose columns are found by role."""

from __future__ import annotations

import dataclasses
import functools
import shlex
from collections.abc import Iterable, Mapping, Sequence

import polars as pl

from bikejax._errors import InputError
from bikejax._ledger import some
from bikejax.io.files import headers
from bikejax.io.files.vocabulary import squeeze
from bikejax.io.files.workspace import Workspace

# A table from text has one column more than its header. Anything in it shows that a row's cells have shifted.
OVERFLOW = "overflow"

# What a column holds is judged from so many rows.
_SAMPLE_ROWS = 2000
# What programs and people write for "no value".
_MISSING = ("", "na", "n/a", "nan", "null", "none", "#n/a", "\\n", "-")
# A spreadsheet keeps a cell text if it is written as '=a or as ="007".
_KEPT_AS_TEXT = r"^'([=+\-@])|^=\"([^\"]*)\"$"
_TOTAL = r"(?i)^((grand )?totals?|sum):?$"


def tidy(text: pl.Expr) -> pl.Expr:
    """Trimmed, without the marks that keep a cell text in a spreadsheet, and null if it says nothing."""
    bare = text.str.strip_chars().str.replace(_KEPT_AS_TEXT, "${1}${2}")
    return pl.when(~bare.str.to_lowercase().is_in(_MISSING)).then(bare)


def columns_argument(headers_by_role: Mapping[str, str]) -> str:
    """The value of `--columns`, ready to paste into a shell."""
    # Headers are compared without their punctuation, and a comma would end the pair.
    pairs = [f"{role}={header.replace(',', ' ')}" for role, header in headers_by_role.items()]
    return shlex.quote(",".join(pairs))


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """A column is named by its position, as text, because headers can repeat or be empty."""

    name: str
    headers: list[str]
    frame: pl.LazyFrame
    space: Workspace
    # Whether the user named it, so that it must be usable.
    named: bool = True
    comma_separated: bool = False

    @property
    def columns(self) -> list[str]:
        return [str(position) for position in range(len(self.headers))]

    @functools.cached_property
    def schema(self) -> pl.Schema:
        return self.frame.collect_schema()

    @functools.cached_property
    def sample(self) -> pl.DataFrame:
        return self.collect(self.frame.head(_SAMPLE_ROWS))

    @property
    def shifted(self) -> pl.Expr:
        """Whether a row has more cells than the header, as when a name holds an unquoted separator."""
        if OVERFLOW not in self.schema:
            return pl.lit(False)
        return (pl.col(OVERFLOW).str.strip_chars() != "").fill_null(False)

    def unrecorded(self) -> Table:
        """The same table, for a look that should leave no remarks."""
        return dataclasses.replace(self, space=self.space.unrecorded())

    def with_column(self, header: str, values: pl.Expr) -> Table:
        """The same table with one more column, at its end."""
        frame = self.frame.with_columns(values.alias(str(len(self.headers))))
        return dataclasses.replace(self, headers=[*self.headers, header], frame=frame)

    def could_be_ids(self, column: str) -> bool:
        """Whether its values all differ, and are not measurements, such as coordinates."""
        values = self.values(column)
        is_measurement = values.str.contains(r"^-?\d+[.,]\d{3,}$").any()
        return len(values) > 0 and values.is_unique().all() and not is_measurement

    def header(self, column: str) -> str:
        return self.headers[int(column)]

    def header_of(self, role: str) -> str:
        return self.header(self.require(role))

    def text(self, column: str) -> pl.Expr:
        text = pl.col(column).cast(pl.String)
        if self.schema[column].is_float():
            # A column of whole numbers with a gap becomes floats in pandas.
            return text.str.strip_suffix(".0")
        return text

    def text_of(self, role: str) -> pl.Expr:
        """The text of the column with that role, or null if there is none."""
        column = self.find(role)
        if column is None:
            return pl.lit(None, pl.String)
        return self.text(column)

    def values(self, column: str) -> pl.Series:
        """The first values of a column, as tidy text without the blanks."""
        return self.sample.select(tidy(self.text(column))).to_series().drop_nulls()

    def called(self, name: str) -> str | None:
        """The first column with that header, whatever its case and spacing."""
        return next((column for column in self.columns if squeeze(self.header(column)) == squeeze(name)), None)

    def candidates(self, role: str) -> list[str]:
        """The columns that could have this role, likeliest first. One named by the user is the only one."""
        if role in self.space.columns:
            named_by_user = self.called(self.space.columns[role])
            if named_by_user is not None:
                self.space.columns_used.add(role)
                return [named_by_user]
        roles = {column: headers.roles(self.header(column)) for column in self.columns}
        possible = [column for column in self.columns if role in roles[column]]
        return sorted(possible, key=lambda column: roles[column][role])

    def find(self, role: str) -> str | None:
        return next(iter(self.candidates(role)), None)

    def has(self, *roles: str) -> bool:
        return all(self.find(role) is not None for role in roles)

    def unused_columns(self, roles: Iterable[str]) -> list[str]:
        """Those that have a header, and none of these roles."""
        used = {self.find(role) for role in roles}
        return [column for column in self.columns if column not in used and self.header(column)]

    def require(self, role: str) -> str:
        """`find`, with an error in place of None."""
        column = self.find(role)
        if column is not None:
            return column
        if not any(self.headers):
            raise self.not_a_table()
        raise InputError(
            f"{self.name} has no column for {role}. Its columns are {some(self.headers, 20)}. "
            f"Add one, or name it with --columns {self._proposal(role)}"
        )

    def not_a_table(self) -> InputError:
        return InputError(f"{self.name} is empty or is not a table. Give CSV, JSON, gz, zip, xlsx or Parquet files.")

    def _proposal(self, role: str) -> str:
        """A value for `--columns`, guessed if the table looks like a station list."""
        guesses = self._station_columns_by_values()
        if role not in guesses or len(self.sample) < 2 or self.has("bikes"):
            return f"{role}=HEADER."
        lacking = {name: header for name, header in guesses.items() if not self.has(name)}
        return f"{columns_argument({**lacking, **self.space.columns})} (a guess)"

    def _station_columns_by_values(self) -> dict[str, str]:
        """The headers of the first column of distinct ids, and of the first other that could count docks.

        A column whose header is known to mean something else is never proposed.
        """
        guesses = {}
        for column in self.columns:
            header = self.header(column)
            values = self.values(column)
            known_roles = headers.roles(header)
            if not header or values.is_empty():
                continue
            is_id = "station_id" in known_roles or not (known_roles or self.has("station_id"))
            could_count = not known_roles and not headers.mentions_id(header)
            if "station_id" not in guesses and is_id and self.could_be_ids(column):
                guesses["station_id"] = header
            elif "capacity" not in guesses and could_count and values.str.contains(r"^\d{1,3}$").all():
                guesses["capacity"] = header
        return {role: guesses[role] for role in ("station_id", "capacity") if role in guesses}

    def collect(self, query: pl.LazyFrame) -> pl.DataFrame:
        try:
            return query.collect(engine="streaming")
        except (pl.exceptions.PolarsError, OSError) as error:
            cause = str(error).splitlines()[0]
            raise InputError(f"{self.name} is damaged or is not a regular table ({cause}). Export it again.") from None

    def _in_file_order(self, roles: Iterable[str]) -> list[str]:
        """Those of the roles that have a column."""
        found = {role: column for role in roles if (column := self.find(role)) is not None}
        return sorted(found, key=lambda role: self.columns.index(found[role]))

    def read(self, required: Sequence[str], optional: Sequence[str] = (), **extra: pl.Expr) -> pl.DataFrame:
        """Tidy text columns named by role, without the empty rows. A missing optional column is null."""
        for role in required:
            self.require(role)
        columns = {role: tidy(self.text_of(role)) for role in (*required, *optional)}
        rows = self.collect(self.frame.select(**columns, **extra, shifted=self.shifted))
        key = required[0]
        if rows["shifted"].any():
            raise InputError(
                f"{self.name} has a row with more cells than its header, at {key} "
                f"{rows.filter('shifted')[key][0]}. Put quotes around cells that hold the separator."
            )
        rows = rows.drop("shifted").filter(pl.any_horizontal(pl.col(columns).is_not_null()))

        # Files joined end to end repeat their header, and spreadsheets often end with a sum.
        is_header = pl.col(key) == self.header_of(key)
        is_last = pl.int_range(pl.len()) == pl.len() - 1
        # Such a word stands in the key's column, or else in the first that is filled in.
        label = pl.coalesce(key, *self._in_file_order(columns))
        is_total = is_last & label.str.contains(_TOTAL)
        # A table that was pasted from a chat or a wiki ends with the fence of its code block.
        is_fence = label == "```"
        rows = rows.filter(~is_fence.fill_null(False))
        kept = rows.filter(~(is_header | is_total).fill_null(False))
        self.space.ledger.leave_out("rows", "a repeated header or a total", len(rows) - len(kept))
        return kept


def usable(tables: Sequence[Table], roles: Sequence[str], what: str) -> list[Table]:
    """The tables that have these roles. One that lacks them is an error if the user named it, or if all do."""
    if not tables:
        raise InputError(f"No table of {what} was found. Give CSV, JSON, gz, zip, xlsx or Parquet files.")
    kept = [table for table in tables if table.has(*roles)]
    for table in tables:
        if table in kept:
            continue
        if table.named or not kept:
            for role in roles:
                table.require(role)
        table.space.ledger.leave_out_each("files", f"no columns of {what}", [table.name])
    return kept
