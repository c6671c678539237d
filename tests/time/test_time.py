"""The model of time, against a walk along the clock a minute at a time. All data is synthetic."""

import datetime
import zoneinfo

import numpy as np
import pytest

from bikejax.demand.expected import ExpectedRiders
from bikejax.demand.rates import Demand
from bikejax.time.days import day_number, weekday_of
from bikejax.time.instants import Instant, offsets_at
from bikejax.time.span import Span
from bikejax.time.zones import rules_of_zone

OSLO = "Europe/Oslo"
# Each is the evening before a change of the clock, except the first. Lord Howe's is by half an hour, and Havana's at
# midnight.
EVENINGS = [
    (OSLO, "2025-06-27 21:10"),
    (OSLO, "2025-03-29 21:10"),
    (OSLO, "2025-10-25 21:10"),
    ("Australia/Lord_Howe", "2025-04-05 21:10"),
    ("America/Havana", "2025-03-08 21:10"),
    ("America/Havana", "2025-11-01 21:10"),
]


def at(text, zone=OSLO):
    return Instant.on_the_clock(datetime.datetime.fromisoformat(text), zone)


def shown_after(origin, minutes):
    utc = origin.utc.replace(tzinfo=datetime.UTC) + datetime.timedelta(minutes=minutes)
    return utc.astimezone(zoneinfo.ZoneInfo(origin.zone))


def rate_a_minute(demand, shown):
    """Working days are of the first kind, and a horizon's small hours belong to the day on which it began."""
    start = int(demand.edges[0])
    day = (shown.replace(tzinfo=None) - datetime.timedelta(minutes=start)).date()
    minute = 1440 * (shown.date() - day).days + 60 * shown.hour + shown.minute
    if minute >= demand.edges[-1]:
        return np.zeros(2)
    interval = np.searchsorted(demand.edges, minute, side="right") - 1
    return demand.rates[:, int(day.weekday() >= 5), 0, interval] / np.diff(demand.edges)[interval]


@pytest.mark.parametrize(("zone", "evening"), EVENINGS)
@pytest.mark.parametrize("hours", [(0, 24), (4, 28), (6, 22), (20, 27)], ids=str)
def test_the_riders_of_any_span_are_those_of_each_minute_on_the_clock(zone, evening, hours):
    rng = np.random.default_rng(0)
    edges = np.arange(60 * hours[0], 60 * hours[1] + 1, 60)
    demand = Demand(["a"], ("weekday", "weekend"), edges, rng.random((2, 2, 1, len(edges) - 1)), np.ones(1, bool))
    origin = at(evening, zone)
    times = np.sort(rng.choice(np.arange(-300, 3000), 12, replace=False))

    span = Span.of(demand.horizon, origin, times[0], times[-1])
    riders = ExpectedRiders(demand, span, (weekday_of(span.day) >= 5).astype(int))
    by_minute = [rate_a_minute(demand, shown_after(origin, minute)) for minute in range(times[0], times[-1])]
    expected = np.add.reduceat(by_minute, times[:-1] - times[0]).T
    np.testing.assert_allclose(riders.between(np.array([0]), times)[:, 0], expected, atol=1e-10)


@pytest.mark.parametrize(("zone", "evening"), EVENINGS)
def test_the_clock_shows_what_the_zones_rules_say(zone, evening):
    origin = at(evening, zone)
    minutes = range(0, 600, 10)
    shown = [shown_after(origin, minute) for minute in minutes]
    assert [origin.text_after(minute) for minute in minutes] == [f"{time:%H:%M}" for time in shown]
    seconds = np.array([time.timestamp() for time in shown], int)
    assert offsets_at(zone, seconds).tolist() == [time.utcoffset().total_seconds() for time in shown]


def test_a_night_is_as_long_as_it_really_is():
    assert at("2025-03-29 22:00").next_showing(360).minutes_since(at("2025-03-29 22:00")) == 7 * 60
    assert at("2025-10-25 22:00").next_showing(360).minutes_since(at("2025-10-25 22:00")) == 9 * 60
    assert at("2025-10-26 06:00").minutes_since(at("2025-10-26 06:00").last_showing(22 * 60)) == 9 * 60


def test_a_time_that_is_skipped_or_comes_twice():
    assert at("2025-03-30 02:30") == at("2025-03-30 03:00")
    first, second = Instant.each_on_the_clock(datetime.datetime(2025, 10, 26, 2, 30), OSLO)
    assert second.minutes_since(first) == 60
    assert first.on_day(day_number(datetime.date(2025, 10, 26)), 150) == first


def test_daily_hours_that_pass_midnight():
    # From 23:00: open since 22:00 until 01:00, and then again. Closed until 05:00, on a night that lacks an hour.
    windows = at("2025-03-29 23:00").daily_windows(np.array([1320.0, 300]), np.array([60.0, 360]))
    assert windows.tolist() == [[[-60, 120], [1320, 1500]], [[300, 360], [1740, 1800]]]


def test_the_rules_come_from_tzdata_even_where_the_system_has_others(tmp_path):
    (tmp_path / "Asia").mkdir()
    (tmp_path / "Asia/Tokyo").write_bytes(b"not a zone")
    zoneinfo.reset_tzpath([tmp_path])
    try:
        rules = rules_of_zone.__wrapped__("Asia/Tokyo")
    finally:
        zoneinfo.reset_tzpath()
    assert rules.utcoffset(datetime.datetime(2025, 1, 1)) == datetime.timedelta(hours=9)
