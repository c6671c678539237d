"""Quotes and line ends that a strict reader of CSV would refuse: telling them, and mending them."""

from __future__ import annotations

import codecs
import collections
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

# A quote that stays open for more lines than this is a character, and not the start of a cell.
LINES_A_ROW = 8
# A file is checked in parts that fit a CPU's cache.
_CHUNK_BYTES = 2**18


class Row(NamedTuple):
    cells: list[str]
    # The lines that have been read when it ends.
    last_line: int


def lenient_rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """A quote counts only where it opens a whole cell that is later closed."""
    splitter = _Splitter(separator)
    unread = (line.rstrip("\r\n") for line in lines)
    ahead: collections.deque[str] = collections.deque()
    lines_read = 0
    while True:
        ahead.extend(itertools.islice(unread, LINES_A_ROW - len(ahead)))
        if not ahead:
            return
        cells, lines_used = splitter.first_row(ahead)
        for _ in range(lines_used):
            ahead.popleft()
        lines_read += lines_used
        yield Row(cells, lines_read)


class _Splitter:
    def __init__(self, separator: str) -> None:
        self._separator = separator
        gap = re.escape(separator)
        quoted = rf' *+"(?P<quoted>(?:[^"]++|"")*+)" *+(?={gap}|\Z)'
        bare = rf"(?P<bare>[^{gap}\n]*+)"
        self._cell = re.compile(f"{quoted}|{bare}")

    def first_row(self, lines: Sequence[str]) -> tuple[list[str], int]:
        """The cells of the row that starts on the first line, and the number of lines that it takes."""
        line = lines[0]
        if '"' not in line:
            return line.split(self._separator), 1
        if _has_open_quote(line):
            for lines_used, text in enumerate(itertools.accumulate(lines, "{}\n{}".format), start=1):
                cells = None if _has_open_quote(text) else self._cells(text)
                if cells:
                    return cells, lines_used
        return self._cells(line) or [], 1

    def _cells(self, text: str) -> list[str] | None:
        """None if the text has a line end outside quotes, so that it is not one row."""
        cells = []
        position = 0
        while position <= len(text):
            cell = self._cell.match(text, position)
            assert cell is not None
            if text.startswith("\n", cell.end()):
                return None
            cells.append(cell["bare"] if cell["quoted"] is None else cell["quoted"].replace('""', '"'))
            position = cell.end() + len(self._separator)
        return cells


def _has_open_quote(text: str) -> bool:
    return text.count('"') % 2 == 1


def is_regular(path: Path, separator: str) -> bool:
    """Whether quotes only open and close cells, and a carriage return only comes before a line feed."""
    may_adjoin_a_quote = np.isin(np.arange(256), list(f'{separator}\r\n"'.encode()))
    open_quotes = 0
    with path.open("rb") as stream:
        if stream.read(len(codecs.BOM_UTF8)) != codecs.BOM_UTF8:
            stream.seek(0)
        while chunk := stream.read(_CHUNK_BYTES) + stream.readline():
            if b'"' not in chunk and b"\r" not in chunk:
                continue
            text = np.frombuffer(b"\n" + chunk + b"\n", np.uint8)
            quotes = np.flatnonzero(text == ord('"'))
            before_opening = text[quotes[open_quotes::2] - 1]
            after_closing = text[quotes[1 - open_quotes :: 2] + 1]
            if not (may_adjoin_a_quote[before_opening].all() and may_adjoin_a_quote[after_closing].all()):
                return False
            after_return = text[np.flatnonzero(text == ord("\r")) + 1]
            if (after_return != ord("\n")).any():
                return False
            open_quotes = (open_quotes + len(quotes)) % 2
    return open_quotes == 0


def write_regular_copy(path: Path, copy: Path, separator: str, skipped_lines: int) -> None:
    def quoted(cell: str) -> str:
        if '"' in cell or separator in cell or "\n" in cell:
            return '"' + cell.replace('"', '""') + '"'
        return cell

    with path.open(encoding="utf-8-sig", errors="replace") as source, copy.open("w", encoding="utf-8") as target:
        for row in lenient_rows(itertools.islice(source, skipped_lines, None), separator):
            target.write(separator.join(map(quoted, row.cells)) + "\n")
