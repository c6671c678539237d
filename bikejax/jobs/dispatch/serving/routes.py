"""The HTTP routes. Each checks its key before all else, and a driver's key names its truck."""

from __future__ import annotations

import secrets
from collections.abc import Callable
from http import HTTPStatus

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route

from bikejax._errors import InputError
from bikejax.city.crew.answers import Contradiction, UnknownOrder
from bikejax.city.crew.desk import Desk
from bikejax.city.crew.report import CrewReport
from bikejax.io.inputs.messages import read_event, read_wish
from bikejax.io.stored.dispatch_log import StorageError
from bikejax.io.stored.dispatch_records import BOARD
from bikejax.jobs.dispatch.serving.limits import READS, WRITES, WRONG_KEYS, Allowance, Rate, small_body
from bikejax.jobs.dispatch.serving.phone import for_the_phone
from bikejax.jobs.polling import log
from bikejax.report.html import asset, live_board_html, phone_html
from bikejax.report.summary import Summary

# The key is in the address, so that must reach no cache and no other site.
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Robots-Tag": "noindex",
    "Content-Security-Policy": "frame-ancestors 'none'",
}
_STATUS_OF_ERROR: dict[type, HTTPStatus] = {
    UnknownOrder: HTTPStatus.NOT_FOUND,
    Contradiction: HTTPStatus.CONFLICT,
    StorageError: HTTPStatus.SERVICE_UNAVAILABLE,
}


def path_for(truck: str, key: str) -> str:
    return f"/board/{key}" if truck == BOARD else f"/trucks/{key}"


class CrewRoutes:
    """The desk may have to wait for the disk, so it is called from other threads than the server's.

    Attributes:
        summary: What makes the board's. It must be set before any request comes.
    """

    def __init__(self, desk: Desk) -> None:
        self.summary: Callable[[CrewReport], Summary] | None = None
        self._desk = desk
        self._allowances: dict[tuple[str | None, Rate], Allowance] = {}

    def app(self) -> Starlette:
        routes = [
            Route("/trucks/{key}", self._page),
            Route("/trucks/{key}/worker.js", self._worker),
            Route("/trucks/{key}/order", self._order),
            Route("/trucks/{key}/events", self._event, methods=["POST"]),
            Route("/board/{key}", self._board),
            Route("/board/{key}/events", self._wish, methods=["POST"]),
        ]
        return Starlette(routes=routes, exception_handlers={HTTPException: _refusal, InputError: _refusal})

    def _holder(self, request: Request, *, of_board: bool = False) -> str:
        """The truck whose key it is. The time that this takes says nothing of the keys."""
        given = request.path_params["key"].encode(errors="replace")
        holders = [truck for truck, key in self._desk.keys.items() if secrets.compare_digest(key.encode(), given)]
        holder = holders[0] if holders and (holders[0] == BOARD) == of_board else None
        rate = WRONG_KEYS if holder is None else WRITES if request.method == "POST" else READS
        self._allowances.setdefault((holder, rate), Allowance(rate)).spend()
        if holder is None:
            raise HTTPException(HTTPStatus.NOT_FOUND, "This link is not valid. Ask the dispatcher for yours.")
        return holder

    async def _page(self, request: Request) -> Response:
        return HTMLResponse(phone_html(self._holder(request)), headers=_HEADERS)

    async def _worker(self, request: Request) -> Response:
        self._holder(request)
        # The page is one level above this script, so its scope must be allowed.
        headers = _HEADERS | {"Service-Worker-Allowed": "/"}
        return Response(asset("phone_worker.js"), headers=headers, media_type="text/javascript")

    async def _order(self, request: Request) -> Response:
        instruction = await run_in_threadpool(self._desk.instruction, self._holder(request))
        return JSONResponse(for_the_phone(instruction), headers=_HEADERS)

    async def _event(self, request: Request) -> Response:
        truck = self._holder(request)
        event = read_event(await small_body(request))
        instruction = await run_in_threadpool(self._desk.hear, truck, event)
        return JSONResponse(for_the_phone(instruction), headers=_HEADERS)

    async def _board(self, request: Request) -> Response:
        self._holder(request, of_board=True)
        return HTMLResponse(await run_in_threadpool(self._board_html), headers=_HEADERS)

    def _board_html(self) -> str:
        assert self.summary is not None
        crew = self._desk.report()
        return live_board_html(self.summary(crew), crew.view.served.stations["station_id", "name"].rows())

    async def _wish(self, request: Request) -> Response:
        self._holder(request, of_board=True)
        await run_in_threadpool(self._desk.obey, read_wish(await small_body(request)))
        return JSONResponse({}, headers=_HEADERS)


async def _refusal(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return JSONResponse({"error": error.detail}, error.status_code, {**_HEADERS, **(error.headers or {})})
    if isinstance(error, StorageError):
        log.warning("%s", error)
    status = _STATUS_OF_ERROR.get(type(error), HTTPStatus.BAD_REQUEST)
    return JSONResponse({"error": str(error)}, status, _HEADERS)
