"""The proxy that the environment sets for an address.

httpx would read every one of those variables before it sees an address, and fail at one that does not even apply.
"""

from __future__ import annotations

import contextlib
import ipaddress
import urllib.request
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import httpx

SETTINGS = "HTTP_PROXY, HTTPS_PROXY, ALL_PROXY and NO_PROXY"


def proxy_for(target: httpx.URL) -> str | None:
    """None if the address is to be asked directly."""
    proxies = urllib.request.getproxies()
    proxy = proxies.get(target.scheme) or proxies.get("all")
    exemptions = [entry.strip().lower() for entry in proxies.get("no", "").split(",")]
    if not proxy or any(_exempts(entry, target) for entry in exemptions if entry):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def _exempts(entry: str, target: httpx.URL) -> bool:
    """An entry of `NO_PROXY` is `*`, an address or a range of them, or a domain with or without a scheme and a port."""
    if entry == "*":
        return True
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(target.host) in ipaddress.ip_network(entry.strip("[]"), strict=False)
    domain = entry.removeprefix(f"{target.scheme}://").lstrip("*.")
    with_port = target.netloc.decode()
    return any(f".{name}".endswith(f".{domain}") for name in (target.host, with_port))
