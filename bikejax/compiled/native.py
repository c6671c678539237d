"""Loading the compiled library. Whatever goes wrong, the definitions in JAX take over."""

from __future__ import annotations

import functools
import importlib
import os
import re
import threading
from types import ModuleType
from typing import NamedTuple

import jax
import jaxlib

from bikejax._errors import InputError
from bikejax.compiled import build

VARIABLE = "BIKEJAX_NATIVE"
# By name, the bytes in a vector register.
INSTRUCTION_SETS = {"portable": 16, "avx2": 32, "avx512": 64}

_OFF = ("off", "0", "false", "no")
_ON = ("", "auto", "on", "1", "true", "yes")
_loading = threading.Lock()


class Native(NamedTuple):
    """With no instruction set, the compiled stencil is not used."""

    instruction_set: str | None
    reason: str


def _version(text: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", text)[:3]]


def library() -> ModuleType:
    """What module.cc defines. Use it only if `status` gives an instruction set."""
    return importlib.import_module("bikejax.compiled._library")


@functools.cache
def _load() -> Native:
    if reason := _why_not_built():
        return Native(None, reason)
    try:
        loaded = library()
        if loaded.source_hash != build.source_hash():
            return Native(None, "the C++ sources have changed since bikejax was installed")
        # A handler from newer headers would stop JAX's whole CPU back end from starting.
        if _version(jaxlib.__version__) < _version(loaded.jaxlib_version):
            built_for = f"it was built for jaxlib {loaded.jaxlib_version} or newer"
            return Native(None, f"{built_for}, and this is {jaxlib.__version__}")
        # Once the back end runs, a refusal comes at once and harms nothing else.
        jax.local_devices(backend="cpu")
        for target, handler in loaded.xla_handlers.items():
            jax.ffi.register_ffi_target(target, handler, platform="cpu")
    except (ImportError, OSError, RuntimeError, ValueError) as error:
        return Native(None, f"the compiled stencil could not be loaded ({error})")
    by_register_bytes = {size: name for name, size in INSTRUCTION_SETS.items()}
    return Native(by_register_bytes[loaded.widest_register], "the widest that this CPU has")


def _why_not_built() -> str | None:
    path = os.path.join(build.HERE, build.FAILURE)
    if not os.path.exists(path):
        return None
    with open(path) as note:
        return note.read()


def status() -> Native:
    """The instruction set to use: the widest that the CPU has, unless the environment asks for less."""
    choice = os.environ.get(VARIABLE, "").strip().lower()
    if choice in _OFF:
        return Native(None, f"{VARIABLE} is off")
    if choice not in (*_ON, *INSTRUCTION_SETS):
        raise InputError(f"{VARIABLE} is {choice!r}. Give off, on, or at most one of {', '.join(INSTRUCTION_SETS)}.")
    with _loading:
        loaded = _load()
    if choice in _ON or loaded.instruction_set is None:
        return loaded
    if INSTRUCTION_SETS[choice] < INSTRUCTION_SETS[loaded.instruction_set]:
        return Native(choice, f"as {VARIABLE} asks")
    return loaded
