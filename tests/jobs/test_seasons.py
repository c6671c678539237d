"""One set of docks for the year, with a stock for each season."""

import numpy as np
import polars as pl
import pytest

import bikejax
from bikejax import InputError
from tests import oracle
from tests.cities import places
from tests.samples import rides

# The flow turns round, and triples, on 17 March.
TRIPS = pl.concat([rides(range(3, 17), "08:00", 3), rides(range(17, 24), "08:00", 9, origin="2", destination="1")])
STATIONS = places("12", capacity=6)
PLAIN = {"estimator": "mean", "censoring": "off"}


def plan(*seasons, **options):
    return bikejax.plan_capacity(TRIPS, STATIONS, season=list(seasons), dock_cost=0.2, **PLAIN, **options)


def test_seasons_count_by_their_days_and_have_their_own_stocks():
    docks = plan("early=2025-03-03:2025-03-16", "late=2025-03-17:2025-03-23")["capacity"].filter(station_id=pl.lit("1"))

    def total(size):
        return (2 * oracle.penalty([3], [0], size).min() + oracle.penalty([0], [9], size).min()) / 3 + 0.2 * size

    best = 1 + np.argmin([total(size) for size in range(1, 13)])
    assert docks["day", "capacity", "target"].rows() == [("early", best, best), ("late", best, 0)]


def test_a_season_of_every_year_may_pass_the_new_year(cli):
    TRIPS.write_csv("trips.csv")
    STATIONS.write_csv("stations.csv")
    seasons = "--season winter=11-01:03-16 --season summer=03-17:10-31"
    done = cli(f"capacity trips.csv --stations stations.csv --add-docks 4 --bikes 7 --by-day weekend {seasons} -o out")
    assert done.exit_code == 0, done.output
    bikes = pl.read_csv("out/capacity.csv").group_by("day").agg(pl.col("target").sum())
    kinds = [f"{season} {kind}" for season in ("winter", "summer") for kind in ("weekday", "weekend")]
    assert dict(bikes.rows()) == dict.fromkeys(kinds, 7)
    assert f"winter weekend counts {137 * 2 / 7:.3g}" in done.stdout


@pytest.mark.parametrize(
    ("seasons", "message"),
    [
        (["a=03-03:03-16", "july=07-01:07-31"], "july=07-01:07-31 has no trips.*from 2025-03-03 to 2025-03-23"),
        (["a=03-03:03-16", "b=2025-03-16:2025-03-23"], "overlap"),
        (["a=03-03:03-10", "a=03-11:03-20"], "Two seasons are called a"),
        (["a=2025-03-16:2025-03-03"], "runs backward"),
        (["a=02-30:03-20"], "does not exist"),
        (["03-03:03-16"], "NAME=FROM:TO"),
        (["weekend=03-03:03-16"], "means days of the week"),
    ],
)
def test_a_bad_season_says_why(seasons, message):
    with pytest.raises(InputError, match=message):
        plan(*seasons)
