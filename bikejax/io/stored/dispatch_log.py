"""`dispatch.sqlite`: the keys, the trucks, and every order and answer. It is all the state that a server has.

It uses SQLite's rollback journal, so whatever has been committed is in the one file, and on the disk.
"""

from __future__ import annotations

import contextlib
import functools
import json
import secrets
import sqlite3
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar, cast

from bikejax._errors import InputError
from bikejax.io.files.writing import sole_keeper
from bikejax.io.stored.dispatch_records import Answer, OrderRecord, OrderState, TruckRecord
from bikejax.time.instants import Instant

FILE_NAME = "dispatch.sqlite"
FORMAT_VERSION = 1
# The letters "bjax".
_APPLICATION_ID = 0x626A6178
_KEY_BYTES = 24
_WAIT_FOR_OTHERS_SECONDS = 5
# Times are compared as text, which is by the city's clock. This margin covers a change of that clock.
_CLOCK_CHANGE_MINUTES = 120

# Each event reads every truck and open order again, so those rows are not parsed each time.
_ROWS_REMEMBERED = 1024

_TIMES = {"placed", "heard", "break_until", "issued", "arrive", "due", "closed"}
_SCHEMA = f"""
    BEGIN;
    CREATE TABLE keys (truck TEXT PRIMARY KEY, key TEXT NOT NULL UNIQUE);
    CREATE TABLE trucks (
        truck TEXT PRIMARY KEY, capacity INTEGER NOT NULL, load INTEGER NOT NULL, ebikes INTEGER NOT NULL,
        listed_start TEXT NOT NULL, listed_load INTEGER NOT NULL, listed_ebikes INTEGER NOT NULL,
        station_id TEXT, metres REAL NOT NULL, lat REAL, lon REAL, placed TEXT,
        heard TEXT, break_until TEXT, pinned TEXT
    );
    CREATE TABLE orders (
        id INTEGER PRIMARY KEY AUTOINCREMENT, truck TEXT NOT NULL, station_id TEXT NOT NULL,
        issued TEXT NOT NULL, arrive TEXT NOT NULL, due TEXT NOT NULL,
        leave INTEGER NOT NULL, move INTEGER NOT NULL, leave_electric INTEGER, move_electric INTEGER NOT NULL,
        saving REAL NOT NULL, state TEXT NOT NULL, closed TEXT,
        moved INTEGER, moved_electric INTEGER, stock_after INTEGER
    );
    CREATE UNIQUE INDEX one_open_order ON orders (truck) WHERE state = 'open';
    CREATE INDEX orders_by_closing ON orders (closed);
    CREATE TABLE events (
        truck TEXT NOT NULL, id TEXT NOT NULL, time TEXT NOT NULL, kind TEXT NOT NULL, body TEXT NOT NULL,
        PRIMARY KEY (truck, id)
    );
    CREATE TABLE forbidden (station_id TEXT PRIMARY KEY);
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {FORMAT_VERSION};
    COMMIT;
"""

_Record = TypeVar("_Record", TruckRecord, OrderRecord)


class StorageError(InputError):
    """The database cannot be read or written just now, so nothing was changed."""


class DispatchLog:
    """Use it within `transaction`, from one thread at a time.

    Attributes:
        zone: The city's, for the times that are read.
    """

    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self.zone: str | None = None
        self._path = path
        self._connection = connection

    @classmethod
    @contextlib.contextmanager
    def kept_in(cls, folder: Path) -> Iterator[DispatchLog]:
        """For the one run that serves from that folder."""
        path = folder / FILE_NAME
        with sole_keeper(path), cls._opened(path, may_be_new=True) as log:
            yield log

    @classmethod
    @contextlib.contextmanager
    def read_from(cls, place: Path, zone: str | None) -> Iterator[DispatchLog]:
        """From the file or its folder, even while a server writes to it."""
        path = place if place.is_file() else place / FILE_NAME
        if not path.is_file():
            raise InputError(f"{place} has no {FILE_NAME}. Give the output folder of bikejax dispatch --serve.")
        with cls._opened(path, may_be_new=False) as log, log.transaction():
            log.zone = zone
            yield log

    @classmethod
    @contextlib.contextmanager
    def _opened(cls, path: Path, *, may_be_new: bool) -> Iterator[DispatchLog]:
        with contextlib.ExitStack() as held:
            try:
                connection = sqlite3.connect(
                    path, _WAIT_FOR_OTHERS_SECONDS, isolation_level=None, check_same_thread=False
                )
                held.callback(connection.close)
                connection.execute("PRAGMA synchronous = EXTRA")
                is_new = not connection.execute("SELECT 1 FROM sqlite_master").fetchone()
                if is_new and may_be_new:
                    connection.executescript(_SCHEMA)
                (application,) = connection.execute("PRAGMA application_id").fetchone()
                (version,) = connection.execute("PRAGMA user_version").fetchone()
            except sqlite3.Error as error:
                raise InputError(f"{path} cannot be opened ({error}). Move it, or choose another folder.") from None
            if application != _APPLICATION_ID:
                raise InputError(f"{path} is not a database of bikejax's orders. Move it, or choose another folder.")
            if version > FORMAT_VERSION:
                raise InputError(f"{path} has format {version}, from a later release. Upgrade bikejax.")
            yield cls(path, connection)

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """All of its changes are on the disk when it ends, or after an error none is."""
        try:
            with self._connection:
                self._connection.execute("BEGIN")
                yield
        except sqlite3.DatabaseError as error:
            raise StorageError(f"{self._path.name} cannot be used just now ({error}). Check its disk.") from error

    def keys(self) -> dict[str, str]:
        return dict(self._connection.execute("SELECT truck, key FROM keys ORDER BY rowid"))

    def give_key(self, truck: str) -> None:
        key = secrets.token_urlsafe(_KEY_BYTES)
        self._connection.execute("INSERT INTO keys VALUES (?, ?)", (truck, key))

    def trucks(self) -> dict[str, TruckRecord]:
        return {record.truck: record for record in self._select(TruckRecord, "trucks")}

    def truck(self, name: str) -> TruckRecord:
        (record,) = self._select(TruckRecord, "trucks WHERE truck = ?", name)
        return record

    def save_truck(self, record: TruckRecord) -> None:
        self._save("trucks", record)

    def order(self, number: int) -> OrderRecord | None:
        return next(iter(self._select(OrderRecord, "orders WHERE id = ?", number)), None)

    def open_orders(self) -> dict[str, OrderRecord]:
        return {order.truck: order for order in self._select(OrderRecord, "orders WHERE state = 'open'")}

    def open_order(self, truck: str) -> OrderRecord | None:
        return next(iter(self._select(OrderRecord, "orders WHERE state = 'open' AND truck = ?", truck)), None)

    def closed_between(self, first: Instant, last: Instant) -> list[OrderRecord]:
        """In the order in which they were answered or withdrawn."""
        orders = self._select(OrderRecord, "orders WHERE closed BETWEEN ? AND ?", *_around(first, last))
        within = [order for order in orders if order.closed is not None and first <= order.closed <= last]
        return sorted(within, key=lambda order: (order.closed, order.id))

    def answers(self, state: OrderState, after: Instant, until: Instant) -> list[Answer]:
        """The oldest first. Each of a driver's events needs these, so SQLite compares the times and none is parsed."""
        query = f"""
            SELECT {", ".join(Answer._fields)} FROM orders
            WHERE closed BETWEEN ? AND ? AND state = ?
                AND julianday(closed) > julianday(?) AND julianday(closed) <= julianday(?)
            ORDER BY julianday(closed), id
        """
        values = *_around(after, until), state, after.as_text(), until.as_text()
        return list(map(Answer._make, self._connection.execute(query, values)))

    def save_order(self, order: OrderRecord) -> OrderRecord:
        """A new one is returned with its id."""
        return order._replace(id=self._save("orders", order))

    def withdraw(self, order: OrderRecord, now: Instant) -> None:
        self.save_order(order._replace(state=OrderState.WITHDRAWN, closed=now))

    def add_event(self, truck: str, event_id: str, time: Instant, kind: str, body: Mapping[str, Any]) -> bool:
        """False if that truck has sent that id before."""
        row = truck, event_id, time.as_text(), kind, json.dumps(body)
        return self._connection.execute("INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?, ?)", row).rowcount > 0

    def forbidden(self) -> list[str]:
        return [station for (station,) in self._connection.execute("SELECT station_id FROM forbidden ORDER BY rowid")]

    def forbid(self, station: str) -> None:
        self._connection.execute("INSERT OR IGNORE INTO forbidden VALUES (?)", (station,))

    def allow(self, station: str) -> None:
        self._connection.execute("DELETE FROM forbidden WHERE station_id = ?", (station,))

    def _select(self, kind: type[_Record], rows: str, *values: Any) -> list[_Record]:
        found = self._connection.execute(f"SELECT {', '.join(kind._fields)} FROM {rows}", values)
        return [_as_record(cast(Hashable, kind), row, self.zone) for row in found]

    def _save(self, table: str, record: TruckRecord | OrderRecord) -> int | None:
        values = [value.as_text() if isinstance(value, Instant) else value for value in record]
        columns = ", ".join(record._fields)
        marks = ", ".join("?" * len(values))
        return self._connection.execute(f"REPLACE INTO {table} ({columns}) VALUES ({marks})", values).lastrowid


def _around(first: Instant, last: Instant) -> tuple[str, str]:
    return first.after(-_CLOCK_CHANGE_MINUTES).as_text(), last.after(_CLOCK_CHANGE_MINUTES).as_text()


@functools.lru_cache(_ROWS_REMEMBERED)
def _as_record(kind: Any, row: tuple[Any, ...], zone: str | None) -> Any:
    def read(column: str, value: Any) -> Any:
        return Instant.from_text(value, zone) if column in _TIMES and value is not None else value

    return kind(*map(read, kind._fields, row))
