"""The command line. Nothing here imports JAX until a job starts."""

from __future__ import annotations

import gc
import os

from bikejax.cli.commands import app

# Importing JAX makes millions of objects that stay, and looking for cycles among them is a tenth of a short run.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def main() -> None:
    # The matrices here are small, and OpenBLAS's idle threads would keep a core from the kernels.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        app(prog_name="bikejax")
    finally:
        # The process ends next, which needs no last search for cycles.
        gc.freeze()
