"""Files as people save them."""

import gzip
import io
import zipfile

import pandas as pd
import polars as pl
import pytest
import xlsxwriter

import bikejax
from bikejax.io.files import headers, sources
from tests.samples import DAYS_BETWEEN, EXPECTED, HEADER, ROWS, STATIONS, demand_of, left_out, steady_demand, trips_text

CLEAN = trips_text()
FRAME = pl.DataFrame(ROWS, HEADER.split(","), orient="row")


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def parquet():
    buffer = io.BytesIO()
    FRAME.write_parquet(buffer)
    return buffer.getvalue()


def workbook():
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"default_date_format": "d/m/yy h:mm"}) as book:
        book.add_worksheet("About").write(0, 0, "Synthetic trips")
        sheet = book.add_worksheet("Trips")
        rows = [["March"], [], HEADER.split(","), *([*row[:2], int(row[2]), int(row[3])] for row in ROWS)]
        for i, row in enumerate(rows):
            sheet.write_row(i, 0, row)
    return buffer.getvalue()


SAVED = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf16": trips_text(separator="\t").encode("utf-16"),
    "utf16 with no mark": CLEAN.encode("utf-16-be"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "semicolons": "sep=;\n" + trips_text(separator=";"),
    "title and empty rows": "Trips, March 2024\n\n" + CLEAN.replace("\n", "\n\n,,,\n"),
    "spaces": trips_text(header=" Started At,ENDED AT,Start Station ID,End Station ID ", separator=" , "),
    "quoted after a space": trips_text(lambda time: f'"{time}"', separator=", "),
    "trailing separator": HEADER + CLEAN[len(HEADER) :].replace("\n", ",\n")[1:],
    "gz": gzip.compress(CLEAN.encode()),
    "zip": zipped(**{"2024/march/trips.csv": CLEAN, "__MACOSX/2024/._trips.csv": b"\0\5\26", "README.txt": "Hello"}),
    "zip in a zip": zipped(**{"march.zip": zipped(**{"trips.csv.gz": gzip.compress(CLEAN.encode())})}),
    "parquet": parquet(),
    "xlsx": workbook(),
}


@pytest.mark.parametrize("way", SAVED)
def test_gives_the_same_as_the_clean_file(write, way):
    assert demand_of(write("trips [1].dat", SAVED[way])) == EXPECTED


def test_frames():
    as_pandas = pd.DataFrame(ROWS, columns=HEADER.split(",")).astype({"end_station_id": float})
    assert demand_of(FRAME) == demand_of(FRAME.lazy()) == demand_of(as_pandas) == EXPECTED


def test_folders_and_globs_with_mixed_layouts(write):
    write("in/a.csv", trips_text(rows=ROWS[:2]))
    write("in/later/b.csv", trips_text("{:%d.%m.%Y %H:%M}".format, "Departure,Return,From,To", ";", ROWS[2:]))
    STATIONS.write_csv("in/stations.csv")
    assert demand_of("in") == demand_of("in/**/?.csv") == EXPECTED
    assert left_out(bikejax.estimate_demand("in")) == {("files", "no columns of trips"): 1, **DAYS_BETWEEN}


@pytest.mark.parametrize(
    ("encoding", "option", "names"),
    [("cp1252", None, ["Åsen", "Café, Nord", "Mühle"]), ("cp1250", "cp1250", ["Łódź", "Plzeň", "Győr"])],
)
def test_legacy_code_pages(write, encoding, option, names):
    path = write("stations.csv", STATIONS.with_columns(name=pl.Series(names)).write_csv(), encoding)
    result = bikejax.plan(steady_demand(["1", "2", "3"]), path, encoding=option)
    assert result["plan"]["name"].to_list() == names
    assert any("--encoding" in warning for warning in result.run["warnings"]) == (option is None)


def test_points_group_thousands_beside_decimal_commas(write):
    demand = write("demand.csv", "station_id;start;rentals;returns;minutes\n1;08:00;1.200;0;60\n2;08:00;0,5;0;60\n")
    assert bikejax.plan(demand, STATIONS)["plan"]["lost_rentals"][0] == pytest.approx(1196)


def test_decimal_commas(write):
    demand = write("demand.csv", "Station ID;Start;Rentals;Returns\n1;8:00;1.234,5;0,25\n1;9:00;2;1\n")
    stations = write("stations.csv", "id;docks;lat;lon\n1;0;59,91;10,75\n")
    assert bikejax.plan(demand, stations)["plan"].select("lost_rentals", "lost_returns").row(0) == pytest.approx(
        (1236.5, 1.25)
    )
    with pytest.raises(bikejax.InputError, match="decimal comma or a thousands separator"):
        bikejax.plan(write("demand.csv", 'station_id,start,rentals,returns\n1,08:00,"1,234",1\n'), stations)


@pytest.mark.parametrize(
    "line",
    [
        "start_date,end_date,start_station_code,end_station_code",
        "STARTTIMEMS,ENDTIMEMS,STARTSTATIONNAME,ENDSTATIONNAME",
        "Start_Time,End_Time,Start_Station_Id,End_Station_Id",
        "Start date,End date,Start station number,End station number",
        "CheckoutTimeLocal,ReturnTimeLocal,CheckoutKioskName,ReturnKioskName",
        "starttime,stoptime,start_stop_id,end_stop_id",
    ],
)
def test_headers_are_known_by_their_words(write, line):
    assert demand_of(write("trips.csv", trips_text(header=line))) == EXPECTED


@pytest.mark.parametrize("header", ["Departure temperature (C)", "start_altitude", "Stopover duration", "bike_colour"])
def test_other_headers_have_no_role(header):
    assert not headers.roles(header)


def test_columns_option_is_the_way_out(write):
    path = write("trips.csv", trips_text(header="alku,loppu,mista,minne"))
    with pytest.raises(bikejax.InputError, match=r"trips.csv has no column for start_time.*alku.*--columns"):
        demand_of(path)
    columns = {"start_time": "alku", "end_time": "loppu", "start_station": "Mista", "end_station": "minne"}
    assert demand_of(path, columns=columns) == EXPECTED
    with pytest.raises(bikejax.InputError, match="no input has that column"):
        demand_of(path, columns=columns | {"trip_id": "tunnus"})


@pytest.mark.parametrize("way", ["gz", "zip", "parquet", "xlsx", "windows lines", "utf16"])
def test_a_truncated_download_is_an_error(write, way):
    with pytest.raises(bikejax.InputError, match=r"trips.*(cut short|cannot be read)"):
        demand_of(write("trips", SAVED[way][:-15]))


def test_limits_on_unpacking(write, monkeypatch):
    nested = CLEAN
    for _ in range(sources.MAX_NESTING + 1):
        nested = zipped(**{"inner.zip": nested})
    with pytest.raises(bikejax.InputError, match="packed more than 3 deep"):
        demand_of(write("deep.zip", nested))
    monkeypatch.setattr(sources, "PACKING_ALLOWANCE", 1000)
    for packed in (gzip.compress(bytes(10**7)), zipped(**{"trips.csv": bytes(10**7)})):
        with pytest.raises(bikejax.InputError, match="unpacks to more than the limit"):
            demand_of(write("large", packed))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"<html>404</html>", "not a table"),
        (bytes(range(256)) * 9, "trips.csv"),
        (HEADER, "hold no trips"),
    ],
)
def test_files_that_hold_no_trips(write, content, message):
    with pytest.raises(bikejax.InputError, match=message):
        demand_of(write("trips.csv", content))


def test_a_stray_byte_and_a_row_of_totals(write):
    text = STATIONS.write_csv().encode() + b"4,Bad \xff byte,\xef\xbc\x95\nTotal,,23\n"
    result = bikejax.plan(steady_demand(["1", "2", "3", "4"]), write("stations.csv", text))
    assert result["plan"]["name", "capacity"].rows() == [*STATIONS["name", "capacity"].rows(), ("Bad \ufffd byte", 5)]
    assert left_out(result) == {("rows", "a repeated header or a total"): 1}
