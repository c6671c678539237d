"""Compiles all of the C++. The build hook runs this file by itself, so it imports nothing from bikejax."""

from __future__ import annotations

import hashlib
import importlib.metadata
import importlib.util
import os
import shlex
import subprocess
import sys
from collections.abc import Sequence
from os.path import dirname, join

HERE = dirname(__file__)
LIBRARY = "_stencil.so"
# Where the build fails, this file says why.
FAILURE = "_stencil.txt"
_SEARCH = join(HERE, os.pardir, os.pardir, "routing", "compiled")
_SOURCES = [join(HERE, "stencil.cc"), join(_SEARCH, "search.cc")]
_HEADERS = [join(HERE, "stencil_tile.h")] + [
    join(_SEARCH, name) for name in ("problem.h", "loading.h", "insertion.h", "proposing.h")
]
_TIMEOUT_SECONDS = 600
_FLAGS = (
    "-std=c++17 -O2 -ffp-contract=fast -fno-strict-aliasing -fPIC -shared -fvisibility=hidden -pthread -Wall -Wextra"
)


def source_hash() -> str:
    digest = hashlib.sha256()
    for path in _SOURCES + _HEADERS:
        with open(path, "rb") as source:
            digest.update(source.read())
    return digest.hexdigest()[:16]


def _command(folder: str, flags: Sequence[str]) -> list[str]:
    compiler = shlex.split(os.environ.get("CXX") or "c++")
    jaxlib_version = importlib.metadata.version("jaxlib")
    jaxlib_folder = dirname(getattr(importlib.util.find_spec("jaxlib"), "origin", ""))
    built_from = f'-DBIKEJAX_BUILT_FROM="{jaxlib_version} {source_hash()}"'
    headers = ["-isystem", join(jaxlib_folder, "include")]
    files = [*_SOURCES, "-o", join(folder, LIBRARY)]
    return [*compiler, *_FLAGS.split(), *flags, built_from, *headers, *files]


def compile_stencil(folder: str, flags: Sequence[str] = ()) -> str:
    """The name of what was written there: the library, or else the reason why there is none."""
    for name in (LIBRARY, FAILURE):
        if os.path.exists(join(folder, name)):
            os.remove(join(folder, name))
    try:
        subprocess.run(_command(folder, flags), check=True, timeout=_TIMEOUT_SECONDS)
    except (OSError, ImportError, subprocess.SubprocessError) as error:
        reason = "no C++ compiler was found" if isinstance(error, FileNotFoundError) else "the C++ build failed"
        with open(join(folder, FAILURE), "w") as note:
            note.write(f"{reason} when bikejax was installed")
        return FAILURE
    return LIBRARY


if __name__ == "__main__":
    sys.exit(compile_stencil(HERE, sys.argv[1:]) != LIBRARY)
