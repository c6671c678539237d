"""`--config`: a TOML file with the inputs and options that are the same each time.

A key is a flag without its dashes. One at the top counts for every command that has that flag, and one under a
command's name for that command alone.
"""

from __future__ import annotations

import codecs
import datetime
import difflib
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from bikejax._errors import InputError
from bikejax._paths import path_of
from bikejax.cli import terminal

# Typer's description of an argument or an option.
_Parameter = Any

# Options with these placeholders name files, which are looked for from the config file's folder.
_PATHS = ("FILE", "PATH", "DIR", "INPUT", "TRIPS", "FEED")
# Of each pair, only one may be given. So the one that is given more directly takes the other's place.
_ALTERNATIVES = [("trucks", "fleet"), ("travel_times", "osrm"), ("for_date", "by_day"), ("every", "simulate")]
_QUOTED_OR_NO_BREAK = re.compile(r"""(?P<quoted>"(?:[^"\\\n]|\\.)*"|'[^'\n]*')|\xa0""")
_INPUTS = ("inputs", "trips")
_NOT_IN_A_FILE = ("config", "help")


def _use(context: typer.Context, path: str | None) -> str | None:
    """Makes the file's values the defaults, before the flags are read."""
    if path is None:
        return None
    commands = context.find_root().command.commands  # type: ignore[attr-defined]
    try:
        defaults = _defaults(path_of(path), {name: _keys(command.params) for name, command in commands.items()})
    except InputError as error:
        terminal.fail(error)
    context.default_map = defaults if context.parent is None else defaults[context.command.name or ""]
    return path


ConfigFile = Annotated[
    str | None,
    typer.Option(
        "--config",
        metavar="FILE",
        is_eager=True,
        callback=_use,
        help="A TOML file of inputs and options. Flags take precedence.",
    ),
]


def flags_first(context: typer.Context, arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments without any value from the file whose alternative was given as a flag."""
    sources = {name: getattr(context.get_parameter_source(name), "name", "") for name in arguments}
    flags = [name for name, source in sources.items() if source == "COMMANDLINE"]
    return arguments | {name: None for name in _alternatives_to(flags) if sources.get(name) == "DEFAULT_MAP"}


def _alternatives_to(names: Iterable[str]) -> list[str]:
    return [other for name in names for pair in _ALTERNATIVES if name in pair for other in pair if other != name]


def _spelling(key: str) -> str:
    return key.lstrip("-").replace("_", "-")


def _keys(parameters: Iterable[_Parameter]) -> dict[str, _Parameter]:
    """A command's parameters, by each key that names them: the flag, or the keyword in Python."""
    keys: dict[str, _Parameter] = {}
    for parameter in parameters:
        if parameter.name in _NOT_IN_A_FILE:
            continue
        names = [parameter.name, *(flag for flag in parameter.opts if flag.startswith("--"))]
        if parameter.name in _INPUTS:
            names += _INPUTS
        if parameter.name == "no_report":
            names.append("report")
        keys |= dict.fromkeys(map(_spelling, names), parameter)
    return keys


def _as_typed(text: str) -> str:
    """Without what pasting adds: odd line ends, the fence of a code block, and no-break spaces outside quotes."""
    text = re.sub(r"\r+\n?", "\n", text)
    text = re.sub(r"(?m)^```\w*$", "", text)
    return _QUOTED_OR_NO_BREAK.sub(lambda found: found["quoted"] or " ", text)


def _read(path: Path) -> dict[str, Any]:
    try:
        content = path.read_bytes()
        is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
        return tomllib.loads(_as_typed(text))
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be read. Give each option a plain value.") from None
    except OSError as error:
        raise InputError(f"--config {path} cannot be read ({error.strerror}). Check its name.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not in UTF-8, as TOML must be. Save it so.") from None
    except tomllib.TOMLDecodeError as error:
        cure = 'Write text in straight quotes, as in leave = "22:00".'
        if "\\" in text:
            cure += " Write a path that has backslashes in single quotes."
        raise InputError(f"{path} is not valid TOML: {error}. {cure}") from None


def _defaults(path: Path, keys_by_command: Mapping[str, Mapping[str, _Parameter]]) -> dict[str, dict[str, Any]]:
    """For each command, the values by the names of its parameters."""
    content = _read(path)
    sections = {name: table for name, table in content.items() if name in keys_by_command and isinstance(table, dict)}
    shared = {key: value for key, value in content.items() if key not in sections}
    every_key = {key for keys in keys_by_command.values() for key in keys}
    for key, value in shared.items():
        is_misspelt_section = isinstance(value, dict) and _spelling(key) not in every_key
        _check(key, keys_by_command if is_misspelt_section else every_key, str(path))

    defaults = {}
    for command, keys in keys_by_command.items():
        for key in sections.get(command, {}):
            _check(key, keys, f"[{command}] of {path}")
        own = _values(sections.get(command, {}), keys, path)
        common = _values(shared, keys, path)
        defaults[command] = {name: value for name, value in common.items() if name not in _alternatives_to(own)} | own
    return defaults


def _check(key: str, known: Iterable[str], where: str) -> None:
    choices = sorted(known)
    if _spelling(key) not in choices:
        nearest = difflib.get_close_matches(_spelling(key), choices, n=1, cutoff=0)
        advice = f"Did you mean {nearest[0]}?" if nearest else "Leave it out."
        raise InputError(f"In {where}, {key} is unknown. {advice}")


def _values(table: Mapping[str, Any], keys: Mapping[str, _Parameter], path: Path) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in table.items():
        parameter = keys.get(_spelling(key))
        if parameter is None:
            continue
        if not getattr(parameter, "is_flag", False):
            _check_shape(value, parameter, f"In {path}, {key}")
            values[parameter.name] = _as_on_the_command_line(value, parameter, path.parent)
        elif isinstance(value, bool):
            values[parameter.name] = value != (key == "report")
        else:
            raise InputError(f"In {path}, {key} is {value!r}. Give true or false, with no quotes.")
    return values


def _takes_several(parameter: _Parameter) -> bool:
    return bool(parameter.multiple or parameter.nargs < 0)


def _check_shape(value: Any, parameter: _Parameter, where: str) -> None:
    items = value if isinstance(value, list) else [value]
    if isinstance(value, dict):
        items = list(value.values())
    if any(isinstance(item, list | dict) for item in items):
        raise InputError(f"{where} has a list or a table within another. Give plain values.")
    if parameter.metavar not in _PATHS:
        return
    if isinstance(value, dict) or (len(items) != 1 and not _takes_several(parameter)):
        raise InputError(f"{where} must be one path. For several files, give their folder or a pattern with *.")
    for item in map(str, items):
        if not item.strip() and parameter.name != "output":
            raise InputError(f"{where} is an empty path. Fill it in, or leave it out.")
        if re.search(r"[\x01-\x1f]", item):
            raise InputError(f"{where} is {item!r}. Write a path that has backslashes in single quotes.")


def _as_on_the_command_line(value: Any, parameter: _Parameter, folder: Path) -> str | list[str]:
    if isinstance(value, dict):
        separator = ": " if parameter.name == "headers" else "="
        parts = [f"{name}{separator}{_text(item)}" for name, item in value.items()]
    elif isinstance(value, list):
        parts = [_text(item) for item in value]
    else:
        parts = [_text(value)]
    if parameter.metavar in _PATHS:
        parts = [_from_folder(part, folder) for part in parts]
    if _takes_several(parameter):
        return parts
    return ",".join(parts)


def _text(value: Any) -> str:
    if isinstance(value, datetime.time):
        return f"{value:%H:%M}"
    return str(value)


def _from_folder(name: str, folder: Path) -> str:
    if re.match(r"https?://", name, re.IGNORECASE):
        return name
    return str(folder / path_of(name))
