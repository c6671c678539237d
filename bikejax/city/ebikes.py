"""A city's curves with two types of bike."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.city.arrays import arrays_of, docks_now, rates_between
from bikejax.city.city import City
from bikejax.city.solving import shared_over
from bikejax.decisions.stops import extended
from bikejax.demand.expected import ExpectedRiders
from bikejax.ebikes.curves import docks_of_type, level_past, share_of_type, shares_of_docks
from bikejax.ebikes.shared_docks import chances_by_type
from bikejax.ebikes.stocks import Mix, Parts
from bikejax.options.ebikes import EbikeOptions
from bikejax.options.shared import Options
from bikejax.station.results import Curves
from bikejax.station.solving import solve_penalty


class CurvesByType(NamedTuple):
    """Each has the axes (day, station, stock). A renter who takes the other type counts as a part of a lost rental."""

    lost_rentals: Parts
    lost_returns: Float[np.ndarray, "day station stock"]
    penalty: Parts

    @property
    def lost_trips(self) -> Parts:
        return self.lost_rentals._replace(together=self.lost_rentals.together + self.lost_returns)

    def along_best_splits(self) -> Curves:
        """Curves by the total stock, of which the best number are e-bikes."""
        electric, penalty = self.penalty.best_splits()
        total = np.arange(penalty.shape[-1]) * np.isfinite(penalty)
        by_stock = [
            self.lost_rentals.at(Mix(total[..., stock], electric[..., stock])) for stock in range(total.shape[-1])
        ]
        lost_rentals = np.where(np.isfinite(penalty), np.stack(by_stock, axis=-1), np.inf)
        return Curves(lost_rentals, self.lost_returns, penalty)  # type: ignore[arg-type]


def of_each_type(city: City) -> tuple[City, City]:
    """The city as if it had only its classic bikes, and only its e-bikes."""
    classic, electric = (City(city.stations, city.demand.of_type(electric=electric)) for electric in (False, True))
    return classic, electric


def dock_shares(city: City) -> Float[np.ndarray, "2 day station"]:
    """The classic bikes' and the e-bikes'. A station that never fills up has all of its docks for each."""
    rentals, returns = np.stack([alone.demand.rates for alone in of_each_type(city)], axis=-2)
    shares = np.asarray(shares_of_docks(rentals, returns))
    return np.where(city.unlimited, 1, np.moveaxis(shares, -1, 0))


def lost_rentals_of_type(
    options: Options, alone: City, dock_share: Float[np.ndarray, "day station"]
) -> Float[np.ndarray, "day station stock"]:
    arrays = arrays_of(options, alone).counting_trips().with_shares_of_penalties(of_rentals=1, of_returns=0)
    docks = docks_of_type(dock_share, arrays.capacity)
    lost = np.asarray(solve_penalty(arrays.with_docks(docks).as_stations(), options.method, shared_over(options)))
    return alone.cut(np.asarray(level_past(lost, docks, alone.capacity.max() + 1)))


def share_of(options: Options) -> float:
    assert isinstance(options, EbikeOptions)
    return float(np.asarray(share_of_type(options.switch, options.switch_penalty)))


def priced(curve: Float[np.ndarray, "... station stock"], price: Float[np.ndarray, " station"] | float) -> np.ndarray:
    """It stays infinite past the capacity, even at a price of 0."""
    fits = np.isfinite(curve)
    return np.where(fits, np.where(fits, curve, 0) * np.reshape(price, (-1, 1)), np.inf)


def solve_by_type(
    options: Options, city: City, curves: Curves, fines: Float[np.ndarray, "day station stock"] | None
) -> CurvesByType:
    """`curves` are those of all bikes together, and so are any `fines`."""
    share = share_of(options)
    each_type = zip(of_each_type(city), dock_shares(city), strict=True)
    classic, electric = (lost_rentals_of_type(options, alone, dock_share) for alone, dock_share in each_type)
    lost_returns = np.asarray(curves.lost_returns)
    lost_rentals = Parts(priced(np.asarray(curves.lost_rentals), 1 - share), classic, electric, share)
    arrays = arrays_of(options, city.without_contract())
    of_rental = arrays.rental_penalty
    together = priced(lost_rentals.together, of_rental) + priced(lost_returns, arrays.return_penalty)
    if fines is not None:
        together += fines
    return CurvesByType(
        lost_rentals, lost_returns, Parts(together, priced(classic, of_rental), priced(electric, of_rental), share)
    )


def reaching(parts: Parts, city: City) -> Parts:
    """Curves that reach each station's stock now, even above its capacity."""
    together, classic, electric = (
        extended(curve, city.now) for curve in (parts.together, parts.classic, parts.electric)
    )
    return Parts(together, classic, electric, parts.share)


def mix_now(city: City) -> Mix:
    """By the status, or 0 where that is unknown."""
    return Mix(city.now, city.stations["ebikes"].fill_null(0).to_numpy().astype(int).clip(0, city.now))


def stocks_by_type(
    city: City, riders: ExpectedRiders, minutes: Float[np.ndarray, " boundary"], rows: Int[np.ndarray, " row"]
) -> Float[np.ndarray, "row 2 boundary stock"]:
    """The distributions of the classic bikes and of the e-bikes at those minutes. The first is that of the status."""
    each_type = [rates_between(city, riders.of_type(electric=electric), minutes).admitted for electric in (False, True)]
    rentals, returns = np.stack(each_type, axis=-2)[:, rows]
    now = mix_now(city)
    stock = np.stack([now.classic, now.electric], axis=-1)
    return chances_by_type(rentals, returns, docks_now(city)[rows], stock[rows])
