"""The jobs, a folder each, and what runs them.

A job's folder has `request.py`, with what it is asked, `steps.py`, with `load`, `decide` and `tabulate`, and
`summary.py`, with `present`. Only the request is imported before the job runs, so `--help` needs no JAX.
"""

from __future__ import annotations

import importlib

from bikejax.options.shared import Options

# The jobs' folders, in the order in which `--help` lists their commands.
JOBS = [
    "demand",
    "plan",
    "capacity",
    "sites",
    "sensitivity",
    "route",
    "forecast",
    "dispatch",
    "review",
    "simulate",
    "network",
    "backtest",
    "sweep",
]


def request_of(job: str) -> type[Options]:
    """The request class in a job's folder."""
    module = importlib.import_module(f"{__name__}.{job}.request")
    (request,) = (member for member in vars(module).values() if getattr(member, "command", None) == job)
    return request
