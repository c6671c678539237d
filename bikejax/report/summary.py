"""The short account of a run, for a terminal, a notebook or the top of the report."""

from __future__ import annotations

import dataclasses
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import polars as pl
from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from bikejax._ledger import CONTROL, Ledger, some

# Columns in an operator's words. Any other is its own name with spaces.
_HEADINGS = {
    "station_id": "Station",
    "capacity": "Docks",
    "capacity_now": "Docks now",
    "stock": "Reset to",
    "reward": "Rider to reward",
    "lowest_target": "Lowest",
    "highest_target": "Highest",
    "max_regret": "Cost of keeping it",
    "lost": "Lost trips",
    "leave": "Bikes after",
    "saving": "Saves a day",
    "low": "Good with at least",
    "high": "Good with at most",
    "turned_away": "Turned away a day",
    "own_target": "Alone",
    "wanted_name": "From",
    "used_name": "To",
}


def heading(column: str) -> str:
    return _HEADINGS.get(column, column.replace("_", " ").capitalize())


def headed(table: pl.DataFrame, *columns: str) -> pl.DataFrame:
    """Those of the columns that have anything in them, under their headings."""
    return table.select(pl.col(c).alias(heading(c)) for c in columns if c in table.columns and table[c].count())


def top(table: pl.DataFrame, by: str | pl.Expr) -> pl.DataFrame:
    return table.sort(by, descending=True, maintain_order=True).head(5)


def per_day(days: Sequence[str] | None, texts: Iterable[str]) -> str:
    return "; ".join(f"{day} {text}".strip() for day, text in zip(days or ("",), texts, strict=True))


def by_day(days: Sequence[str] | None, values: Iterable[float], spec: str = ",.1f") -> str:
    return per_day(days, (format(value, spec) for value in values))


def against(
    days: Sequence[str] | None,
    values: Iterable[float],
    ours: Iterable[float],
    spec: str = ",.1f",
    who: str = "the targets",
) -> str:
    """Each value, and how much of it `ours` save."""

    def one(value: float, planned: float) -> str:
        saved = 1 - planned / value if value > 1e-6 else 0
        return format(value, spec) + (
            f" ({who} lose {abs(saved):.0%} {'fewer' if saved > 0 else 'more'})" if abs(saved) >= 0.005 else ""
        )

    return per_day(days, map(one, values, ours))


def cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:z.2f}"
    return "" if value is None else f"{value:,}" if isinstance(value, int) else str(value)


def plain(text: str, style: str = "") -> Text:
    """Text from a file can carry neither markup nor control codes to the terminal."""
    return Text(re.sub(CONTROL, " ", text), style)


def _pairs(pairs: Iterable[tuple[str, str]], label_style: str, value_style: str) -> Table:
    grid = Table.grid(padding=(0, 2))
    grid.add_column()
    grid.add_column(overflow="fold")
    for label, value in pairs:
        grid.add_row(plain(label, label_style), plain(value, value_style))
    return grid


def rich_table(title: str, frame: pl.DataFrame) -> Group:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True, header_style="dim")
    for name, dtype in frame.schema.items():
        # When space is short the names give way, not the figures.
        width = (
            None if name in ("Name", "From", "To") else min(24, max(map(len, [*name.split(), *map(cell, frame[name])])))
        )
        table.add_column(name, justify="right" if dtype.is_numeric() else "left", overflow="fold", width=width)
    for row in frame.iter_rows():
        table.add_row(*(plain(cell(value)) for value in row))
    return Group(plain(title, "bold"), table)


@dataclasses.dataclass(frozen=True)
class Account:
    """What a job tells of its results."""

    title: str
    figures: Mapping[str, str]
    tables: Mapping[str, pl.DataFrame]
    # Headline numbers for `run.json`.
    facts: Mapping[str, Any]
    # Makes the data of the report, if one is written. It is no closure, so that it can be pickled.
    page: Callable[[], dict[str, Any]] | None = None
    assumptions: Mapping[str, str] = dataclasses.field(default_factory=dict)
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    left_out: Sequence[Mapping[str, Any]] = ()
    # The values of options whose defaults follow from the input.
    settled: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    # Notes are for the report and `run.json`. A job that writes neither shows them in its summary.
    shows_notes: bool = False
    # Warnings that come even before those about the input.
    lead: Sequence[str] = ()

    def after(self, ledger: Ledger) -> Account:
        """With what was found while loading."""
        return dataclasses.replace(
            self,
            assumptions={**ledger.assumptions, **self.assumptions},
            notes=[*ledger.notes, *self.notes],
            warnings=[*self.lead, *ledger.warnings, *self.warnings],
            left_out=list(ledger.left_out.values()),
        )

    def omissions(self) -> Iterator[tuple[str, str]]:
        for entry in self.left_out:
            what = entry["what"].removesuffix("s") if entry["count"] == 1 else entry["what"]
            yield (
                f"{entry['count']:,} {what}",
                entry["reason"] + (f" ({some(entry['ids'], 3)})" if entry["ids"] else ""),
            )

    def renderable(self) -> RenderableType:
        warnings = _pairs([("WARNING", warning) for warning in self.warnings], "bold yellow", "yellow")
        blocks: list[RenderableType] = [warnings] if self.warnings else []
        blocks.append(Group(plain(self.title, "bold"), _pairs(self.figures.items(), "", "bold")))
        blocks += [rich_table(title, table) for title, table in self.tables.items() if len(table)]
        blocks.append(_pairs(self.assumptions.items(), "dim", ""))
        omissions = Group(plain("Left out", "bold"), _pairs(self.omissions(), "", ""))
        blocks.append(omissions if self.left_out else "Nothing was left out.")
        if self.notes and self.shows_notes:
            blocks.append(_pairs([("Note", note) for note in self.notes], "dim", ""))
        return Group(*[part for block in blocks for part in ("", block)][1:])

    def as_text(self) -> str:
        text = io.StringIO()
        Console(file=text, width=100, color_system=None, force_jupyter=False).print(self.renderable())
        return "\n".join(line.rstrip() for line in text.getvalue().splitlines())
