"""What a job returns."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from bikejax._paths import path_of
from bikejax.compat.old_names import moved_from
from bikejax.io.files.writing import table_bytes
from bikejax.io.stored.folders import write_file, write_folder
from bikejax.io.stored.geojson import geojson_of
from bikejax.jobs import pickles
from bikejax.report.summary import Summary
from bikejax.report.terminal import as_text, renderable


class Result:
    """The tables of one job. `result["plan"]` is a Polars frame, and printing the result shows its summary.

    It can be pickled, and then opened by any later release.

    Attributes:
        tables: Each table, by the name of its file without the suffix.
        run: The content of `run.json`: options, inputs with their hashes, notes, and what was left out.
    """

    # A pickle names the class by this, so it must be the public name.
    __module__ = "bikejax"

    def __init__(self, files: Mapping[str, pl.DataFrame], run: dict[str, Any], account: Summary) -> None:
        self.tables = {Path(name).stem: table for name, table in files.items() if not _is_map(name)}
        self.run = run
        self._files = files
        self._summary = account

    def __getitem__(self, name: str) -> pl.DataFrame:
        if name not in self.tables:
            raise KeyError(f"{name!r} is not one of this result's tables: {', '.join(self.tables)}")
        return self.tables[name]

    def __repr__(self) -> str:
        return as_text(self._summary)

    def __rich__(self) -> Any:
        return renderable(self._summary)

    def _repr_html_(self) -> str:
        from bikejax.report.html import summary_html

        return summary_html(self._summary)

    def __getstate__(self) -> dict[str, Any]:
        return pickles.pack(pickles.Contents(self.tables, self._files, self.run, self._summary))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.tables, self._files, self.run, self._summary = pickles.unpack(state)

    def write(self, output: str | os.PathLike[str], *, report: bool = True) -> list[Path]:
        """Writes the tables, the pages and `run.json` to a folder, or a demand table to one file.

        Each file is replaced atomically, and none until all are ready. It waits for any other run that is writing
        there. Returns the paths written.
        """
        path = path_of(output)
        if self.run["command"] == "demand":
            write_file(path, table_bytes(self["demand"], path.name), self.run)
            return [path]
        files = {name: _file_bytes(table, name) for name, table in self._files.items()}
        if report and self._summary.page:
            from bikejax.report.html import page_files

            files |= page_files(self._summary, self._summary.page())
        return write_folder(path, files, self.run)


def _is_map(name: str) -> bool:
    return name.endswith(".geojson")


def _file_bytes(table: pl.DataFrame, name: str) -> bytes:
    if _is_map(name):
        return geojson_of(table)
    return table_bytes(table, name)


__getattr__ = moved_from(__name__)
