"""Driving times from an OSRM server's table service, which are kept for the next run."""

from __future__ import annotations

import contextlib
import io
import itertools
import json
import re
import time
import zipfile
from http import HTTPStatus
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, unquote, urlsplit

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from bikejax._errors import InputError
from bikejax._ledger import Ledger, counted, some
from bikejax.io.files.download import Access, DroppedError, RefusedError, fetch, origin, public
from bikejax.io.files.writing import replace_files, sha256, sole_writer
from bikejax.time.clock import DAY_SECONDS

# A server's default limit is a table of so many sources by as many destinations. A lower one is found by halving.
_BLOCK = 100
_TOO_LARGE = (
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
    HTTPStatus.REQUEST_URI_TOO_LONG,
    HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE,
)
# OSRM closes the connection at a request that is too long. No server's limit is under this many characters.
_SHORT_ADDRESS = 255
# These options of OSRM need a value for each place. One value in the user's address serves them all.
_FOR_EACH_PLACE = ("radiuses", "bearings", "approaches")
_NO_SEGMENT = re.compile(r"(?<!source )(?<!destination )coordinate (?P<number>\d+)")
_SERVICE = "/table/v1/"
# Roads change, so times are asked for again after this long.
_KEPT_SECONDS = 30 * DAY_SECONDS
# Places from earlier runs are kept beside this run's, up to so many.
_MOST_OTHER_PLACES = 500
# A place that is further than this from any road is probably outside the server's map.
_OFF_ROAD_METRES = 500
# Two places on one stretch of road may be given a time that is up to this far below 0.
_ROUNDING_SECONDS = 5

_Rows = Int[np.ndarray, " row"]


class _Known(NamedTuple):
    """What the server has said. A time is NaN until it has been asked for, and infinite where there is no road."""

    points: np.ndarray
    seconds: Float[np.ndarray, "point point"]
    metres_to_road: Float[np.ndarray, " point"]
    since: float

    @classmethod
    def nothing_of(cls, points: np.ndarray, since: float) -> _Known:
        return cls(points, np.full((len(points), len(points)), np.nan, np.float32), np.zeros(len(points)), since)

    def for_points(self, wanted: list[str]) -> _Known:
        """With the wanted points first."""
        others = self.points[~np.isin(self.points, wanted)][:_MOST_OTHER_PLACES].tolist()
        new = _Known.nothing_of(np.array(wanted + others), self.since)
        _, here, there = np.intersect1d(new.points, self.points, return_indices=True)
        new.seconds[np.ix_(here, here)] = self.seconds[np.ix_(there, there)]
        new.metres_to_road[here] = self.metres_to_road[there]
        return new


class _TooBigError(InputError):
    pass


class _NoRoadNearError(InputError):
    """It is about the `number`-th place of one request, counted from 0."""

    def __init__(self, message: str, number: int = 0) -> None:
        super().__init__(message)
        self.number = number


class Osrm:
    """`folder` is where answers are kept, if anywhere."""

    def __init__(self, url: str, folder: Path | None) -> None:
        self.name = f"the OSRM server at {origin(url)}"
        self._access = Access(url, {})
        self._service = public(url).rstrip("/")
        if _SERVICE not in self._service:
            self._service += f"{_SERVICE}driving"
        self._block = _BLOCK
        self._options = parse_qsl(urlsplit(url).query)
        # Options such as `scale_factor` and `exclude` change the times, so each set of them has its own file.
        question = repr((self._service, sorted(self._options)))
        self._path = None if folder is None else folder / f"osrm-{sha256(question.encode())[:16]}.npz"

    def between(self, places: pl.DataFrame, ledger: Ledger) -> Float[np.ndarray, "place place"]:
        """The seconds between places that have `lat` and `lon`. A pair with no road is infinite."""
        points = [f"{lon:.6f},{lat:.6f}" for lon, lat in places["lon", "lat"].rows()]
        wanted = sorted(set(points))
        known = self._stored().for_points(wanted)
        np.fill_diagonal(known.seconds, 0)
        is_missing = np.isnan(known.seconds[: len(wanted), : len(wanted)])
        if is_missing.any():
            try:
                self._fill(known, is_missing)
            finally:
                self._store(known, ledger)
        else:
            ledger.note(f"The driving times were kept from an earlier answer of {self.name}.")

        row = np.searchsorted(wanted, points)
        has_no_road = np.isinf(known.metres_to_road[row])
        if has_no_road.any():
            names = some(places["station_id"].filter(has_no_road), 8)
            ledger.warn(f"By {self.name}, no road is near these places: {names}. Check their coordinates, and its map.")
        is_off_road = (known.metres_to_road[row] > _OFF_ROAD_METRES) & ~has_no_road
        off_road = places["station_id"].filter(is_off_road).unique(maintain_order=True)
        if len(off_road):
            ledger.warn(
                f"By {self.name}, {counted(len(off_road), 'places')} lie over {_OFF_ROAD_METRES} m from any road, so "
                f"their times are too short: {some(off_road, 8)}. Check that its map covers the city."
            )
        return known.seconds[np.ix_(row, row)].astype(float)

    def _fill(self, known: _Known, is_missing: np.ndarray) -> None:
        """New places are asked about with all others, both ways. Then comes whatever else is still missing."""
        everyone = np.arange(len(is_missing))
        is_new = is_missing.mean(axis=1) >= 0.5
        new = everyone[is_new]
        old = everyone[~is_new]
        for sources, destinations in ((new, everyone), (old, new), (old, old)):
            self._fill_between(known, sources, destinations)

    def _fill_between(self, known: _Known, sources: _Rows, destinations: _Rows) -> None:
        block = self._block
        for first, other in itertools.product(range(0, len(sources), block), range(0, len(destinations), block)):
            some_sources = sources[first : first + block]
            some_destinations = destinations[other : other + block]
            if not np.isnan(known.seconds[np.ix_(some_sources, some_destinations)]).any():
                continue
            try:
                self._ask(known, some_sources, some_destinations)
            except _TooBigError:
                if block == 1:
                    raise
                self._block = max(max(len(some_sources), len(some_destinations)) // 2, 1)
                self._fill_between(known, sources, destinations)
                return

    def _ask(self, known: _Known, sources: _Rows, destinations: _Rows) -> None:
        """A place that has no road near it fails a whole request, so that is made again without it."""
        while True:
            stranded = np.flatnonzero(np.isinf(known.metres_to_road))
            known.seconds[stranded] = known.seconds[:, stranded] = np.inf
            np.fill_diagonal(known.seconds, 0)
            sources = np.setdiff1d(sources, stranded)
            destinations = np.setdiff1d(destinations, stranded)
            both = np.union1d(sources, destinations)
            if not (len(sources) and len(destinations)) or len(both) == 1:
                return
            try:
                self._ask_once(known, sources, destinations)
                return
            except _NoRoadNearError as error:
                if error.number >= len(both):
                    raise
                known.metres_to_road[both[error.number]] = np.inf

    def _ask_once(self, known: _Known, sources: _Rows, destinations: _Rows) -> None:
        both = np.union1d(sources, destinations)

        def numbered(rows: _Rows) -> str:
            return ";".join(map(str, np.searchsorted(both, rows)))

        query = f"sources={numbered(sources)}&destinations={numbered(destinations)}"
        for name, value in self._options:
            if name in _FOR_EACH_PLACE:
                query += f"&{name}={';'.join([value] * len(both))}"
            elif name == "annotations":
                query += "&annotations=duration"
        answer = self._answer(f"{self._service}/{';'.join(known.points[both])}?{query}")
        try:
            seconds = np.array(answer["durations"], float).reshape(len(sources), len(destinations))
            for row, waypoint in zip(sources, answer.get("sources") or (), strict=False):
                known.metres_to_road[row] = waypoint.get("distance") or 0
        except (LookupError, TypeError, ValueError, AttributeError):
            raise InputError(f"The answer of {self.name} has no table of durations. Check --osrm.") from None
        if (seconds < -_ROUNDING_SECONDS).any():
            raise InputError(f"The answer of {self.name} has negative durations. Check its profile, and --osrm.")
        known.seconds[np.ix_(sources, destinations)] = np.where(np.isnan(seconds), np.inf, seconds.clip(0))

    def _answer(self, url: str) -> dict[str, Any]:
        refusal = None
        try:
            content = fetch(url, self._access, self.name.replace("the", "The", 1))
        except RefusedError as error:
            refusal = error
            content = error.content
        except DroppedError as error:
            if len(url) <= _SHORT_ADDRESS:
                raise
            raise _TooBigError(str(error)) from None
        answer = {}
        with contextlib.suppress(ValueError, TypeError):
            answer = dict(json.loads(content))
        code = answer.get("code")
        if code == "TooBig" or (refusal is not None and refusal.status in _TOO_LARGE):
            raise _TooBigError(f"Even a table of two places is too big for {self.name}. Check its limits.")
        if code not in (None, "Ok"):
            said = self._without_keys(f"{code}: {answer.get('message', 'no reason given')}")
            message = f"The driving times were refused by {self.name} ({said}). Check --osrm, and its map."
            place = _NO_SEGMENT.search(str(answer.get("message"))) if code == "NoSegment" else None
            if place is None:
                raise InputError(message)
            raise _NoRoadNearError(message, int(place["number"]))
        if refusal is not None:
            raise InputError(f"The driving times were refused by {self.name} (HTTP {refusal.status}). Check --osrm.")
        return answer

    def _without_keys(self, text: str) -> str:
        """A server may repeat the address that it was asked at."""
        address = urlsplit(self._access.url)
        values = [pair.rpartition("=")[-1] for pair in address.query.split("&")]
        prefix, _, _ = address.path.partition(_SERVICE)
        for secret in filter(None, [address.password, address.username, *values, *prefix.split("/")]):
            text = re.sub(rf"(?<!\w)({re.escape(secret)}|{re.escape(unquote(secret))})(?!\w)", "...", text)
        return text

    def _stored(self) -> _Known:
        """A file that is old or damaged counts for nothing."""
        if self._path is not None:
            with contextlib.suppress(OSError, ValueError, LookupError, EOFError, zipfile.BadZipFile):
                with np.load(self._path) as stored:
                    known = _Known(
                        stored["points"], stored["seconds"], stored["metres_to_road"], float(stored["since"])
                    )
                if 0 <= time.time() - known.since < _KEPT_SECONDS:
                    return known
        return _Known.nothing_of(np.array([], str), time.time())

    def _store(self, known: _Known, ledger: Ledger) -> None:
        if self._path is None or np.isnan(known.seconds).sum() == known.seconds.size - len(known.points):
            return
        content = io.BytesIO()
        np.savez(content, **known._asdict())
        try:
            with sole_writer(self._path.parent):
                replace_files(self._path.parent, {self._path.name: content.getvalue()})
        except InputError as error:
            ledger.warn(f"The driving times could not be kept for the next run. {error}")
