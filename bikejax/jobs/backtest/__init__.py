"""The plan, tried on days that it has not seen."""

from __future__ import annotations

from bikejax.jobs.backtest.request import BacktestRequest
from bikejax.jobs.function import public_function

backtest = public_function("backtest", BacktestRequest)
