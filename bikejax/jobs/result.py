"""What a job returns, and how it is stored."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from bikejax._errors import InputError
from bikejax.io.writing import replace_files, sha256, sole_writer, table_bytes
from bikejax.report.summary import Account


class Result:
    """The tables of one job. `result["plan"]` is a Polars frame, and printing the result shows its summary.

    Attributes:
        tables: Each table, by the name of its file without the suffix.
        run: The content of `run.json`: options, inputs with their hashes, notes, and what was left out.
    """

    def __init__(self, files: Mapping[str, pl.DataFrame], run: dict[str, Any], account: Account) -> None:
        self.tables = {Path(name).stem: table for name, table in files.items() if not name.endswith(".geojson")}
        self.run = run
        self._files, self._account = files, account

    def __getitem__(self, name: str) -> pl.DataFrame:
        if name not in self.tables:
            raise KeyError(f"{name!r} is not one of this result's tables: {', '.join(self.tables)}")
        return self.tables[name]

    def __repr__(self) -> str:
        return self._account.as_text()

    def __rich__(self) -> Any:
        return self._account.renderable()

    def _repr_html_(self) -> str:
        from bikejax.report.html import summary_html

        return summary_html(self._account)

    def write(self, output: str | os.PathLike[str], *, report: bool = True) -> list[Path]:
        """Writes the tables, `report.html` and `run.json` to a folder, or a demand table to one file.

        Each file is replaced atomically, and none until all are ready. It waits for any other run that is writing
        there. Returns the paths written.
        """
        path = Path(output).expanduser()
        files = {name: table_bytes(table, name) for name, table in self._files.items()}
        if report and self._account.page:
            from bikejax.report.html import report_html

            files["report.html"] = report_html(self._account, self._account.page()).encode()
        run = self.run | {"outputs": {name: sha256(content) for name, content in files.items()}}
        # It goes last, so a run.json whose hashes match proves that the set is complete.
        files["run.json"] = (json.dumps(run, indent=2, ensure_ascii=False) + "\n").encode(errors="replace")
        with sole_writer(path):
            outdated, written = self._outdated(path, files), self._replace(path, files)
            for file in outdated:
                file.unlink(missing_ok=True)
        return written

    def _is_input(self, path: Path) -> bool:
        return any(Path(source["name"]).resolve() == path.resolve() for source in self.run["inputs"])

    def _replace(self, folder: Path, files: Mapping[str, bytes]) -> list[Path]:
        paths = [folder / name for name in files]
        if clash := next(filter(self._is_input, paths), None):
            raise InputError(f"{clash} is one of the inputs, and would be overwritten. Choose another output.")
        replace_files(folder, files)
        return paths

    def _outdated(self, folder: Path, files: Mapping[str, bytes]) -> list[Path]:
        """Unchanged files from the last run of this command that this run does not write, such as its report."""
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            last = json.loads((folder / "run.json").read_bytes())
            if last["command"] == self.run["command"]:
                left = {
                    folder / Path(name).name: digest for name, digest in last["outputs"].items() if name not in files
                }
                return [
                    p
                    for p, digest in left.items()
                    if p.is_file() and sha256(p.read_bytes()) == digest and not self._is_input(p)
                ]
        return []


class SingleTable(Result):
    """A result that is stored as its first table, in one CSV or Parquet file."""

    def write(self, output: str | os.PathLike[str], *, report: bool = True) -> list[Path]:
        path, (table, *_) = Path(output).expanduser(), self.tables.values()
        files = {path.name: table_bytes(table, path.name)}
        with sole_writer(path.parent):
            return self._replace(path.parent, files)
