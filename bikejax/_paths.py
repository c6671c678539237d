"""Paths as users give them."""

from __future__ import annotations

import os
from pathlib import Path

from bikejax._errors import InputError


def path_of(given: str | os.PathLike[str]) -> Path:
    """With a leading `~` replaced by the home folder."""
    path = Path(given)
    if "\0" in str(path):
        raise InputError(f"The path {str(path)!r} has a NUL character, which no file's name can have. Remove it.")
    try:
        return path.expanduser()
    except RuntimeError:
        if os.path.lexists(path):
            return path
    user, *_ = path.parts
    raise InputError(f"{path} begins with {user}, and there is no such user. For your own home folder, write ~/.")
