"""The one exception that bad input raises, and the limits that it guards."""

from __future__ import annotations

MAX_CAPACITY = 1_000
MAX_RATE = 100_000


class InputError(ValueError):
    """Input that bikejax cannot use. The message names the cause and the cure."""
