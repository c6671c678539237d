"""Pickled results of synthetic towns. Commit 329f618 wrote those in `pickles_v1`, and 7bca8ba those in `pickles_v2`."""

import gzip
import io
import json
import pickle
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import bikejax

STORED = Path(__file__).parent / "pickles_v1"
EXPECTED = json.loads((STORED / "expected.json").read_text())
STORED_2 = Path(__file__).parent / "pickles_v2"
EXPECTED_2 = json.loads((STORED_2 / "expected.json").read_text())


def stored(job, folder=STORED):
    return pickle.loads(gzip.decompress((folder / f"{job}.pickle.gz").read_bytes()))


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


@pytest.mark.parametrize("job", EXPECTED_2)
def test_a_pickle_of_format_2_prints_and_writes_as_it_did(job):
    result = stored(job, STORED_2)
    expected = EXPECTED_2[job]
    assert str(result).split() == expected["printed"].split()
    assert {name: table.height for name, table in result.tables.items()} == expected["tables"]
    assert [path.name for path in result.write("out")] == expected["files"]


def test_pickled_values_of_the_public_classes_equal_new_ones():
    old = stored("public_classes", STORED_2)
    rates = [[6.0] * 4, [1.0] * 4]
    travel = [[0, 300, 300], [300, 0, 200], [300, 200, 0]]
    curves = bikejax.penalty_curves(rates, rates[::-1], 10)
    new = {
        "curves": curves,
        "routes": bikejax.route_trucks(curves, [0, 10], travel, 1, iterations=50),
        "allocation": bikejax.allocate_fleet(curves, 7),
        "losses": bikejax.network_losses(old["network"], [3.0, 1.0], [1, 1]),
        "mixed": bikejax.mixed_curves(rates, rates[::-1], 3),
    }
    for name, value in new.items():
        assert type(old[name]) is type(value)
        for then, now in zip(jax.tree.leaves(old[name]), jax.tree.leaves(value), strict=True):
            np.testing.assert_allclose(then, now, atol=1e-3, err_msg=name)

    for policy in old["policy"], pickle.loads(pickle.dumps(old["policy"])):
        assert isinstance(policy, bikejax.DispatchPolicy)
        assert policy.next_stop(30, [2, 9], -1, 0) == pytest.approx(old["stop"])
