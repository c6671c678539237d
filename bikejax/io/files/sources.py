"""From what the user points at (files, folders, globs, archives) to plain files on disk."""

from __future__ import annotations

import dataclasses
import glob
import gzip
import os
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO

from bikejax._errors import InputError
from bikejax._ledger import Ledger
from bikejax._paths import path_of
from bikejax.io.files.workspace import Workspace

# Limits that keep a hostile or broken archive from filling the disk.
MAX_UNPACKED_BYTES = 32 * 2**30
# Trip files pack about 5 to 30 to one. The ratio is checked only past the allowance.
MAX_PACKING_RATIO = 200
PACKING_ALLOWANCE = 64 * 2**20
MAX_NESTING = 3

# The first bytes of each kind of file.
ZIP = b"PK\x03\x04"
_EMPTY_ZIP = b"PK\x05\x06"
_GZIP = b"\x1f\x8b"

JSON_SUFFIXES = (".json", ".jsonl", ".ndjson", ".geojson")
_DATA_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".zip", ".xlsx", ".xls", ".parquet", ".pq", *JSON_SUFFIXES)
_PARTIAL_SUFFIXES = (".part", ".crdownload")
# Hidden files, Office's lock files, and what macOS adds to an archive.
_CLUTTER = (".", "~$", "__MACOSX")
_COPY_BYTES = 4 * 2**20


@dataclasses.dataclass(frozen=True)
class File:
    # For messages. It may be a place inside an archive.
    name: str
    path: Path
    # A file that the user named must be usable. One that was only found in a folder or an archive may be passed over.
    named: bool

    def head(self, size: int) -> bytes:
        with self.path.open("rb") as stream:
            return stream.read(size)


def find_files(source: str | os.PathLike[str], space: Workspace) -> Iterator[File]:
    """The plain files behind a path or a glob, in order of name."""
    for file in _on_disk(path_of(source), space.ledger):
        try:
            space.record(file.name, file.path)
            yield from _Unpacker(space, packed_bytes=file.path.stat().st_size).plain_files(file)
        except (EOFError, zipfile.BadZipFile, gzip.BadGzipFile, zlib.error) as error:
            raise InputError(f"{file.name} is cut short or damaged ({error}). Download it again.") from None
        except (OSError, RuntimeError) as error:
            raise InputError(f"{file.name} cannot be read: {error}") from None


def _on_disk(source: Path, ledger: Ledger) -> Iterator[File]:
    if source.is_file():
        yield File(str(source), source, named=True)
        return
    matches = [source]
    if not source.is_dir():
        matches = _matching(source)
    if not matches:
        raise InputError(f"{source} does not exist. Check the path.")
    for match in matches:
        for path in _files_under(match):
            if _is_data(str(path), ledger):
                yield File(str(path), path, named=False)


def _matching(pattern: Path) -> list[Path]:
    """The folders at its start that exist are meant as they are written, even if their names have brackets."""
    root = next((folder for folder in pattern.parents if folder.is_dir()), Path())
    names = glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
    return sorted(root / name for name in names)


def _files_under(root: Path) -> list[Path]:
    if not root.is_dir():
        return [root]
    return [path for path in sorted(root.rglob("*")) if path.is_file() and not _is_clutter(path.relative_to(root))]


def _is_clutter(path: PurePosixPath | Path) -> bool:
    return any(part.startswith(_CLUTTER) for part in path.parts)


def _is_data(name: str, ledger: Ledger) -> bool:
    suffix = PurePosixPath(name).suffix.lower()
    if suffix in _PARTIAL_SUFFIXES:
        raise InputError(f"{name} is an unfinished download. Let it finish, or remove it.")
    if suffix not in _DATA_SUFFIXES:
        ledger.leave_out_each("files", "not a kind of table that is read", [name])
        return False
    return True


class _Unpacker:
    """Unpacks one file, and whatever is packed inside it, within one budget of bytes."""

    def __init__(self, space: Workspace, packed_bytes: int) -> None:
        self._space = space
        allowed = max(PACKING_ALLOWANCE, MAX_PACKING_RATIO * packed_bytes)
        self._bytes_left = min(allowed, MAX_UNPACKED_BYTES)

    def plain_files(self, file: File, depth: int = 0) -> Iterator[File]:
        start = file.head(len(ZIP))
        if not start.startswith((_GZIP, ZIP, _EMPTY_ZIP)):
            yield file
        elif depth >= MAX_NESTING:
            raise InputError(f"{file.name} is packed more than {MAX_NESTING} deep. Unpack it yourself.")
        elif start.startswith(_GZIP):
            with gzip.open(file.path) as stream:
                unpacked = self._copy(stream, file.name)  # type: ignore[arg-type]
            yield from self.plain_files(File(file.name, unpacked, file.named), depth + 1)
        else:
            yield from self._from_zip(file, depth)

    def _from_zip(self, file: File, depth: int) -> Iterator[File]:
        with zipfile.ZipFile(file.path) as archive:
            members = sorted(archive.infolist(), key=lambda member: member.filename)
            self._check_room(file.name, sum(member.file_size for member in members))
            is_workbook = "xl/workbook.xml" in archive.namelist()
            if is_workbook:
                yield file
                return
            for member in members:
                name = f"{file.name}/{member.filename}"
                if member.is_dir() or _is_clutter(PurePosixPath(member.filename)):
                    continue
                if _is_data(name, self._space.ledger):
                    with archive.open(member) as stream:
                        unpacked = self._copy(stream, name)
                    yield from self.plain_files(File(name, unpacked, named=False), depth + 1)

    def _copy(self, stream: IO[bytes], name: str) -> Path:
        """The bytes are counted as they come, because an archive can lie about its sizes."""
        path = self._space.scratch()
        with path.open("wb") as target:
            while chunk := stream.read(_COPY_BYTES):
                self._check_room(name, len(chunk))
                self._bytes_left -= len(chunk)
                target.write(chunk)
        return path

    def _check_room(self, name: str, size: int) -> None:
        if size > self._bytes_left:
            raise InputError(
                f"{name} unpacks to more than the limit: {MAX_PACKING_RATIO} times its packed size, and at most "
                f"{MAX_UNPACKED_BYTES // 2**30} GB. If you trust it, unpack it yourself."
            )
