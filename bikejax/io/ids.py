"""Joining the ids in one table to the stations in another, as the operator means them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Int

from bikejax._errors import InputError
from bikejax._ledger import CONTROL, Ledger, some

KEYS = ("station_id", "short_name", "legacy_id", "name")
# Below this share of matched ids, the plan probably rests on the wrong station list.
_GOOD_MATCH = 0.9
# A later key has to beat an earlier one by this share to replace it.
_CLEARLY_BETTER = 0.02


def canonical(text: str) -> str:
    """One spelling for `094` and `94`, for `5379.10` and `5379.1`, and for names that differ in case or spacing."""
    if number := re.fullmatch(r"0*(\d+)(?:[.,](\d*?)0*)?", text):
        return f"{number[1]}.{number[2]}" if number[2] else number[1]
    return " ".join(unicodedata.normalize("NFKC", re.sub(CONTROL, " ", text)).casefold().split())


def _labelled(part: int) -> Callable[[str], str | None]:
    """The id, or the name, in a label such as `0004 Main Street`."""
    return lambda text: canonical(label[part]) if (label := re.fullmatch(r"(\d+)[\s:-]+(\D.*)", text)) else None


class Match(NamedTuple):
    key: str
    # The row of each id in the station list, or -1.
    rows: Int[np.ndarray, " id"]
    share: float


class Matcher:
    def __init__(self, stations: pl.DataFrame) -> None:
        self._keys = {key: stations[key].to_list() for key in KEYS if key in stations.columns and stations[key].count()}
        # Each station's names, the former ones too.
        lists = stations["names"].to_list() if "names" in stations else [[name] for name in self._keys.get("name", [])]
        self.names = [[name for name in names if name] for names in lists]
        self._lookups: dict[str, tuple[dict[str, int], dict[str, int]]] = {}

    def _lookup(self, key: str) -> tuple[dict[str, int], dict[str, int]]:
        """Rows by exact and by canonical spelling. A spelling that two stations share finds neither."""
        if key not in self._lookups:
            self._lookups[key] = {}, {}
            for row, texts in enumerate(self.names if key == "name" else ([text] for text in self._keys[key])):
                for text in filter(None, texts):
                    for lookup, spelling in zip(self._lookups[key], (text, canonical(text)), strict=True):
                        lookup[spelling] = row if lookup.get(spelling, row) == row else -1
        return self._lookups[key]

    def is_called(self, row: int, name: str) -> bool:
        """Whether a name is the station's. One with no name in the list answers to any."""
        own = self.names[row] if self.names else []
        return not own or name in own or bool({canonical(name), _labelled(2)(name)} & set(map(canonical, own)))

    def rows_by(self, key: str, ids: Sequence[str]) -> Int[np.ndarray, " id"]:
        exact, loose = self._lookup(key)
        spellings = canonical, _labelled(2 if key == "name" else 1)

        def find(text: str) -> int:
            if text in exact:
                return exact[text]
            return next((loose[found] for spell in spellings if (found := spell(text)) in loose), -1)

        return np.array([find(text) for text in ids], np.int32)

    def match(self, ids: Sequence[str], counts: Sequence[int] | np.ndarray | None = None) -> Match:
        """The best key for these distinct ids, each of which occurs `counts` times."""
        weights = np.ones(len(ids)) if counts is None else np.asarray(counts, float)
        best = None
        for key in self._keys:
            rows = self.rows_by(key, ids)
            found = Match(key, rows, weights[rows >= 0].sum() / max(weights.sum(), 1))
            if best is None or is_better(found, best):
                best = found
            if best.share > 1 - _CLEARLY_BETTER:
                break
        assert best is not None
        return best

    def judge(self, name: str, ids: Sequence[str], share: float, ledger: Ledger) -> None:
        """Stops if nothing matched, and warns if little did."""
        if ids and not share:
            raise InputError(
                f"No station in {name} is in the station list: it has {some(ids, 3)}, and the list has "
                f"{some(self._keys['station_id'], 3)}. Check that they belong together, or pick the ids with --columns."
            )
        if ids and share < _GOOD_MATCH:
            ledger.warn(f"Only {share:.0%} of the station ids in {name} are in the station list. Is it the right list?")


def is_better(match: Match, other: Match) -> bool:
    return match.share > other.share + _CLEARLY_BETTER or (match.share > 0 and not other.share)


def natural_order(text: str) -> list[tuple[int, int | str]]:
    """A sort key that puts station 2 before station 10."""
    return [(0, int(part)) if part.isdecimal() else (1, part) for part in re.findall(r"\d+|\D+", text)]
