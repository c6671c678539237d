"""A device's check, for a terminal."""

from __future__ import annotations

import polars as pl
from rich.console import Group

from bikejax.report.terminal import plain, rich_table, spaced


def verdict(checks: pl.DataFrame, stations: int) -> Group:
    shown = {
        "Kernel": checks["kernel"],
        "Precision": checks["precision"],
        "First call": [f"{seconds:,.2f} s" for seconds in checks["first_seconds"]],
        "Later calls": [f"{1000 * seconds:,.1f} ms" for seconds in checks["seconds"]],
        "Error": [f"{error:.0e}" for error in checks["error"]],
        "Check": ["passed" if passed else "FAILED" for passed in checks["passed"]],
    }
    title = f"{stations:,} synthetic stations on this device: {checks['device'][0]}"
    conclusion = "Every answer agrees with SciPy's."
    if not checks["passed"].all():
        conclusion = "Some answers differ from SciPy's. Do not plan on this device: pass --device cpu."
    return spaced(rich_table(title, pl.DataFrame(shown)), plain(conclusion))
