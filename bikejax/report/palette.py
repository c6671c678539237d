"""Colours from Okabe and Ito's palette, which colour-blind readers can tell apart."""

from __future__ import annotations

BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PINK = "#CC79A7"
GREY = "#8A8F98"
# Not from that palette: the report's text, and the middle of a scale from blue to red.
INK = "#1C2430"
NEUTRAL = "#F7F7F7"

_TRUCKS = (GREEN, ORANGE, PINK, BLUE, RED, INK)


def truck_colour(number: int) -> str:
    """Trucks are counted from 0."""
    return _TRUCKS[number % len(_TRUCKS)]
