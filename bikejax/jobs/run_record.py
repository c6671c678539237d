"""The content of `run.json`."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np

from bikejax._ledger import Ledger
from bikejax._version import __version__
from bikejax.files.download import is_url, origin, public
from bikejax.files.formats import is_path
from bikejax.options.shared import Options
from bikejax.page.account import Account
from bikejax.stored.folders import FORMAT_VERSION

# What was read and written is listed apart, with hashes.
_NOT_OPTIONS = ("inputs", "trips", "stations", "status", "output", "report", "progress")


def run_record(request: Options, ledger: Ledger, account: Account) -> dict[str, Any]:
    finished = datetime.datetime.now(datetime.UTC)
    inputs = [{"name": name, **fingerprint.result()} for name, fingerprint in ledger.inputs.items()]
    return {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "command": request.command,
        "finished": finished.isoformat(timespec="seconds"),
        "options": _options_used(request, account),
        "inputs": inputs,
        "assumptions": account.assumptions,
        "results": account.facts,
        "left_out": account.left_out,
        "notes": account.notes,
        "warnings": account.warnings,
    }


def _options_used(request: Options, account: Account) -> dict[str, Any]:
    """Each option, with the value that the run settled on where the user gave none."""
    options = vars(request) | dict(account.settled)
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
