from pathlib import Path

import pytest
from typer.testing import CliRunner

import bikejax
from bikejax.cli import app
from bikejax.compiled import native
from tests.samples import skip_for_lack


@pytest.fixture(scope="session")
def town():
    """A small synthetic city."""
    return bikejax.synthetic_city(stations=12, days=21, trips=9000)


@pytest.fixture
def town_files(town):
    for name, table in town._asdict().items():
        table.write_csv(f"{name}.csv")


@pytest.fixture
def write():
    def write_file(name, content, encoding="utf-8"):
        path = Path(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return name

    return write_file


@pytest.fixture
def cli():
    """Runs a command line in this process. Any exception but an exit fails the test."""
    return lambda line: CliRunner().invoke(app, line.split(), catch_exceptions=False)


@pytest.fixture(params=native.INSTRUCTION_SETS)
def instruction_set(request, monkeypatch):
    monkeypatch.setenv(native.VARIABLE, request.param)
    if (found := native.status()).instruction_set != request.param:
        skip_for_lack(found.reason, even_in_ci=found.instruction_set is not None)
    return request.param


@pytest.fixture(params=["on", "off"], ids=["compiled", "jax"])
def either_path(request, monkeypatch):
    monkeypatch.setenv(native.VARIABLE, request.param)
