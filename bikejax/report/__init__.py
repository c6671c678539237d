"""What people read: the summary, and the HTML report. Each job has a module here, whose `present` is its last stage."""

from __future__ import annotations

from bikejax.report import backtest, capacity, demand, network, plan, route, sensitivity, sweep

__all__ = ["backtest", "capacity", "demand", "network", "plan", "route", "sensitivity", "sweep"]
