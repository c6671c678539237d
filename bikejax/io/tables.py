"""Any file or data frame as a lazy table whose columns are found by role."""

from __future__ import annotations

import csv
import dataclasses
import functools
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeGuard

import polars as pl

from bikejax._errors import InputError
from bikejax._ledger import some
from bikejax.io import headers
from bikejax.io.encodings import as_utf8
from bikejax.io.sources import File, Workspace

# A path or glob, or a Polars or pandas frame.
Source = Any

_SEPARATORS = ",;\t|"
_TITLE_ROWS = 30
_SAMPLE_ROWS = 2000
# What programs and people write for "no value".
MISSING = ("", "na", "n/a", "nan", "null", "none", "#n/a", "\\n", "-")


def tidy(text: pl.Expr) -> pl.Expr:
    """Trimmed, without the marks that keep a cell text in a spreadsheet, and null if it says nothing."""
    bare = text.str.strip_chars().str.replace(r"^'([=+\-@])|^=\"([^\"]*)\"$", "${1}${2}")
    return pl.when(~bare.str.to_lowercase().is_in(MISSING)).then(bare)


@dataclasses.dataclass(frozen=True)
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

    def candidates(self, role: str) -> list[str]:
        """The columns that could have this role, likeliest first. One named by the user is the only one."""
        if (given := self.space.columns.get(role)) is not None:
            named = [
                str(i) for i, header in enumerate(self.headers) if headers.squeeze(header) == headers.squeeze(given)
            ]
            if named:
                self.space.columns_used.add(role)
                return named[:1]
        ranks = {
            str(i): rank
            for i, header in enumerate(self.headers)
            if (rank := headers.roles(header).get(role)) is not None
        }
        return sorted(ranks, key=ranks.__getitem__)

    def find(self, role: str) -> str | None:
        return next(iter(self.candidates(role)), None)

    def not_a_table(self) -> InputError:
        return InputError(f"{self.name} is empty or is not a table. Give CSV, gz, zip, xlsx or Parquet files.")

    def require(self, role: str) -> str:
        if (column := self.find(role)) is None:
            if not any(self.headers):
                raise self.not_a_table()
            raise InputError(
                f"{self.name} has no column for {role}. Its columns are {some(self.headers, 20)}. "
                f"Add one, or name it with --columns {role}=HEADER."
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

    def read(self, required: Sequence[str], optional: Sequence[str] = ()) -> pl.DataFrame:
        """Tidy text columns named by role, without the empty rows. A missing optional column is null."""
        found = {role: self.require(role) for role in required} | {role: self.find(role) for role in optional}
        columns = {role: tidy(self.text(c)) if c else pl.lit(None, pl.String) for role, c in found.items()}
        rows = self.collect(self.frame.select(**columns, shifted=self.shifted))
        if rows["shifted"].any():
            raise InputError(
                f"{self.name} has a row with more cells than its header, at {required[0]} "
                f"{rows.filter('shifted')[required[0]][0]}. Put quotes around cells that hold the separator."
            )
        rows, first = rows.drop("shifted").filter(pl.any_horizontal(pl.all().is_not_null())), pl.col(required[0])
        # Files joined end to end repeat their header, and spreadsheets often end with a sum.
        summing = first.str.contains(r"(?i)^((grand )?totals?|sum):?$") & (pl.int_range(pl.len()) == pl.len() - 1)
        kept = rows.filter(~(summing | (first == self.header(self.require(required[0])))).fill_null(False))
        self.space.ledger.leave_out("rows", "a repeated header or a total", len(rows) - len(kept))
        return kept


def _header_score(row: Sequence[str | None], space: Workspace) -> tuple[int, int]:
    named = set(map(headers.squeeze, space.columns.values()))
    cells = [cell for cell in row if cell and cell.strip()]
    known = sum(bool(headers.roles(cell)) or headers.squeeze(cell) in named for cell in cells)
    return known, 0 if known else len(cells)


def _positional(frame: pl.LazyFrame) -> pl.LazyFrame:
    return frame.select(pl.nth(i).alias(str(i)) for i in range(frame.collect_schema().len()))


def _refuse_if_cut(path: Path, name: str, separator: str, width: int) -> None:
    """A download that stops early nearly always stops inside a row."""
    with path.open("rb") as stream:
        stream.seek(max(0, path.stat().st_size - 2**16))
        *earlier, last = stream.read().decode(errors="replace").split("\n")
    if earlier and last.strip() and (len(next(csv.reader([last], delimiter=separator))) < width or "\0" in last):
        raise InputError(f"{name} ends in the middle of a row ({last[:40]!r}), so it is cut short. Download it again.")


def _text_table(file: File, space: Workspace) -> Table:
    path = as_utf8(file, space)
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as stream:
        lines = stream.read(2**16).replace("\0", "").split("\n")
    if lines[0].lstrip()[:1] in ("{", "[", "<"):
        # JSON, or an error page saved in place of a download.
        lines = [""]

    def cells(line: int, separator: str) -> list[str]:
        return next(csv.reader([lines[line].replace("\r", "")], delimiter=separator, skipinitialspace=True), [])

    places = [(line, separator) for line in range(min(len(lines), _TITLE_ROWS)) for separator in _SEPARATORS]
    line, separator = max(places, key=lambda place: _header_score(cells(*place), space))
    names = [cell.strip() for cell in cells(line, separator)]
    body = "\n".join(lines[line + 1 :])
    if not any(names) or not body.strip():
        return Table(
            file.name,
            names,
            pl.LazyFrame(schema=dict.fromkeys(map(str, range(len(names))), pl.String)),
            space,
            file.named,
        )
    if _header_score(names, space)[0]:
        _refuse_if_cut(path, file.name, separator, len(names) - (not names[-1]))
    if re.search(f'{re.escape(separator)} +"', body):
        path = _requoted(path, separator, space)
    # One column more than the header has. Anything in it shows that a row's cells have shifted.
    schema = dict.fromkeys(map(str, range(len(names))), pl.String)
    frame = pl.scan_csv(
        path,
        has_header=False,
        separator=separator,
        skip_lines=line + 1,
        schema=schema | {"overflow": pl.String},
        missing_columns="insert",
        extra_columns="ignore",
        truncate_ragged_lines=True,
        encoding="utf8-lossy",
        glob=False,
    )
    return Table(file.name, names, frame, space, file.named, comma_separated=separator == ",")


def _requoted(path: Path, separator: str, space: Workspace) -> Path:
    """A copy with no space before an opening quote, which Polars would take as part of the text."""
    copy = space.scratch()
    with (
        path.open(encoding="utf-8", errors="replace", newline="") as source,
        copy.open("w", encoding="utf-8", newline="") as target,
    ):
        rows = csv.reader(source, delimiter=separator, skipinitialspace=True)
        csv.writer(target, delimiter=separator, lineterminator="\n").writerows(rows)
    return copy


def _sheets(file: File, space: Workspace) -> Iterator[Table]:
    import fastexcel

    try:
        book = fastexcel.read_excel(file.path.read_bytes())
        sheets = {name: book.load_sheet(name, header_row=None, dtypes="string") for name in book.sheet_names}
        frames = {name: sheet.to_polars() for name, sheet in sheets.items() if sheet.height}
    except fastexcel.FastExcelError as error:
        raise InputError(f"{file.name} is not a readable workbook ({error}). Save it again.") from None
    for sheet, frame in frames.items():
        rows = frame.head(_TITLE_ROWS).rows()
        line = max(range(len(rows)), key=lambda i: _header_score(rows[i], space))
        alone = len(frames) == 1
        name, names = file.name if alone else f"{file.name} (sheet {sheet})", [(c or "").strip() for c in rows[line]]
        yield Table(name, names, _positional(frame.lazy().slice(line + 1)), space, file.named and alone)


def file_tables(file: File, space: Workspace) -> Iterator[Table]:
    magic = file.head(4)
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        yield from _sheets(file, space)
    elif magic == b"PAR1":
        frame = pl.scan_parquet(file.path, glob=False)
        try:
            names = frame.collect_schema().names()
        except (pl.exceptions.PolarsError, OSError):
            raise InputError(f"{file.name} is cut short or damaged. Download it again.") from None
        yield Table(file.name, names, _positional(frame), space, file.named)
    else:
        yield _text_table(file, space)


def _from_pandas(frame: Any) -> pl.DataFrame:
    """Without pyarrow, which pandas does not need either."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index()

    def convert(column: Any) -> pl.Series:
        if getattr(column.dtype, "kind", "O") in "iufM" and not hasattr(column.dtype, "na_value"):
            return pl.Series(column.to_numpy(), nan_to_null=True)
        return pl.Series(
            [None if gap else str(v) for v, gap in zip(column, column.isna(), strict=True)], dtype=pl.String
        )

    return pl.DataFrame({str(name): convert(column) for name, column in frame.items()})


def is_path(source: Source) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(source, str | os.PathLike)


def frame_table(source: Source, space: Workspace, name: str) -> Table:
    if type(source).__module__.startswith("pandas"):
        source = _from_pandas(source)
    if not isinstance(source, pl.DataFrame | pl.LazyFrame):
        raise InputError(f"{name} is a {type(source).__name__}. Give a path, or a Polars or pandas frame.")
    frame = source.lazy()
    space.record_bytes(name, frame.select(pl.struct(pl.all()).hash()).collect().to_series().to_numpy().tobytes())
    return Table(name, frame.collect_schema().names(), _positional(frame), space)


def open_tables(sources: Source | Sequence[Source], space: Workspace, what: str) -> list[Table]:
    """`what` names a data frame in messages."""
    listed = sources if isinstance(sources, list | tuple) else [sources]
    tables = []
    for number, source in enumerate(listed, 1):
        if is_path(source):
            tables += [table for file in space.files(source) for table in file_tables(file, space)]
        else:
            tables.append(frame_table(source, space, f"the {what} frame" + (f" {number}" if len(listed) > 1 else "")))
    return tables


def usable(tables: Sequence[Table], roles: Sequence[str], what: str) -> list[Table]:
    """The tables that have these roles. One that lacks them is an error if the user named it, or if all do."""
    kept = [table for table in tables if all(map(table.find, roles))]
    for table in tables:
        if not any(table is other for other in kept):
            if table.named or not kept:
                for role in roles:
                    table.require(role)
            table.space.ledger.leave_out("files", f"no columns of {what}", 1, [table.name])
    if not kept:
        raise InputError(f"No table of {what} was found. Give CSV, gz, zip, xlsx or Parquet files.")
    return kept
