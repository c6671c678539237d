"""A job's output on disk: a folder of files with the `run.json` that vouches for them, or a single table."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bikejax._errors import InputError
from bikejax.io.files.writing import replace_files, sha256, sole_writer

# Of `run.json` and `sweep.json`.
FORMAT_VERSION = 1


def write_folder(folder: Path, files: Mapping[str, bytes], run: Mapping[str, Any]) -> list[Path]:
    """Writes the files and `run.json`, and removes what is left of an earlier run. Returns the paths written."""
    hashes = {name: sha256(content) for name, content in files.items()}
    record = json.dumps({**run, "outputs": hashes}, indent=2, ensure_ascii=False) + "\n"
    # It goes last, so a run.json whose hashes match proves that the set is complete.
    files = {**files, "run.json": record.encode(errors="replace")}
    paths = [folder / name for name in files]
    with sole_writer(folder):
        _refuse_inputs(paths, run)
        outdated = _outdated(folder, files, run)
        replace_files(folder, files)
        for path in outdated:
            path.unlink(missing_ok=True)
    return paths


def write_file(path: Path, content: bytes, run: Mapping[str, Any]) -> None:
    with sole_writer(path.parent):
        _refuse_inputs([path], run)
        replace_files(path.parent, {path.name: content})


def _is_input(path: Path, run: Mapping[str, Any]) -> bool:
    return any(Path(source["name"]).resolve() == path.resolve() for source in run["inputs"])


def _refuse_inputs(paths: Iterable[Path], run: Mapping[str, Any]) -> None:
    for path in paths:
        if _is_input(path, run):
            raise InputError(f"{path} is one of the inputs, and would be overwritten. Choose another output.")


def _outdated(folder: Path, files: Mapping[str, bytes], run: Mapping[str, Any]) -> list[Path]:
    """Unchanged files from the last run of this command that this run does not write, such as its report."""
    outdated = []
    try:
        last_run = json.loads((folder / "run.json").read_bytes())
        if last_run["command"] != run["command"]:
            return []
        for name, digest in last_run["outputs"].items():
            path = folder / Path(name).name
            if name in files or not path.is_file() or _is_input(path, run):
                continue
            if sha256(path.read_bytes()) == digest:
                outdated.append(path)
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        # With no readable record of the last run, nothing is known to be ours.
        return []
    return outdated
