"""Text with separators: finding its header, and mending quotes and line ends that a strict reader would refuse."""

from __future__ import annotations

import collections
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from bikejax._errors import InputError
from bikejax.io import headers
from bikejax.io.encodings import as_utf8
from bikejax.io.sources import File, Workspace
from bikejax.io.tables import Table
from bikejax.io.vocabulary import squeeze

TITLE_ROWS = 30
_SEPARATORS = ",;\t|"
_SAMPLE = 2**16
# A quote that stays open for more lines than this is a character, and not the start of a cell.
_LINES_A_ROW = 8


def _header_score(row: Sequence[str], space: Workspace) -> tuple[int, int]:
    named = set(map(squeeze, space.columns.values()))
    cells = [cell for cell in row if cell]
    known = sum(bool(headers.roles(cell)) or squeeze(cell) in named for cell in cells)
    return known, 0 if known else len(cells)


def find_header(rows: Sequence[Sequence[str | None]], space: Workspace) -> tuple[tuple[int, int], int, list[str]]:
    """The score of the likeliest header, the number of rows up to its end, and its names. It may take two rows."""
    tidied = [[" ".join((cell or "").split()) for cell in row] for row in rows] or [[]]
    options = [(_header_score(row, space), i + 1, row) for i, row in enumerate(tidied)]
    for i, (upper, lower) in enumerate(itertools.pairwise(tidied)):
        if sum(map(bool, upper)) > 1 and not any(re.search(r"\d", cell) for cell in lower):
            joined = [" ".join(parts).strip() for parts in itertools.zip_longest(upper, lower, fillvalue="")]
            if (known := _header_score(joined, space)[0]) and any(lower):
                # Halves such as "Start" and "Time" have roles of their own, so the whole wins a tie.
                options.append(((known, 1), i + 2, joined))
    return max(options, key=lambda option: option[0])


def _rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's last line and its cells. A quote counts only where it opens a whole cell that is later closed."""
    gap = re.escape(separator)
    cell = re.compile(rf' *+"((?:[^"]++|"")*+)" *+(?={gap}|\Z)|([^{gap}\n]*+)')

    def cells(text: str) -> list[str] | None:
        found, at = [], 0
        while at <= len(text) and (match := cell.match(text, at)):
            found.append(match[2] if match[1] is None else match[1].replace('""', '"'))
            if text[match.end() : match.end() + 1] == "\n":
                return None
            at = match.end() + 1
        return found

    source, done = (line.rstrip("\r\n") for line in lines), 0
    ahead: collections.deque[str] = collections.deque()
    while True:
        ahead.extend(itertools.islice(source, _LINES_A_ROW - len(ahead)))
        if not ahead:
            return
        row, used = ahead[0].split(separator) if '"' not in ahead[0] else cells(ahead[0]) or [], 1
        if ahead[0].count('"') % 2:
            texts = enumerate(itertools.accumulate(ahead, "{}\n{}".format), 1)
            longer = ((cells(text), n) for n, text in texts if text.count('"') % 2 == 0)
            row, used = next(((whole, n) for whole, n in longer if whole), (row, 1))
        for _ in range(used):
            ahead.popleft()
        done += used
        yield done, row


def _is_regular(path: Path, separator: str) -> bool:
    """Whether quotes only open and close cells, and a carriage return only comes before a line feed."""
    edges, inside = np.isin(np.arange(256), list(f'{separator}\r\n"'.encode())), 0
    with path.open("rb") as stream:
        stream.seek(3 * (stream.read(3) == b"\xef\xbb\xbf"))
        while chunk := stream.read(2**18) + stream.readline():
            if b'"' in chunk or b"\r" in chunk:
                text = np.frombuffer(b"\n" + chunk + b"\n", np.uint8)
                quotes, returns = np.flatnonzero(text == ord('"')), np.flatnonzero(text == ord("\r"))
                opening, closing = quotes[inside::2], quotes[1 - inside :: 2]
                if not (edges[text[opening - 1]].all() and edges[text[closing + 1]].all()):
                    return False
                if (text[returns + 1] != ord("\n")).any():
                    return False
                inside = (inside + len(quotes)) % 2
    return not inside


def _regular_copy(path: Path, separator: str, skipped: int, space: Workspace) -> Path:
    def quoted(cell: str) -> str:
        return '"' + cell.replace('"', '""') + '"' if '"' in cell or separator in cell or "\n" in cell else cell

    copy = space.scratch()
    with path.open(encoding="utf-8-sig", errors="replace") as source, copy.open("w", encoding="utf-8") as target:
        rows = _rows(itertools.islice(source, skipped, None), separator)
        target.writelines(separator.join(map(quoted, cells)) + "\n" for _, cells in rows)
    return copy


def _refuse_if_cut(path: Path, name: str, separator: str, width: int) -> None:
    """A download that stops early nearly always stops inside a row."""
    with path.open("rb") as stream:
        stream.seek(max(0, path.stat().st_size - _SAMPLE))
        *earlier, last = re.split(r"[\r\n]", stream.read().decode(errors="replace"))
    if earlier and last.strip():
        *_, (_, cells) = _rows([*earlier[-_LINES_A_ROW:], last], separator)
        if len(cells) < width or "\0" in last:
            raise InputError(
                f"{name} ends in the middle of a row ({last[:40]!r}), so it is cut short. Download it again."
            )


def delimited_table(file: File, space: Workspace) -> Table:
    path = as_utf8(file, space)
    with path.open(encoding="utf-8-sig", errors="replace") as stream:
        lines = stream.read(_SAMPLE).replace("\0", "").split("\n")
    if lines[0].lstrip()[:1] == "<":
        # An error page saved in place of a download.
        lines = [""]
    tops = {separator: list(itertools.islice(_rows(lines, separator), TITLE_ROWS)) for separator in _SEPARATORS}
    found = {separator: find_header([cells for _, cells in top], space) for separator, top in tops.items()}
    separator = max(found, key=lambda separator: found[separator][0])
    (known, _), count, names = found[separator]
    skipped, schema = tops[separator][count - 1][0], dict.fromkeys(map(str, range(len(names))), pl.String)
    if not any(names) or not "".join(lines[skipped:]).strip():
        return Table(file.name, names, pl.LazyFrame(schema=schema), space, file.named)
    if known:
        _refuse_if_cut(path, file.name, separator, len(names) - (not names[-1]))
    if not _is_regular(path, separator):
        path, skipped = _regular_copy(path, separator, skipped, space), 0
    frame = pl.scan_csv(
        path,
        has_header=False,
        separator=separator,
        skip_lines=skipped,
        # One column more than the header has. Anything in it shows that a row's cells have shifted.
        schema=schema | {"overflow": pl.String},
        missing_columns="insert",
        extra_columns="ignore",
        truncate_ragged_lines=True,
        encoding="utf8-lossy",
        glob=False,
    )
    return Table(file.name, names, frame, space, file.named, comma_separated=separator == ",")
