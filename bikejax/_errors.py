"""The one exception that bad input raises, and the limits that it guards."""

from __future__ import annotations

import contextlib
import math
import numbers
from typing import Any

MAX_CAPACITY = 1_000
MAX_RATE = 100_000


class InputError(ValueError):
    """Input that bikejax cannot use. The message names the cause and the cure."""


def count(name: str, value: Any, smallest: float = 0) -> int:
    """A plain whole number."""
    if getattr(value, "shape", None) == ():
        # A traced array has no item.
        with contextlib.suppress(TypeError):
            value = value.item()
    whole = isinstance(value, numbers.Real) and math.isfinite(value) and value == math.floor(value)
    if isinstance(value, bool) or not whole or value < smallest:
        raise InputError(f"{name} is {value!r}. Give a whole number, {smallest} or more.")
    return int(value)
