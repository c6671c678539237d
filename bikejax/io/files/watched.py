"""A small file that a command which keeps running looks at again and again."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Generic, TypeVar

from bikejax._ledger import Ledger
from bikejax._paths import path_of
from bikejax.io.files.formats import is_path
from bikejax.io.files.workspace import Workspace
from bikejax.options.declaring import Source

_Content = TypeVar("_Content")


class Watched(Generic[_Content]):
    """One plain file is read again only when its bytes have changed. Any other source is read each time.

    Attributes:
        last: What was last read without an error.
    """

    def __init__(self, source: Source) -> None:
        self.last: _Content | None = None
        self._source = source
        self._bytes: bytes | None = None
        self._remarks = Ledger()

    def latest(self, space: Workspace, read: Callable[[Workspace], _Content]) -> _Content:
        """What was said in reading it is said again each time."""
        content = self._bytes_now()
        if self.last is None or content is None or content != self._bytes:
            aside = space.unrecorded()
            self.last = read(aside)
            self._bytes = content
            self._remarks = aside.ledger
        space.ledger.add(self._remarks)
        return self.last

    def _bytes_now(self) -> bytes | None:
        with contextlib.suppress(OSError):
            if is_path(self._source):
                return path_of(self._source).read_bytes()
        return None
