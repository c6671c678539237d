"""The value of `--season`."""

from __future__ import annotations

import datetime
import itertools
import re
from collections.abc import Mapping, Sequence

from bikejax._errors import InputError
from bikejax.options.values import as_lines
from bikejax.time.seasons import ANY_YEAR, Season

_DATE = r"(?:\d{4}-)?\d\d-\d\d"
_SEASON = re.compile(rf"\s*(?P<name>[^=]*[^=\s])\s*=\s*(?P<first>{_DATE})\s*(?::|\.\.)\s*(?P<last>{_DATE})\s*")
_FORM = "Give NAME=FROM:TO, as summer=2025-06-01:2025-08-31, or for every year as winter=11-01:02-28."

_Given = str | Sequence[str] | Mapping[str, str]


def seasons_of(flag: str, value: _Given) -> tuple[Season, ...]:
    seasons = tuple(_season(flag, str(text)) for text in as_lines(value, "="))
    for one, other in itertools.combinations(seasons, 2):
        if one.name == other.name:
            raise InputError(f"Two seasons are called {one.name}. Give each a name of its own.")
        if one.overlaps(other):
            raise InputError(f"The seasons {one} and {other} overlap. Give each day to one of them.")
    return seasons


def seasons_as_text(flag: str, value: _Given) -> list[str]:
    """Checked, and left in the spelling of the command line, which is what `run.json` records."""
    return [str(season) for season in seasons_of(flag, value)]


def _season(flag: str, text: str) -> Season:
    parts = _SEASON.fullmatch(text)
    if parts is None or len(parts["first"]) != len(parts["last"]):
        raise InputError(f"{flag} is {text!r}. {_FORM}")
    yearly = parts["first"].count("-") == 1
    year = f"{ANY_YEAR}-" if yearly else ""
    try:
        first, last = (datetime.date.fromisoformat(year + parts[end]) for end in ("first", "last"))
    except ValueError:
        raise InputError(f"{flag} is {text!r}, which has a date that does not exist. {_FORM}") from None
    if first > last and not yearly:
        raise InputError(f"{flag} is {text!r}, which runs backward. Swap the dates.")
    return Season(parts["name"], first, last, yearly)
