"""Compiles all of the C++. The build hook runs this file by itself, so it imports nothing from bikejax."""

from __future__ import annotations

import glob
import hashlib
import importlib.metadata
import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from os.path import abspath, basename, dirname, join

HERE = dirname(abspath(__file__))
LIBRARY = "_library.abi3.so"
# Where the build fails, this file says why.
FAILURE = "_library.txt"
_PACKAGE = dirname(HERE)
_TIMEOUT_SECONDS = 600
_FLAGS = "-std=c++17 -O2 -fopenmp-simd -fno-strict-aliasing -fPIC -fvisibility=hidden -pthread -Wall -Wextra"
# The module keeps to the stable ABI of Python 3.11, and nanobind's own code is in the package nanobind-backend.
_NANOBIND_FLAGS = "-DPy_LIMITED_API=0x030B0000 -DNB_BACKEND_MODULE=nanobind_backend -DNB_BACKEND_PYPI=nanobind-backend"
# Python itself supplies the symbols that the module leaves open, and the linker of macOS must be told so.
_LINKER_FLAGS = "-shared -undefined dynamic_lookup" if sys.platform == "darwin" else "-shared"
# The kernels fuse multiplications with additions. The search for routes and a truck's choice must round as Python does.
_UNFUSED = (join(_PACKAGE, "trucks", "routing"), join(_PACKAGE, "trucks", "dispatch", "compiled", "choosing.cc"))


class _MissingToolError(Exception):
    """Its message is the reason that users are given."""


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


def _headers_of(package: str) -> str:
    return join(dirname(getattr(importlib.util.find_spec(package), "origin", "")), "include")


def _build(library: str, flags: Sequence[str]) -> None:
    program, *own_flags = shlex.split(os.environ.get("CXX") or "c++")
    python_headers = sysconfig.get_path("include")
    if shutil.which(program) is None:
        raise _MissingToolError("no C++ compiler was found")
    if not os.path.exists(join(python_headers, "Python.h")):
        raise _MissingToolError("Python's headers (python3-dev) were not found")

    compiler = [program, *own_flags, *_FLAGS.split(), *flags]
    definitions = [
        *_NANOBIND_FLAGS.split(),
        f'-DBIKEJAX_JAXLIB_VERSION="{importlib.metadata.version("jaxlib")}"',
        f'-DBIKEJAX_SOURCE_HASH="{source_hash()}"',
    ]
    headers = [f"-isystem{folder}" for folder in (_headers_of("jaxlib"), _headers_of("nanobind"), python_headers)]

    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(os.cpu_count()) as threads:

        def compiled(source: str) -> str:
            output = join(scratch, f"{basename(source)}.o")
            fusing = "-ffp-contract=off" if source.startswith(_UNFUSED) else "-ffp-contract=fast"
            command = [*compiler, fusing, *definitions, *headers, "-c", source, "-o", output]
            subprocess.run(command, check=True, timeout=_TIMEOUT_SECONDS)
            return output

        objects = list(threads.map(compiled, _files(".cc")))
        command = [*compiler, *_LINKER_FLAGS.split(), *objects, "-o", library]
        subprocess.run(command, check=True, timeout=_TIMEOUT_SECONDS)


def compile_library(folder: str, flags: Sequence[str] = ()) -> str:
    """The name of what was written there: the library, or else the reason why there is none."""
    for name in (LIBRARY, FAILURE):
        if os.path.exists(join(folder, name)):
            os.remove(join(folder, name))
    try:
        _build(join(folder, LIBRARY), flags)
    except _MissingToolError as missing:
        reason = str(missing)
    except (OSError, ImportError, subprocess.SubprocessError):
        reason = "the C++ build failed"
    else:
        return LIBRARY
    with open(join(folder, FAILURE), "w") as note:
        note.write(f"{reason} when bikejax was installed")
    return FAILURE


if __name__ == "__main__":
    sys.exit(compile_library(HERE, sys.argv[1:]) != LIBRARY)
