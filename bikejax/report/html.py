"""The report as one file that needs no network."""

from __future__ import annotations

import functools
import importlib.util
import json
from collections.abc import Sequence
from importlib import resources
from pathlib import Path

import jinja2

from bikejax._ledger import printable
from bikejax._version import __version__
from bikejax.report.layout import Page
from bikejax.report.summary import Summary
from bikejax.report.wording import cell

# They are joined into one script, in this order.
_SCRIPTS = ("data.js", "charts.js", "map.js", "list.js", "playback.js", "report.js")


def summary_html(summary: Summary) -> str:
    """The summary alone, for a notebook."""
    return _templates().get_template("summary.html").render(summary=summary)


def page_files(summary: Summary, page: Page) -> dict[str, bytes]:
    """The report, any page for a council, and for each driver a page and any GPX file, by their names."""
    texts = {"report.html": report_html(summary, page)}
    if "council" in page:
        template = _templates().get_template("council.html")
        texts["council.html"] = template.render(**page["council"], version=__version__, style=asset("council.css"))
    # A sheet from an old pickle has no file of its own.
    for sheet in filter(lambda sheet: "file" in sheet, page.get("sheets", [])):
        template = _templates().get_template("driver.html")
        texts[f"{sheet['file']}.html"] = template.render(
            sheet=sheet, style=asset("driver.css"), script=asset("driver.js")
        )
        located = [line for line in sheet["lines"] if line["lat"] is not None]
        if located:
            texts[f"{sheet['file']}.gpx"] = _templates().get_template("driver.gpx").render(sheet=sheet, lines=located)
    return {name: text.encode() for name, text in texts.items()}


def report_html(summary: Summary, page: Page) -> str:
    if "board" in page:
        return _board_html(summary, page["board"])
    # Templates lay out the drivers' sheets and the council's page, so the scripts do not need them.
    data = json.dumps(printable(page | {"sheets": None, "council": None}), separators=(",", ":"), allow_nan=False)
    template = _templates().get_template("report.html")
    return template.render(
        summary=summary,
        sheets=page.get("sheets", []),
        playback=page.get("playback"),
        has_council="council" in page,
        premise=page.get("premise"),
        version=__version__,
        # With no "<" in it, nothing in the data can close its script element.
        data=data.replace("<", "\\u003c"),
        plotly=_plotly_script(),
        style=asset("report.css"),
        script="\n".join(map(asset, _SCRIPTS)),
    )


def live_board_html(summary: Summary, stations: Sequence[tuple[str, str | None]]) -> str:
    """The board as a server shows it. Its controls offer the `stations`, which are ids and names."""
    assert summary.page is not None
    return _board_html(summary, summary.page()["board"], stations)


def _board_html(summary: Summary, board: Page, stations: Sequence[tuple[str, str | None]] = ()) -> str:
    """It is loaded again and again, so it has no charts and no large script."""
    is_live = bool(stations)
    style = asset("report.css") + asset("board.css")
    script = asset("board.js") + (asset("requests.js") + asset("board_controls.js") if is_live else "")
    template = _templates().get_template("board.html")
    return template.render(
        summary=summary, board=board, live=is_live, stations=stations, version=__version__, style=style, script=script
    )


def phone_html(truck: str) -> str:
    """The page of a driver whose orders come from a server. It fetches them by itself."""
    style = asset("driver.css") + asset("phone.css")
    script = asset("requests.js") + asset("phone_outbox.js") + asset("phone.js")
    return _templates().get_template("phone.html").render(truck=truck, style=style, script=script)


def _printable_value(value: object) -> object:
    """What is marked as safe is our own script or style, and keeps its line breaks."""
    if isinstance(value, str) and not hasattr(value, "__html__"):
        return printable(value)
    return value


@functools.cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("bikejax.report", "assets")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, finalize=_printable_value, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["cell"] = cell
    return environment


@functools.cache
def asset(name: str) -> str:
    return resources.files("bikejax.report").joinpath("assets", name).read_text(encoding="utf-8")


def _plotly_script() -> str:
    """Read from Plotly's package without importing it, which is slow."""
    package = importlib.util.find_spec("plotly")
    assert package is not None
    assert package.origin is not None
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
