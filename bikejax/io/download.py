"""Fetching a feed, with time-outs, retries and a limit on its size."""

from __future__ import annotations

import time
from urllib.parse import urlsplit

from bikejax._errors import InputError

TIMEOUT_SECONDS = 20.0
ATTEMPTS = 3
MAX_BYTES = 64 * 2**20
_FIRST_PAUSE_SECONDS = 0.5


def is_url(source: object) -> bool:
    return isinstance(source, str) and source.lower().startswith(("http://", "https://"))


def public(url: str) -> str:
    """The URL without the password or query, where keys are kept, for messages and `run.json`."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


def _fetch_once(url: str) -> bytes:
    import httpx

    deadline, content = time.monotonic() + TIMEOUT_SECONDS, bytearray()
    with httpx.stream("GET", url, timeout=TIMEOUT_SECONDS, follow_redirects=True) as response:
        response.raise_for_status()
        for chunk in response.iter_bytes():
            content += chunk
            if len(content) > MAX_BYTES:
                raise InputError(
                    f"{public(url)} is larger than the limit of {MAX_BYTES // 2**20} MB. Is it a GBFS feed?"
                )
            # The client's own time-out restarts with every byte, so a trickle would never trip it.
            if time.monotonic() > deadline:
                raise httpx.ReadTimeout("timed out")
    return bytes(content)


def fetch(url: str) -> bytes:
    import httpx

    for attempt in range(ATTEMPTS):
        time.sleep(_FIRST_PAUSE_SECONDS * (2**attempt - 1))
        try:
            return _fetch_once(url)
        except httpx.HTTPStatusError as error:
            cause = f"HTTP {error.response.status_code}"
            if not (error.response.is_server_error or error.response.status_code in (408, 429)):
                break
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            cause = str(error) or type(error).__name__
    raise InputError(f"{public(url)} could not be fetched ({cause}). Check the address, or pass saved files.")
