"""The command line's store of compiled kernels."""

from __future__ import annotations

import contextlib
import os
import re
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

VARIABLE = "BIKEJAX_CACHE"
_TROUBLE = r"Error (reading|writing) persistent compilation cache entry for '([^']*)'"


def _folder() -> Path | None:
    import platformdirs

    choice = os.environ.get(VARIABLE, "")
    if choice.lower() in ("off", "0", "false", "no"):
        return None
    folder = Path(choice) if choice else platformdirs.user_cache_path("bikejax")
    with contextlib.suppress(OSError):
        # What is stored here is later run, so only its owner may write it.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder if os.access(folder, os.W_OK) else None


@contextlib.contextmanager
def compilation_cache() -> Iterator[None]:
    """Keeps compiled kernels in the user's cache folder, unless that is turned off or cannot be written.

    JAX writes an entry in place and never replaces one, so a kill or a full disk can leave it cut for good. Its
    warning comes before it compiles, and names only the function. Removing that function's entries lets it write anew.
    """
    import jax

    if (folder := _folder()) is None:
        yield
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    show = warnings.showwarning

    def mend_or_show(message: Warning | str, *arguments: Any, **keywords: Any) -> None:
        if not (trouble := re.match(_TROUBLE, str(message))):
            return show(message, *arguments, **keywords)
        for entry in folder.glob(f"{trouble[2]}-*-cache"):
            with contextlib.suppress(OSError):
                if entry.stat().st_mtime < started or trouble[1] == "writing":
                    entry.unlink()
        return None

    started = time.time()
    with warnings.catch_warnings():
        warnings.filterwarnings("always", _TROUBLE)
        warnings.showwarning = mend_or_show
        yield
