"""Writes reference.md from the docstrings and the options of everything that is public."""

from __future__ import annotations

import dataclasses
import functools
import importlib
import inspect
import re
import textwrap
from pathlib import Path
from typing import Any

import bikejax
from bikejax.jobs import JOBS, request_of
from bikejax.options.declaring import Declared, declared
from bikejax.options.shared import Options

PAGE = Path(__file__).with_name("reference.md")

_OPENING = """# Reference

<!-- Written by docs/make_reference.py. Change the docstrings, and not this page. -->

Everything public is in the `bikejax` namespace, and submodules are private. Bad input raises `InputError`, a kind of
`ValueError`. `__version__` is the release."""

_COMMANDS = """## Commands

Each command is also a function. That takes paths, or Polars or pandas frames, computes in float64, and returns a
[`Result`](#result). Error messages name options by their flags.

```python
import bikejax

files = "bikejax-demo/synthetic_trips.csv", "bikejax-demo/synthetic_stations.csv"
result = bikejax.plan(*files, days=["mon", "tue"], bikes=100)
print(result["plan"]["target"].sum())  # 100
result.write("tonight")  # or pass output="tonight"
```"""

_ARRAYS = """## Arrays

`rentals` and `returns` are expected arrivals, of shape `(..., intervals)`. Capacities and penalties broadcast against
the leading axes. Results are immutable pytrees of JAX arrays, and curves are `+inf` past a station's capacity."""

_FIGURES = """## Figures

These need `pip install ".[plots]"`. Each takes a `station` index into the leading axes and an optional Matplotlib `ax`,
and returns the axes."""

# The heading for what is defined in each package. All other packages work on arrays.
_HEADINGS = {
    "jobs": "## Other commands, and results",
    "validation": "## Other commands, and results",
    "_errors": "## Other commands, and results",
    "report": _FIGURES,
    "examples": "## Examples",
}
# These are a command's arguments, or only Python has them.
_WITH_NO_FLAG = ("inputs", "trips", "progress")
# Users get these from a function, and do not make them.
_ONLY_RETURNED = ("InputError", "Result", "DispatchPolicy")
_PROPERTIES = (property, functools.cached_property)
_DOCTEST = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)
# A line such as `Args:`, and the indented lines after it.
_SECTION = re.compile(r"^(\w+):\n((?:    .*\n?|\n(?=    ))+)", re.MULTILINE)


def reference() -> str:
    requests = [request_of(job) for job in JOBS]
    parts = [_OPENING, _COMMANDS, *map(_command, requests)]
    parts += ["### Options of every command above", _options_table(declared(Options))]

    of_jobs = {_function_of(request) for request in requests}
    by_heading: dict[str, list[str]] = {heading: [] for heading in (_HEADINGS["jobs"], _ARRAYS, *_HEADINGS.values())}
    for name in sorted(set(bikejax.__all__) - of_jobs - {"__version__"}, key=lambda name: (name.lower(), name)):
        public = getattr(bikejax, name)
        # `Result` gives the package itself as its module.
        _, package, *_ = f"{public.__module__}.jobs".split(".")
        by_heading[_HEADINGS.get(package, _ARRAYS)].append(_entry(name, public))
    for heading, entries in by_heading.items():
        parts += [heading, *entries]
    return "\n\n".join(parts) + "\n"


def _function_of(request: type[Options]) -> str:
    """Its public name, which is not always that of the command."""
    job = importlib.import_module(f"bikejax.jobs.{request.command}")
    (name,) = (name for name, value in vars(job).items() if inspect.isfunction(value) and name in bikejax.__all__)
    return name


def _command(request: type[Options]) -> str:
    own = {name: field for name, field in declared(request).items() if not field.shared}
    description = inspect.cleandoc(request.__doc__ or "").replace("\f", "")
    in_python = f"In Python, this is `{_function_of(request)}`."
    return "\n\n".join([f"### {request.command}", _as_markdown(description), in_python, _options_table(own)])


def _options_table(fields: dict[str, Declared]) -> str:
    rows = ["| Flag | Keyword | Default | Meaning |", "| --- | --- | --- | --- |"]
    for name, field in fields.items():
        flag = "" if name in _WITH_NO_FLAG else f"`{field.option.flag} {field.option.metavar}".strip() + "`"
        if name == "report":
            flag = "`--no-report` turns it off"
        default = "" if field.default is None else f"`{field.default!r}`"
        if field.default is dataclasses.MISSING:
            default = "It is needed."
        cells = (cell.replace("|", "\\|") for cell in (flag, f"`{name}`", default, field.option.help))
        rows.append(f"| {' | '.join(cells)} |")
    return "\n".join(rows)


def _entry(name: str, public: Any) -> str:
    parts = [f"### {name}"]
    if name not in _ONLY_RETURNED:
        parts.append(f"`{name}{_signature(public)}`")
    parts.append(_as_markdown(inspect.getdoc(public) or ""))
    if inspect.isclass(public):
        parts.append("\n".join(_members(public)))
    return "\n\n".join(filter(None, parts))


def _members(kind: type) -> list[str]:
    """Its methods and properties, with those that it inherits from other classes of bikejax."""
    lines = []
    for owner in kind.__mro__:
        if not owner.__module__.startswith("bikejax"):
            continue
        for name, member in vars(owner).items():
            if name.startswith("_") or not (inspect.isfunction(member) or isinstance(member, _PROPERTIES)):
                continue
            arguments = _signature(member) if inspect.isfunction(member) else ""
            described = textwrap.indent(_as_markdown(inspect.getdoc(member) or ""), "  ").strip()
            lines.append(f"- `.{name}{arguments}` {described}".rstrip())
    return lines


def _signature(function: Any) -> str:
    """Without the annotations, whose shapes would crowd out the names."""
    parameters = inspect.signature(function).parameters.values()
    plain = [one.replace(annotation=inspect.Parameter.empty) for one in parameters if one.name != "self"]
    return str(inspect.Signature(plain))


def _as_markdown(docstring: str) -> str:
    def section(match: re.Match[str]) -> str:
        title = match[1]
        body = textwrap.dedent(match[2]).strip()
        if title == "Example":
            return f"```pycon\n{body}\n```\n"
        if title == "Returns":
            return f"Returns: {body}\n"
        items = re.sub(r"^(\w[\w, ]*):", r"- `\1`:", body, flags=re.MULTILINE)
        return f"{title}:\n\n{items}\n"

    fenced = _DOCTEST.sub(r"```pycon\n\g<0>\n```", docstring)
    return _SECTION.sub(section, fenced).strip()


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
