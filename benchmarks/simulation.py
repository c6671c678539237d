"""Failed trips a day in cities whose days follow one another.

Run it as `python -m benchmarks.simulation DATA_FOLDER`.
"""

import functools
import itertools
import sys
import time
from pathlib import Path

import jax
import numpy as np
import polars as pl

import bikejax
from benchmarks.dispatch import TRUCKS, travel_of
from bikejax._ledger import Ledger
from bikejax.city.simulated.trials import ProvingGround, Scenario
from bikejax.jobs.running import workspace
from bikejax.jobs.simulate.request import SimulateRequest
from bikejax.jobs.simulate.steps import load
from bikejax.simulation.policies import ByRule
from bikejax.trucks.dispatch.city_state import StopChoice
from tests.simulation import plain

DAYS = 100
# The greedy rule is tuned over these: the hours that it looks ahead, its spare bikes and docks, and its least move.
GREEDY_SETTINGS = list(itertools.product((0.5, 1, 2, 4, 8), (0, 2, 4), (1, 4, 8)))
TUNING_DAYS = 15


def arguments(data, city, trucks, fullness=0.5, scale=1):
    folder = data / city
    stations = pl.read_csv(folder / "stations.csv")
    return {
        "inputs": pl.read_csv(folder / "flows.csv.gz").with_columns(pl.col("trips") * scale),
        "stations": stations,
        "status": stations.select("station_id", bikes=np.round(fullness * stations["capacity"].to_numpy()).astype(int)),
        "trucks": trucks,
        "walk_times": folder / "walk_seconds.csv",
        "ride_times": folder / "ride_seconds.csv",
        "travel_times": data / "routes" / city / "travel_seconds.csv",
    }


class Bench(ProvingGround):
    """It tries one policy at a time, which may also be a rule of the caller's."""

    def __init__(self, **arguments):
        request = SimulateRequest(**{"length": DAYS} | arguments)
        with workspace(request, Ledger()) as space:
            super().__init__(request, request, load(request, space))

    def _policy(self, scenario):
        return super()._policy(scenario) if isinstance(scenario.policy, str) else ByRule(scenario.policy)

    def outcome(self, policy, calendar=None):
        scenario = Scenario(policy, [] if policy == "none" else self.city.fleet.rows, self.city.bikes)
        return self.run(scenario, calendar or self.city.calendars.for_results, lambda: None).outcome

    def greedy(self, hours, spare, least_move):
        """The most bikes a minute, toward the stock that would outlast the mean flow of riders for so many hours."""
        stations = self.policies.day.stations
        net = np.tile(np.asarray(stations.returns - stations.rentals), 2)
        ahead = np.lib.stride_tricks.sliding_window_view(net, int(6 * hours), axis=-1).cumsum(axis=-1)
        fall, rise = ahead.min(axis=-1).clip(max=0), ahead.max(axis=-1).clip(0)

        def rule(state, truck):
            step = int(state.minute // 10) % 144
            lowest = (spare - fall[:, step]).clip(0, state.capacity)
            highest = (state.capacity - spare - rise[:, step]).clip(0, state.capacity)
            wanted = np.where(lowest <= highest, state.stock.clip(lowest, highest), (lowest + highest) / 2)
            move = (np.round(wanted) - state.stock).clip(-truck.room, truck.load)
            may_go = state.free & (truck.ready + truck.drive <= truck.shift.end) & (move != 0)
            # A smaller move is made only if there is no other.
            merit = may_go * (abs(move) / (truck.drive + 2 + abs(move)) + (abs(move) >= least_move))
            best = int(merit.argmax())
            return StopChoice(best, int(state.stock[best] + move[best]), int(move[best])) if merit[best] else None

        return rule

    def best_greedy_setting(self):
        other_riders = self.city.calendars.for_search._replace(counted=TUNING_DAYS)
        return min(GREEDY_SETTINGS, key=lambda setting: self.outcome(self.greedy(*setting), other_riders).failed)


def town_of(data, city):
    folder = data / city
    flows = pl.read_csv(folder / "flows.csv.gz", try_parse_dates=True)
    start = pl.col("start").dt
    ends = flows.select(pl.col("origin", "destination") - 1, 2 * start.hour() + start.minute() // 30).to_numpy().T
    walk, ride = (pl.read_csv(folder / f"{way}_seconds.csv").drop("from").to_numpy() / 60 for way in ("walk", "ride"))
    capacity = pl.read_csv(folder / "stations.csv")["capacity"].to_numpy()
    return plain.Town(capacity, *ends, flows["trips"].to_numpy(), walk, ride, travel_of(data, city))


def from_rates_alone(data, city, fullness, days=DAYS, *, cyclic=True):
    """`dispatch_policy`, in a simulator that shares no code with bikejax."""
    town = town_of(data, city)
    start = np.round(fullness * town.capacity)
    bikes = int(start.sum()) if cyclic else None
    policy = bikejax.dispatch_policy(
        *town.rates(), town.capacity, town.travel, TRUCKS[city], cyclic=cyclic, bikes=bikes
    )
    return plain.failed_by_day(town, start, TRUCKS[city], policy.next_stop, days).mean()


def shown(bench, *policies):
    outcomes = {policy: bench.outcome(policy) for policy in policies}
    return ", ".join(f"{policy} {each.failed:,.0f} ± {each.margin:.0f}" for policy, each in outcomes.items())


def main(data):
    say = functools.partial(print, flush=True)
    every_policy = "none", "thresholds", "routes", "dispatch"
    for (city, trucks), fullness in itertools.product(TRUCKS.items(), (0.5, 0.3)):
        say(city, fullness, shown(Bench(**arguments(data, city, trucks, fullness)), *every_policy))
        alone, one_day = (from_rates_alone(data, city, fullness, cyclic=cyclic) for cyclic in (True, False))
        say(f"  from rates alone {alone:,.0f}, and for one day {one_day:,.0f}")

    for city, trucks in itertools.product(TRUCKS, (1, 2)):
        bench = Bench(**arguments(data, city, trucks, scale=3))
        setting = bench.best_greedy_setting()
        greedy = bench.outcome(bench.greedy(*setting))
        say(f"{city}, 3 times the riders, {trucks} trucks:", shown(bench, "none", "thresholds", "dispatch"))
        say(f"  greedy {setting} {greedy.failed:,.0f} ± {greedy.margin:.0f}")

    bay_area = {"inputs": data / "bay_area/trips_2014.csv.gz", "stations": data / "bay_area/stations.csv"}
    for replay in (False, True):
        bench = Bench(**bay_area, bikes=620, trucks=1, days="weekdays", replay=replay)
        say("Bay Area", "replayed" if replay else "drawn", shown(bench, *every_policy))

    for days, trucks in ((30, 3), (60, 3), (30, 30)):
        began = time.perf_counter()
        bikejax.simulate_city(**arguments(data, "washington", trucks), length=days)
        say(f"Washington, {days} days and {trucks} trucks: {time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main(Path(sys.argv[1]))
