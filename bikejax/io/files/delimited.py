"""Text with separators, as a table. The separator is the one that gives the likeliest header."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from bikejax._errors import InputError
from bikejax.io.files import headers
from bikejax.io.files.encodings import as_utf8
from bikejax.io.files.quoting import LINES_A_ROW, is_regular, lenient_rows, write_regular_copy
from bikejax.io.files.sources import File
from bikejax.io.files.tables import OVERFLOW, Table
from bikejax.io.files.vocabulary import squeeze
from bikejax.io.files.workspace import Workspace

# A header is looked for in so many rows, since a title and notes may come before it.
TITLE_ROWS = 30
_SEPARATORS = ",;\t|"
# The bytes that are looked at, at the start of a file and at its end.
_SAMPLE = 2**16


class Header(NamedTuple):
    names: list[str]
    # The rows up to its end.
    rows: int
    # How many of the names are understood, and what decides between headers that are level on that.
    known: int
    tie_break: int

    @property
    def score(self) -> tuple[int, int]:
        return self.known, self.tie_break


def find_header(rows: Sequence[Sequence[str | None]], space: Workspace) -> Header:
    """The likeliest header among the first rows of a table. It may take two rows."""
    named_by_user = set(map(squeeze, space.columns.values()))

    def known(names: list[str]) -> int:
        return sum(bool(headers.roles(name)) or squeeze(name) in named_by_user for name in names if name)

    tidied = [[" ".join((cell or "").split()) for cell in row] for row in rows] or [[]]
    options = []
    for number, row in enumerate(tidied, start=1):
        understood = known(row)
        # Where nothing is understood, the widest row is the likeliest.
        options.append(Header(row, number, understood, tie_break=0 if understood else _filled(row)))
    for number, (upper, lower) in enumerate(itertools.pairwise(tidied), start=2):
        lower_is_words = any(lower) and not any(re.search(r"\d", cell) for cell in lower)
        if _filled(upper) > 1 and lower_is_words:
            joined = [" ".join(parts).strip() for parts in itertools.zip_longest(upper, lower, fillvalue="")]
            if known(joined):
                # Halves such as "Start" and "Time" have roles of their own, so the whole wins a tie.
                options.append(Header(joined, number, known(joined), tie_break=1))
    return max(options, key=lambda header: header.score)


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


class _Dialect(NamedTuple):
    separator: str
    header: Header
    # The lines up to the end of the header.
    lines: int


def delimited_table(file: File, space: Workspace) -> Table:
    path = as_utf8(file, space)
    lines = _first_lines(path)
    layouts = [_layout(lines, separator, space) for separator in _SEPARATORS]
    separator, header, skipped = max(layouts, key=lambda layout: layout.header.score)
    schema = {str(column): pl.String for column in range(len(header.names))}
    has_rows = "".join(lines[skipped:]).strip()
    if not (any(header.names) and has_rows):
        return Table(file.name, header.names, pl.LazyFrame(schema=schema), space, file.named)

    if header.known:
        _refuse_if_cut(path, file.name, separator, header.names)
    if not is_regular(path, separator):
        copy = space.scratch()
        write_regular_copy(path, copy, separator, skipped)
        path = copy
        skipped = 0
    frame = pl.scan_csv(
        path,
        has_header=False,
        separator=separator,
        skip_lines=skipped,
        schema=schema | {OVERFLOW: pl.String},
        missing_columns="insert",
        extra_columns="ignore",
        truncate_ragged_lines=True,
        encoding="utf8-lossy",
        glob=False,
    )
    return Table(file.name, header.names, frame, space, file.named, comma_separated=separator == ",")


def _first_lines(path: Path) -> list[str]:
    with path.open(encoding="utf-8-sig", errors="replace") as stream:
        lines = stream.read(_SAMPLE).replace("\0", "").split("\n")
    if lines[0].lstrip().startswith("<"):
        # It is an error page, saved in place of a download.
        return [""]
    return lines


def _layout(lines: list[str], separator: str, space: Workspace) -> _Dialect:
    rows = list(itertools.islice(lenient_rows(lines, separator), TITLE_ROWS))
    header = find_header([row.cells for row in rows], space)
    return _Dialect(separator, header, rows[header.rows - 1].last_line)


def _refuse_if_cut(path: Path, name: str, separator: str, names: list[str]) -> None:
    """A download that stops early nearly always stops inside a row."""
    with path.open("rb") as stream:
        stream.seek(max(0, path.stat().st_size - _SAMPLE))
        *earlier, last = re.split(r"[\r\n]", stream.read().decode(errors="replace"))
    if not (earlier and last.strip()):
        return
    *_, last_row = lenient_rows([*earlier[-LINES_A_ROW:], last], separator)
    # A header may end with a separator that the rows lack.
    width = len(names) if names[-1] else len(names) - 1
    if len(last_row.cells) < width or "\0" in last:
        raise InputError(f"{name} ends in the middle of a row ({last[:40]!r}), so it is cut short. Download it again.")
