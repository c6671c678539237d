"""A job's command, made from its request."""

from __future__ import annotations

import dataclasses
import inspect
import itertools
import re
from typing import Annotated, Any

import typer

from bikejax.cli import terminal
from bikejax.cli.config import ConfigFile, flags_first
from bikejax.cli.help import PlainCommand
from bikejax.options.declaring import Declared, declared
from bikejax.options.ebikes import NO_NUMBER
from bikejax.options.shared import FOR_MODEL, Options

NoReport = Annotated[bool, typer.Option("--no-report", help="Do not write report.html.")]

_REQUIRED = inspect.Parameter.empty
# These fields are the command's arguments, and have no flag.
_ARGUMENTS = ("inputs", "trips")


class _Command(PlainCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Typer has no option whose value may be left out, so `--ebikes` alone is given one."""
        completed = []
        for argument, following in itertools.zip_longest(args, args[1:], fillvalue=""):
            completed.append(argument)
            if argument == "--ebikes" and not re.fullmatch(r"-?[\d.]+", following):
                completed.append(NO_NUMBER)
        return super().parse_args(ctx, completed)


def add_job_command(app: typer.Typer, request: type[Options]) -> None:
    fields = declared(request)

    def command(context: typer.Context, config: str | None, **arguments: Any) -> None:
        arguments = flags_first(context, arguments)
        if "report" in fields:
            arguments["report"] = not arguments.pop("no_report")
        with terminal.working("Working") as progress:
            from bikejax.jobs.running import run

            if "progress" in fields:
                arguments["progress"] = progress
            result, written = run(request(**arguments))
        terminal.show(result, written)

    # Typer reads a command's options from its signature and its annotations.
    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [
        inspect.Parameter("context", keyword, annotation=typer.Context),
        *_parameters(request),
        inspect.Parameter("config", keyword, default=None, annotation=ConfigFile),
    ]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(request.command, cls=_Command, help=inspect.getdoc(request))(command)


def _parameters(request: type[Options]) -> list[inspect.Parameter]:
    """In the order of `--help`: the job's own options, the required ones first, and then the shared ones."""
    fields = declared(request)
    fields.pop("progress", None)
    if not request.solves:
        fields = {name: field for name, field in fields.items() if field.option.panel != FOR_MODEL}

    def place(name: str) -> tuple[bool, ...]:
        field = fields[name]
        is_optional = _default(name, field) is not _REQUIRED
        return field.shared, is_optional, name == "report", bool(field.option.panel)

    return [_parameter(name, fields[name]) for name in sorted(fields, key=place)]


def _parameter(name: str, field: Declared) -> inspect.Parameter:
    keyword = inspect.Parameter.KEYWORD_ONLY
    if name == "report":
        return inspect.Parameter("no_report", keyword, default=False, annotation=NoReport)
    return inspect.Parameter(name, keyword, default=_default(name, field), annotation=_annotation(name, field))


def _default(name: str, field: Declared) -> Any:
    # A function may leave its result unwritten, but a command that did so would lose it.
    if name == "output" or field.default is dataclasses.MISSING:
        return _REQUIRED
    if isinstance(field.default, tuple):
        return ",".join(f"{part:g}" for part in field.default)
    return field.default


def _annotation(name: str, field: Declared) -> Any:
    option = field.option
    if name in _ARGUMENTS:
        return Annotated[list[str], typer.Argument(metavar=option.metavar, help=option.help, show_default=False)]
    flags = [option.flag]
    if name == "output":
        flags.append("-o")
    described = typer.Option(*flags, metavar=option.metavar, help=option.help, rich_help_panel=option.panel or None)
    return Annotated[_parsed_as(field), described]


def _parsed_as(field: Declared) -> Any:
    """Numbers and switches keep their type. All else is text, which the option's check reads."""
    if field.option.repeats:
        return list[str]
    for simple in (bool, int, float):
        if field.kind in (simple, simple | None):
            return simple
    return str
