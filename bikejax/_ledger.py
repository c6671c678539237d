"""What a run read, assumed and left out."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterable
from concurrent.futures import Future
from typing import Any, TypeVar

Item = TypeVar("Item")

# Codes that steer a terminal, break a line, turn text around or are not allowed in XML. None is passed on from a file.
CONTROL = r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ufffe\uffff]"


@dataclasses.dataclass
class Ledger:
    """Readers write here as they go, and the summary and `run.json` are made from it."""

    # Hashes are computed in the background while the files are read.
    inputs: dict[str, Future[dict[str, Any]]] = dataclasses.field(default_factory=dict)
    assumptions: dict[str, str] = dataclasses.field(default_factory=dict)
    left_out: dict[tuple[str, str], dict[str, Any]] = dataclasses.field(default_factory=dict)
    notes: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)

    def leave_out(self, what: str, reason: str, count: int, ids: Iterable[str] = ()) -> None:
        """Records that `count` things were not used. `what` is a plural noun, and `ids` name those concerned."""
        if not count:
            return
        first_entry = {"what": what, "reason": reason, "count": 0, "ids": []}
        entry = self.left_out.setdefault((what, reason), first_entry)
        entry["count"] += int(count)
        entry["ids"] = distinct([*entry["ids"], *ids])

    def leave_out_each(self, what: str, reason: str, ids: Iterable[str]) -> None:
        """`leave_out`, where each thing has a name."""
        named = list(ids)
        self.leave_out(what, reason, len(named), named)

    def add(self, later: Ledger) -> None:
        """Takes in the entries of another. Where both have one, the later counts."""
        self.inputs |= later.inputs
        self.assumptions |= later.assumptions
        self.left_out |= later.left_out
        self.notes = distinct([*self.notes, *later.notes])
        self.warnings = distinct([*self.warnings, *later.warnings])

    @classmethod
    def of_all(cls, *ledgers: Ledger) -> Ledger:
        """A new ledger with the entries of each in turn."""
        together = cls()
        for ledger in ledgers:
            together.add(ledger)
        return together

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def found(self, finding: str, action: str) -> None:
        """Warns of inputs that cannot be true together. Both are full sentences, the second on what was done."""
        self.warn(f"{finding} {action}")


def printable(value: Any) -> Any:
    """Text, or lists and dictionaries that hold some, with a space in place of each control code."""
    if isinstance(value, str):
        return str(value) if value.isprintable() else re.sub(CONTROL, " ", value)
    if isinstance(value, dict):
        return {printable(key): printable(item) for key, item in value.items()}
    # A list that begins with a number is a series of a chart, which is long and holds no text.
    if isinstance(value, list | tuple) and value and not isinstance(value[0], int | float):
        return [printable(item) for item in value]
    return value


def distinct(items: Iterable[Item]) -> list[Item]:
    """Each item once, in the order in which they first come."""
    return list(dict.fromkeys(items))


def some(items: Iterable[Any], most: int = 4) -> str:
    """The first few different items, for a message."""
    listed = distinct(str(item) for item in items)
    shown = ", ".join(listed[:most])
    if len(listed) <= most:
        return shown
    return f"{shown} and {len(listed) - most:,} more"


def counted(count: int, plural: str) -> str:
    """`counted(1, "stations")` is "1 station"."""
    if count == 1:
        return f"1 {plural.removesuffix('s')}"
    return f"{count:,} {plural}"
