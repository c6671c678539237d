"""A summary as text, for a terminal or `print`."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable

import polars as pl
from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from bikejax._ledger import CONTROL
from bikejax.report.summary import Summary
from bikejax.report.wording import cell

_PRINT_WIDTH = 100
_WIDEST_COLUMN = 24
# When space is short, these columns give way, and not the figures.
_NAME_COLUMNS = ("Name", "From", "To")


def plain(text: str, style: str = "") -> Text:
    """Text from a file can carry neither markup nor control codes to the terminal."""
    return Text(re.sub(CONTROL, " ", text), style)


def renderable(summary: Summary) -> RenderableType:
    blocks: list[RenderableType] = []
    if summary.warnings:
        warnings = [("WARNING", warning) for warning in summary.warnings]
        blocks.append(_pairs(warnings, label_style="bold yellow", value_style="yellow"))
    opening = [plain(summary.title, "bold")]
    if summary.conclusion:
        opening += [plain(summary.conclusion), Text()]
    blocks.append(Group(*opening, _pairs(summary.headline, value_style="bold")))
    blocks += [rich_table(title, table) for title, table in summary.tables.items() if len(table)]
    if summary.further_figures:
        blocks.append(_pairs(summary.further_figures))
    blocks.append(_pairs(summary.assumptions.items(), label_style="dim"))
    if summary.left_out:
        blocks.append(Group(plain("Left out", "bold"), _pairs(summary.omissions())))
    else:
        blocks.append("Nothing was left out.")
    if summary.notes and summary.shows_notes:
        notes = [("Note", note) for note in summary.notes]
        blocks.append(_pairs(notes, label_style="dim"))
    return spaced(*blocks)


def as_text(summary: Summary) -> str:
    text = io.StringIO()
    console = Console(file=text, width=_PRINT_WIDTH, color_system=None, force_jupyter=False)
    console.print(renderable(summary))
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def spaced(first: RenderableType, *others: RenderableType) -> Group:
    """The blocks, with an empty line between each two."""
    parts = [first]
    for block in others:
        parts += ["", block]
    return Group(*parts)


def rich_table(title: str, frame: pl.DataFrame) -> Group:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True, header_style="dim")
    for column in frame.iter_columns():
        is_number = column.dtype.is_numeric()
        table.add_column(column.name, justify="right" if is_number else "left", overflow="fold", width=_width(column))
    for row in frame.iter_rows():
        table.add_row(*(plain(cell(value)) for value in row))
    return Group(plain(title, "bold"), table)


def _width(column: pl.Series) -> int | None:
    """Enough for each cell and each word of the heading. None lets the column shrink."""
    if column.name in _NAME_COLUMNS:
        return None
    texts = [*column.name.split(), *map(cell, column)]
    return min(max(map(len, texts)), _WIDEST_COLUMN)


def _pairs(pairs: Iterable[tuple[str, str]], label_style: str = "", value_style: str = "") -> Table:
    grid = Table.grid(padding=(0, 2))
    grid.add_column()
    grid.add_column(overflow="fold")
    for label, value in pairs:
        grid.add_row(plain(label, label_style), plain(value, value_style))
    return grid
