"""What holds for every job: its options, and its result."""

import inspect
import pickle
import pydoc
from pathlib import Path

import pytest

import bikejax
from bikejax.jobs import JOBS as FOLDERS, request_of
from bikejax.options.declaring import declared
from bikejax.options.shared import Options
from bikejax.station import solving
from tests.samples import STATIONS, steady_demand

DEMAND = steady_demand(["1", "2", "3"])
JOBS = {
    "demand": lambda town: bikejax.estimate_demand(town.trips),
    "plan": lambda town: bikejax.plan(town.trips.lazy(), town.stations, status=town.status, bikes=90, visits=True),
    "capacity": lambda town: bikejax.plan_capacity(town.trips, town.stations, move_docks=5),
    "sensitivity": lambda town: bikejax.sensitivity(town.trips, town.stations, draws=1),
    "backtest": lambda town: bikejax.backtest(town.trips, town.stations, "2025-06-16"),
    "forecast": lambda town: bikejax.forecast(town.trips, town.stations, town.status, at="2025-06-23 08:00"),
    "dispatch": lambda town: bikejax.dispatch(town.trips, town.stations, town.status, 2, at="2025-06-23 08:00"),
    "sites": lambda town: bikejax.plan_sites(town.trips, town.stations, close="S1"),
    "sweep": lambda town: bikejax.sweep(town.trips, town.stations, "sweep", progress=lambda *_: None),
}


@pytest.mark.parametrize("job", JOBS)
def test_a_result_survives_pickling_and_records_every_shared_option(town, job):
    result = JOBS[job](town)
    copy = pickle.loads(pickle.dumps(result))
    assert str(copy) == str(result)
    assert [path.read_bytes() for path in copy.write("a")] == [path.read_bytes() for path in result.write("b")]
    assert Path("a/report.html").exists() == (job not in ("demand", "sweep"))
    assert set(declared(Options)) <= set(result.run["options"])


def test_help_shows_each_keyword_with_its_type_default_and_meaning():
    shown = pydoc.plain(pydoc.render_doc(bikejax.plan))
    assert "interval: int = 30" in shown
    assert all(f"{name}: {field.option.help}" in shown for name, field in declared(Options).items())
    assert inspect.signature(bikejax.sweep).parameters["output"].kind is inspect.Parameter.POSITIONAL_OR_KEYWORD
    assert pickle.loads(pickle.dumps(bikejax.plan)) is bikejax.plan


def test_an_unknown_keyword_names_the_nearest():
    with pytest.raises(TypeError, match=r"plan\(\) got an unexpected keyword argument 'day_s'. Did you mean 'days'"):
        bikejax.plan(DEMAND, STATIONS, day_s="all")


def test_days_may_be_a_list(town):
    as_list, as_text = (bikejax.estimate_demand(town.trips, days=days) for days in (["mon", "tue"], "mon,tue"))
    assert as_list["demand"].equals(as_text["demand"])
    assert "on 6 days" in as_list.run["assumptions"]["Demand"]


@pytest.mark.parametrize("request_", [request_of(folder) for folder in FOLDERS])
def test_each_flag_has_one_meaning(request_):
    flags = [field.option.flag for field in declared(request_).values()]
    assert len(set(flags)) == len(flags)


def test_queues_are_searched_for_once(monkeypatch):
    lengths, solve = [], solving._solve_as_cut
    monkeypatch.setattr(solving, "_solve_as_cut", lambda s, *rest: lengths.append(s.queues) or solve(s, *rest))
    bikejax.plan(DEMAND, STATIONS, patience=5, visits=True, output="out")
    assert lengths == [(16, 16)]
