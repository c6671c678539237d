"""Compiles the stencil. The build hook runs this file by itself, so it imports nothing from bikejax."""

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
LIBRARY, FAILURE = "_stencil.so", "_stencil.txt"
_FLAGS = (
    "-std=c++17 -O2 -ffp-contract=fast -fno-strict-aliasing -fPIC -shared -fvisibility=hidden -pthread -Wall -Wextra"
)


def source_hash() -> str:
    digest = hashlib.sha256()
    for name in ("stencil.cc", "stencil_tile.h"):
        with open(join(HERE, name), "rb") as source:
            digest.update(source.read())
    return digest.hexdigest()[:16]


def compile_stencil(folder: str, flags: Sequence[str] = ()) -> str:
    """The name of what was written there: the library, or else the reason why there is none."""
    for name in (LIBRARY, FAILURE):
        if os.path.exists(join(folder, name)):
            os.remove(join(folder, name))
    try:
        built_from = f'-DBIKEJAX_BUILT_FROM="{importlib.metadata.version("jaxlib")} {source_hash()}"'
        headers = join(dirname(getattr(importlib.util.find_spec("jaxlib"), "origin", "")), "include")
        compiler, source = shlex.split(os.environ.get("CXX") or "c++"), join(HERE, "stencil.cc")
        command = [
            *compiler,
            *_FLAGS.split(),
            *flags,
            built_from,
            "-isystem",
            headers,
            source,
            "-o",
            join(folder, LIBRARY),
        ]
        subprocess.run(command, check=True, timeout=600)
    except (OSError, ImportError, subprocess.SubprocessError) as error:
        reason = "no C++ compiler was found" if isinstance(error, FileNotFoundError) else "the C++ build failed"
        with open(join(folder, FAILURE), "w") as note:
            note.write(f"{reason} when bikejax was installed")
        return FAILURE
    return LIBRARY


if __name__ == "__main__":
    sys.exit(compile_stencil(HERE, sys.argv[1:]) != LIBRARY)
