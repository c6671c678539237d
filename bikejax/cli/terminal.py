"""What the command line does around a job: progress, results and errors."""

from __future__ import annotations

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import typer
from rich.console import Console
from rich.text import Text

from bikejax._errors import InputError
from bikejax._ledger import printable
from bikejax.cli.cache import compilation_cache

if TYPE_CHECKING:
    from bikejax.jobs.result import Result

# A file or a pipe has no width of its own.
_LOG_WIDTH = 110


def console(*, stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    # A log file under cron may be ASCII, and a station's name must not fail a finished run.
    with contextlib.suppress(AttributeError, ValueError):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    return Console(stderr=stderr, highlight=False, width=None if stream.isatty() else _LOG_WIDTH)


@contextlib.contextmanager
def working(message: str, *, compiles: bool = True) -> Iterator[Callable[[int, int], None]]:
    """A spinner, which becomes a bar if the job reports progress. Bad input ends the command with exit code 1."""
    from rich import progress

    errors = console(stderr=True)
    columns = message, progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
    bar = progress.Progress(*columns, console=errors)
    spinner = errors.status(message)
    task = bar.add_task(message, total=None)

    def update(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        if not bar.live.is_started:
            spinner.stop()
            shown.enter_context(bar)

    try:
        with contextlib.ExitStack() as shown:
            if errors.is_terminal:
                shown.enter_context(spinner)
            if compiles:
                shown.enter_context(compilation_cache())
            shown.enter_context(_log_shown(errors))
            yield update
    except InputError as error:
        fail(error)


def fail(error: InputError) -> NoReturn:
    console(stderr=True).print(Text.assemble(("Error: ", "bold red"), printable(str(error))), soft_wrap=True)
    raise typer.Exit(1) from None


class _Lines(logging.Handler):
    def __init__(self, errors: Console) -> None:
        super().__init__()
        self._errors = errors

    def emit(self, record: logging.LogRecord) -> None:
        line = printable(f"{time.strftime('%H:%M:%S')} {self.format(record)}")
        style = "yellow" if record.levelno >= logging.WARNING else ""
        self._errors.print(Text(line, style), soft_wrap=True)


@contextlib.contextmanager
def _log_shown(errors: Console) -> Iterator[None]:
    """A command that keeps running prints a line for each poll."""
    logger = logging.getLogger("bikejax")
    handler = _Lines(errors)
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def show(result: Result, written: list[Path]) -> None:
    """The summary. Where it goes to a file, warnings also go to standard error, which cron mails."""
    from bikejax.report.terminal import plain

    out = console()
    out.print(result)
    if written:
        out.print(plain(f"Wrote {_described(written)}"), new_line_start=False, soft_wrap=True)
    if out.is_terminal:
        return
    for warning in result.run["warnings"]:
        console(stderr=True).print(plain(f"Warning: {warning}"), soft_wrap=True)


def _described(paths: list[Path]) -> str:
    """Files that are all in one folder."""
    if len(paths) == 1:
        return str(paths[0])
    names = ", ".join(path.name for path in paths)
    return f"{names} in {paths[0].parent}"
