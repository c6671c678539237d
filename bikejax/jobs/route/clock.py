"""A shift on the clock: when the status was taken, when the trucks leave, and until when losses count."""

from __future__ import annotations

import datetime
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax._errors import InputError
from bikejax._ledger import Ledger
from bikejax.demand.calendar import DAY_MINUTES
from bikejax.demand.rates import Demand, clock_text
from bikejax.forecasting.projection import Starts, expected_between
from bikejax.inputs.fleet import Vehicle

# A shift that starts between these minutes is by night. It is for the day that ends at least so much later.
_NIGHT = (18 * 60, 6 * 60)
_DAY_AFTER_A_NIGHT = 12 * 60
# A status from up to this long after the time of leaving is of that same shift, and not of the day before.
_LATE_STATUS = 2 * 60
# After this long, little is known of a stock.
_EARLY_STATUS = 12 * 60
# Without a clock, there is a warning if this share of the day's riders come during the shift.
MUCH_TRAFFIC = 0.1


class Departure(NamedTuple):
    """When the first truck leaves.

    Attributes:
        minute: Of that day. All other times count from the same midnight.
        date: That day, if the status has a time.
        waited: The minutes since the status.
        lasts: The minutes until the last shift ends.
    """

    minute: int
    date: datetime.date | None
    waited: float
    lasts: float

    def start_of(self, vehicle: Vehicle) -> int:
        """The minutes after the first truck at which that one leaves."""
        if vehicle.leave_at is None:
            return 0
        return (vehicle.leave_at - self.minute) % DAY_MINUTES

    @property
    def is_by_night(self) -> bool:
        evening, morning = _NIGHT
        return self.minute >= evening or self.minute < morning

    @property
    def within_planned_day(self) -> float:
        """A minute of the day whose losses the trucks are to save."""
        return self.minute + max(self.lasts, _DAY_AFTER_A_NIGHT * self.is_by_night)

    def time_at(self, minute: float) -> datetime.datetime | None:
        if self.date is None:
            return None
        return datetime.datetime.combine(self.date, datetime.time()) + datetime.timedelta(minutes=minute)


class Clock(NamedTuple):
    departure: Departure
    # The end of the planned day.
    until: int

    def text(self, seconds: float) -> str:
        """A time since the first truck left, as `HH:MM`."""
        return clock_text(round(self.departure.minute + seconds / 60))

    @property
    def span(self) -> str:
        """The time in which losses count, such as `from 21:40 until 24:00 the next day`."""
        start = self.departure.minute - self.departure.waited
        days = math.ceil(self.until / DAY_MINUTES) - 1 - math.floor(start / DAY_MINUTES)
        end = clock_text(self.until) if self.until % DAY_MINUTES else "24:00"
        later = {0: "", 1: " the next day"}.get(days, f" {days} days later")
        return f"from {clock_text(math.floor(start))} until {end}{later}"


def departure_of(vehicles: list[Vehicle], status: datetime.datetime | None, ledger: Ledger) -> Departure:
    """The trucks leave at the first such time after the status. Some must have a time."""
    if any(vehicle.shift > DAY_MINUTES for vehicle in vehicles):
        raise InputError(f"On the clock, a shift lasts at most {DAY_MINUTES:,} minutes. Shorten --shift.")
    times = np.unique([vehicle.leave_at for vehicle in vehicles if vehicle.leave_at is not None])
    # The first to leave is the one after the longest pause.
    minute = int(times[np.diff(times, prepend=times[-1] - DAY_MINUTES).argmax()])
    departure = Departure(minute, None, waited=0, lasts=0)
    departure = departure._replace(lasts=max(departure.start_of(vehicle) + vehicle.shift for vehicle in vehicles))
    if status is None:
        return departure

    waited = (
        minute - (60 * status.hour + status.minute + status.second / 60) + _LATE_STATUS
    ) % DAY_MINUTES - _LATE_STATUS
    date = (status + datetime.timedelta(minutes=waited, seconds=1)).date()
    if waited <= -1:
        ledger.warn(
            f"The status is from {status:%H:%M}, after the trucks leave. "
            f"Its stocks are taken as those at {clock_text(minute)}."
        )
    if waited > _EARLY_STATUS:
        ledger.warn(
            f"The status is from {status:%H:%M}, and the trucks leave {waited / 60:.0f} hours later, at "
            f"{clock_text(minute)} on {date:%A}. The stocks then are only a guess, so run this nearer the time."
        )
    return departure._replace(date=date, waited=max(waited, 0))


def clock_of_shift(departure: Departure, demand: Demand, planned: datetime.date | None) -> Clock:
    """`planned` is the day that the user has asked to plan, which gives the date if the status does not."""
    end = int(demand.edges[-1])
    days_later = _days_until_planned(departure, int(demand.edges[0]), end)
    if departure.date is None and planned is not None:
        departure = departure._replace(date=planned - datetime.timedelta(days=days_later))
    return Clock(departure, end + days_later * DAY_MINUTES)


def _days_until_planned(departure: Departure, start: int, end: int) -> int:
    """From the day of leaving. `start` and `end` are those of the demand's horizon."""

    def first_ending_after(minute: float) -> int:
        return math.floor((minute - end) / DAY_MINUTES) + 1

    if end - start == DAY_MINUTES:
        return first_ending_after(departure.within_planned_day)
    # Where the demand covers only part of the day, an evening's shift is for the next such part to begin.
    evening, _ = _NIGHT
    if departure.minute >= evening:
        return math.ceil((departure.minute - start) / DAY_MINUTES)
    return first_ending_after(departure.minute)


def rates_between(demand: Demand, rows: Int[np.ndarray, " row"], minutes: Float[np.ndarray, " time"]) -> np.ndarray:
    """The rentals and the returns from each of the minutes to the next. The demand comes again every day."""
    nothing = np.zeros_like(rows)
    return expected_between(demand, Starts(rows, nothing, nothing.astype(float), nothing, nothing), minutes)


def share_of_traffic(demand: Demand, shift: float, status: datetime.datetime | None) -> float:
    """Within a shift that starts at the status's time, or with none in the quietest shift of the day."""
    starts = np.arange(DAY_MINUTES) if status is None else np.array([60 * status.hour + status.minute])
    total = demand.rates.sum(axis=(0, 1, 2))
    running = np.cumulative_sum(total, include_initial=True)

    def riders_by(minute: np.ndarray) -> np.ndarray:
        days, rest = np.divmod(minute - demand.edges[0], DAY_MINUTES)
        return days * running[-1] + np.interp(demand.edges[0] + rest, demand.edges, running)

    in_shift = riders_by(starts + min(shift, DAY_MINUTES)) - riders_by(starts)
    return float(in_shift.min() / running[-1]) if running[-1] else 0.0
