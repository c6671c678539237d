"""The one exception that bad input raises, and the limits that it guards."""

from __future__ import annotations

import math
import numbers
import re
from typing import Any

MAX_CAPACITY = 1_000
MAX_RATE = 100_000
MAX_SCENARIOS = 1_000_000


def without_keys(text: str) -> str:
    """The text with no password or query in any URL, because that is where keys are kept."""
    return re.sub(r"(?i)(https?:/+)(?:[^/\s]*@)?([^\s?#]*)(?:[?#]\S*)?", r"\1\2", text)


class InputError(ValueError):
    """Input that bikejax cannot use. The message names the cause and the cure."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(without_keys(arg) if isinstance(arg, str) else arg for arg in args))


def count(name: str, value: Any, smallest: float = 0) -> int:
    """A plain whole number."""
    if getattr(value, "shape", None) == ():
        try:
            value = value.item()
        except TypeError:
            raise InputError(f"{name} is traced, and needs a known value. Under jit, close over it.") from None
    whole = isinstance(value, numbers.Real) and math.isfinite(value) and value == math.floor(value)
    if isinstance(value, bool) or not whole or value < smallest:
        raise InputError(f"{name} is {value!r}. Give a whole number, {smallest} or more.")
    return int(value)
