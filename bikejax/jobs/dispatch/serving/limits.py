"""How much a caller may send, and how often."""

from __future__ import annotations

import asyncio
import time
from http import HTTPStatus
from typing import NamedTuple

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request

_LARGEST_BODY = 4096
# A larger body is read this far and thrown away. A sender that is cut off in the middle would never see the reply.
_MOST_DISCARDED = 64 * 2**20
_BODY_SECONDS = 10


class Rate(NamedTuple):
    """So many requests may come at once, and then so many a second."""

    burst: int
    a_second: float


# For each key. They leave room for a phone that has been offline, and for a program that drives a simulated truck.
READS = Rate(300, 50)
WRITES = Rate(200, 20)
# For all wrong keys together. Those never count against a right one.
WRONG_KEYS = Rate(100, 5)


class Allowance:
    """A token bucket. Only the server's one thread may use it."""

    def __init__(self, rate: Rate) -> None:
        self._rate = rate
        self._left = float(rate.burst)
        self._since = time.monotonic()

    def spend(self) -> None:
        now = time.monotonic()
        self._left = min(self._left + (now - self._since) * self._rate.a_second, self._rate.burst)
        self._since = now
        if self._left < 1:
            raise HTTPException(HTTPStatus.TOO_MANY_REQUESTS, "Too many requests. Wait a moment.", {"Retry-After": "1"})
        self._left -= 1


async def small_body(request: Request) -> bytes:
    kept = b""
    size = 0
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            async for part in request.stream():
                size += len(part)
                if size <= _LARGEST_BODY:
                    kept += part
                elif size > _MOST_DISCARDED:
                    break
    except (TimeoutError, ClientDisconnect):
        if max(size, _stated_size(request)) <= _LARGEST_BODY:
            raise HTTPException(HTTPStatus.REQUEST_TIMEOUT, "The body did not arrive whole.") from None
    if max(size, _stated_size(request)) > _LARGEST_BODY:
        raise HTTPException(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"A body may have at most {_LARGEST_BODY:,} bytes.")
    return kept


def _stated_size(request: Request) -> int:
    """The server has checked that it is a number."""
    return int(request.headers.get("content-length", 0))
