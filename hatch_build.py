"""Builds the compiled library into the wheel. If that fails, the wheel is still built, and runs on JAX alone."""

from __future__ import annotations

import re
import runpy
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class LibraryHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        sources = Path(self.root, "bikejax", "compiled")
        build = runpy.run_path(str(sources / "build.py"))
        if version == "editable":
            build["compile_library"](str(sources))
            return
        self._folder = tempfile.TemporaryDirectory()
        name = build["compile_library"](self._folder.name)
        build_data["force_include"][str(Path(self._folder.name, name))] = f"bikejax/compiled/{name}"
        if name == build["LIBRARY"]:
            platform = re.sub(r"[-.]", "_", sysconfig.get_platform())
            # The library keeps to the stable ABI, so one wheel serves this Python and every later one.
            build_data.update(pure_python=False, tag=f"cp311-abi3-{platform}")
