"""Opening CSV, JSON, xlsx and Parquet files, and data frames, as tables."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from typing import Any, TypeGuard

import polars as pl

from bikejax._errors import InputError
from bikejax.io.files import records
from bikejax.io.files.delimited import TITLE_ROWS, delimited_table, find_header
from bikejax.io.files.sources import ZIP, File, find_files
from bikejax.io.files.tables import Table
from bikejax.io.files.workspace import Workspace
from bikejax.options.declaring import Source

# The first bytes of each kind of file. An xlsx workbook is a zip.
_XLS = b"\xd0\xcf\x11\xe0"
_PARQUET = b"PAR1"
# NumPy's kinds for integers, floats and times.
_PLAIN_KINDS = "iufM"


def is_path(source: Source) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(source, str | os.PathLike)


def each_source(sources: Source | Sequence[Source]) -> Sequence[Source]:
    """An input may be one source or a list of them."""
    if isinstance(sources, list | tuple):
        return sources
    return [sources]


def open_tables(sources: Source | Sequence[Source], space: Workspace, what: str) -> list[Table]:
    """`what` names a data frame in messages."""
    listed = each_source(sources)
    tables = []
    for number, source in enumerate(listed, start=1):
        if is_path(source):
            for file in find_files(source, space):
                tables += file_tables(file, space)
        else:
            name = f"the {what} frame {number}" if len(listed) > 1 else f"the {what} frame"
            tables.append(frame_table(source, space, name))
    return tables


def file_tables(file: File, space: Workspace) -> list[Table]:
    """A file's format is told by its content. Only a workbook can hold more than one table."""
    start = file.head(4)
    if start in (ZIP, _XLS):
        return list(_sheets(file, space))
    if start == _PARQUET:
        return [_parquet_table(file, space)]
    if records.is_json(file):
        return [records.records_table(file.name, records.load(file, space), space, file.named)]
    return [delimited_table(file, space)]


def frame_table(source: Source, space: Workspace, name: str) -> Table:
    if type(source).__module__.startswith("pandas"):
        source = _from_pandas(source)
    if not isinstance(source, pl.DataFrame | pl.LazyFrame):
        raise InputError(f"{name} is a {type(source).__name__}. Give a path, or a Polars or pandas frame.")
    frame = source.lazy()
    row_hashes = frame.select(pl.struct(pl.all()).hash()).collect().to_series()
    space.record_bytes(name, row_hashes.to_numpy().tobytes())
    return Table(name, frame.collect_schema().names(), _positional(frame), space)


def _positional(frame: pl.LazyFrame) -> pl.LazyFrame:
    """The frame with its columns named by position, as a `Table` has them."""
    return frame.select(pl.nth(i).alias(str(i)) for i in range(frame.collect_schema().len()))


def _parquet_table(file: File, space: Workspace) -> Table:
    frame = pl.scan_parquet(file.path, glob=False)
    try:
        names = frame.collect_schema().names()
    except (pl.exceptions.PolarsError, OSError):
        raise InputError(f"{file.name} is cut short or damaged. Download it again.") from None
    return Table(file.name, names, _positional(frame), space, file.named)


def _sheets(file: File, space: Workspace) -> Iterator[Table]:
    import fastexcel

    visible = {}
    try:
        book = fastexcel.read_excel(file.path.read_bytes())
        for title in book.sheet_names:
            sheet = book.load_sheet(title, header_row=None, dtypes="string")
            name = f"{file.name} (sheet {title})"
            if not sheet.height:
                continue
            if sheet.visible == "visible":
                visible[name] = sheet.to_polars()
            else:
                space.ledger.leave_out_each("sheets", "hidden", [name])
    except fastexcel.FastExcelError as error:
        raise InputError(f"{file.name} is not a readable workbook ({error}). Save it again.") from None
    alone = len(visible) == 1
    for name, frame in visible.items():
        header = find_header(frame.head(TITLE_ROWS).rows(), space)
        rows = _positional(frame.lazy().slice(header.rows))
        yield Table(file.name if alone else name, header.names, rows, space, file.named and alone)


def _from_pandas(frame: Any) -> pl.DataFrame:
    """Without pyarrow, which pandas does not need either."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index()
    return pl.DataFrame({str(name): _from_pandas_column(column) for name, column in frame.items()})


def _from_pandas_column(column: Any) -> pl.Series:
    is_extension = hasattr(column.dtype, "na_value")
    if getattr(column.dtype, "kind", "O") in _PLAIN_KINDS and not is_extension:
        return pl.Series(column.to_numpy(), nan_to_null=True)
    texts = [None if missing else str(value) for value, missing in zip(column, column.isna(), strict=True)]
    return pl.Series(texts, dtype=pl.String)
