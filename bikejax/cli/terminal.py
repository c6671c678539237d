"""What the command line does around a job: progress, results and errors."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import typer
from rich.console import Console
from rich.text import Text

from bikejax._errors import InputError
from bikejax.cli.cache import compilation_cache

if TYPE_CHECKING:
    from bikejax.jobs.result import Result


def console(*, stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    # A log file under cron may be ASCII, and a station's name must not fail a finished run.
    with contextlib.suppress(AttributeError, ValueError):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    return Console(stderr=stderr, highlight=False, width=None if stream.isatty() else 110)


@contextlib.contextmanager
def working(message: str) -> Iterator[Callable[[int, int], None]]:
    """A spinner, which becomes a bar if the job reports progress. Bad input ends the command with exit code 1."""
    from rich import progress

    errors = console(stderr=True)
    columns = message, progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
    bar, spinner = progress.Progress(*columns, console=errors), errors.status(message)
    task = bar.add_task(message, total=None)

    def update(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        if not bar.live.is_started:
            spinner.stop()
            shown.enter_context(bar)

    try:
        with contextlib.ExitStack() as shown:
            shown.enter_context(spinner if errors.is_terminal else contextlib.nullcontext())
            shown.enter_context(compilation_cache())
            yield update
    except InputError as error:
        from bikejax.report.summary import plain

        errors.print(Text.assemble(("Error: ", "bold red"), plain(str(error))), soft_wrap=True)
        raise typer.Exit(1) from None


def show(result: "Result", written: list[Path]) -> None:
    """The summary. Where it goes to a file, warnings also go to standard error, which cron mails."""
    from bikejax.report.summary import plain

    out = console()
    out.print(result)
    if written:
        names = f"{', '.join(path.name for path in written)} in {written[0].parent}" if len(written) > 1 else written[0]
        out.print(plain(f"Wrote {names}"), new_line_start=False, soft_wrap=True)
    for warning in result.run["warnings"] if not out.is_terminal else ():
        console(stderr=True).print(plain(f"Warning: {warning}"), soft_wrap=True)
