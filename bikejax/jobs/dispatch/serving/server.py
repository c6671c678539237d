"""The server's life: its socket, its thread, and the links to it."""

from __future__ import annotations

import contextlib
import ipaddress
import re
import socket
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

import polars as pl
import uvicorn

from bikejax._errors import InputError
from bikejax._paths import path_of
from bikejax.city.crew.desk import Desk
from bikejax.city.crew.report import CrewReport
from bikejax.io.files.writing import replace_files, sole_writer, table_bytes
from bikejax.io.stored.dispatch_log import DispatchLog
from bikejax.io.stored.dispatch_records import BOARD
from bikejax.jobs.dispatch.request import DispatchRequest
from bikejax.jobs.dispatch.serving.routes import CrewRoutes, path_for
from bikejax.jobs.polling import log
from bikejax.options.values import host_and_port
from bikejax.report.summary import Summary

LINKS = "links.csv"
# Requests that are under way get this long when the server stops.
_SHUTDOWN_SECONDS = 3


@contextlib.contextmanager
def serving(request: DispatchRequest) -> Iterator[CrewServer]:
    """The folder and the port are taken at once, so that a second run stops before it does any work."""
    assert request.output is not None
    folder = path_of(request.output)
    with DispatchLog.kept_in(folder) as dispatch_log, _listening(request.serve, folder) as listener:
        server = CrewServer(Desk(dispatch_log, request.stops), listener, folder, request.public_url)
        with contextlib.closing(server):
            yield server


def _listening(address: int | str | None, folder: Path) -> socket.socket:
    """The port 0 stands for any that is free. That of the last run is tried first, so that the links stay the same."""
    host, port = host_and_port("--serve", address)
    if not port:
        with contextlib.suppress(OSError, ValueError, InputError):
            if last := re.search(r"http://\S+:(\d+)/", (folder / LINKS).read_text(encoding="utf-8")):
                return _bound(host, int(last[1]))
    return _bound(host, port)


def _bound(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise InputError(f"Cannot listen on {host}:{port} ({error.strerror}). Give another --serve.") from None
    # Connections inherit this. Without it, each reply would wait for an acknowledgement of its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class CrewServer:
    """It runs in a thread of its own, beside the polls."""

    def __init__(self, desk: Desk, listener: socket.socket, folder: Path, public_url: str | None) -> None:
        self.desk = desk
        self._folder = folder
        self._routes = CrewRoutes(desk)
        self._linked: dict[str, str] = {}
        host, self._port, *_ = listener.getsockname()
        self._host = ipaddress.ip_address(host)
        self._public_url = public_url
        # An access log would hold the keys.
        config = uvicorn.Config(
            self._routes.app(),
            http="h11",
            ws="none",
            lifespan="off",
            log_config=None,
            access_log=False,
            server_header=False,
            timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=([listener],), daemon=True)

    def link(self, truck: str) -> str:
        """For a phone. The board's is that of `BOARD`."""
        base = self._public_url or self._url(everywhere=socket.gethostname())
        return base.rstrip("/") + path_for(truck, self.desk.keys[truck])

    def local_link(self, truck: str) -> str:
        """For a program on this computer."""
        return self._url(everywhere="localhost") + path_for(truck, self.desk.keys[truck])

    def _url(self, everywhere: str) -> str:
        """`everywhere` is the name to use if it listens on every address."""
        host = f"[{self._host}]" if self._host.version == 6 else str(self._host)
        return f"http://{everywhere if self._host.is_unspecified else host}:{self._port}"

    def show(self, summary: Callable[[CrewReport], Summary]) -> None:
        """After each poll, with what makes the board's summary. The first call lets the requests in."""
        self._routes.summary = summary
        if self._thread.ident is None:
            self._thread.start()
            log.info("Serving on port %s. The links are in %s.", self._port, self._folder / LINKS)
            if not self._host.is_loopback:
                log.warning(
                    "Other computers can connect, with no encryption. Beyond a private network, put TLS in front."
                )
        if self.desk.keys != self._linked:
            self._write_links()

    def _write_links(self) -> None:
        trucks = sorted(self.desk.keys, key=lambda truck: truck == BOARD)
        links = pl.DataFrame({"truck": [truck or None for truck in trucks], "url": [*map(self.link, trucks)]})
        with sole_writer(self._folder):
            replace_files(self._folder, {LINKS: table_bytes(links, LINKS)}, private=True)
        self._linked = self.desk.keys

    def close(self) -> None:
        if self._thread.ident is not None:
            self._server.should_exit = True
            self._thread.join()
