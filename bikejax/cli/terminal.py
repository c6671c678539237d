"""What the command line does around a job: the compilation cache, progress, results and errors."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer
from rich.console import Console
from rich.text import Text

from bikejax._errors import InputError

if TYPE_CHECKING:
    from bikejax.workflows.result import Result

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


def explained(command: Callable[..., None]) -> Callable[..., None]:
    """Bad input ends the command with its message and exit code 1."""

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        try:
            command(**arguments)
        except InputError as error:
            from bikejax.report.summary import plain

            console(stderr=True).print(Text.assemble(("Error: ", "bold red"), plain(str(error))), soft_wrap=True)
            raise typer.Exit(1) from None

    return wrapper


@contextlib.contextmanager
def working(message: str) -> Iterator[None]:
    errors = console(stderr=True)
    with errors.status(message) if errors.is_terminal else contextlib.nullcontext():
        yield


@contextlib.contextmanager
def progress_bar(message: str) -> Iterator[Callable[[int, int], None]]:
    from rich import progress

    columns = message, progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
    bar = progress.Progress(*columns, console=console(stderr=True))
    task = bar.add_task(message, total=None)

    def update(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        bar.start()

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()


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
