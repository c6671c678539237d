"""What a dispatcher reads of the orders."""

from __future__ import annotations

import functools

from bikejax._ledger import counted, distinct
from bikejax.city.arrays import arrays_of
from bikejax.city.city import Tables
from bikejax.city.crew.report import CrewReport
from bikejax.city.trucks.orders import Orders
from bikejax.city.trucks.served import ServedCity
from bikejax.city.trucks.worth import Worth
from bikejax.jobs.dispatch.board import board_page, failing_stations, why_waiting
from bikejax.jobs.dispatch.crew_notes import silent_trucks
from bikejax.jobs.dispatch.now import Now
from bikejax.jobs.dispatch.request import DispatchRequest
from bikejax.jobs.dispatch.steps import Outset
from bikejax.jobs.dispatch.worth_summary import worth_summary
from bikejax.report.summary import Summary
from bikejax.report.wording import SHOWN_ROWS, fleet_line, headed, work_line


def present(request: DispatchRequest, loaded: Outset | ServedCity, decided: Orders | Worth, tables: Tables) -> Summary:
    if isinstance(loaded, Outset):
        assert isinstance(decided, Orders)
        return orders_summary(request, loaded.now, decided, tables)
    assert isinstance(decided, Worth)
    return worth_summary(request, loaded, decided, tables)


def orders_summary(
    request: DispatchRequest, now: Now, orders: Orders, tables: Tables, crew: CrewReport | None = None
) -> Summary:
    """With a `crew`, the trucks are followed."""
    risk = orders.seen.risk
    rows = tables["dispatch.csv"]
    # A drive to a truck's end leaves no stock.
    stops = rows.drop_nulls("leave")
    # What a stop gains for the next one is counted there.
    saving = sum(order.choice.saving - order.choice.for_next for own in orders.by_truck for order in own)
    lost = float((risk.lost_rentals + risk.lost_returns)[:, -1].sum())
    failing = failing_stations(now, orders, stops)
    by_type = "leave_electric", "move_electric"
    unit = "Trips" if arrays_of(request, now.served.city).counts_trips else "Penalty"
    return Summary(
        title=f"Next stops for {counted(len(orders.by_truck), 'trucks')}, from {now.time.shown:%A %Y-%m-%d %H:%M}",
        conclusion=_conclusion(len(stops), len(rows) - len(stops), saving, unit),
        figures={
            f"{unit} saved by these stops": f"{saving:,.1f} ({counted(len(stops), 'stops')})",
            "Trips lost in the next hour if no truck comes": f"{lost:,.1f}",
            "Stations about to fail": f"{len(failing):,} (of {len(orders.seen.watched):,})",
        },
        tables={
            "Orders": headed(
                rows.rename({"saving": "saves"}),
                "truck",
                "time",
                "station_id",
                "name",
                "leave",
                "move",
                *by_type,
                "saves",
            ),
            "About to fail": headed(
                failing.head(SHOWN_ROWS), "station_id", "name", "bikes_now", "when", "lost", "truck"
            ),
        },
        facts={"time": now.time.shown.isoformat(), "stops": len(stops), "saving": saving, "lost_next_hour": lost},
        page=functools.partial(board_page, request, now, orders, failing, crew),
        assumptions={
            "Trucks": fleet_line([truck.capacity for truck in now.served.trucks]),
            "Work": work_line(*now.served.fleet.handling),
            "Days": "tomorrow is like today, nothing is reset at night, and a bike that is left is one less elsewhere",
        },
        warnings=_warnings(request, now, orders) + ([] if crew is None else silent_trucks(crew)),
    )


def _conclusion(stops: int, driving_back: int, saving: float, unit: str) -> str:
    if driving_back and not stops:
        return f"Call {counted(driving_back, 'trucks')} back, since the shift is ending."
    if not stops:
        return "Let the trucks wait."
    amount = f"{saving:,.1f} trips" if unit == "Trips" else f"{saving:,.1f} in penalty"
    return f"Make the next {counted(stops, 'stops')}, which saves {amount} against leaving those stations for later."


def _warnings(request: DispatchRequest, now: Now, orders: Orders) -> list[str]:
    warnings = []
    if not any(orders.by_truck):
        reasons = distinct(why_waiting(now, orders, number) for number in orders.idle)
        warnings.append(f"No truck has a stop. {' '.join(reasons)}")
    else:
        must_act = [number for number, idle in orders.idle.items() if idle.home_at or now.served.why_late(number)]
        warnings += [why_waiting(now, orders, number) for number in must_act]
    if request.every is not None and request.fleet is None and request.serve is None:
        warnings.append(
            "With --trucks, every poll takes the trucks to be empty at the depot. Give --fleet, and keep that file up "
            "to date with where each truck is and its load, or let the drivers answer, with --serve."
        )
    return warnings + now.served.warnings_of_distance()
