"""What a run read, assumed and left out."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from concurrent.futures import Future
from typing import Any

# Codes that steer a terminal, break a line or turn text around. None is passed on from a file.
CONTROL = r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]"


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
        """`what` is a plural noun, and `ids` are the stations concerned."""
        if count:
            entry = self.left_out.setdefault((what, reason), {"what": what, "reason": reason, "count": 0, "ids": []})
            entry["count"] += int(count)
            entry["ids"] = list(dict.fromkeys([*entry["ids"], *ids]))

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


def some(items: Iterable[Any], most: int = 4) -> str:
    """The first few items, for a message."""
    listed = [str(item) for item in items]
    return ", ".join(listed[:most]) + (f" and {len(listed) - most:,} more" if len(listed) > most else "")


def counted(count: int, plural: str) -> str:
    """`counted(1, "stations")` is "1 station"."""
    return f"{count:,} {plural.removesuffix('s') if count == 1 else plural}"
