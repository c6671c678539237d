"""For mypy, not pytest. An ignore that is not needed is an error, so each line here must be rejected."""

import bikejax


def mistakes() -> None:
    bikejax.plan("trips.csv", "stations.csv", day_s="all")  # type: ignore[call-arg]
    bikejax.plan("trips.csv", "stations.csv", interval="30")  # type: ignore[arg-type]
    bikejax.backtest("trips.csv", "stations.csv", "2025-06-16", estimator="magic")  # type: ignore[arg-type]
    bikejax.estimate_demand("trips.csv").table("demand")  # type: ignore[attr-defined]
