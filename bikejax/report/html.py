"""The report as one file that needs no network."""

from __future__ import annotations

import functools
import importlib.util
import json
from importlib import resources
from pathlib import Path

import jinja2

from bikejax._version import __version__
from bikejax.report.pages import Page
from bikejax.report.summary import Account, cell


@functools.cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("bikejax.report", "assets")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["cell"] = cell
    return environment


def _plotly_script() -> str:
    """Read from Plotly's package, which is slow to import."""
    package = importlib.util.find_spec("plotly")
    assert package is not None
    assert package.origin is not None
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def summary_html(summary: Account) -> str:
    return _templates().get_template("summary.html").render(summary=summary)


def report_html(summary: Account, page: Page) -> str:
    assets = resources.files("bikejax.report") / "assets"
    return (
        _templates()
        .get_template("report.html")
        .render(
            summary=summary,
            sheets=page.get("sheets", []),
            premise=page.get("premise"),
            version=__version__,
            # With no "<" in it, nothing in the data can close its script element.
            data=json.dumps(page | {"sheets": None}, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
            plotly=_plotly_script(),
            style=(assets / "report.css").read_text(encoding="utf-8"),
            script=(assets / "report.js").read_text(encoding="utf-8"),
        )
    )
