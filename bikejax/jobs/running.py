"""A request, through its job's four stages, to a result.

`load` reads the files and estimates demand, `decide` solves, and only `present` has words for the results.
"""

from __future__ import annotations

import contextlib
import dataclasses
import importlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import jax
import polars as pl

from bikejax._errors import InputError
from bikejax._ledger import Ledger
from bikejax._memory import memory_limit
from bikejax.city.city import Tables
from bikejax.city.solving import computing
from bikejax.io.files.workspace import Workspace
from bikejax.jobs.result import Result
from bikejax.jobs.run_record import run_record
from bikejax.options.shared import Options
from bikejax.report.summary import Summary

_SINGLE_PRECISION = "single, so a station's penalty is off by up to 0.01% of it, or of one lost trip if that is more"


class Finished(NamedTuple):
    result: Result
    # The files that were written, if the request has an output.
    written: list[Path]


def run(request: Options) -> Finished:
    job = f"bikejax.jobs.{request.command}"
    with _within_memory(), computing(request.device):
        # A job that keeps running goes through its stages by itself, and reuses what it can.
        if getattr(request, "every", None) is not None:
            return importlib.import_module(f"{job}.live").keep_running(request)

        steps = importlib.import_module(f"{job}.steps")
        wording = importlib.import_module(f"{job}.summary")
        # A job that goes on from an earlier run first settles the options that depend on that run.
        if hasattr(steps, "resume"):
            request = steps.resume(request)
        ledger = Ledger()
        with workspace(request, ledger) as space:
            loaded = steps.load(request, space)
            space.check_columns()
        decided = steps.decide(request, loaded)
        tables = steps.tabulate(loaded, decided)
        summary = wording.present(request, loaded, decided, tables)
    return finish(request, ledger, tables, summary)


def workspace(request: Options, ledger: Ledger) -> Workspace:
    space = Workspace(ledger, request.columns or {}, request.encoding, request.headers)
    space.needs_types = request.needs_types
    space.reads_types = request.needs_types or request.always_reads_types
    return space


def finish(request: Options, ledger: Ledger, tables: Tables, summary: Summary) -> Finished:
    summary = summary.after(ledger)
    if request.precision == "single" and request.solves:
        summary = dataclasses.replace(summary, assumptions={**summary.assumptions, "Precision": _SINGLE_PRECISION})
        # A table has the same columns and types in either precision.
        tables = {name: table.cast({pl.Float32: pl.Float64}) for name, table in tables.items()}
    result = Result(tables, run_record(request, ledger, summary), summary)
    output = getattr(request, "output", None)
    if output is None:
        return Finished(result, [])
    return Finished(result, result.write(output, report=getattr(request, "report", True)))


@contextlib.contextmanager
def _within_memory() -> Iterator[None]:
    """Explains a lack of memory that the checks beforehand did not foresee."""
    try:
        yield
    except (MemoryError, jax.errors.JaxRuntimeError) as error:
        ran_out = isinstance(error, MemoryError) or "out of memory" in str(error).lower()
        if not ran_out:
            raise
        raise InputError(
            f"The job ran out of memory, whose limit here is {memory_limit() / 1e9:,.1f} GB. "
            "Give it fewer stations, days or draws, or a longer --interval."
        ) from error
