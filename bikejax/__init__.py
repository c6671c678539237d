"""Exact, batched and differentiable stock and dock planning for bike-share stations.

The public names are listed in `__init__.pyi`. Each is imported on first use, so `bikejax --help` needs no JAX.
"""

from __future__ import annotations

import lazy_loader

from bikejax.compat.old_names import answer_to_old_names

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


answer_to_old_names()
