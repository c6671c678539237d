"""A contract's fines, and the minutes that stations stand empty and full."""

import pickle
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import bikejax
from bikejax import InputError
from tests import oracle
from tests.cities import all_day, places, stocks

HOURS = np.arange(24)
RENTALS = 0.4 + 5 * np.exp(-((HOURS - 8) ** 2) / 4)
RETURNS = 0.4 + 5 * np.exp(-((HOURS - 17) ** 2) / 6)
DEMAND = all_day(a=(RENTALS, RETURNS), b=(RETURNS, RENTALS))
STATIONS = places("ab", capacity=8)
CONTRACT = "state,fine,from,to,grace\nempty,0.5,07:15,11:40,25\nfull,0.2,18:00,02:00,40\n"
# Its rows, as the state's stock, the fine, the minutes of the day that are fined, and the grace.
CLAUSES = [(0, 0.5, [(435, 700)], 25), (8, 0.2, [(1080, 1440), (0, 120)], 40)]


def planned(write, contract=CONTRACT, demand=DEMAND, **options):
    return bikejax.plan(demand, STATIONS, contract=write("contract.csv", contract), **options)


def fines_by_stock(rentals, returns):
    """The fined minutes and the fines from each stock, by the midpoint rule on quarters of a minute."""
    minute = np.arange(0.125, 1440, 0.25)
    half_steps = [oracle.transition([rent / 480], [back / 480], 8) for rent, back in zip(rentals, returns, strict=True)]
    reach = np.eye(9)
    chances = []
    for hour in (minute // 60).astype(int):
        chances.append(reach @ half_steps[hour])
        reach = chances[-1] @ half_steps[hour]
    totals = np.zeros((2, 9))
    for (stock, fine, hours, grace), relief in zip(CLAUSES, (returns, rentals), strict=True):
        so_far = np.cumulative_sum(relief, include_initial=True)
        before, after = (np.interp(minute + wait, 60 * np.arange(25), so_far) for wait in (0, grace))
        is_fined = sum((first < minute + grace) & (minute + grace < last) for first, last in hours)
        totals += np.outer([1, fine], 0.25 * (is_fined * np.exp(before - after)) @ np.array(chances)[..., stock])
    return totals


def simulated_day(random, start):
    """Rider by rider at station a: the minutes empty, full and fined."""
    riders = [
        (60 * (hour + moment), step)
        for step, rates in ((-1, RENTALS), (1, RETURNS))
        for hour, count in enumerate(random.poisson(rates))
        for moment in random.random(count)
    ]
    stock, since = start, 0
    spells = []
    for time, step in sorted(riders):
        if 0 <= stock + step <= 8:
            spells.append((stock, since, time))
            stock, since = stock + step, time
    spells.append((stock, since, 1440))
    fined = sum(
        max(min(end, last) - max(begin + grace, first), 0)
        for stock, begin, end in spells
        for state, _, hours, grace in CLAUSES
        if stock == state
        for first, last in hours
    )
    return *(sum(end - begin for stock, begin, end in spells if stock == state) for state in (0, 8)), fined


def test_minutes_agree_with_a_simulation_of_each_rider(write):
    row = planned(write)["plan"].row(0, named=True)
    random = np.random.default_rng(0)
    days = np.array([simulated_day(random, row["target"]) for _ in range(8000)])
    error = days.mean(axis=0) - [row["minutes_empty"], row["minutes_full"], row["fined_minutes"]]
    assert (abs(error) < 3 * days.std(axis=0) / np.sqrt(len(days))).all()


@pytest.mark.parametrize("trip_value", [0, 2.5])
def test_the_target_has_the_lowest_sum_of_fines_and_lost_trips(write, trip_value):
    result = planned(write, trip_value=trip_value)
    for row, rates in zip(result["plan"].to_dicts(), [(RENTALS, RETURNS), (RETURNS, RENTALS)], strict=True):
        fined_minutes, fines = fines_by_stock(*rates)
        total = trip_value * oracle.penalty(*rates, 8) + fines
        assert row["target"] == total.argmin()
        assert row["fined_minutes"] == pytest.approx(fined_minutes[row["target"]], rel=1e-3)
        assert row["fines"] == pytest.approx(fines[row["target"]], rel=1e-3)
        assert row["penalty"] == pytest.approx(trip_value * (row["lost_rentals"] + row["lost_returns"]) + row["fines"])


def test_every_plan_has_its_minutes_after_the_released_columns():
    plan = bikejax.plan(DEMAND, STATIONS)["plan"]
    assert plan.columns[-3:] == ["evidence", "minutes_empty", "minutes_full"]
    for column, charged in (("minutes_empty", 2), ("minutes_full", 3)):
        minutes = oracle.charged_to_go(RENTALS, RETURNS, 8, 60 * np.outer(np.eye(4)[charged], np.ones(24)))[0]
        assert plan[column][0] == pytest.approx(minutes[plan["target"][0]], abs=1e-8)


def test_with_no_grace_every_minute_is_fined_and_a_stations_own_row_wins(write):
    plan = planned(write, "station_id,state,fine\n,Empty,2\nb,empty,0\nb,FULL,3\n")["plan"]
    minutes = [plan["minutes_empty"][0], plan["minutes_full"][1]]
    np.testing.assert_allclose(plan["fined_minutes"], minutes)
    np.testing.assert_allclose(plan["fines"], np.multiply([2, 3], minutes))


def test_fines_follow_the_days_of_the_week(write):
    def share_fined(days, **options):
        result = planned(write, f'state,fine,days\nempty,1,"{days}"\n', **options)
        plan = result["plan"].filter(station_id="a")
        is_mixed = any("planned together" in warning for warning in result.run["warnings"])
        return (plan["fined_minutes"] / plan["minutes_empty"]).round(9).to_list(), is_mixed

    by_day = pl.concat(DEMAND.with_columns(day=pl.lit(day)) for day in ("weekday", "weekend"))
    assert share_fined("Mon - Fri", demand=by_day) == ([1, 0], False)
    assert share_fined("fri-sat", demand=by_day) == ([0.2, 0.5], True)
    assert share_fined("weekdays") == ([round(5 / 7, 9)], True)
    assert share_fined("sat, sun", for_date="2025-03-08") == ([1], False)
    # Christmas Day counts as a Sunday, and in Israel Sunday is a working day.
    assert share_fined("weekdays", for_date="2025-12-25", holidays="NO") == ([0], False)
    assert share_fined("weekdays", for_date="2025-03-09", holidays="IL") == ([1], False)


def test_hours_past_midnight_belong_to_the_day_on_which_they_began(write):
    def fined(contract):
        options = {"for_date": "2025-03-08", "start": "12:00", "end": "12:00"}
        return planned(write, f"state,fine,days,from,to\n{contract}\n", **options)["plan"]["fined_minutes"].to_numpy()

    through_the_night = fined("empty,1e-9,sat,22:00,10:00")
    np.testing.assert_allclose(through_the_night, fined("empty,1e-9,sat,22:00,24:00\nempty,1e-9,sun,0,10"))
    assert through_the_night.min() > 1


# Station a loses more trips, and b is fined. The two spare bikes can only go to one.
QUIET = all_day(a=(0.2, 0), b=(0.04, 0), c=(0, 0))
FINED_AT_B = pl.DataFrame({"station_id": ["b"], "state": "empty", "fine": 0.1, "grace": 30})
TRUCK_JOBS = {
    "stops": lambda **more: bikejax.plan(QUIET, places("abc"), status=stocks(a=0, b=0, c=2), **more)["stops"],
    "still night": lambda **more: bikejax.route(
        QUIET, places("abc"), stocks(a=0, b=0, c=2), 1, iterations=50, driving_cost=0.1, **more
    )["routes"],
    "on the clock": lambda **more: bikejax.route(
        QUIET, places("abc"), stocks("2025-03-03 00:10", a=0, b=0, c=2), 1, leave="00:15", iterations=50, **more
    )["routes"],
    "dispatch": lambda **more: bikejax.dispatch(
        QUIET,
        places("abc"),
        stocks(a=0, b=0, c=0),
        fleet=pl.DataFrame({"truck": ["1"], "start": "c", "load": 2}),
        at="2025-03-03 06:00",
        shift=30,
        **more,
    )["dispatch"],
}


@pytest.mark.parametrize("job", TRUCK_JOBS)
def test_trucks_take_bikes_to_where_the_fines_are(job):
    def bikes_for_b(**more):
        return TRUCK_JOBS[job](**more).filter(station_id="b")["move"].sum()

    assert bikes_for_b(contract=FINED_AT_B) == 2
    assert bikes_for_b() == 0


@pytest.mark.parametrize("job", TRUCK_JOBS)
def test_the_currency_changes_no_order(job):
    in_pounds = TRUCK_JOBS[job](contract=FINED_AT_B, trip_value=3)
    in_pence = TRUCK_JOBS[job](contract=FINED_AT_B.with_columns(pl.col("fine") * 100), trip_value=300)
    assert in_pence.drop("saving").equals(in_pounds.drop("saving"))
    np.testing.assert_allclose(in_pence["saving"], 100 * in_pounds["saving"], rtol=1e-6)


def test_dispatch_heeds_the_day_that_it_is():
    for days, bikes in (("mon", 2), ("wed-sun", 0)):
        orders = TRUCK_JOBS["dispatch"](contract=FINED_AT_B.with_columns(days=pl.lit(days)))
        assert orders.filter(station_id="b")["move"].sum() == bikes


def test_docks_have_the_lowest_sum_of_cost_fines_and_lost_trips():
    contract = pl.DataFrame({"state": ["empty", "full"], "fine": [0.05, 0.02]})
    options = {"contract": contract, "trip_value": 2, "max_capacity": 30}
    docks = bikejax.plan_capacity(DEMAND, STATIONS, dock_cost=0.4, **options)["capacity"]
    charges = np.outer([2, 2, 3, 1.2], np.ones(24))
    totals = [oracle.charged_to_go(RENTALS, RETURNS, size, charges)[0].min() + 0.8 * size for size in range(1, 31)]
    assert docks["capacity"][0] == 1 + np.argmin(totals)

    alike = all_day(a=(RENTALS, RETURNS), b=(RENTALS, RETURNS))
    options["contract"] = contract.with_columns(station_id=pl.lit("b"), fine=pl.col("fine") * 20)
    moved = bikejax.plan_capacity(alike, STATIONS, move_docks=3, min_capacity=1, **options)["capacity"]
    assert moved["capacity"].to_list() == [5, 11]


def test_the_trade_runs_from_the_fewest_fines_to_the_fewest_lost_trips(write):
    result = planned(write, "state,fine,to\nfull,1,07:00\n", trip_value=2)
    (lost_trips,), (fines,) = (result.run["results"][name] for name in ("trade_lost_trips", "trade_fines"))
    assert fines == sorted(fines)
    assert lost_trips == sorted(lost_trips, reverse=True)
    assert lost_trips[0] > lost_trips[-1] == pytest.approx(bikejax.plan(DEMAND, STATIONS)["plan"]["penalty"].sum())
    assert fines[3] == pytest.approx(result["plan"]["fines"].sum())
    assert "2 (this plan)" in str(result)


def test_visits_ebikes_and_patience_go_with_a_contract(write):
    assert planned(write, visits=True)["visits"]["time"].str.ends_with(":00").all()

    waiting = planned(write, "state,fine\nempty,1\n", patience=5)["plan"]
    np.testing.assert_allclose(waiting["fines"], waiting["minutes_empty"])
    with pytest.raises(InputError, match="Leave out --patience, or the grace"):
        planned(write, patience=5)

    typed = DEMAND.with_columns(rentals_electric=pl.col("rentals") / 2, returns_electric=pl.col("returns") / 2)
    plan = planned(write, demand=typed, ebikes=True, trip_value=2)["plan"]
    np.testing.assert_allclose(plan["penalty"], 2 * (plan["lost_rentals"] + plan["lost_returns"]) + plan["fines"])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("empty,1\nbroken,1", "In row 2 of contract.csv, state is 'broken'. Give empty or full"),
        ("empty,-1", "In row 1 of contract.csv, fine is '-1'"),
        ("empty,", "In row 1 of contract.csv, fine is missing"),
        ("empty,1\nfull,1,z", "In row 2 of contract.csv, station_id is 'z'. That is not in the station list"),
        ("empty,1,,holidays", "In row 1 of contract.csv, days is 'holidays'"),
        ("empty,1,,,noon", "In row 1 of contract.csv, from is 'noon'"),
        ("empty,1,,,,25:00", "In row 1 of contract.csv, to is '25:00'"),
        ("empty,1,,,,,-5", "In row 1 of contract.csv, grace is '-5'"),
        ("empty,1\nfull,1\nempty,2,,sun", "row 3 of contract.csv overlaps row 1 .* empty on Sunday at 00:00"),
        ("full,1,a,sun,22:00,07:00\nfull,1,a,mon,06:30", "row 2 of contract.csv overlaps row 1 .* Monday at 06:30"),
        ("", "contract.csv lists no fines"),
    ],
)
def test_a_bad_row_is_named(write, rows, message):
    with pytest.raises(InputError, match=message):
        planned(write, f"state,fine,station_id,days,from,to,grace\n{rows}\n")


def test_what_has_no_effect_is_not_passed_over(write):
    with pytest.raises(InputError, match="Give it with --contract"):
        bikejax.plan(DEMAND, STATIONS, trip_value=2)
    (warning,) = planned(write, "state,fine,after\nempty,1,30\n").run["warnings"]
    assert "after had no effect" in warning


@pytest.mark.parametrize("last_row", ["Total,,3", "```,,"])
def test_a_sum_or_a_fence_under_the_rows_is_no_fine(write, last_row):
    rows = "station_id,state,fine\na,empty,1\nb,full,2\n"
    assert planned(write, f"{rows}{last_row}\n")["plan"].equals(planned(write, rows)["plan"])


def test_a_result_with_a_contract_is_pickled_whole(write):
    result = planned(write, holidays="NO", for_date="2025-03-04")
    again = pickle.loads(pickle.dumps(result))
    again.write("out")
    assert again["plan"].equals(result["plan"])
    assert "The trade between lost trips and fines" in Path("out/report.html").read_text(encoding="utf-8")
