"""The search with mixed trucks, hours, broken bikes and values that change with time. All data is synthetic."""

import functools
import itertools
import math

import numpy as np
import pytest

from bikejax.trucks.fleet import Handling, Truck
from bikejax.trucks.hours import ALWAYS
from bikejax.trucks.routing.loading import Loading
from bikejax.trucks.routing.problem import IDLE, Nodes, Problem, marginal_savings, total_gain
from bikejax.trucks.routing.schedule import guessed_times
from bikejax.trucks.routing.solving import Effort, solve
from tests.trucks.routing.test_routes import small_city

TERMINALS = 2


def mixed_problem(seed, stations=10, slots=None):
    """Each station can be served in two ways: plainly, or with its broken bikes."""
    rng = np.random.default_rng(seed)
    slots = slots or rng.choice([1, 6])
    station = np.concatenate([[-1] * TERMINALS, np.arange(stations), np.arange(stations)])
    broken = np.concatenate([np.zeros(TERMINALS + stations, int), rng.integers(1, 4, stations)])
    curves, stock, _ = small_city(seed, stations)
    savings = marginal_savings(np.tile(curves, (2, 1)), np.tile(stock, 2), 8, TERMINALS)
    urgency = rng.uniform(0.5, 2, (slots, len(station), 1))
    opens = rng.uniform(0, 2500, stations)
    windows = np.stack([opens, opens + rng.uniform(200, 2000, stations)], axis=-1)
    own_hours = np.where(rng.random((stations, 1, 1)) < 0.4, np.stack([windows, windows + 3000], axis=1), ALWAYS)
    nodes = Nodes(
        pick=savings.pick * urgency,
        drop=savings.drop * urgency,
        prize=np.tile(broken * rng.uniform(0, 1), (slots, 1)),
        spread=rng.uniform(0, 2, (slots, len(station))) * (slots > 1),
        station=station,
        broken=broken,
        hours=np.concatenate([[ALWAYS] * TERMINALS, own_hours, own_hours]),
    )
    sites = rng.uniform(0, 300, (TERMINALS + stations, 2))[
        np.append(np.arange(TERMINALS + stations), TERMINALS + np.arange(stations))
    ]
    trucks = []
    for _ in range(rng.integers(1, 4)):
        capacity = int(rng.integers(1, 9))
        start, end = rng.integers(TERMINALS, size=2).tolist()
        leave = float(rng.choice([0, 900]))
        load = int(rng.integers(capacity + 1) * rng.integers(2))
        shift = leave / 60, (leave + rng.uniform(500, 4000)) / 60
        trucks.append(Truck.for_one_shift(capacity, *shift, start=start, end=end, load=load, at_depot=start == 0))
    travel = np.linalg.norm(sites[:, None] - sites, axis=-1)
    return Problem(
        nodes, travel, trucks, Handling(90, 40, 70), 1 / 900, int(rng.integers(5)), 600, shortfall_penalty=0.4
    )


def checked_gain(problem, truck, stops, moves):
    """Drives one tour by the rules. It is -inf if one is broken."""
    nodes = problem.nodes
    load = -moves[0]
    room = truck.capacity
    clock = truck.leave + problem.handling.pick * (load - truck.load)
    here = truck.start
    gain = 0.0
    is_fine = truck.load <= load <= room
    for node, move in zip(stops, moves[1:-1], strict=True):
        handling = problem.handling.pick * (nodes.broken[node] + max(-move, 0)) + problem.handling.drop * max(move, 0)
        length = problem.handling.stop + handling
        begins = [max(clock + problem.travel[here, node], opens) for opens, _ in nodes.hours[node]]
        fitting = [
            begin for begin, (_, closes) in zip(begins, nodes.hours[node], strict=True) if begin + length <= closes
        ]
        load -= move
        room -= nodes.broken[node]
        if not (fitting and 0 <= load <= room and (move or nodes.broken[node])):
            return -math.inf
        slot = min(round(fitting[0] / problem.slot_seconds), len(nodes.prize) - 1)
        gain += (nodes.drop if move > 0 else nodes.pick)[slot, node, : abs(move)].sum() + nodes.prize[slot, node]
        gain -= problem.driving_penalty * problem.travel[here, node]
        gain -= problem.shortfall_penalty * extra_shortfall(load, room, nodes.spread[slot, node])
        clock = fitting[0] + length
        here = node
    is_fine &= moves[-1] == load <= truck.load and clock + problem.travel[here, truck.end] <= truck.back + 1e-6
    return gain - problem.driving_penalty * problem.travel[here, truck.end] if is_fine else -math.inf


@functools.cache
def extra_shortfall(load, room, spread):
    def beyond(margin):
        return sum(max(1 - (bike + 0.5) / (2 * spread), 0) / 2 for bike in range(margin, 50)) if spread else 0

    by_load = [beyond(bikes) + beyond(room - bikes) for bikes in range(room + 1)]
    return by_load[load] - min(by_load)


def test_every_tour_keeps_the_rules_and_states_its_gain(engine):
    total = 0
    for seed in range(200 if engine == "compiled" else 30):
        problem = mixed_problem(seed)
        tours, bound = solve(problem, Effort(math.inf, 60, seed, None))
        used = [(truck, tour) for truck, tour in zip(problem.trucks, tours, strict=True) if tour.stops]
        for truck, tour in used:
            assert checked_gain(problem, truck, tour.stops, tour.moves) == pytest.approx(tour.gain, abs=1e-6), seed
            assert truck.at_depot or not tour.from_depot(truck)
        stations = [problem.nodes.station[stop] for _, tour in used for stop in tour.stops]
        assert len(set(stations)) == len(stations)
        assert sum(tour.from_depot(truck) for truck, tour in used) <= problem.spare
        assert total_gain(tours) < bound or not used
        total += len(stations)
    assert total > 100


def loaded(problem, stops):
    truck = problem.trucks[0]
    times = guessed_times(problem, truck, stops, IDLE.seconds_a_stop(problem))
    return Loading(
        problem, truck, stops, min(problem.spare, truck.capacity - truck.load) * truck.at_depot, 0.3, times
    ).exact()


def test_with_time_to_spare_the_loads_are_the_best_of_all():
    compared = 0
    for seed in range(40):
        problem = mixed_problem(seed, slots=1)
        first = problem.trucks[0]
        truck = Truck.for_one_shift(4, 0, 1e4, start=first.start, end=first.end, load=min(first.load, 4))
        spread = np.full_like(problem.nodes.spread, 0.8)
        nodes = problem.nodes._replace(hours=np.tile(ALWAYS, (problem.size, 1, 1)), spread=spread)
        problem = problem._replace(nodes=nodes, trucks=[truck], spare=0)
        stops = [2, 3, 14, 5]
        tour = loaded(problem, stops)
        if tour is None or tour.stops != stops:
            continue
        every_moves = (
            [-truck.load, *moves, truck.load - sum(moves)] for moves in itertools.product(range(-4, 5), repeat=4)
        )
        assert tour.gain == pytest.approx(max(checked_gain(problem, truck, stops, moves) for moves in every_moves))
        compared += 1
    assert compared >= 3


def test_a_loaded_truck_with_little_time_leaves_what_it_can(engine):
    savings = marginal_savings(np.arange(20.0, -1, -1)[None], np.array([0]), 20)
    problem = Problem(
        Nodes.plain(savings), 60 * (1 - np.eye(2)), [Truck.for_one_shift(20, 0, 10, load=20)], Handling(), 0
    )
    ((tour,), _) = solve(problem, Effort(math.inf, 50, 0, None))
    assert tour.moves == [-20, 6, 14]
