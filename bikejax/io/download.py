"""Fetching a feed, with time-outs, retries and a limit on its size. Keys go only to the feed's own origin."""

from __future__ import annotations

import contextlib
import email.utils
import re
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from bikejax._errors import InputError, without_keys

if TYPE_CHECKING:
    import httpx

TIMEOUT_SECONDS = 20.0
ATTEMPTS = 3
MAX_BYTES = 64 * 2**20
MAX_PAUSE_SECONDS = 60
_FIRST_PAUSE_SECONDS = 0.5
_REDIRECTS = 10


def is_url(source: object) -> bool:
    return isinstance(source, str) and source.lower().startswith(("http://", "https://"))


def public(url: str) -> str:
    """The URL without its password or query, for messages and `run.json`."""
    return without_keys(re.sub(r"\s", "%20", url))


class Access(NamedTuple):
    """The URL that the user gave, whose query and password may be keys, and the headers for it."""

    url: str
    headers: Mapping[str, str]

    def applied(self, target: "httpx.URL") -> tuple["httpx.URL", Mapping[str, str]]:
        """The address and headers with which to ask for `target`. A move from HTTP to HTTPS keeps the origin."""
        import httpx

        home = httpx.URL(self.url)
        upgraded = (target.scheme, target.port) == ("https", None) and home.port is None
        if target.host != home.host or not (upgraded or (target.scheme, target.port) == (home.scheme, home.port)):
            return target, {}
        own = {pair.partition(b"=")[0] for pair in target.query.split(b"&")}
        added = [pair for pair in home.query.split(b"&") if pair.partition(b"=")[0] not in own]
        query = b"&".join(filter(None, [target.query, *added]))
        return target.copy_with(query=query or None, userinfo=target.userinfo or home.userinfo), self.headers


def _read(response: "httpx.Response", url: str) -> bytes:
    import httpx

    deadline, content = time.monotonic() + TIMEOUT_SECONDS, bytearray()
    for chunk in response.raise_for_status().iter_bytes():
        content += chunk
        if len(content) > MAX_BYTES:
            raise InputError(f"{public(url)} is larger than the limit of {MAX_BYTES // 2**20} MB. Is it a GBFS feed?")
        # The client's own time-out restarts with every byte, so a trickle would never trip it.
        if time.monotonic() > deadline:
            raise httpx.ReadTimeout("timed out")
    return bytes(content)


def _fetch_once(url: str, access: Access) -> bytes:
    """Redirects are followed here, because the client would take every header but one along to any host."""
    import httpx

    target = httpx.URL(url)
    with httpx.Client(timeout=TIMEOUT_SECONDS) as client:
        for _ in range(_REDIRECTS):
            target, headers = access.applied(target)
            with client.stream("GET", target, headers=headers) as response:
                if not response.has_redirect_location:
                    return _read(response, url)
                target = target.join(response.headers["location"])
    raise httpx.TooManyRedirects("too many redirects")


def _asked_pause(response: "httpx.Response") -> float:
    """`Retry-After` is a number of seconds or a date."""
    asked = response.headers.get("retry-after", "")
    with contextlib.suppress(ValueError, OverflowError):
        return int(asked) if asked.isdigit() else email.utils.parsedate_to_datetime(asked).timestamp() - time.time()
    return 0


def fetch(url: str, access: Access) -> bytes:
    import httpx

    pause, cure = 0.0, "Check the address, or pass saved files."
    for attempt in range(ATTEMPTS):
        time.sleep(max(pause, _FIRST_PAUSE_SECONDS * (2**attempt - 1)))
        try:
            return _fetch_once(url, access)
        except InputError:
            raise
        except httpx.HTTPStatusError as error:
            code, pause = error.response.status_code, _asked_pause(error.response)
            cause = f"HTTP {code}"
            if code in (401, 403):
                cure = "It needs a key: give one in the feed's URL or with --header. Keys go only to that URL's origin."
            if not (error.response.is_server_error or code in (408, 429)):
                break
            if pause > MAX_PAUSE_SECONDS:
                cure = (
                    f"It asks for a wait of {round(pause):,} seconds, and the limit is {MAX_PAUSE_SECONDS}. Try later."
                )
                break
        except (httpx.InvalidURL, httpx.UnsupportedProtocol, ValueError, OverflowError):
            cause = "not a valid URL"
            break
        except httpx.HTTPError as error:
            cause = str(error) or type(error).__name__
    raise InputError(f"{public(url)} could not be fetched ({cause}). {cure}")
