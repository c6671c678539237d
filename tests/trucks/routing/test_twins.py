"""The compiled annealer takes the very steps of the one in Python. All data is synthetic."""

import dataclasses
import functools
import itertools
import math
import time

import numpy as np
import pytest

import bikejax
from bikejax.compiled import native
from bikejax.trucks.fleet import Break
from bikejax.trucks.routing import draws
from bikejax.trucks.routing.annealing import Annealer
from bikejax.trucks.routing.budget import Budget
from bikejax.trucks.routing.compiled import annealing as compiled
from bikejax.trucks.routing.search import search
from bikejax.trucks.routing.settings import Settings, Turns
from tests.trucks.routing.test_fleets import mixed_problem
from tests.trucks.routing.test_routes import small_city

USUAL_PRICE = 0.3

pytestmark = pytest.mark.skipif(not compiled.is_available(), reason="the compiled library is not available")


def path_of(annealer, problem, settings, seed, turns=6):
    """The tours after each turn, and then the best ones."""
    annealer = annealer(problem, USUAL_PRICE, settings, seed)
    path = []
    for spent in np.linspace(0, 1, turns).tolist():
        annealer.run(15, spent)
        path.append(annealer.tours)
    return [*path, annealer.best_tours]


def with_breaks(problem):
    def resting(truck):
        ((start, _),) = truck.timetable.shifts
        breaks = (Break(start + 4, start + 9), Break(start + 20, start + 23))
        return dataclasses.replace(truck, timetable=truck.timetable._replace(breaks=breaks))

    return problem._replace(trucks=[resting(truck) for truck in problem.trucks])


def test_the_twister_gives_the_number_that_the_cpp_standard_states():
    ten_thousandth = next(itertools.islice(draws._uniforms(5489), 9999, None))
    assert ten_thousandth == (9981545732273789042 >> 11) / 2**53


@pytest.mark.parametrize("changed", [lambda problem: problem, with_breaks], ids=["plain", "with breaks"])
def test_the_compiled_annealer_equals_pythons_to_the_last_bit(changed):
    stops = 0
    for seed in range(25):
        problem = changed(mixed_problem(seed))
        expected = path_of(Annealer, problem, Settings(), seed)
        assert path_of(compiled.CompiledAnnealer, problem, Settings(), seed) == expected, seed
        stops += sum(len(tour.stops) for tour in expected[-1])
    assert stops > 50


@functools.cache
def busy_problem():
    problem = mixed_problem(3, stations=40, slots=1)
    first = problem.trucks[0]
    trucks = [first.for_one_shift(8, 0, minutes) for minutes in (70, 80, 90)]
    return problem._replace(trucks=trucks)


@pytest.mark.parametrize("name", [field.name for field in dataclasses.fields(Settings)])
def test_the_compiled_annealer_follows_each_setting(name):
    usual = getattr(Settings(), name)
    changed = Settings(**{name: type(usual)(usual / 4)})
    path = path_of(compiled.CompiledAnnealer, busy_problem(), changed, 0, turns=20)
    assert path == path_of(Annealer, busy_problem(), changed, 0, turns=20)
    assert path != path_of(compiled.CompiledAnnealer, busy_problem(), Settings(), 0, turns=20)


def test_the_compiled_annealer_goes_on_from_recombined_tours(monkeypatch):
    adopted = []
    adopt = compiled.CompiledAnnealer.adopt
    monkeypatch.setattr(compiled.CompiledAnnealer, "adopt", lambda *given: adopted.append(adopt(*given)))

    def searched(annealer):
        new_annealer = functools.partial(annealer, busy_problem(), USUAL_PRICE, Settings())
        return search(busy_problem(), new_annealer, 5, Budget(math.inf, 400, time.monotonic()), Turns(rounds=8))

    assert searched(compiled.CompiledAnnealer) == searched(Annealer)
    assert adopted


def test_a_seed_gives_the_same_routes_compiled_or_not(monkeypatch):
    def routes():
        found = bikejax.route_trucks(*small_city(1, 25), trucks=2, shift_seconds=4000, iterations=150)
        return found.station.tolist(), found.move.tolist(), float(found.gain)

    expected = routes()
    monkeypatch.setenv(native.VARIABLE, "off")
    assert routes() == expected
    assert len(expected[0]) > 8


def test_a_setting_that_the_compiled_annealer_lacks_is_an_error():
    @dataclasses.dataclass(frozen=True)
    class More(Settings):
        patience: int = 3

    with pytest.raises(ValueError, match="does not know these fields: patience"):
        compiled.CompiledAnnealer(busy_problem(), USUAL_PRICE, More(), 0)
