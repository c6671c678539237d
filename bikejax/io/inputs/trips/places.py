"""The distinct ways in which a file gives an end of a trip. A city has few, so they are matched once each."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
import polars as pl
from jaxtyping import Int

from bikejax._geography import on_earth
from bikejax.io.files.tables import Table, tidy
from bikejax.io.inputs.trips.layout import End
from bikejax.time.days import part_of_day

# The station of each place, as its row in a list, or one of the two values below.
Rows = Int[np.ndarray, " place"]
NO_STATION = -1
UNLISTED = -2

# The columns of a trip's two places, each with the column of its time.
PLACE_TIMES = {"from": "start", "to": "end"}

# The parts of a place are joined by ASCII's unit separator, which no name holds.
JOINT = "\x1f"
# Coordinates are rounded to about ten metres, so that the fixes of one spot are one place.
_DECIMALS = 4


def decimal_number(table: Table, column: str) -> pl.Expr:
    """A column as floats, with a decimal point or comma."""
    return table.text(column).str.strip_chars().str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)


def _degrees(table: Table, end: End) -> list[pl.Expr]:
    assert end.coordinates
    lat, lon = end.coordinates
    return on_earth(decimal_number(table, lat), decimal_number(table, lon))


def place_text(table: Table, end: End) -> pl.Expr:
    """The id and the name as one text, or with no name the id and the coordinates."""
    station = table.text(end.station) if end.station else pl.lit("")
    if end.name:
        parts = [station, table.text(end.name)]
    elif end.coordinates:
        rounded = [degrees.round(_DECIMALS).cast(pl.String) for degrees in _degrees(table, end)]
        parts = [station, pl.lit(""), *rounded]
    else:
        return station
    return pl.concat_str([part.fill_null("") for part in parts], separator=JOINT)


@dataclasses.dataclass(frozen=True)
class TripPlaces:
    # `code, count, id, name, lat, lon`, the busiest first. Coordinates are here only if there are no names.
    listed: pl.DataFrame
    table: Table
    ends: Sequence[End]
    # `code, text`, with the text from `place_text`.
    texts: pl.DataFrame
    # The file's trips, with the codes of their places.
    trips: pl.DataFrame

    @property
    def file(self) -> str:
        return self.table.name

    @property
    def header(self) -> str | None:
        """That of the start station's column. None if the file has only coordinates."""
        column = self.ends[0].station
        return None if column is None else self.table.header(column)

    def located(self, codes: pl.Series) -> pl.DataFrame:
        """`listed`, with the usual coordinates of some named places. That takes a second pass over the file."""
        named_ends = [end for end in self.ends if end.coordinates and end.name]
        if not (named_ends and len(codes)):
            return self.listed
        table = self.table
        asked = self.texts.filter(pl.col("code").is_in(codes.implode()))
        fixes = pl.concat(table.frame.select(*_degrees(table, end), text=place_text(table, end)) for end in named_ends)
        usual = fixes.filter(pl.col("text").is_in(asked["text"].implode())).group_by("text").median()
        found = asked.join(table.collect(usual), "text").drop("text")
        return self.listed.update(found, on="code", how="left")

    def with_usage(self) -> pl.DataFrame:
        """`listed`, with the `first` and the `last` time of each place, and its `use`.

        `use` is four counts: rentals before and after noon, and then returns.
        """
        events = []
        for side, (place, time) in enumerate(PLACE_TIMES.items()):
            after_noon = part_of_day(pl.col(time), 2)
            events.append(self.trips.lazy().select(code=place, time=time, kind=2 * side + after_noon))
        use = pl.concat_arr([(pl.col("kind") == kind).sum() for kind in range(4)])
        usage = pl.concat(events).group_by("code").agg(first=pl.col("time").min(), last=pl.col("time").max(), use=use)
        return self.listed.join(usage.collect(), "code", "left", maintain_order="left")


def places_of(table: Table, ends: Sequence[End], trips: pl.DataFrame) -> TripPlaces:
    """From trips whose `from` and `to` are their `place_text`, as categories."""
    counts = pl.concat(trips[place].alias("text").value_counts() for place in PLACE_TIMES).drop_nulls()
    texts = counts.group_by("text").sum()
    texts = texts.select("count", pl.col("text").cast(pl.String), code=pl.col("text").to_physical())
    parts = pl.col("text").str.split_exact(JOINT, 3).struct.rename_fields(["id", "name", "lat", "lon"]).struct
    listed = texts.select(
        "code",
        pl.col("count").cast(pl.Int64),
        id=tidy(parts.field("id")),
        name=tidy(parts.field("name")),
        lat=parts.field("lat").cast(pl.Float64, strict=False),
        lon=parts.field("lon").cast(pl.Float64, strict=False),
    )
    listed = listed.sort(-pl.col("count"), "id", "name", "lat", "lon")
    # In a file that has stations, coordinates beside a blank id are a bike left in the street.
    marks_of_a_station = ["id", "name"] if ends[0].station else ["id", "name", "lat"]
    listed = listed.filter(pl.any_horizontal(pl.col(marks_of_a_station).is_not_null()))
    coded = trips.with_columns(pl.col(list(PLACE_TIMES)).to_physical())
    return TripPlaces(listed, table, ends, texts.drop("count"), coded)


def split_by_file(values: np.ndarray, files: Sequence[TripPlaces]) -> list[np.ndarray]:
    """Values for the places of all the files, as an array for each file."""
    sizes = [len(places.listed) for places in files]
    return np.split(values, np.cumsum(sizes)[:-1])
