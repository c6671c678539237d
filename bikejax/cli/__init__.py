"""The command line. Nothing here imports JAX until a job starts."""

from __future__ import annotations

from bikejax.cli.commands import app


def main() -> None:
    app(prog_name="bikejax")
