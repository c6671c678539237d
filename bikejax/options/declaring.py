"""An option is a field of a dataclass, whose annotation also gives its flag, its help and its check."""

from __future__ import annotations

import dataclasses
import inspect
import os
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, get_args, get_origin, get_type_hints

from bikejax._errors import InputError

# A path or glob, or a Polars or pandas frame.
Source = Any
Place = str | os.PathLike[str]


class Option(NamedTuple):
    """What a field's annotation adds to its type and default."""

    metavar: str
    help: str
    # From the flag and the value that was given, to the value that the job will see.
    check: Callable[[str, Any], Any] | None = None
    # By default, the field's name with dashes.
    flag: str = ""
    # The section of `--help`.
    panel: str = ""
    # Whether the flag may be given more than once.
    repeats: bool = False


class Declared(NamedTuple):
    """All that is known of one option."""

    kind: Any
    default: Any
    option: Option
    # Whether every job has it.
    shared: bool

    @property
    def choices(self) -> tuple[str, ...]:
        """The values that a `Literal` in its type allows. Empty if there is none."""
        for part in (self.kind, *get_args(self.kind)):
            if get_origin(part) is Literal:
                return get_args(part)
        return ()

    def checked(self, value: Any) -> Any:
        """The value as the job will see it."""
        if self.choices and value not in (*self.choices, self.default):
            raise InputError(f"{self.option.flag} is {value!r}. Choose from {', '.join(self.choices)}.")
        left_unset = value is None and self.default is None
        if left_unset or self.option.check is None:
            return value
        return self.option.check(self.option.flag, value)


def declared(request: type) -> dict[str, Declared]:
    """A request's options by name: its own, and then the shared ones that it inherits."""
    hints = get_type_hints(request, include_extras=True)
    *_, base = filter(dataclasses.is_dataclass, request.__mro__)
    shared = {field.name for field in dataclasses.fields(base)}
    found = {}
    own = inspect.get_annotations(request)
    for field in sorted(dataclasses.fields(request), key=lambda field: (field.name not in own, field.name in shared)):
        kind, option = get_args(hints[field.name])
        flag = option.flag or "--" + field.name.replace("_", "-")
        found[field.name] = Declared(kind, field.default, option._replace(flag=flag), field.name in shared)
    return found
