"""The command line's store of compiled kernels."""

from __future__ import annotations

import contextlib
import math
import re
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bikejax.io.files.cache import cache_folder

# JAX's warning of a bad entry.
_TROUBLE = r"Error (?P<action>reading|writing) persistent compilation cache entry for '(?P<function>[^']*)'"


def _remove_entries(folder: Path, function: str, older_than: float) -> None:
    for entry in folder.glob(f"{function}-*-cache"):
        with contextlib.suppress(OSError):
            if entry.stat().st_mtime < older_than:
                entry.unlink()


@contextlib.contextmanager
def compilation_cache() -> Iterator[None]:
    """Keeps compiled kernels in the user's cache folder, unless that is turned off or cannot be written.

    JAX writes an entry in place and never replaces one, so a kill or a full disk can leave it cut for good. Its
    warning comes before it compiles, and names only the function. Removing that function's entries lets it write anew.
    """
    import jax

    folder = cache_folder()
    if folder is None:
        yield
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    show_warning = warnings.showwarning
    started = time.time()

    def mend_or_show(message: Warning | str, *arguments: Any, **keywords: Any) -> None:
        trouble = re.match(_TROUBLE, str(message))
        if trouble is None:
            show_warning(message, *arguments, **keywords)
        elif trouble["action"] == "reading":
            # What this run has written is whole.
            _remove_entries(folder, trouble["function"], older_than=started)
        else:
            _remove_entries(folder, trouble["function"], older_than=math.inf)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", _TROUBLE)
        warnings.showwarning = mend_or_show
        yield
