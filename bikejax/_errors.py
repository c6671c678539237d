"""The one exception that bad input raises, and the limits that it guards."""

from __future__ import annotations

import math
import numbers
import re
import sys
from typing import Any

MAX_CAPACITY = 1_000
MAX_RATE = 100_000
MAX_SCENARIOS = 1_000_000
MAX_TRUCKS = 10_000

_URL = re.compile(
    r"""
    (?P<scheme>https?:/+)
    (?:[^/\s]*@)?           # A user and a password.
    (?P<address>[^\s?\#]*)
    (?:[?\#]\S*)?           # A query or a fragment.
    """,
    re.IGNORECASE | re.VERBOSE,
)


def without_keys(text: str) -> str:
    """The text with no password or query in any URL, because that is where keys are kept."""
    return _URL.sub(r"\g<scheme>\g<address>", text)


class InputError(ValueError):
    """Input that bikejax cannot use. The message names the cause and the cure."""

    def __init__(self, *args: object) -> None:
        safe = [without_keys(arg) if isinstance(arg, str) else arg for arg in args]
        super().__init__(*safe)


def count(name: str, value: Any, smallest: float = 0) -> int:
    """The value as a plain `int`. It must be a whole number, and at least `smallest`."""
    is_scalar_array = getattr(value, "shape", None) == ()
    if is_scalar_array:
        try:
            value = value.item()
        except TypeError:
            raise InputError(f"{name} is traced, and needs a known value. Under jit, close over it.") from None
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    is_whole = is_number and (isinstance(value, int) or math.isfinite(value)) and value == math.floor(value)
    if not is_whole or value < smallest:
        raise InputError(f"{name} is {value!r}. Give a whole number, {smallest} or more.")
    return int(value)


def truck_count(name: str, value: Any, smallest: int = 1) -> int:
    trucks = count(name, value, smallest)
    if trucks > MAX_TRUCKS:
        raise InputError(f"{name} is {trucks:,}, and the limit is {MAX_TRUCKS:,} trucks. Give fewer.")
    return trucks


def truck_size(name: str, value: Any) -> int:
    """Any size that fits a machine's integer may stand for no limit."""
    bikes = count(name, value, smallest=1)
    if bikes > sys.maxsize:
        raise InputError(f"{name} is {value!r}, which no truck holds. Give its bikes, such as 25.")
    return bikes
