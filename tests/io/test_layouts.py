"""Ordinary files that are not quite regular, and rows that are not rides. All data is synthetic."""

import json
import re
import shlex

import polars as pl
import pytest
import xlsxwriter

import bikejax
from tests.samples import EXPECTED, HEADER, ROWS, STATIONS, daily, demand_of, left_out, rides, steady_demand, trips_text

WEEK = range(3, 8)
RECORDS = [dict(zip(HEADER.split(","), map(str, row), strict=True)) for row in ROWS]


@pytest.mark.parametrize(
    "line",
    [
        "Inicio_del_viaje,Fin_del_viaje,Origen_Id,Destino_Id",
        "01 - Rental Details Local Start Time,01 - Rental Details Local End Time,03 - From Station,02 - End Station",
        "Date de départ,Date de retour,emplacement_pk_start,emplacement_pk_end",
        "Data wynajmu,Data zwrotu,Stacja wynajmu,Stacja zwrotu",
        "Ausleihzeit,Rückgabezeit,Startstation,Zielstation",
        "rent_time,return_time,rent_station,return_station",
        "借車時間,還車時間,借車站,還車站",
        '"Start\ntime","End\r\ntime","Start\nstation","End\nstation"',
        "Start,End,Start,End\nTime,Time,Station,Station",
    ],
)
def test_headers(write, line):
    assert demand_of(write("trips.csv", trips_text(header=line))) == EXPECTED


def test_headers_run_together_with_the_date_apart(write):
    header = "unlockedat,unlockedattime,lockedat,lockedattime,startstationname,endstationname"
    assert demand_of(write("trips.csv", trips_text("{:%Y-%m-%d,%H:%M:%S}".format, header))) == EXPECTED


def test_a_french_station_list(write):
    path = write("stations.csv", "Identifiant station;Nom station;Capacité de la station\n1;Quai;20\n")
    assert bikejax.plan(steady_demand(["1"]), path)["plan"].row(0)[:3] == ("1", "Quai", 20)


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("Trip Duration Minutes", lambda length: length.seconds // 60),
        ("duration_sec", lambda length: length.seconds),
        ("Duration", lambda length: length.seconds),
        ("Duration", lambda length: length.seconds * 1000),
        ("Durée", str),
    ],
)
def test_a_duration_in_place_of_the_end(write, header, spell):
    rows = "".join(f"{start},{spell(end - start)},{a},{b}\n" for start, end, a, b in ROWS)
    assert demand_of(write("trips.csv", f"Start time,{header},From,To\n{rows}")) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(RECORDS, indent=1),
        "".join(json.dumps(record) + "\r\n" for record in RECORDS),
        json.dumps({"count": 4, "result": {"records": [{"fields": record} for record in RECORDS]}}),
        json.dumps(
            [
                {"start": {"time": str(a), "station": c}, "end": {"time": str(b), "station": int(d)}}
                for a, b, c, d in ROWS
            ]
        ),
    ],
    ids=["array", "lines", "wrapped", "nested"],
)
def test_trips_as_json(write, text):
    assert demand_of(write("trips.json", text)) == EXPECTED


def test_stations_as_json(write):
    demand, path = (
        steady_demand(["1", "2"]),
        write("a.json", '[{"sno": 1, "Quantity": 20}, {"sno": 2, "Quantity": 15}]'),
    )
    with pytest.raises(bikejax.InputError, match="--columns station_id=sno,capacity=Quantity"):
        bikejax.plan(demand, path)
    assert bikejax.plan(demand, path, columns="station_id=sno,capacity=Quantity")["plan"]["capacity"].to_list() == [
        20,
        15,
    ]
    lines = write("b.jsonl", '{"station_id": 1, "docks": 20}\n{"station_id": 2, "docks": 15}\n')
    assert bikejax.plan(demand, lines)["plan"]["capacity"].to_list() == [20, 15]


@pytest.mark.parametrize(
    "name", ['Pier 5" gate', '"Mayor" Plaza', '"Open', 'A "B" C', '"' + "x" * 140_000], ids=range(5)
)
def test_bare_quotes_and_mixed_line_ends(write, name):
    text = f'station_id,name,capacity\r\n1,{name},4\n2, "North, ""Old""",6\r3,{name},8\n'
    plan = bikejax.plan(steady_demand(["1", "2", "3"]), write("stations.csv", text))["plan"]
    assert plan["name", "capacity"].rows() == [(name, 4), ('North, "Old"', 6), (name, 8)]


def test_hidden_sheets_are_passed_over():
    with xlsxwriter.Workbook("stations.xlsx") as book:
        for name, docks in (("Now", 20), ("Old", 10)):
            sheet = book.add_worksheet(name)
            sheet.write_row(0, 0, ["station_id", "capacity"])
            sheet.write_row(1, 0, ["1", docks])
        sheet.hide()
    result = bikejax.plan(steady_demand(["1"]), "stations.xlsx")
    assert (result["plan"]["capacity"].item(), left_out(result)) == (20, {("sheets", "hidden"): 1})


def test_one_file_settles_the_date_order_of_another():
    for name, days in {"a.csv": WEEK, "b.csv": range(10, 15)}.items():
        rides(days, "08:00", 3).write_csv(name, datetime_format="%d/%m/%Y %H:%M")
    # At three trips a day, the empty weekend between the files may be chance, so it counts.
    assert "12 days (all), 2025-03-03 to 2025-03-14" in str(bikejax.estimate_demand(["a.csv", "b.csv"]))


@pytest.mark.parametrize("zone", [None, "Europe/Tallinn"])
def test_one_odd_value_does_not_stop_the_run(write, zone):
    text = rides(range(10, 15), "08:00", 6).write_csv(datetime_format="%d/%m/%Y %H:%M")
    path = write("trips.csv", text.replace("08:05", "08:05+00", 1).replace("14/03/2025 08:35", "03/14/2025 08:35"))
    assert daily(path, timezone=zone) == {"1": (6, 0), "2": (0, 5.8)}
    assert "1 of 30 values" in str(bikejax.estimate_demand(path, timezone=zone))


def test_one_odd_capacity_costs_only_its_station():
    result = bikejax.plan(steady_demand(["1", "2", "3"]), STATIONS.with_columns(capacity=pl.Series(["4", "tbd", "8"])))
    assert result["plan"]["station_id"].to_list() == ["1", "3"]
    assert "2 has 'tbd'" in result.run["warnings"][0]


@pytest.mark.parametrize("stations", [None, STATIONS], ids=["unlisted", "listed"])
def test_unknown_headers_get_a_line_to_paste(write, stations):
    rows = "".join(f"{100 + i},{end},{start},{a},{b}\n" for i, (start, end, a, b) in enumerate(ROWS))
    path = write("trips.csv", f"sor,érkezés,indulás,honnan (áll.),hova\n{rows}")
    with pytest.raises(bikejax.InputError, match="--columns") as refusal:
        demand_of(path, stations)
    (line,) = shlex.split(re.search("--columns (.*)", str(refusal.value))[1])
    assert demand_of(path, stations, columns=line) == EXPECTED


def test_false_starts_are_left_out_and_counted():
    trips = pl.concat(
        [rides(WEEK, "08:00", 4), rides(WEEK, "09:00", 4, "1", "1", 0.3), rides(WEEK, "10:00", 1, "3", "3", 1)]
    )
    assert daily(trips) == {"1": (4, 0), "2": (0, 4), "3": (1, 1)}
    assert left_out(bikejax.estimate_demand(trips)) == {
        ("rows", "under a minute long, and back at the same station"): 20
    }


def test_where(cli):
    kinds = {"Member": 8, "Casual": 2, "Maintenance": 5}
    pl.concat(rides(WEEK, "08:00", count, user_role=role) for role, count in kinds.items()).write_csv("trips.csv")
    for where in ("User Role != maintenance", ["user_role=Member", "user_role=Casual"]):
        assert daily("trips.csv", where=where)["1"] == (10, 0)
    done = cli("demand trips.csv --where user_role!=Maintenance --where user_role!=Casual -o demand.csv")
    assert "35 rows  not wanted by --where" in done.stdout
    assert "No trip has the value" in str(bikejax.estimate_demand("trips.csv", where="user_role!=Staff"))
    for where, message in {
        "role=Member": "the columns of",
        "user_role=Staff": "spelling",
        "user_role": "VALUE",
    }.items():
        with pytest.raises(bikejax.InputError, match=message):
            daily("trips.csv", where=where)


def test_the_summary_leads_with_warnings_and_keeps_notes_for_the_record():
    trips = pl.concat([rides(WEEK, "08:00", 4, "1", "9"), rides([4], "12:00", 1, minutes=-5)])
    result = bikejax.plan(trips, STATIONS)
    assert str(result).startswith("WARNING")
    assert "Kept 1 trip ending up to an hour before the start." in result.run["notes"]
    assert not any(note[:30] in str(result) for note in result.run["notes"])
