"""Refusing work that cannot fit, before any of it is done."""

from __future__ import annotations

import contextlib
import math
import os

from bikejax._errors import InputError


def memory_limit() -> float:
    """In bytes: the lesser of the machine's memory and `ulimit -v`, as far as they are known."""
    limits = [math.inf]
    with contextlib.suppress(ImportError, OSError, ValueError):
        import resource

        limits += [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), resource.getrlimit(resource.RLIMIT_AS)[0]]
    return min(limit for limit in limits if limit > 0)


def must_fit(what: str, cure: str, bytes_each: int, *counts: int) -> None:
    """`what` names the counts. Estimates are low, so that nothing that would have fitted is refused."""
    if (needed := bytes_each * math.prod(map(int, counts))) > 2**28 and needed > (limit := memory_limit()):
        raise InputError(
            f"{' x '.join(f'{n:,}' for n in counts)} {what} need at least {needed / 1e9:,.1f} GB of memory, "
            f"and the limit here is {limit / 1e9:,.1f} GB. {cure}"
        )
