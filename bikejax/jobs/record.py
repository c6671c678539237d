"""Recording a history of the stations' status. It needs no JAX."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import polars as pl

from bikejax._errors import InputError
from bikejax._ledger import Ledger, counted, distinct, some
from bikejax._paths import path_of
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.stations.freshness import status_time
from bikejax.io.inputs.stations.listing import clock_of
from bikejax.io.inputs.stations.polling import Poller, reading
from bikejax.io.inputs.stations.status import read_status
from bikejax.io.stored.recorded_status import add_poll
from bikejax.jobs.polling import NewWarnings, keep_polling, log
from bikejax.options.declaring import Source
from bikejax.options.shared import Options
from bikejax.options.values import seconds_between_polls
from bikejax.time.instants import Instant


def record(
    feed: Source,
    output: str | os.PathLike[str],
    *,
    every: float | None = None,
    timezone: str | None = None,
    headers: str | Sequence[str] | Mapping[str, str] | None = None,
) -> Path:
    """Adds a poll of the feed to the history in the folder `output`, which `status_history` reads, and returns that.

    A poll that the history has already is passed over.

    Args:
        feed: The URL of gbfs.json, or a status in any form that `plan` takes.
        output: The folder.
        every: Keep polling at this many seconds, or as the feed's ttl allows, until a `KeyboardInterrupt`.
        timezone: The city's zone, if the feed has none.
        headers: For a feed that needs a key.
    """
    options = Options(timezone=timezone, headers=headers)
    folder = path_of(output)
    poller = Poller(feed)
    tell = NewWarnings()

    def poll() -> None:
        ledger = Ledger()
        with Workspace(ledger, {}, None, options.headers) as space, reading(feed):
            space.reads_types = True
            time, rows = _polled(options, poller, space)
        tell(ledger.warnings)
        path, is_new = add_poll(folder, time, rows)
        outcome = f"was added to {path}" if is_new else "is in the history already"
        log.info(
            "The status of %s at %s %s.", counted(len(rows), "stations"), f"{time.shown:%Y-%m-%d %H:%M:%S}", outcome
        )

    if every is None:
        poll()
    else:
        keep_polling(seconds_between_polls("--every", every), poller, poll, failed=lambda cause: None)
    return folder


def _polled(options: Options, poller: Poller, space: Workspace) -> tuple[Instant, pl.DataFrame]:
    """A status that does not say when it was taken is of now."""
    status = poller.poll(space)
    clock = clock_of(options, [] if status.feed is None else [status.feed])
    rows = pl.concat(read_status(table, clock) for table in status.tables)
    rows = rows.unique("station_id", keep="last", maintain_order=True)
    if not rows["bikes"].count():
        raise InputError(f"{status.tables[0].name} has no station with a count of bikes.")
    time = status_time(status.tables[-1], clock, space.ledger, is_live=True)
    now = Instant.now(clock.timezone or "UTC")
    if unknown := distinct(rows["unknown_types"].drop_nulls()):
        space.ledger.warn(
            f"The feed does not describe the vehicles {some(unknown)}, so their stations' ebikes are blank."
        )
    rows = rows.with_columns(ebikes=pl.when(pl.col("unknown_types").is_null()).then("ebikes"))
    return time or now, rows.with_columns(is_installed=pl.col("is_installed") & pl.col("status"))
