"""Joining the ids in one table to the stations in another, as the operator means them."""

from __future__ import annotations

import decimal
import difflib
import functools
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Int

from bikejax._errors import InputError
from bikejax._ledger import CONTROL, Ledger, some

# The columns of a station list that another table may call a station by, the likeliest first.
KEYS = ("station_id", "short_name", "legacy_id", "name")
NO_MATCH = -1

# Below this share of matched ids, the plan probably rests on the wrong station list.
_GOOD_MATCH = 0.9
# A later key has to beat an earlier one by this share to replace it.
_CLEARLY_BETTER = 0.02
# Two names with this share of their letters in common are spellings of one.
_SAME_SPELLING = 0.75

_NUMBER = re.compile(r"0*(?P<whole>\d+)(?:[.,](?P<fraction>\d*?)0*)?")
# A spreadsheet may write 101 as `1.01E+02`.
_WITH_AN_EXPONENT = re.compile(r"\d(?:[.,]\d+)?e\+\d\d")
# Such as `0004 Main Street`.
_LABEL = re.compile(r"(?P<id>\d+)[\s:-]+(?P<name>\D.*)")


def canonical(text: str) -> str:
    """One spelling for `094` and `94`, for `5379.10` and `5379.1`, and for names that differ in case or spacing."""
    text = " ".join(unicodedata.normalize("NFKC", re.sub(CONTROL, " ", text)).casefold().split())
    if _WITH_AN_EXPONENT.fullmatch(text):
        text = f"{decimal.Decimal(text.replace(',', '.')):f}"
    number = _NUMBER.fullmatch(text)
    if number is None:
        return text
    if number["fraction"]:
        return f"{number['whole']}.{number['fraction']}"
    return number["whole"]


def _spellings(text: str, part: str) -> list[str]:
    """The canonical spelling of the text, and if it is a label, also that of its `id` or its `name`."""
    label = _LABEL.fullmatch(text)
    if label is None:
        return [canonical(text)]
    return [canonical(text), canonical(label[part])]


def alike(name: str, other: str) -> bool:
    """Whether two names are spellings of one, or one adds a few words to the other."""
    name = canonical(name)
    other = canonical(other)
    words = set(re.findall(r"\w+", name))
    other_words = set(re.findall(r"\w+", other))
    if len(words & other_words) > min(len(words), len(other_words)) / 2:
        return True
    return difflib.SequenceMatcher(None, name, other).ratio() >= _SAME_SPELLING


def natural_order(text: str) -> list[tuple[int, int | str]]:
    """A sort key that puts station 2 before station 10, and numbers before words."""
    return [(0, int(part)) if part.isdecimal() else (1, part) for part in re.findall(r"\d+|\D+", text)]


class Match(NamedTuple):
    key: str
    # The row of each id in the station list, or `NO_MATCH`.
    rows: Int[np.ndarray, " id"]
    # Of the ids' occurrences, the share that were found.
    share: float

    def beats(self, earlier: Match | None) -> bool:
        if earlier is None:
            return True
        if not earlier.share:
            return self.share > 0
        return self.share > earlier.share + _CLEARLY_BETTER

    def unmatched(self, ids: Sequence[str]) -> list[str]:
        return [text for text, row in zip(ids, self.rows, strict=True) if row == NO_MATCH]


class _Index:
    """The rows of a station list by one key. A spelling that two stations share finds neither."""

    def __init__(self, texts_by_row: Iterable[Sequence[str | None]]) -> None:
        self._entries = [(text, row) for row, texts in enumerate(texts_by_row) for text in texts if text]
        self._exact = self._rows_of(self._entries)

    @functools.cached_property
    def _loose(self) -> dict[str, int]:
        return self._rows_of((canonical(text), row) for text, row in self._entries)

    @staticmethod
    def _rows_of(entries: Iterable[tuple[str, int]]) -> dict[str, int]:
        rows: dict[str, int] = {}
        for spelling, row in entries:
            if rows.setdefault(spelling, row) != row:
                rows[spelling] = NO_MATCH
        return rows

    def find(self, text: str, part_of_label: str) -> int:
        if text in self._exact:
            return self._exact[text]
        for spelling in _spellings(text, part_of_label):
            if spelling in self._loose:
                return self._loose[spelling]
        return NO_MATCH


class Matcher:
    """Finds ids in a table of stations, which has `station_id` and any of the other `KEYS`."""

    def __init__(self, stations: pl.DataFrame) -> None:
        self._keys = {key: stations[key].to_list() for key in KEYS if key in stations and stations[key].count()}
        self._indexes: dict[str, _Index] = {}
        if "names" in stations:
            names_by_row = stations["names"].to_list()
        else:
            names_by_row = [[name] for name in self._keys.get("name", [])]
        # Each station's names, the former ones too.
        self.names = [[name for name in names if name] for names in names_by_row]

    def _index(self, key: str) -> _Index:
        if key not in self._indexes:
            self._indexes[key] = _Index(self.names if key == "name" else ([text] for text in self._keys[key]))
        return self._indexes[key]

    def is_called(self, row: int, name: str) -> bool:
        """Whether a name is the station's. One with no name in the list answers to any."""
        own = self.names[row] if self.names else []
        if not own or name in own:
            return True
        return not set(_spellings(name, "name")).isdisjoint(map(canonical, own))

    def rows_by(self, key: str, ids: Sequence[str]) -> Int[np.ndarray, " id"]:
        index = self._index(key)
        part_of_label = "name" if key == "name" else "id"
        return np.array([index.find(text, part_of_label) for text in ids], np.int32)

    def match(self, ids: Sequence[str], counts: Sequence[int] | np.ndarray | None = None) -> Match:
        """The best key for these distinct ids, each of which occurs `counts` times."""
        weights = np.ones(len(ids)) if counts is None else np.asarray(counts, float)
        best = None
        for key in self._keys:
            rows = self.rows_by(key, ids)
            found = Match(key, rows, share=weights[rows != NO_MATCH].sum() / max(weights.sum(), 1))
            if best is None or found.beats(best):
                best = found
            cannot_be_beaten = best.share > 1 - _CLEARLY_BETTER
            if cannot_be_beaten:
                break
        assert best is not None
        return best

    def judge(self, name: str, ids: Sequence[str], share: float, ledger: Ledger) -> None:
        """Stops if none of a table's ids matched, and warns if few did."""
        if ids and not share:
            raise InputError(
                f"No station in {name} is in the station list: it has {some(ids, 3)}, and the list has "
                f"{some(self._keys['station_id'], 3)}. Check that they belong together, or pick the ids with --columns."
            )
        if ids and share < _GOOD_MATCH:
            ledger.warn(f"Only {share:.0%} of the station ids in {name} are in the station list. Is it the right list?")

    def judged_match(self, name: str, ids: Sequence[str], ledger: Ledger) -> Match:
        """`match`, and then `judge`."""
        match = self.match(ids)
        self.judge(name, ids, match.share, ledger)
        return match
