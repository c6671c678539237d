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
