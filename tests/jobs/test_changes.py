"""Rain, events and closures, against demand tables that were changed by hand. All data is synthetic."""

import math

import numpy as np
import polars as pl
import pytest

import bikejax
from tests import oracle
from tests.jobs import test_dispatch as town
from tests.jobs.test_dispatch import said

# They lie on a line, so many minutes' walk from the first.
WALK = {"a": 0, "b": 2, "c": 5}
STATIONS = pl.DataFrame(
    {
        "station_id": list(WALK),
        "capacity": 10,
        "lat": [60 + m * 4000 / 60 / 111_195 for m in WALK.values()],
        "lon": 10.0,
    }
)
RATES = np.array([[[2.0], [1.0], [0.5]], [[0.5], [1.0], [2.0]]]) * np.ones(24)
STATUS = pl.DataFrame({"station_id": list(WALK), "bikes": [2, 5, 8]})
TO_B = 1 / (1 + math.exp(-1))


def demand(rates=RATES):
    starts = [f"{hour:02d}:00" for hour in range(24)] * len(WALK)
    rentals, returns = rates.reshape(2, -1)
    return pl.DataFrame(
        {"station_id": np.repeat(list(WALK), 24), "start": starts, "rentals": rentals, "returns": returns}
    )


def table(*rows):
    return pl.DataFrame(rows, infer_schema_length=None)


MONDAY = table(
    {"date": "2025-06-30", "from": "07:00", "to": "11:00", "scale": 0.5},
    {"station_id": "c", "from": "08:00", "to": "10:00", "rentals": 12, "scale": 2.0},
    {"station_id": "a", "date": "2025-06-28..2025-07-02", "from": "09:00", "to": "12:00", "closed": "yes"},
    {"date": "2025-06-29", "from": "22:00", "to": "01:00", "returns": 21},
    {"date": "2025-07-08", "scale": 0.0},
)


def mondays_rates():
    rates = RATES.copy()
    rates[..., 7:11] *= 0.5
    rates[:, 2, 8:10] *= 2
    rates[0, 2, 8:10] += 6
    rates[1, :, 0] += [1, 2, 4]
    rates[:, 1:, 9:12] += rates[:, :1, 9:12] * np.array([[TO_B], [1 - TO_B]])
    rates[:, 0, 9:12] = 0
    return rates


def test_a_plan_has_the_curves_of_the_changed_rates():
    curves = bikejax.plan(demand(), STATIONS, changes=MONDAY, for_date="2025-06-30")["curves"]
    expected = [oracle.penalty(*rates, 10) for rates in mondays_rates().swapaxes(0, 1)]
    assert curves["penalty"].to_numpy() == pytest.approx(np.ravel(expected), rel=1e-5)


def test_a_change_within_an_interval_is_exact():
    changes = table({"from": "08:20", "to": "08:50", "scale": 3})
    curves = bikejax.plan(demand(), STATIONS, changes=changes, start="08:00", end="09:00")["curves"]
    parts = np.array([20, 3 * 30, 10]) / 60
    assert curves["penalty"][:11].to_numpy() == pytest.approx(oracle.penalty(2 * parts, 0.5 * parts, 10))


@pytest.mark.parametrize("at", ["2025-06-30 00:15", "2025-06-30 08:30"])
def test_a_forecast_is_that_of_the_changed_rates(at):
    changed = bikejax.forecast(demand(), STATIONS, STATUS, at=at, changes=MONDAY)["forecast"]
    by_hand = bikejax.forecast(demand(mondays_rates()), STATIONS, STATUS, at=at)["forecast"]
    for column in ("stock", "lost_rentals", "lost_returns"):
        assert changed[column].to_numpy() == pytest.approx(by_hand[column].to_numpy(), abs=1e-5)


def test_a_station_that_the_status_has_closed_too_passes_its_riders_on():
    status = STATUS.with_columns(is_installed=pl.Series([0, 1, 1]))
    result = bikejax.plan(demand(), STATIONS, status=status, changes=table({"station_id": "a", "closed": 1}))
    rentals, returns = RATES[:, 1] + TO_B * RATES[:, 0]
    assert result["plan"]["penalty"][0] == pytest.approx(oracle.penalty(rentals, returns, 10).min(), rel=1e-5)


def test_a_closed_station_gets_no_order_and_the_rest_is_said():
    closed = table({"station_id": "a", "closed": "closed"}, {"date": "2025-06-30", "scale": 0.5})
    result = bikejax.plan(demand(), STATIONS, status=STATUS, changes=closed)
    assert result["plan"]["target", "evidence"].row(0) == (None, "closed")
    assert "a" not in result["stops"]["station_id"]
    assert "1 change with a date had no effect" in said(result)
    unplaced = bikejax.plan(demand(), STATIONS.drop("lat", "lon"), changes=closed)
    assert "The neighbours of a are unknown" in said(unplaced)


def test_an_event_wakes_a_station_with_no_riders():
    quiet = demand().filter(pl.col("station_id") != "c")
    plan = bikejax.plan(quiet, STATIONS, changes=table({"station_id": "c", "from": 20, "to": 21, "rentals": 30}))[
        "plan"
    ]
    assert plan["target"][2] == 10


def test_changes_go_with_types_redraws_and_a_contract(town):
    options = {"contract": pl.DataFrame({"state": ["empty"], "fine": 0.1}), "bootstrap": 10, "censoring": "off"}
    changes = table({"scale": 0.3, "from": "06:10", "to": "22:00"}, {"station_id": "S2", "closed": 1})
    dry, wet = (bikejax.plan(town.trips, town.stations, changes=each, **options)["plan"] for each in (None, changes))
    assert wet["penalty_high"].sum() < dry["penalty_high"].sum()

    typed = demand().with_columns(rentals_electric=pl.col("rentals") / 2, returns_electric=pl.col("returns") / 4)
    twice = typed.with_columns(pl.col("^re.*$") * 2)
    changed = bikejax.plan(typed, STATIONS, ebikes=True, changes=table({"scale": 2}))["plan"]
    assert changed.equals(bikejax.plan(twice, STATIONS, ebikes=True)["plan"])


@pytest.mark.parametrize("job", ["dispatch", "route"])
def test_no_truck_stops_at_a_station_while_it_is_closed(job):
    def stops(*changes):
        options = {"at": town.AT, "depot": "s0", "changes": table(*changes) if changes else None}
        if job == "route":
            options |= {"leave": "07:30", "shift": 90, "iterations": 100}
        result = getattr(bikejax, job)(town.DEMAND, town.STATIONS, town.STATUS, 2, **options)
        return next(iter(result.tables.values())).drop_nulls("leave")["station_id"].to_list()

    first = stops()[0]
    earlier = [{"station_id": first, "from": hour, "to": hour + 1, "closed": 1} for hour in (1, 3, 5)]
    assert first in stops(*earlier)
    assert first not in stops(*earlier, {"station_id": first, "from": 7, "to": 10, "closed": 1})
    assert stops({"from": 7, "to": 23, "closed": 1}) == []


def test_a_simulated_city_meets_the_changed_riders():
    def without_trucks(*changes):
        options = {"bikes": 0, "trucks": 1, "shift": 30, "length": 20, "warm_up": 0, "for_date": "2025-06-30"}
        result = bikejax.simulate_city(demand(), STATIONS, changes=table(*changes), **options)
        return result["simulation"].filter(policy=pl.lit("none"))["no_bike"].item()

    # With no bikes every renter fails, so this counts them. An added return needs a rental too.
    riders = RATES[0].sum() / 2 + 40
    changes = {"scale": 0.5}, {"station_id": "b", "from": 9, "to": 10, "returns": 40}, {"station_id": "a", "closed": 1}
    assert without_trucks(*changes) == pytest.approx(riders, abs=4 * math.sqrt(riders / 20))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"station_id": "z", "scale": 1}, "row 1 of .* station_id is 'z'. That is not in the station list"),
        ({"scale": "60%"}, "scale is '60%'. Give a factor"),
        ({"scale": 60}, "scale is '60'"),
        ({"rentals": -5}, "For fewer riders, give a scale"),
        ({"closed": "perhaps"}, "closed is 'perhaps'"),
        ({"date": "soon", "scale": 1}, "date is 'soon'"),
        ({"date": "2025-07-02..2025-07-01", "scale": 1}, "the first and the last day"),
        ({"date": "01/02/2025", "scale": 1}, "--date-order"),
        ({"from": "2025-06-30 08:00", "scale": 1}, "Give the day in the column date"),
        ({"to": "25:00", "scale": 1}, "to is '25:00'"),
        ({"station_id": "a", "scale": None}, "changes nothing"),
        ({"station_id": "a"}, "does not say what changes"),
        ({"closed": 1}, "close every station"),
    ],
)
def test_bad_input(row, message):
    with pytest.raises(bikejax.InputError, match=message):
        bikejax.plan(demand(), STATIONS, changes=table(row))
