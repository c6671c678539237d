"""`route` and `dispatch` have the same trucks, roads and rules. All data is synthetic."""

import polars as pl
import pytest

import bikejax
from bikejax.compiled import native
from tests.jobs.test_dispatch import AT, DEMAND, IDS, MATRIX, STATIONS, minute_of, said
from tests.jobs.test_shifts import STATUS

BREAK = minute_of("07:50"), minute_of("08:35")
WITH_BREAK = {"break_at": "07:50", "break_minutes": 45}


def fleet(**columns):
    usual = {"truck": "A", "capacity": 15, "start": "depot", "end": "depot", "leave_at": "07:30", "shift": 180}
    return pl.DataFrame(usual | columns)


def routed(trucks, stations=STATIONS, **options):
    status = STATUS.with_columns(time=pl.lit(AT))
    result = bikejax.route(DEMAND, stations, status, fleet=trucks, iterations=100, **options)
    return result, result["routes"].filter(pl.col("station_id").is_in(IDS))


def dispatched(trucks, stations=STATIONS, **options):
    result = bikejax.dispatch(DEMAND, stations, STATUS, fleet=trucks, at=AT, stops=8, **options)
    return result, result["dispatch"]


either_job = pytest.mark.parametrize("job", [routed, dispatched])


def during_the_break(stops):
    return [time for time in stops["time"] if BREAK[0] < minute_of(time) < BREAK[1]]


@pytest.mark.parametrize(("job", "compiled"), [(routed, "on"), (routed, "off"), (dispatched, "on")])
def test_both_keep_to_a_break(job, compiled, monkeypatch):
    monkeypatch.setenv(native.VARIABLE, compiled)
    assert during_the_break(job(fleet(), travel_times=MATRIX)[1])
    _, stops = job(fleet(**WITH_BREAK), travel_times=MATRIX)
    assert during_the_break(stops) == []
    times = [minute_of(time) for time in stops["time"]]
    assert min(times) <= BREAK[0]
    assert BREAK[1] <= max(times) <= minute_of("10:30")


def test_simulated_trucks_keep_to_it_too():
    def stops(**columns):
        result = bikejax.dispatch(DEMAND, STATIONS, fleet=fleet(shift=70, **columns), travel_times=MATRIX, simulate=5)
        return result["simulation"].filter(trucks=1, rule="policy")["stops"].item()

    assert 0 < stops(**WITH_BREAK) < 0.6 * stops()


@either_job
def test_a_truck_leaves_its_yard_by_the_yards_own_times(job):
    yard = pl.DataFrame({"station_id": ["yard"], "name": ["Yard"], "capacity": [0], "lat": [60.0], "lon": [10.0]})
    from_the_yard = MATRIX.head(1).with_columns(pl.col(IDS) * 0 + 1500, pl.lit("yard").alias("from"))
    times = pl.concat([MATRIX, from_the_yard]).with_columns(yard=1500)
    stations = pl.concat([STATIONS, yard], how="vertical_relaxed")
    _, stops = job(fleet(start="yard"), stations, travel_times=times)
    assert stops["time"][0] == "07:55"


@either_job
def test_no_truck_is_sent_where_it_cannot_get_away(job):
    first = job(fleet(), travel_times=MATRIX)[1]["station_id"][0]
    no_way_out = MATRIX.with_columns(pl.when(pl.col("from") != first).then(pl.exclude("from", first)))
    result, stops = job(fleet(), travel_times=no_way_out)
    assert len(stops) > 0
    assert first not in stops["station_id"]
    assert f"no road from the depot and back are not visited: {first}." in said(result)
