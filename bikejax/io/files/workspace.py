"""What the readers of one run share: a scratch folder, the user's settings, and the ledger."""

from __future__ import annotations

import copy
import hashlib
import itertools
import re
import tempfile
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self

from bikejax._errors import InputError
from bikejax._ledger import Ledger, some
from bikejax.io.files.headers import ROLES

# Polars gives the system's words for a full disk, and no error number.
_DISK_FULL = re.compile("No space left on device|Disk quota exceeded|File too large")


def _no_scratch_space(cause: str | None) -> InputError:
    return InputError(
        f"The temporary folder cannot be written ({cause}). Free some space there, or set TMPDIR to another folder."
    )


class Workspace:
    """Use it in a `with`, which removes the scratch folder, and turns the system's errors into `InputError`.

    Attributes:
        columns: The headers that the user has named, by role.
        columns_used: The roles among those that some table has.
        encoding: The code page of files that are not in Unicode, if the user has given one.
        headers: The HTTP headers for a feed.
        reads_types: Whether the types of bike are read, where the files have them.
        needs_types: Whether the files must have them. Scooters then count as no bikes.
    """

    def __init__(self, ledger: Ledger, columns: Mapping[str, str], encoding: str | None, headers: Any = None) -> None:
        unknown = set(columns) - set(ROLES)
        if unknown:
            raise InputError(f"--columns names {some(unknown)}, which is no role. The roles are {', '.join(ROLES)}.")
        self.ledger = ledger
        self.columns = columns
        self.columns_used: set[str] = set()
        self.encoding = encoding
        self.reads_types = False
        self.needs_types = False
        self.headers: Mapping[str, str] = headers or {}
        try:
            self._folder = tempfile.TemporaryDirectory(prefix="bikejax-", ignore_cleanup_errors=True)
        except OSError as error:
            raise _no_scratch_space(error.strerror) from None
        self._scratch_numbers = itertools.count(1)
        self._hashing = ThreadPoolExecutor(max_workers=1)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, failure: BaseException | None, __: object) -> None:
        self._hashing.shutdown(wait=False, cancel_futures=failure is not None)
        self._folder.cleanup()
        if failure is None or isinstance(failure, InputError):
            return
        disk_full = _DISK_FULL.search(str(failure))
        if disk_full:
            raise _no_scratch_space(disk_full.group()) from failure
        if isinstance(failure, OSError):
            raise InputError(f"An input cannot be read ({failure}). Check its name and its permissions.") from failure

    def unrecorded(self) -> Self:
        """The same workspace with a ledger that is thrown away, for a look that should leave no remarks."""
        aside = copy.copy(self)
        aside.ledger = Ledger()
        return aside

    def check_columns(self) -> None:
        """Once all is read, a name given in `--columns` and never found is a mistake."""
        unused = set(self.columns) - self.columns_used
        if unused:
            role = min(unused)
            raise InputError(f"--columns gives {role}={self.columns[role]}, but no input has that column.")

    def scratch(self) -> Path:
        """A new path for a temporary file. It is a number, because names from inside an archive cannot be trusted."""
        return Path(self._folder.name, str(next(self._scratch_numbers)))

    def record(self, name: str, path: Path) -> None:
        """Lists a file among the run's inputs."""
        if name not in self.ledger.inputs:
            self.ledger.inputs[name] = self._hashing.submit(_fingerprint_of_file, path)

    def record_bytes(self, name: str, content: bytes) -> None:
        """Lists a download or a data frame among the run's inputs."""
        self.ledger.inputs[name] = self._hashing.submit(_fingerprint, content)


def _fingerprint(content: bytes) -> dict[str, Any]:
    return {"bytes": len(content), "sha256": hashlib.sha256(content).hexdigest()}


def _fingerprint_of_file(path: Path) -> dict[str, Any]:
    with path.open("rb") as stream:
        return {"bytes": path.stat().st_size, "sha256": hashlib.file_digest(stream, "sha256").hexdigest()}
