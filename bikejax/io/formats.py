"""Opening CSV, xlsx and Parquet files, and data frames, as tables."""

from __future__ import annotations

import csv
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeGuard

import polars as pl

from bikejax._errors import InputError
from bikejax._options import Source
from bikejax.io import headers
from bikejax.io.encodings import as_utf8
from bikejax.io.sources import File, Workspace
from bikejax.io.tables import Table

_SEPARATORS = ",;\t|"
_TITLE_ROWS = 30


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
