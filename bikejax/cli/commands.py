"""The commands. Those of the jobs are made from their requests."""

from __future__ import annotations

import dataclasses
import inspect
import os
from pathlib import Path
from typing import Annotated, Any

import typer

import bikejax
from bikejax._options import FOR_MODEL, Declared, Options, declared
from bikejax.cli import cache, terminal
from bikejax.jobs import REQUESTS

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
NoReport = Annotated[bool, typer.Option("--no-report", help="Do not write report.html.")]


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"bikejax {bikejax.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
    no_cache: Annotated[
        bool, typer.Option("--no-cache", help="Keep no compiled kernels between runs, as does BIKEJAX_CACHE=off.")
    ] = False,
) -> None:
    """How many bikes each station should start the day with, and how many docks it should have.

    Start with: bikejax demo
    """
    if no_cache:
        os.environ[cache.VARIABLE] = "off"


@app.command()
def demo(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder.")] = Path("bikejax-demo"),
    no_report: NoReport = False,
) -> None:
    """Write a synthetic city's files, plan it, and route two trucks."""
    with terminal.working("Planning a synthetic city"):
        from bikejax.jobs.demo import demo_results

        results = list(demo_results(output, not no_report))
    for result in results:
        terminal.console().print(result, "")
    pages = "" if no_report else f" Open {output / 'report.html'} and {output / 'routes' / 'report.html'}"
    typer.echo(f"The city is synthetic. Its files, its plan and its routes are in {output}.{pages}")


def _parameter(name: str, field: Declared) -> inspect.Parameter:
    """Numbers and switches keep their type. All else is text, which the option's check reads."""
    kind, default, option = field
    simple: Any = next((part for part in (bool, int, float) if kind in (part, part | None)), str)
    simple = list[str] if option.repeats else simple
    flags = [option.flag, "-o"] if name == "output" else [option.flag]
    words: dict[str, Any] = {"metavar": option.metavar, "help": option.help}
    annotation: Any = Annotated[simple, typer.Option(*flags, **words, rich_help_panel=option.panel or None)]
    if name in ("inputs", "trips"):
        annotation = Annotated[list[str], typer.Argument(**words, show_default=False)]
    if name == "report":
        name, default, annotation = "no_report", False, NoReport
    if name == "output" or default is dataclasses.MISSING:
        default = inspect.Parameter.empty
    default = ",".join(f"{part:g}" for part in default) if isinstance(default, tuple) else default
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _add_command(request: type[Options]) -> None:
    fields = declared(request)

    def command(**arguments: Any) -> None:
        if "report" in fields:
            arguments["report"] = not arguments.pop("no_report")
        with terminal.working("Working") as progress:
            from bikejax.jobs.running import run

            if "progress" in fields:
                arguments["progress"] = progress
            done = run(request(**arguments))
        terminal.show(*done)

    def place(parameter: inspect.Parameter) -> tuple[bool, ...]:
        name, optional = parameter.name, parameter.default is not parameter.empty
        shared, last = name in Options.__annotations__, name == "no_report"
        return shared, optional, last, not last and bool(fields[name].option.panel)

    # Demand is estimated before any model is solved.
    unused = FOR_MODEL if request.command == "demand" else None
    shown = (_parameter(*item) for item in fields.items() if item[0] != "progress" and item[1].option.panel != unused)
    command.__signature__ = inspect.Signature(parameters := sorted(shown, key=place))  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(request.command, help=inspect.getdoc(request))(command)


for _request in REQUESTS:
    _add_command(_request)


@app.command()
def thesis(
    table: Annotated[
        int | None, typer.Option(metavar="N", help="Print every figure of this table, not one line for each table.")
    ] = None,
) -> None:
    """Compute the tables of Kolka's thesis again, and print them beside the originals."""
    from bikejax.report.thesis import comparison

    with terminal.working("Computing"):
        figures = comparison(bikejax.reproduce_thesis(), table)
    terminal.console().print(figures)
