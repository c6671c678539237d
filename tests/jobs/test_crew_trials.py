"""The trials of `benchmarks/crew.py`, at a size for every change. All data is synthetic."""

import pytest

from benchmarks import crew
from tests.simulation import town

pytestmark = pytest.mark.slow


def test_kills_lose_no_answer_that_was_acknowledged():
    acknowledged, lost = crew.kills(count=3)
    assert (acknowledged > 20, lost) == (True, 0)


def test_drivers_with_phones_save_what_the_policy_does(optimised):
    options = {"inputs": town.FLOWS, "stations": town.LISTED, "status": town.STATUS, **town.TIMES}
    options |= {"trucks": 1, "leave": "06:00", "shift": 300, "length": 4, "warm_up": 0}
    direct, by_phone = crew.failed_by_day(**options)
    with_none = crew.Bench(**options).outcome("none").failed
    assert with_none - by_phone.mean() == pytest.approx(with_none - direct.mean(), rel=0.2)
