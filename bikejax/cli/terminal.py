"""What the command line does around a job: the compilation cache, progress, results and errors."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import typer
from rich.console import Console
from rich.text import Text

from bikejax._errors import InputError

if TYPE_CHECKING:
    from bikejax.jobs.result import Result

CACHE_VARIABLE = "BIKEJAX_CACHE"


def console(*, stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    # A log file under cron may be ASCII, and a station's name must not fail a finished run.
    with contextlib.suppress(AttributeError, ValueError):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    return Console(stderr=stderr, highlight=False, width=None if stream.isatty() else 110)


def use_compilation_cache() -> None:
    """Keeps compiled kernels in the user's cache folder, unless that is turned off or cannot be written."""
    import jax
    import platformdirs

    choice = os.environ.get(CACHE_VARIABLE, "")
    if choice.lower() in ("off", "0", "false", "no"):
        return
    folder = Path(choice) if choice else platformdirs.user_cache_path("bikejax")
    with contextlib.suppress(OSError):
        # What is stored here is later run, so only its owner may write it.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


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
            use_compilation_cache()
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
