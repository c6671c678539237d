"""Loading the compiled stencil, and calling it. Whatever goes wrong, JAX's own stencil takes over."""

from __future__ import annotations

import ctypes
import functools
import os
import re
import threading
from collections.abc import Sequence
from typing import Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
from jaxtyping import Array, Float, Real

from bikejax._errors import InputError
from bikejax.chain.compiled import build
from bikejax.chain.uniformization import LARGEST_PIECE, thresholds

VARIABLE = "BIKEJAX_NATIVE"
# By name, the bytes in a vector register.
INSTRUCTION_SETS = {"portable": 16, "avx2": 32, "avx512": 64}
# As in stencil.cc.
Kind = Literal["curves", "lowest", "pullback"]

_TARGET = "bikejax_stencil"
_OFF = ("off", "0", "false", "no")
_ON = ("", "auto", "on", "1", "true", "yes")
_loading = threading.Lock()


class Walks(NamedTuple):
    """What the compiled stencil solves. Each column of a chain is a walk with its own top and prices."""

    down: Float[Array, "chain interval"]
    up: Float[Array, "chain interval"]
    tops: Real[Array, "chain column"]
    price_below: Float[Array, "chain column"]
    price_above: Float[Array, "chain column"]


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
        jax.ffi.register_ffi_target(_TARGET, jax.ffi.pycapsule(loaded.bikejax_stencil), platform="cpu")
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


def call(
    kind: Kind,
    instruction_set: str,
    walks: Walks,
    results: Sequence[jax.ShapeDtypeStruct],
    levels: int,
    *,
    tie: float = 0.0,
    cotangents: Sequence[Array] = (),
) -> Sequence[Array]:
    """Runs the compiled stencil. `tie` is for the kind `lowest`, and `cotangents` for the kind `pullback`."""
    dtype = walks.down.dtype
    bits = jnp.finfo(dtype).bits
    derivatives = 1 if kind == "pullback" else 0
    term_thresholds = thresholds(bits, order=derivatives).astype(dtype)
    return jax.ffi.ffi_call(_TARGET, results)(
        *walks._replace(tops=walks.tops.astype(jnp.int32)),
        term_thresholds,
        *cotangents,
        kind=np.int64(get_args(Kind).index(kind)),
        levels=np.int64(levels),
        register_bytes=np.int64(INSTRUCTION_SETS[instruction_set]),
        largest_piece=np.float64(LARGEST_PIECE[bits]),
        tie=np.float64(tie),
    )
