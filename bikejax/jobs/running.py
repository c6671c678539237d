"""A request, through its job's four stages, to a result."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Generic, TypeVar

import jax

from bikejax import report
from bikejax._errors import InputError
from bikejax._ledger import Ledger
from bikejax._memory import memory_limit
from bikejax._options import Options
from bikejax.io.sources import Workspace
from bikejax.jobs.record import run_record
from bikejax.jobs.result import Result, SingleTable
from bikejax.report.summary import Account
from bikejax.workflows import backtest, capacity, demand, network, plan, route, sensitivity, sweep
from bikejax.workflows.city import Tables
from bikejax.workflows.computing import computing

Request = TypeVar("Request", bound=Options)
Loaded = TypeVar("Loaded")
Decided = TypeVar("Decided")


@dataclasses.dataclass(frozen=True)
class Job(Generic[Request, Loaded, Decided]):
    """Only `load` reads files, only `decide` runs JAX, and only `present` has words for the results."""

    load: Callable[[Request, Workspace], Loaded]
    decide: Callable[[Request, Loaded], Decided]
    tabulate: Callable[[Loaded, Decided], Tables]
    present: Callable[[Request, Loaded, Decided, Tables], Account]
    result: type[Result] = Result
    # Settles options that depend on what the output already holds.
    resume: Callable[[Request], Request] = lambda request: request


JOBS: dict[str, Job[Any, Any, Any]] = {
    "demand": Job(demand.load, demand.decide, demand.tabulate, report.demand.present, SingleTable),
    "plan": Job(plan.load, plan.decide, plan.tabulate, report.plan.present),
    "capacity": Job(capacity.load, capacity.decide, capacity.tabulate, report.capacity.present),
    "sensitivity": Job(sensitivity.load, sensitivity.decide, sensitivity.tabulate, report.sensitivity.present),
    "backtest": Job(backtest.load, backtest.decide, backtest.tabulate, report.backtest.present),
    "route": Job(route.load, route.decide, route.tabulate, report.route.present),
    "network": Job(network.load, network.decide, network.tabulate, report.network.present),
    "sweep": Job(sweep.load, sweep.decide, sweep.tabulate, report.sweep.present, resume=sweep.resuming),
}


@contextlib.contextmanager
def _within_memory() -> Iterator[None]:
    """For what the checks beforehand let through."""
    try:
        yield
    except (MemoryError, jax.errors.JaxRuntimeError) as error:
        if not isinstance(error, MemoryError) and "out of memory" not in str(error).lower():
            raise
        raise InputError(
            f"The job ran out of memory, whose limit here is {memory_limit() / 1e9:,.1f} GB. "
            "Give it fewer stations, days or draws, or a longer --interval."
        ) from error


def run(request: Options) -> tuple[Result, list[Path]]:
    """The result, and the files written if the request has an output."""
    job, ledger = JOBS[request.command], Ledger()
    request = job.resume(request)
    with _within_memory(), computing(request.device):
        with Workspace(ledger, request.columns or {}, request.encoding, request.headers) as space:
            loaded = job.load(request, space)
            space.check_columns()
        decided = job.decide(request, loaded)
        tables = job.tabulate(loaded, decided)
        account = job.present(request, loaded, decided, tables).after(ledger)
    result = job.result(tables, run_record(request, ledger, account), account)
    output = getattr(request, "output", None)
    return result, [] if output is None else result.write(output, report=getattr(request, "report", True))
