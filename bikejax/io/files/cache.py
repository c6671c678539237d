"""The folder in which things are kept from one run to the next."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path

VARIABLE = "BIKEJAX_CACHE"


def cache_folder() -> Path | None:
    """None if the cache is turned off, or cannot be written."""
    import platformdirs

    choice = os.environ.get(VARIABLE, "")
    if choice.lower() in ("off", "0", "false", "no"):
        return None
    folder = Path(choice) if choice else platformdirs.user_cache_path("bikejax")
    with contextlib.suppress(OSError):
        # Compiled kernels that are stored here are later run, so only its owner may write it.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        return None
    return folder
