"""Time: the city's clock, instants, kinds of day, a demand's horizon, and spans of real time.

Only this package knows that a clock goes round. Every other counts minutes from an `Instant`, and asks here what the
clock then shows. `clock` and `zones` import no NumPy, since the checks of options use them.
"""

from __future__ import annotations
