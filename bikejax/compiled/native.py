"""Loading the compiled library. Whatever goes wrong, the definitions in JAX take over."""

from __future__ import annotations

import ctypes
import functools
import os
import re
import threading
from typing import NamedTuple

import jax
import jaxlib

from bikejax._errors import InputError
from bikejax.compiled import build

VARIABLE = "BIKEJAX_NATIVE"
# By name, the bytes in a vector register.
INSTRUCTION_SETS = {"portable": 16, "avx2": 32, "avx512": 64}

# The XLA handlers in the library.
_TARGETS = ("bikejax_stencil", "bikejax_simulation", "bikejax_hidden_stock")
_OFF = ("off", "0", "false", "no")
_ON = ("", "auto", "on", "1", "true", "yes")
_loading = threading.Lock()


class Native(NamedTuple):
    """With no instruction set, the compiled stencil is not used."""

    instruction_set: str | None
    reason: str


def _version(text: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", text)[:3]]


def library() -> ctypes.CDLL:
    """Use it only if `status` gives an instruction set."""
    return ctypes.CDLL(os.path.join(build.HERE, build.LIBRARY))


@functools.cache
def _load() -> Native:
    try:
        loaded = library()
        loaded.bikejax_built_from.restype = ctypes.c_char_p
        headers, sources = loaded.bikejax_built_from().decode().split()
        if sources != build.source_hash():
            return Native(None, "the C++ sources have changed since bikejax was installed")
        # A handler from newer headers would stop JAX's whole CPU back end from starting.
        if _version(jaxlib.__version__) < _version(headers):
            return Native(None, f"it was built for jaxlib {headers} or newer, and this is {jaxlib.__version__}")
        # Once the back end runs, a refusal comes at once and harms nothing else.
        jax.local_devices(backend="cpu")
        for target in _TARGETS:
            jax.ffi.register_ffi_target(target, jax.ffi.pycapsule(getattr(loaded, target)), platform="cpu")
    except (OSError, AttributeError, RuntimeError, ValueError) as error:
        return Native(None, _why_not_built() or f"the compiled stencil could not be loaded ({error})")
    by_register_bytes = {size: name for name, size in INSTRUCTION_SETS.items()}
    return Native(by_register_bytes[loaded.bikejax_widest_register()], "the widest that this CPU has")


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
