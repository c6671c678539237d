"""From what the user points at (files, folders, globs, archives) to plain files on disk."""

from __future__ import annotations

import copy
import dataclasses
import glob
import gzip
import hashlib
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path, PurePosixPath
from typing import IO, Any, Self

from bikejax._errors import InputError
from bikejax._ledger import Ledger, some
from bikejax.io.headers import ROLES

MAX_UNPACKED_BYTES = 32 * 2**30
# Trip files pack about 5 to 30 to one. The ratio is checked only past the allowance.
MAX_PACKING_RATIO = 200
PACKING_ALLOWANCE = 64 * 2**20
MAX_NESTING = 3
_FULL = "No space left on device|Disk quota exceeded|File too large"
_TEMPORARY = "Free some space there, or set TMPDIR to another folder."

_DATA_SUFFIXES = {".csv", ".tsv", ".txt", ".gz", ".zip", ".xlsx", ".xls", ".parquet", ".pq", ".json"} | {
    ".jsonl",
    ".ndjson",
    ".geojson",
}
_PARTIAL_SUFFIXES = {".part", ".crdownload"}


@dataclasses.dataclass(frozen=True)
class File:
    """`name` is for people. A file that was `named` by the user must be usable; one only found may be passed over."""

    name: str
    path: Path
    named: bool

    def head(self, size: int) -> bytes:
        with self.path.open("rb") as stream:
            return stream.read(size)


def _fingerprint(path: Path) -> dict[str, Any]:
    with path.open("rb") as stream:
        return {"bytes": path.stat().st_size, "sha256": hashlib.file_digest(stream, "sha256").hexdigest()}


def _is_clutter(path: PurePosixPath | Path) -> bool:
    return any(part.startswith((".", "~$", "__MACOSX")) for part in path.parts)


class Workspace:
    """The scratch folder and the settings that the readers of one run share."""

    def __init__(self, ledger: Ledger, columns: Mapping[str, str], encoding: str | None, headers: Any = None) -> None:
        if unknown := set(columns) - set(ROLES):
            raise InputError(f"--columns names {some(unknown)}, which is no role. The roles are {', '.join(ROLES)}.")
        self.ledger, self.columns, self.encoding = ledger, columns, encoding
        self.headers: Mapping[str, str] = headers or {}
        self.columns_used: set[str] = set()
        try:
            self._folder = tempfile.TemporaryDirectory(prefix="bikejax-", ignore_cleanup_errors=True)
        except OSError as error:
            raise InputError(f"The temporary folder cannot be written ({error.strerror}). {_TEMPORARY}") from None
        self._hashing = ThreadPoolExecutor(1)
        self._made = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, failure: BaseException | None, __: object) -> None:
        self._hashing.shutdown(wait=False, cancel_futures=failure is not None)
        self._folder.cleanup()
        # Polars gives the system's words, and no number.
        if failure and not isinstance(failure, InputError) and (full := re.search(_FULL, str(failure))):
            raise InputError(f"The temporary folder cannot be written ({full[0]}). {_TEMPORARY}") from failure
        if isinstance(failure, OSError):
            raise InputError(f"An input cannot be read ({failure}). Check its name and its permissions.") from failure

    def unrecorded(self) -> Self:
        """For a look at a table that should leave no remarks."""
        aside = copy.copy(self)
        aside.ledger = Ledger()
        return aside

    def check_columns(self) -> None:
        """Once all is read, a name given in `--columns` and never found is a mistake."""
        for role in sorted(set(self.columns) - self.columns_used):
            raise InputError(f"--columns gives {role}={self.columns[role]}, but no input has that column.")

    def scratch(self) -> Path:
        # Names from inside an archive are never used as paths.
        self._made += 1
        return Path(self._folder.name, str(self._made))

    def record(self, name: str, path: Path) -> None:
        if name not in self.ledger.inputs:
            self.ledger.inputs[name] = self._hashing.submit(_fingerprint, path)

    def record_bytes(self, name: str, content: bytes) -> None:
        self.ledger.inputs[name] = self._hashing.submit(
            lambda: {"bytes": len(content), "sha256": hashlib.sha256(content).hexdigest()}
        )

    def files(self, source: str | os.PathLike[str]) -> Iterator[File]:
        """The plain files behind a path or a glob, in order of name."""
        for path, named in self._paths(Path(source).expanduser()):
            try:
                self.record(str(path), path)
                packed = path.stat().st_size
                budget = [min(MAX_UNPACKED_BYTES, max(PACKING_ALLOWANCE, MAX_PACKING_RATIO * packed))]
                yield from self._unpack(File(str(path), path, named), budget, depth=0)
            except (EOFError, zipfile.BadZipFile, gzip.BadGzipFile, zlib.error) as error:
                raise InputError(f"{path} is cut short or damaged ({error}). Download it again.") from None
            except (OSError, RuntimeError) as error:
                raise InputError(f"{path} cannot be read: {error}") from None

    def _paths(self, path: Path) -> Iterator[tuple[Path, bool]]:
        if path.is_file():
            yield path, True
            return
        roots = [path] if path.is_dir() else sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        if not roots:
            raise InputError(f"{path} does not exist. Check the path.")
        for root in roots:
            inside = (p for p in sorted(root.rglob("*")) if p.is_file() and not _is_clutter(p.relative_to(root)))
            yield from ((p, False) for p in (inside if root.is_dir() else [root]) if self._is_data(str(p)))

    def _is_data(self, name: str) -> bool:
        suffix = PurePosixPath(name).suffix.lower()
        if suffix in _PARTIAL_SUFFIXES:
            raise InputError(f"{name} is an unfinished download. Let it finish, or remove it.")
        if suffix not in _DATA_SUFFIXES:
            self.ledger.leave_out("files", "not a kind of table that is read", 1, [name])
        return suffix in _DATA_SUFFIXES

    def _unpack(self, file: File, budget: list[int], depth: int) -> Iterator[File]:
        magic = file.head(4)
        if not magic.startswith((b"\x1f\x8b", b"PK\x03\x04", b"PK\x05\x06")):
            yield file
            return
        if depth >= MAX_NESTING:
            raise InputError(f"{file.name} is packed more than {MAX_NESTING} deep. Unpack it yourself.")
        if magic.startswith(b"\x1f\x8b"):
            with gzip.open(file.path) as stream:
                inner = File(file.name, self._copy(stream, file.name, budget), file.named)  # type: ignore[arg-type]
            yield from self._unpack(inner, budget, depth + 1)
            return
        with zipfile.ZipFile(file.path) as archive:
            members = sorted(archive.infolist(), key=lambda member: member.filename)
            _check_size(file.name, budget[0] - sum(member.file_size for member in members))
            if "xl/workbook.xml" in archive.namelist():
                yield file
                return
            for member in members:
                name = f"{file.name}/{member.filename}"
                if not member.is_dir() and not _is_clutter(PurePosixPath(member.filename)) and self._is_data(name):
                    with archive.open(member) as packed:
                        inner = File(name, self._copy(packed, name, budget), named=False)
                    yield from self._unpack(inner, budget, depth + 1)

    def _copy(self, stream: IO[bytes], name: str, budget: list[int]) -> Path:
        path = self.scratch()
        with path.open("wb") as target:
            while chunk := stream.read(2**22):
                budget[0] -= len(chunk)
                _check_size(name, budget[0])
                target.write(chunk)
        return path


def _check_size(name: str, left: int) -> None:
    if left < 0:
        raise InputError(
            f"{name} unpacks to more than the limit: {MAX_PACKING_RATIO} times its packed size, and at most "
            f"{MAX_UNPACKED_BYTES // 2**30} GB. If you trust it, unpack it yourself."
        )
