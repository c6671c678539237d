"""Pickled results. Those in `pickles_v1` are of a synthetic town, and were written by commit 329f618."""

import gzip
import io
import json
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import bikejax

STORED = Path(__file__).parent / "pickles_v1"
EXPECTED = json.loads((STORED / "expected.json").read_text())


def stored(job):
    return pickle.loads(gzip.decompress((STORED / f"{job}.pickle.gz").read_bytes()))


def names_in(pickled):
    """Every class and function that loading the pickle asks for."""
    asked = set()

    class Watcher(pickle.Unpickler):
        def find_class(self, module, name):
            asked.add(f"{module}.{name}")
            return super().find_class(module, name)

    Watcher(io.BytesIO(pickled)).load()
    return asked


@pytest.mark.parametrize("job", EXPECTED)
def test_a_pickle_of_format_1_prints_and_gives_its_tables(job):
    result = stored(job)
    expected = EXPECTED[job]
    assert isinstance(result, bikejax.Result)

    printed = " ".join(str(result).split())
    assert expected["title"] in printed
    for label, figure in expected["figures"].items():
        assert f"{label} {figure}" in printed

    assert list(result.tables) == list(expected["totals"])
    for name, totals in expected["totals"].items():
        assert {column: result[name][column].sum() for column in totals} == pytest.approx(totals)


@pytest.mark.parametrize("job", [job for job in EXPECTED if "files" in EXPECTED[job]])
def test_a_pickle_of_format_1_writes_its_files_and_its_report(job):
    written = stored(job).write("out")
    assert [path.name for path in written] == EXPECTED[job]["files"]
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert EXPECTED[job]["title"] in report
    assert "Synthetic Alder Street" in report


def test_a_pickle_of_format_1_opens_before_anything_else_is_imported():
    program = "import gzip, pickle, sys; print(pickle.load(gzip.open(sys.argv[1])))"
    command = [sys.executable, "-c", program, STORED / "route.pickle.gz"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert EXPECTED["route"]["title"] in printed


@pytest.mark.parametrize("job", EXPECTED)
def test_a_new_pickle_names_only_the_public_class_and_loses_nothing(job):
    result = stored(job)
    pickled = pickle.dumps(result)
    assert names_in(pickled) == {"bikejax.Result"}

    copy = pickle.loads(pickled)
    assert str(copy) == str(result)
    assert [path.read_bytes() for path in copy.write("a")] == [path.read_bytes() for path in result.write("b")]


def test_a_pickle_from_a_later_release_is_refused_by_name():
    state = stored("demand").__getstate__() | {"format_version": 99}
    with pytest.raises(bikejax.InputError, match="later release"):
        bikejax.Result.__new__(bikejax.Result).__setstate__(state)
