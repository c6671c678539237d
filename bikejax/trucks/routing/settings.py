"""The numbers that steer the search. They change how fast it finds good routes, and never what a route may do."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """How one annealer steps. The defaults were set by trial on the instances of `benchmarks/routes.py`."""

    # Accepting. A temperature is in costs of a typical leg, so that it suits any city and any penalty.
    first_temperature: float = 0.9
    last_temperature: float = 0.05
    # That cost changes slowly, so it is measured only once in so many steps.
    steps_between_measures: int = 20

    # Choosing a change. Most are made around a stop, and the others let the routes reach a new part of the city.
    visited_centre_chance: float = 0.9
    # Reordering only shortens routes. The other steps rebuild them, which also changes their stations.
    reorder_chance: float = 0.4

    # Reordering. Tries cost little beside loading, so only the shortest of a few is loaded.
    reorder_tries: int = 6
    # The share of the trades between two routes in which they trade their whole ends.
    trade_ends_chance: float = 0.5

    # Cutting stops out. One route is cut, and a uniform draw below this number, rounded down, gives how many more.
    further_routes_cut: float = 2.5
    longest_cut: int = 6
    # A string of stops frees a stretch of road. Other cuts take the stops nearest to the centre, by blurred distances.
    string_chance: float = 0.7
    distance_blur: float = 0.7

    # Sampling the stations that may join a route. The odds of each are its promise over a power of its distance.
    fresh_stations: int = 24
    distance_power: float = 2
    # These shares of the means are added, so that no station is ruled out, and the nearest is not certain.
    promise_floor: float = 0.1
    distance_floor: float = 0.15

    # Inserting stops. A route usually keeps its own price for a bike, which is blurred so that the same cut varies.
    own_price_chance: float = 0.95
    price_blur: float = 0.1
    # At the margin many stops look worth their time. So a route keeps the time for at least this share of its bikes.
    bikes_kept_in_small_change: float = 0.95
    bikes_kept_in_large_change: float = 0.6
    small_change_chance: float = 0.8
    # A new route gets at least this share of the shift, and need not fill it at once.
    least_shift_of_new_route: float = 0.3
    # A stop may pay only together with another, as the first of a route does. So one is sometimes forced in.
    forced_stop_chance: float = 0.2
    # Sometimes the stops that were cut go back in random order, before the best go first.
    random_order_chance: float = 0.3


@dataclass(frozen=True)
class Turns:
    """How annealers share a budget. After each turn they cool, report their tours and can be interrupted."""

    # It does not follow the cores, so that a seed gives the same routes on any number of them.
    annealers: int = 2
    most_steps_a_turn: int = 500
    fewest_turns: int = 50
    # The tours met so far are recombined after each of so many parts of the budget.
    rounds: int = 1
    # A small city is searched through long before the time is up, so its steps are limited too.
    steps_a_node: int = 4000


# For a budget of seconds with no compiled annealer. Its few steps go to one annealer, and recombining counts for more.
FEW_STEPS = Turns(annealers=1, most_steps_a_turn=5, rounds=4, steps_a_node=600)
