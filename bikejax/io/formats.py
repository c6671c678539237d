"""Opening CSV, JSON, xlsx and Parquet files, and data frames, as tables."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from typing import Any, TypeGuard

import polars as pl

from bikejax._errors import InputError
from bikejax._options import Source
from bikejax.io import records
from bikejax.io.delimited import TITLE_ROWS, delimited_table, find_header
from bikejax.io.sources import File, Workspace
from bikejax.io.tables import Table


def _positional(frame: pl.LazyFrame) -> pl.LazyFrame:
    return frame.select(pl.nth(i).alias(str(i)) for i in range(frame.collect_schema().len()))


def _sheets(file: File, space: Workspace) -> Iterator[Table]:
    import fastexcel

    try:
        book = fastexcel.read_excel(file.path.read_bytes())
        sheets = {name: book.load_sheet(name, header_row=None, dtypes="string") for name in book.sheet_names}
        hidden = [f"{file.name} (sheet {name})" for name, s in sheets.items() if s.height and s.visible != "visible"]
        frames = {name: s.to_polars() for name, s in sheets.items() if s.height and s.visible == "visible"}
    except fastexcel.FastExcelError as error:
        raise InputError(f"{file.name} is not a readable workbook ({error}). Save it again.") from None
    space.ledger.leave_out("sheets", "hidden", len(hidden), hidden)
    for sheet, frame in frames.items():
        _, skipped, names = find_header(frame.head(TITLE_ROWS).rows(), space)
        alone = len(frames) == 1
        name = file.name if alone else f"{file.name} (sheet {sheet})"
        yield Table(name, names, _positional(frame.lazy().slice(skipped)), space, file.named and alone)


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
    elif records.is_json(file):
        yield records.records_table(file.name, records.load(file, space), space, file.named)
    else:
        yield delimited_table(file, space)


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
