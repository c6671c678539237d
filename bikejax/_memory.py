"""Refusing work that cannot fit, before any of it is done."""

from __future__ import annotations

import contextlib
import math
import os

from bikejax._errors import InputError

# Any machine that runs JAX has this much to spare, so smaller work needs no look at the limits.
_ALWAYS_FITS = 256 * 2**20


def memory_limit() -> float:
    """In bytes: the lesser of the machine's memory and `ulimit -v`, as far as they are known."""
    limits = [math.inf]
    with contextlib.suppress(ImportError, OSError, ValueError):
        import resource

        installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        allowed, _ = resource.getrlimit(resource.RLIMIT_AS)
        limits += [installed, allowed]
    return min(limit for limit in limits if limit > 0)


def must_fit(what: str, cure: str, *counts: int, bytes_each: int) -> None:
    """Stops if the product of `counts` is too many items to hold. `what` names the counts, for the message.

    Give a low `bytes_each`, so that nothing that would have fitted is refused.
    """
    needed = bytes_each * math.prod(map(int, counts))
    if needed <= _ALWAYS_FITS:
        return
    limit = memory_limit()
    if needed > limit:
        size = " x ".join(f"{count:,}" for count in counts)
        raise InputError(
            f"{size} {what} need at least {needed / 1e9:,.1f} GB of memory, "
            f"and the limit here is {limit / 1e9:,.1f} GB. {cure}"
        )
