"""A request, through its job's four stages, to a result.

Only `load` reads files, only `decide` runs JAX, and only `present` has words for the results.
"""

from __future__ import annotations

import contextlib
import importlib
from collections.abc import Iterator
from pathlib import Path

import jax

from bikejax._errors import InputError
from bikejax._ledger import Ledger
from bikejax._memory import memory_limit
from bikejax.city.solving import computing
from bikejax.files.workspace import Workspace
from bikejax.jobs.record import run_record
from bikejax.jobs.result import Result
from bikejax.options.shared import Options


def run(request: Options) -> tuple[Result, list[Path]]:
    """The result, and the files written if the request has an output."""
    steps = importlib.import_module(f"bikejax.jobs.{request.command}.steps")
    wording = importlib.import_module(f"bikejax.jobs.{request.command}.account")
    # A job that goes on from an earlier run first settles the options that depend on that run.
    if hasattr(steps, "resume"):
        request = steps.resume(request)

    ledger = Ledger()
    with _within_memory(), computing(request.device):
        with Workspace(ledger, request.columns or {}, request.encoding, request.headers) as space:
            loaded = steps.load(request, space)
            space.check_columns()
        decided = steps.decide(request, loaded)
        tables = steps.tabulate(loaded, decided)
        account = wording.present(request, loaded, decided, tables).after(ledger)
    result = Result(tables, run_record(request, ledger, account), account)

    output = getattr(request, "output", None)
    if output is None:
        return result, []
    return result, result.write(output, report=getattr(request, "report", True))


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
