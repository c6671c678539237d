"""A city's curves with two types of bike."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bikejax.city.city import City
from bikejax.city.solving import solve_city
from bikejax.decisions.mixing import Mix, Parts
from bikejax.decisions.stops import extended
from bikejax.options.shared import Options
from bikejax.options.types import Typed
from bikejax.station.mixed import share_of_type
from bikejax.station.results import Curves


class MixedCity(NamedTuple):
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
    demand = city.demand
    assert demand.electric is not None
    by_type = (demand.rates - demand.electric).clip(0), demand.electric
    classic, electric = (
        City(city.stations, dataclasses.replace(demand, rates=rates, electric=None)) for rates in by_type
    )
    return classic, electric


def share_of(options: Options) -> float:
    assert isinstance(options, Typed)
    return float(np.asarray(share_of_type(options.switch, options.switch_penalty)))


def solve_mixed(options: Options, city: City, curves: Curves) -> MixedCity:
    """`curves` are those of all bikes together."""
    share = share_of(options)
    fits = np.isfinite(curves.penalty)

    def scaled(curve: np.ndarray, factor: np.ndarray | float) -> np.ndarray:
        return np.where(fits, np.where(fits, curve, 0) * np.reshape(factor, (-1, 1)), np.inf)

    classic, electric = (np.asarray(solve_city(options, alone).curves.lost_rentals) for alone in of_each_type(city))
    lost_returns = np.asarray(curves.lost_returns)
    lost_rentals = Parts(scaled(np.asarray(curves.lost_rentals), 1 - share), classic, electric, share)
    of_rental, of_return = city.prices(options).values()
    together = scaled(lost_rentals.together, of_rental) + scaled(lost_returns, of_return)
    return MixedCity(
        lost_rentals, lost_returns, Parts(together, scaled(classic, of_rental), scaled(electric, of_rental), share)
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
