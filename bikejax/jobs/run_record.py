"""The content of `run.json`."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np

from bikejax._ledger import Ledger
from bikejax._version import __version__
from bikejax.io.files.download import is_url, origin, public
from bikejax.io.files.formats import is_path
from bikejax.io.stored.folders import FORMAT_VERSION
from bikejax.options.shared import Options
from bikejax.report.summary import Summary

# What was read and written is listed apart, with hashes.
_NOT_OPTIONS = ("inputs", "trips", "stations", "status", "output", "report", "progress")


def run_record(request: Options, ledger: Ledger, summary: Summary) -> dict[str, Any]:
    finished = datetime.datetime.now(datetime.UTC)
    inputs = [{"name": name, **fingerprint.result()} for name, fingerprint in ledger.inputs.items()]
    return {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "command": request.command,
        "finished": finished.isoformat(timespec="seconds"),
        "options": _options_used(request, summary),
        "inputs": inputs,
        "assumptions": summary.assumptions,
        "results": summary.facts,
        "left_out": summary.left_out,
        "notes": summary.notes,
        "warnings": summary.warnings,
    }


def _options_used(request: Options, summary: Summary) -> dict[str, Any]:
    """Each option, with the value that the run settled on where the user gave none."""
    options = vars(request) | dict(summary.settled)
    options["censoring"] = "auto" if request.infers else "off"
    if options.get("osrm"):
        options["osrm"] = origin(options["osrm"])
    if request.headers:
        # Only the headers' names are kept, because their values are keys.
        options["headers"] = list(request.headers)
    return {name: _as_json(value) for name, value in options.items() if name not in _NOT_OPTIONS}


def _as_json(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    if isinstance(value, np.generic):
        return value.tolist()
    if is_url(value):
        return public(value)
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)
    if value is None or isinstance(value, bool | int | float | str | dict):
        return value
    if is_path(value) or hasattr(value, "isoformat"):
        return str(value)
    return f"a {type(value).__name__}"
