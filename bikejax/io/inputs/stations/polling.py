"""Fetching a status again and again."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from bikejax._errors import InputError
from bikejax.io.files.download import is_url
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.gbfs.feed import Feed
from bikejax.io.inputs.stations.listing import Status, open_status, status_of
from bikejax.options.declaring import Source


class FeedError(InputError):
    """A fault of a live feed, which may have passed by the next poll."""


@contextlib.contextmanager
def reading(source: Source) -> Iterator[None]:
    """An error in reading a URL becomes a `FeedError`."""
    try:
        yield
    except InputError as error:
        if is_url(source):
            raise FeedError(str(error)) from None
        raise


class Poller:
    """A feed's list of documents is read once, and again only after a poll has failed.

    Attributes:
        time_to_live: The seconds for which the last status said that it would not change.
    """

    def __init__(self, source: Source) -> None:
        self.time_to_live = 0.0
        self._source = source
        self._feed: Feed | None = None

    def poll(self, space: Workspace) -> Status:
        known = self._feed
        self._feed = None
        with reading(self._source):
            again = None if known is None else known.polled_again(space)
            status = open_status(space, self._source) if again is None else status_of(again)
        if status.feed is not None:
            self._feed = status.feed
            self.time_to_live = status.feed.time_to_live()
        return status
