"""What a run tells of its results, for a terminal, a notebook or the top of the report."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from bikejax._ledger import Ledger, counted, some
from bikejax.compat.old_names import moved_from

# More figures than this compete with each other, so the others are shown further down.
_HEADLINE_FIGURES = 4


@dataclasses.dataclass(frozen=True)
class Summary:
    """What a job tells of its results. Pickled results store these fields by name, so none may be renamed."""

    title: str
    # By their labels, the most telling first.
    figures: Mapping[str, str]
    # Short tables, by their titles.
    tables: Mapping[str, pl.DataFrame]
    # Headline numbers for `run.json`.
    facts: Mapping[str, Any]
    # Makes the data of the report. That takes time, so it is not called unless the report is needed.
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
    # One sentence that says what to do, and what that saves against what.
    conclusion: str = ""

    @property
    def headline(self) -> list[tuple[str, str]]:
        return list(self.figures.items())[:_HEADLINE_FIGURES]

    @property
    def further_figures(self) -> list[tuple[str, str]]:
        return list(self.figures.items())[_HEADLINE_FIGURES:]

    def after(self, ledger: Ledger) -> Summary:
        """The summary with what was found while loading, which comes first."""
        return dataclasses.replace(
            self,
            assumptions={**ledger.assumptions, **self.assumptions},
            notes=[*ledger.notes, *self.notes],
            warnings=[*self.lead, *ledger.warnings, *self.warnings],
            left_out=list(ledger.left_out.values()),
        )

    def omissions(self) -> Iterator[tuple[str, str]]:
        """What was left out and why, such as `("2 stations", "no capacity given (7, 12)")`."""
        for entry in self.left_out:
            reason = entry["reason"]
            if entry["ids"]:
                reason += f" ({some(entry['ids'], 3)})"
            yield counted(entry["count"], entry["what"]), reason


__getattr__ = moved_from(__name__)
