"""`route`, `dispatch` and `forecast` on one city: the same times, roads, stocks and pace. All data is synthetic."""

import datetime
import zoneinfo

import numpy as np
import polars as pl
import pytest

import bikejax
from tests import oracle
from tests.cities import MONDAY, all_day, places, polls_of, random_trips, stocks, warnings_of

IDS = list("abcdef")
# The clocks go forward, or back, early on these Sundays. In Havana that is at midnight.
CHANGES = [
    ("Europe/Oslo", "2025-03-30"),
    ("Europe/Oslo", "2025-10-26"),
    ("America/Havana", "2025-03-09"),
    ("Australia/Lord_Howe", "2025-04-06"),
]


class RandomCity:
    """Its status is from Saturday night, and its truck leaves a yard after the clocks have been changed."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.zone, sunday = CHANGES[seed % len(CHANGES)]
        self.capacity = rng.integers(8, 25, len(IDS))
        self.bikes = rng.integers(0, self.capacity + 1)
        leaning = np.array([[4, 1] * 3, [1, 4] * 3])[:, :, None]
        self.rates = {day: rng.uniform(0, 1, (2, len(IDS), 24)) * leaning for day in ("sat", "sun")}
        self.seconds = 60.0 * rng.integers(4, 20, (len(IDS) + 1, len(IDS) + 1))
        midnight = datetime.datetime.fromisoformat(sunday).replace(tzinfo=zoneinfo.ZoneInfo(self.zone))
        self.taken = (midnight - datetime.timedelta(minutes=int(rng.integers(5, 90)))).astimezone(datetime.UTC)
        self.leave = midnight.replace(hour=3, minute=int(rng.integers(60)))

    def clock(self, minutes):
        """The independent clock: Python's own, so many real minutes after the status."""
        return (self.taken + datetime.timedelta(minutes=minutes)).astimezone(zoneinfo.ZoneInfo(self.zone))

    def expected_stock(self, station, minutes):
        row = IDS.index(station)
        each_minute = [self.clock(minute) for minute in range(minutes)]
        rentals, returns = np.transpose(
            [self.rates[f"{time:%a}".lower()][:, row, time.hour] / 60 for time in each_minute]
        )
        chances = oracle.transition(rentals, returns, self.capacity[row])[self.bikes[row]]
        return chances @ np.arange(len(chances))

    def run(self, job, **options):
        by_day = {
            day: all_day(**dict(zip(IDS, rates.swapaxes(0, 1), strict=True))) for day, rates in self.rates.items()
        }
        demand = pl.concat(table.with_columns(day=pl.lit(day)) for day, table in by_day.items())
        status = stocks(self.taken.isoformat(), **dict(zip(IDS, self.bikes, strict=True)))
        return job(demand, places(IDS, self.capacity), status, timezone=self.zone, **options)

    def first_stop(self, job, table, **options):
        ids = ["depot", *IDS]
        times = pl.DataFrame({"from": ids, **dict(zip(ids, self.seconds.T, strict=True))})
        fleet = pl.DataFrame({"truck": ["T"], "load": 12, "leave_at": f"{self.leave:%H:%M}", "shift": 120})
        stops = self.run(job, fleet=fleet, travel_times=times, **options)[table]
        return stops.filter(pl.col("station_id") != "depot").row(0, named=True)


@pytest.mark.parametrize("seed", range(8))
def test_the_commands_agree_across_midnight_and_a_change_of_the_clocks(seed):
    city = RandomCity(seed)
    until_leaving = (city.leave - city.taken) / datetime.timedelta(minutes=1)
    routed = city.first_stop(bikejax.route, "routes", iterations=30)
    # Its day runs from noon to noon, so that the night's shift is in it.
    sent = city.first_stop(bikejax.dispatch, "dispatch", start="12:00", end="12:00")
    for stop in routed, sent:
        station = stop["station_id"]
        ahead = round(until_leaving + city.seconds[0, 1 + IDS.index(station)] / 60)
        forecast = city.run(bikejax.forecast, ahead=ahead)["forecast"].filter(station_id=station).row(0, named=True)
        assert stop["time"] == forecast["time"] == f"{city.clock(ahead):%H:%M}"
        assert forecast["stock"] == pytest.approx(city.expected_stock(station, ahead), abs=1e-8)
        # An order is in whole bikes, and a route knows the stocks only at the starts of its slots.
        assert stop["leave"] - stop["move"] == pytest.approx(forecast["stock"], abs=1)


def test_a_rainy_day_has_one_pace():
    ids = "abcdefghij"
    trips = random_trips([700] * 9 + [70], ids)
    at = MONDAY + datetime.timedelta(days=9, hours=12)
    polls = polls_of(trips).filter(pl.col("time") <= at)
    demand = bikejax.estimate_demand(trips.filter(pl.col("start_time") < at.replace(hour=0)), estimator="mean")[
        "demand"
    ]
    city = demand, places(ids, 300), stocks(at, **dict.fromkeys(ids, 1))
    forecast = bikejax.forecast(*city, status_history=polls, ahead=60).run["results"]
    board = bikejax.dispatch(*city, 1, depot="a", status_history=polls).run["results"]
    assert forecast["pace"] < 0.5
    assert board["lost_next_hour"] == pytest.approx(forecast["lost"])


def test_chance_alone_is_no_pace():
    ids = [f"s{number}" for number in range(20)]
    polls = polls_of(random_trips([1500] * 8, ids), stock=450, capacity=900, minutes=20)
    rate = np.where((np.arange(24) >= 7) & (np.arange(24) < 20), 1500 / 13 / len(ids), 0)
    city = all_day(**dict.fromkeys(ids, (rate, rate))), places(ids, 900), stocks(**dict.fromkeys(ids, 450))
    times = [MONDAY + datetime.timedelta(days=7, hours=hour) for hour in (10, 13, 16, 19)]
    paces = [bikejax.forecast(*city, at=at, status_history=polls, ahead=20).run["results"]["pace"] for at in times]
    assert paces == pytest.approx([1] * 4, abs=0.1)


DEMAND = all_day(a=(5, 0.3), b=(0.3, 5), c=(1, 1))
STATIONS = places("abc", metres=1500)


def dispatch(at="2025-06-30 09:00", stations=STATIONS, trucks=({},), status=None, **options):
    usual = {"start": "b", "end": None, "load": 0, "leave_at": "06:00", "shift": 480}
    fleet = pl.DataFrame([{"truck": f"T{number}"} | usual | own for number, own in enumerate(trucks)])
    status = stocks(a=0, b=20, c=10) if status is None else status
    return bikejax.dispatch(DEMAND, stations, status, fleet=fleet, at=at, **options)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"at": "2025-06-30 15:00"}, "The shift is over"),
        ({"at": "2025-06-30 13:59", "trucks": [{"start": "c"}]}, "The rest of the shift is too short"),
        ({"stations": STATIONS.with_columns(no_stop=True)}, "no station that the truck may visit"),
        ({"stations": STATIONS.with_columns(stop_from=pl.lit("12:00"), stop_to=pl.lit("13:00"))}, "station's hours"),
        ({"trucks": [{"start": "depot"}], "depot": "9.0,59.0"}, "over a whole shift's drive away"),
    ],
)
def test_the_reason_for_waiting_is_the_true_one(options, reason):
    assert reason in warnings_of(dispatch(**options))


def test_a_night_shift_works_on_past_midnight():
    orders = dispatch(at="2025-06-30 23:57", trucks=[{"start": "c", "leave_at": "22:00"}])["dispatch"]
    assert orders["time"][-1] < "02:00"
    assert orders["saving"].sum() > 1


def test_a_truck_is_called_back_when_its_shift_is_ending():
    result = dispatch("2025-06-30 13:47", trucks=[{"start": "a", "end": "c", "load": 3}], output="out")
    assert result["dispatch"]["station_id", "time", "leave", "move", "load"].rows() == [("c", "13:59", None, 0, 3)]
    assert result.run["results"]["stops"] == 0
    assert "must drive to c Quay now" in warnings_of(result)


def test_one_order_takes_all_that_is_worth_taking():
    filling = all_day(a=(1, 24), b=(9, 1), c=(2, 2))

    def first(bikes, load, minute):
        fleet = pl.DataFrame({"truck": ["T"], "start": "a", "load": load})
        city = filling, places("abc", 30), stocks(a=bikes, b=12, c=15)
        return bikejax.dispatch(*city, fleet=fleet, at=f"2025-06-30 08:{minute:02d}")["dispatch"].row(0, named=True)

    order = first(21, 0, 0)
    assert order["station_id"] == "a"
    assert first(order["leave"], order["load"], 2 - order["move"])["station_id"] == "b"


def test_trucks_set_off_now_though_the_status_lags():
    utc = datetime.datetime.now(datetime.UTC)
    zone = f"Etc/GMT{utc.hour - 10:+d}" if utc.hour < 23 else "Etc/GMT-12"
    now = utc.astimezone(zoneinfo.ZoneInfo(zone))
    status = stocks((now - datetime.timedelta(minutes=25)).isoformat(), a=0, b=20, c=10)
    assert dispatch(None, status=status, timezone=zone)["dispatch"]["time"][0] >= f"{now:%H:%M}"
    late = f"{now - datetime.timedelta(minutes=20):%H:%M}"
    routes = bikejax.route(DEMAND, STATIONS, status, 1, leave=late, depot="b", timezone=zone, iterations=10)
    assert "times that have passed" in warnings_of(routes)


def test_a_simulation_says_if_it_has_more_bikes_than_the_status():
    assert "the status has 3" in warnings_of(dispatch(status=stocks(a=1, b=1, c=1), simulate=2))
