"""Compiles all of the C++. The build hook runs this file by itself, so it imports nothing from bikejax."""

from __future__ import annotations

import glob
import hashlib
import importlib.metadata
import importlib.util
import os
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from os.path import abspath, basename, dirname, join

HERE = dirname(abspath(__file__))
LIBRARY = "_stencil.so"
# Where the build fails, this file says why.
FAILURE = "_stencil.txt"
_PACKAGE = dirname(HERE)
_TIMEOUT_SECONDS = 600
_FLAGS = "-std=c++17 -O2 -ffp-contract=fast -fno-strict-aliasing -fPIC -fvisibility=hidden -pthread -Wall -Wextra"


def _files(suffix: str) -> list[str]:
    """Those in the folders named `compiled`."""
    names = glob.glob(join("**", "compiled", f"*{suffix}"), root_dir=_PACKAGE, recursive=True)
    return [join(_PACKAGE, name) for name in sorted(names)]


def source_hash() -> str:
    digest = hashlib.sha256()
    for path in _files(".cc") + _files(".h"):
        with open(path, "rb") as source:
            digest.update(source.read())
    return digest.hexdigest()[:16]


def _build(library: str, flags: Sequence[str]) -> None:
    jaxlib_version = importlib.metadata.version("jaxlib")
    jaxlib_folder = dirname(getattr(importlib.util.find_spec("jaxlib"), "origin", ""))
    built_from = f'-DBIKEJAX_BUILT_FROM="{jaxlib_version} {source_hash()}"'
    headers = ["-isystem", join(jaxlib_folder, "include")]
    compiler = [*shlex.split(os.environ.get("CXX") or "c++"), *_FLAGS.split(), *flags]

    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(os.cpu_count()) as threads:

        def compiled(source: str) -> str:
            output = join(scratch, f"{basename(source)}.o")
            command = [*compiler, built_from, *headers, "-c", source, "-o", output]
            subprocess.run(command, check=True, timeout=_TIMEOUT_SECONDS)
            return output

        objects = list(threads.map(compiled, _files(".cc")))
        subprocess.run([*compiler, "-shared", *objects, "-o", library], check=True, timeout=_TIMEOUT_SECONDS)


def compile_stencil(folder: str, flags: Sequence[str] = ()) -> str:
    """The name of what was written there: the library, or else the reason why there is none."""
    for name in (LIBRARY, FAILURE):
        if os.path.exists(join(folder, name)):
            os.remove(join(folder, name))
    try:
        _build(join(folder, LIBRARY), flags)
    except (OSError, ImportError, subprocess.SubprocessError) as error:
        reason = "no C++ compiler was found" if isinstance(error, FileNotFoundError) else "the C++ build failed"
        with open(join(folder, FAILURE), "w") as note:
            note.write(f"{reason} when bikejax was installed")
        return FAILURE
    return LIBRARY


if __name__ == "__main__":
    sys.exit(compile_stencil(HERE, sys.argv[1:]) != LIBRARY)
