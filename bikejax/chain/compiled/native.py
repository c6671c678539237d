"""Loading the compiled stencil, and calling it. Whatever goes wrong, JAX's own stencil takes over."""

from __future__ import annotations

import ctypes
import functools
import os
import re
import threading
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
from jaxtyping import Array

from bikejax._errors import InputError
from bikejax.chain.compiled import build
from bikejax.chain.uniformization import LARGEST_PIECE, thresholds

VARIABLE = "BIKEJAX_NATIVE"
# By name, the bytes in a vector register.
INSTRUCTION_SETS = {"portable": 16, "avx2": 32, "avx512": 64}
# As in stencil.cc.
Kind = Literal["curves", "lowest", "pullback"]

_TARGET = "bikejax_stencil"
_loading = threading.Lock()


class Native(NamedTuple):
    """With no instruction set, the compiled stencil is not used."""

    instruction_set: str | None
    reason: str


def _version(text: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", text)[:3]]


@functools.cache
def _load() -> Native:
    try:
        library = ctypes.CDLL(os.path.join(build.HERE, build.LIBRARY))
        library.bikejax_built_from.restype = ctypes.c_char_p
        headers, sources = library.bikejax_built_from().decode().split()
        if sources != build.source_hash():
            return Native(None, "the C++ sources have changed since bikejax was installed")
        # A handler from newer headers would stop JAX's whole CPU back end from starting.
        if _version(jaxlib.__version__) < _version(headers):
            return Native(None, f"it was built for jaxlib {headers} or newer, and this is {jaxlib.__version__}")
        # Once the back end runs, a refusal comes at once and harms nothing else.
        jax.local_devices(backend="cpu")
        jax.ffi.register_ffi_target(_TARGET, jax.ffi.pycapsule(library.bikejax_stencil), platform="cpu")
    except (OSError, AttributeError, RuntimeError, ValueError) as error:
        if os.path.exists(failure := os.path.join(build.HERE, build.FAILURE)):
            with open(failure) as note:
                return Native(None, note.read())
        return Native(None, f"the compiled stencil could not be loaded ({error})")
    widest = library.bikejax_widest_register()
    return Native(
        next(name for name, size in INSTRUCTION_SETS.items() if size == widest), "the widest that this CPU has"
    )


def status() -> Native:
    choice = os.environ.get(VARIABLE, "").strip().lower()
    if choice in ("off", "0", "false", "no"):
        return Native(None, f"{VARIABLE} is off")
    if choice not in ("", "auto", "on", "1", "true", "yes", *INSTRUCTION_SETS):
        raise InputError(f"{VARIABLE} is {choice!r}. Give off, on, or at most one of {', '.join(INSTRUCTION_SETS)}.")
    with _loading:
        loaded = _load()
    narrower = loaded.instruction_set and INSTRUCTION_SETS.get(choice, 64) < INSTRUCTION_SETS[loaded.instruction_set]
    return Native(choice, f"as {VARIABLE} asks") if narrower else loaded


def call(
    kind: Kind, instruction_set: str, walks: Sequence[Array], results: Sequence[Any], levels: int, tie: float = 0.0
) -> Sequence[Array]:
    """`walks` are down and up, the tops and the two prices of each column, and for a pullback the cotangents."""
    down, up, tops, below, above, *cotangents = walks
    bits = jnp.finfo(down.dtype).bits
    rates = thresholds(bits, order=int(kind == "pullback")).astype(down.dtype)
    return jax.ffi.ffi_call(_TARGET, [jax.ShapeDtypeStruct(result.shape, result.dtype) for result in results])(
        *(down, up, tops.astype(jnp.int32), below, above, rates, *cotangents),
        kind=np.int64(get_args(Kind).index(kind)),
        levels=np.int64(levels),
        register_bytes=np.int64(INSTRUCTION_SETS[instruction_set]),
        largest_piece=np.float64(LARGEST_PIECE[bits]),
        tie=np.float64(tie),
    )
