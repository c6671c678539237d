import datetime
import zoneinfo

import polars as pl
import pytest

import bikejax
from tests.samples import EXPECTED, HEADER, ROWS, demand_of, left_out, trips_text

OSLO = zoneinfo.ZoneInfo("Europe/Oslo")


def utc(time):
    return time.replace(tzinfo=OSLO).astimezone(datetime.UTC)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S.%f",
        "%Y/%m/%d %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %H:%M",
        "%d.%m.%y %H.%M",
        "%d-%b-%Y %H:%M",
        "%d-%b-%y %H:%M",
        "%B %d, %Y %I:%M%p",
        "%A, %d %B %Y at %H:%M",
        "%a %b %d %H:%M:%S %Y",
        "%Y%m%d%H%M%S",
        "%Y%m%dT%H%M",
        "%Y-%m-%d %H:%M:%S +0100",
    ],
)
def test_spellings(write, spelling):
    assert demand_of(write("trips.csv", trips_text(lambda time: time.strftime(spelling), separator=";"))) == EXPECTED


def test_spreadsheet_habits(write):
    serial = trips_text(lambda time: str((time - datetime.datetime(1899, 12, 30)) / datetime.timedelta(1)))
    bare_midnight = trips_text().replace(" 00:00:00", "")
    assert demand_of(write("a.csv", serial)) == demand_of(write("b.csv", bare_midnight)) == EXPECTED


def test_separate_date_and_time_columns(write):
    header = "Start Date,Start Time,End Date,End Time,From,To"
    assert demand_of(write("trips.csv", trips_text("{:%d/%m/%Y,%H:%M}".format, header))) == EXPECTED
    assert demand_of(write("trips.csv", trips_text("{:%d/%m/%Y,%H:%M:%S+01:00}".format, header))) == EXPECTED


def test_one_date_for_both_ends(write):
    path = write(
        "trips.csv", "Date,Start time,End time,From,To\n2024-03-08,23:50,00:10,1,2\n2024-03-08,09:00,09:10,1,2\n"
    )
    assert demand_of(path, days="fri") == {("1", "23:30"): (1, 0), ("1", "09:00"): (1, 0), ("2", "09:00"): (0, 1)}
    assert demand_of(path)["2", "00:00"] == (0, 1)


@pytest.mark.parametrize(
    "spell",
    [
        lambda time: f"{utc(time):%Y-%m-%dT%H:%M:%SZ}",
        lambda time: str(utc(time)),
        lambda time: f"{utc(time):%Y-%m-%d %H:%M:%S} UTC",
        lambda time: str(int(utc(time).timestamp())),
        lambda time: str(int(utc(time).timestamp()) * 1000),
    ],
)
def test_utc_needs_a_zone(write, spell):
    path = write("trips.csv", trips_text(spell))
    assert demand_of(path, timezone="Europe/Oslo") == EXPECTED
    with pytest.raises(bikejax.InputError, match=r"is in UTC.*--timezone"):
        demand_of(path)


def test_frames_with_a_zone():
    frame = pl.DataFrame([(utc(a), utc(b), *rest) for a, b, *rest in ROWS], HEADER.split(","), orient="row")
    local = frame.with_columns(pl.col("started_at", "ended_at").dt.convert_time_zone("Europe/Oslo"))
    assert demand_of(frame, timezone="Europe/Oslo") == demand_of(local) == EXPECTED


def test_the_order_of_day_and_month_comes_from_the_whole_file(write):
    early = "04/03/2024 08:05,04/03/2024 08:40,1,2\n" * 3000
    ambiguous = write("a.csv", f"{HEADER}\n{early}")
    with pytest.raises(
        bikejax.InputError, match=r"'04/03/2024'.*--date-order dmy \(04 March 2024\) or --date-order mdy"
    ):
        demand_of(ambiguous)
    assert demand_of(ambiguous, date_order="dmy", days="mon")[("1", "08:00")] == (3000, 0)
    settled = write("b.csv", f"{HEADER}\n{early}14/03/2024 08:05,14/03/2024 08:40,1,2\n")
    assert demand_of(settled, days="mon")[("1", "08:00")] == (3000, 0)
    with pytest.raises(bikejax.InputError, match="does not fit --date-order mdy"):
        demand_of(settled, date_order="mdy")
    with pytest.raises(bikejax.InputError, match="mixes day-first"):
        demand_of(write("c.csv", f"{HEADER}\n14/03/2024 08:05,03/14/2024 08:40,1,2\n"))


def test_a_late_row_in_another_spelling_is_still_read(write):
    text = trips_text(rows=ROWS[:1] * 3000) + "4 March 2024 08:10,4 March 2024 08:45,1,2\nsoon,later,1,2\n"
    result = bikejax.estimate_demand(write("trips.csv", text), estimator="mean")
    assert result["demand"]["rentals"].sum() == 3001
    assert left_out(result) == {("rentals", "no readable time"): 1, ("returns", "no readable time"): 1}


def test_changes_of_clock_lose_no_trips(write):
    in_utc = f"{HEADER}\n2024-10-27T00:50Z,2024-10-27T01:10Z,1,2\n2024-03-31T00:50Z,2024-03-31T01:10Z,1,2\n"
    local = f"{HEADER}\n2024-10-27 02:50,2024-10-27 02:10,1,2\n2024-03-31 01:50,2024-03-31 03:10,1,2\n"
    expected = {("1", "01:30"): (0.5, 0), ("1", "02:30"): (0.5, 0), ("2", "02:00"): (0, 0.5), ("2", "03:00"): (0, 0.5)}
    for text in (in_utc, local):
        assert demand_of(write("trips.csv", text), timezone="Europe/Oslo") == expected


def test_dates_without_times(write):
    with pytest.raises(bikejax.InputError, match="no times of day"):
        demand_of(write("trips.csv", trips_text("{:%Y-%m-%d}".format)))
