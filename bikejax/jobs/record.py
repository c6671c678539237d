"""The content of `run.json`."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np

from bikejax._ledger import Ledger
from bikejax._options import Options
from bikejax._version import __version__
from bikejax.io.download import is_url, public
from bikejax.io.formats import is_path
from bikejax.io.writing import FORMAT_VERSION
from bikejax.report.summary import Account

# What was read and written is listed apart, with hashes.
_NOT_OPTIONS = ("inputs", "trips", "stations", "status", "output", "report", "progress")


def _plain(value: Any) -> Any:
    """An option as JSON."""
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        return value.tolist()
    if is_url(value):
        return public(value)
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)
    if value is None or isinstance(value, bool | int | float | str | dict):
        return value
    return str(value) if is_path(value) or hasattr(value, "isoformat") else f"a {type(value).__name__}"


def run_record(request: Options, ledger: Ledger, account: Account) -> dict[str, Any]:
    options = vars(request) | {"censoring": "auto" if request.infers else "off", **account.settled}
    # Their values are keys.
    options["headers"] = request.headers and list(request.headers)
    return {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "command": request.command,
        "finished": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "options": {name: _plain(value) for name, value in options.items() if name not in _NOT_OPTIONS},
        "inputs": [{"name": name, **fingerprint.result()} for name, fingerprint in ledger.inputs.items()],
        "assumptions": account.assumptions,
        "results": account.facts,
        "left_out": account.left_out,
        "notes": account.notes,
        "warnings": account.warnings,
    }
