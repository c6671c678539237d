"""Fetching a feed, with time-outs, retries and a limit on its size. Keys go only to the feed's own origin."""

from __future__ import annotations

import contextlib
import datetime
import email.utils
import functools
import re
import time
from collections.abc import Iterator, Mapping
from http import HTTPStatus
from typing import TYPE_CHECKING, NamedTuple

from bikejax._errors import InputError, without_keys
from bikejax.io.files import proxies

if TYPE_CHECKING:
    import ssl

    import httpx

TIMEOUT_SECONDS = 20.0
ATTEMPTS = 3
# The largest feeds are a few megabytes.
MAX_BYTES = 64 * 2**20
# A server that asks for a longer wait than this is not waited for.
MAX_PAUSE_SECONDS = 60
_FIRST_PAUSE_SECONDS = 0.5
_REDIRECTS = 10

_NEEDS_A_KEY = (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)
_MAY_PASS = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


def is_url(source: object) -> bool:
    return isinstance(source, str) and source.lower().startswith(("http://", "https://"))


def public(url: str) -> str:
    """The URL without its password or query, for messages and `run.json`."""
    return without_keys(re.sub(r"\s", "%20", url))


def origin(url: str) -> str:
    """The server alone, for a service whose key may be anywhere in its address."""
    return "/".join(public(url).split("/")[:3])


class RefusedError(InputError):
    """The server has answered, and asking again would not help."""

    def __init__(self, message: str, status: int = 0, content: bytes = b"") -> None:
        super().__init__(message)
        self.status = status
        self.content = content


class DroppedError(InputError):
    """The server closed the connection with no answer, as some do when a request is too long."""


class BusyError(InputError):
    """The server has asked to be left alone for so many `seconds`."""

    def __init__(self, message: str, seconds: float = 0) -> None:
        super().__init__(message)
        self.seconds = seconds


def pause_asked_for(error: BaseException | None) -> float:
    """The seconds of any `Retry-After` that led to the error, however it has been reworded since."""
    while error is not None:
        if isinstance(error, BusyError):
            return error.seconds
        error = error.__context__
    return 0


class Access(NamedTuple):
    """The URL that the user gave, whose query and password may be keys, and the headers for it."""

    url: str
    headers: Mapping[str, str]

    def applied(self, target: httpx.URL) -> tuple[httpx.URL, Mapping[str, str]]:
        """The address and headers with which to ask for `target`. They have the keys only at the URL's own origin."""
        import httpx

        home = httpx.URL(self.url)
        if not _same_origin(home, target):
            return target, {}
        own_names = {_name_of(pair) for pair in target.query.split(b"&")}
        keys = [pair for pair in home.query.split(b"&") if _name_of(pair) not in own_names]
        query = b"&".join(part for part in (target.query, *keys) if part)
        return target.copy_with(query=query or None, userinfo=target.userinfo or home.userinfo), self.headers


def _same_origin(home: httpx.URL, target: httpx.URL) -> bool:
    """A move from HTTP to HTTPS, on the usual ports, keeps the origin."""
    if target.host != home.host:
        return False
    upgraded = target.scheme == "https" and target.port is None and home.port is None
    return upgraded or (target.scheme, target.port) == (home.scheme, home.port)


def _name_of(query_pair: bytes) -> bytes:
    name, _, _ = query_pair.partition(b"=")
    return name


def _read(response: httpx.Response, name: str) -> bytes:
    import httpx

    deadline = time.monotonic() + TIMEOUT_SECONDS
    content = bytearray()
    for chunk in response.iter_bytes():
        content += chunk
        if len(content) > MAX_BYTES:
            raise InputError(f"{name} is larger than the limit of {MAX_BYTES // 2**20} MB. Is it a GBFS feed?")
        # The client's own time-out restarts with every byte, so a trickle would never trip it.
        if time.monotonic() > deadline:
            raise httpx.ReadTimeout("timed out")
    return bytes(content)


@functools.cache
def _certificates() -> ssl.SSLContext:
    """Loading them takes longer than a poll, so it is done once."""
    import httpx

    return httpx.create_ssl_context()


@contextlib.contextmanager
def _client_for(target: httpx.URL, name: str) -> Iterator[httpx.Client]:
    """A fault of the proxy is told apart from one of the address. Messages leave out the proxy's own, as a key."""
    import httpx

    proxy = proxies.proxy_for(target)
    try:
        client = httpx.Client(timeout=TIMEOUT_SECONDS, verify=_certificates(), proxy=proxy, trust_env=False)
    except (ImportError, ValueError, httpx.InvalidURL) as error:
        cause = "is not a valid HTTP proxy"
        if isinstance(error, ImportError):
            cause = 'is a SOCKS proxy, which needs pip install "httpx[socks]"'
        raise InputError(f"{name} could not be fetched, since its proxy {cause}. Check {proxies.SETTINGS}.") from None
    with client:
        try:
            yield client
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            if proxy is None:
                raise
            raise httpx.ProxyError(str(error)) from None


def _fetch_once(url: str, access: Access, name: str) -> tuple[httpx.Response, bytes]:
    """Redirects are followed here, because the client would take every header but one along to any host."""
    import httpx

    target = httpx.URL(url)
    cookies = httpx.Cookies()
    for _ in range(_REDIRECTS):
        target, headers = access.applied(target)
        with _client_for(target, name) as client:
            client.cookies = cookies
            with client.stream("GET", target, headers=headers) as response:
                if not response.has_redirect_location:
                    return response, _read(response, name)
            cookies = client.cookies
        target = target.join(response.headers["location"])
    raise httpx.TooManyRedirects("too many redirects")


def _asked_pause(response: httpx.Response) -> float:
    """The seconds that `Retry-After` asks for, as a number or as a date. In HTTP every date is in UTC."""
    asked = response.headers.get("retry-after", "")
    with contextlib.suppress(ValueError, OverflowError):
        if asked.isdigit():
            return float(int(asked))
        date = email.utils.parsedate_to_datetime(asked)
        return date.replace(tzinfo=date.tzinfo or datetime.UTC).timestamp() - time.time()
    return 0


class _Failure(NamedTuple):
    cause: str
    worth_retrying: bool
    cure: str = "Check the address, or pass saved files."
    # The seconds that the server asks to be left alone.
    pause: float = 0
    was_dropped: bool = False

    def message(self, name: str) -> str:
        return f"{name} could not be fetched ({self.cause}). {self.cure}"

    def error(self, name: str) -> InputError:
        if self.pause > 0:
            return BusyError(self.message(name), self.pause)
        if self.was_dropped:
            return DroppedError(self.message(name))
        return InputError(self.message(name))


def _no_answer(error: httpx.HTTPError) -> _Failure:
    import httpx

    cause = str(error) or type(error).__name__
    if isinstance(error, httpx.ProxyError):
        return _Failure(cause, worth_retrying=True, cure=f"It is asked by way of a proxy: check {proxies.SETTINGS}.")
    was_dropped = isinstance(error, httpx.RemoteProtocolError | httpx.ReadError | httpx.WriteError)
    return _Failure(cause, worth_retrying=True, was_dropped=was_dropped)


def _refusal(response: httpx.Response) -> _Failure:
    cause = f"HTTP {response.status_code}"
    if response.status_code in _NEEDS_A_KEY:
        cure = "It needs a key: give one in the feed's URL or with --header. Keys go only to that URL's origin."
        return _Failure(cause, worth_retrying=False, cure=cure)
    if response.status_code == HTTPStatus.PROXY_AUTHENTICATION_REQUIRED:
        return _Failure(cause, worth_retrying=False, cure=f"The proxy needs a password: check {proxies.SETTINGS}.")
    if not (response.is_server_error or response.status_code in _MAY_PASS):
        return _Failure(cause, worth_retrying=False)
    pause = _asked_pause(response)
    if pause > MAX_PAUSE_SECONDS:
        cure = f"It asks for a wait of {round(pause):,} seconds, and the limit is {MAX_PAUSE_SECONDS}. Try later."
        return _Failure(cause, worth_retrying=False, cure=cure, pause=pause)
    return _Failure(cause, worth_retrying=True, pause=pause)


def fetch(url: str, access: Access, name: str = "") -> bytes:
    """The content at the URL, which messages call by `name`. A failure that may pass is tried again, after a pause."""
    import httpx

    name = name or public(url)
    failure = _Failure("not yet tried", worth_retrying=True)
    for attempt in range(ATTEMPTS):
        time.sleep(max(failure.pause, _FIRST_PAUSE_SECONDS * (2**attempt - 1)))
        try:
            response, content = _fetch_once(url, access, name)
        except InputError:
            raise
        except (httpx.InvalidURL, httpx.UnsupportedProtocol, ValueError, OverflowError):
            failure = _Failure("not a valid URL", worth_retrying=False)
            break
        except httpx.HTTPError as error:
            failure = _no_answer(error)
            continue
        if response.is_success:
            return content
        failure = _refusal(response)
        if failure.pause > MAX_PAUSE_SECONDS:
            break
        if not failure.worth_retrying:
            raise RefusedError(failure.message(name), response.status_code, content)
    raise failure.error(name)
