"""What a dispatcher reads of the orders."""

from __future__ import annotations

import functools

from bikejax._ledger import counted, distinct
from bikejax.city.city import Tables
from bikejax.jobs.dispatch.board import board_page, failing_stations, why_waiting
from bikejax.jobs.dispatch.orders import Now, Orders
from bikejax.jobs.dispatch.request import DispatchRequest
from bikejax.jobs.dispatch.situation import Situation
from bikejax.jobs.dispatch.worth import Worth
from bikejax.jobs.dispatch.worth_account import worth_account
from bikejax.page.account import Account
from bikejax.page.wording import SHOWN_ROWS, headed, work_line


def present(request: DispatchRequest, loaded: Now | Situation, decided: Orders | Worth, tables: Tables) -> Account:
    if isinstance(loaded, Now):
        assert isinstance(decided, Orders)
        return orders_account(request, loaded, decided, tables)
    assert isinstance(decided, Worth)
    return worth_account(request, loaded, decided, tables)


def orders_account(request: DispatchRequest, now: Now, orders: Orders, tables: Tables) -> Account:
    stops = tables["dispatch.csv"]
    # What a stop gains for the next one is counted there.
    saving = sum(order.choice.saving - order.choice.for_next for own in orders.by_truck for order in own)
    lost = float((orders.risk.lost_rentals + orders.risk.lost_returns)[:, -1].sum())
    failing = failing_stations(now, orders, stops)
    unit = "Trips" if now.situation.city.counts_trips(request) else "Penalty"
    return Account(
        title=f"Next stops for {counted(len(orders.by_truck), 'trucks')}, from {now.moment.time:%A %Y-%m-%d %H:%M}",
        conclusion=_conclusion(len(stops), saving, unit),
        figures={
            f"{unit} saved by these stops": f"{saving:,.1f} ({counted(len(stops), 'stops')})",
            "Trips lost in the next hour if no truck comes": f"{lost:,.1f}",
            "Stations about to fail": f"{len(failing):,} (of {len(orders.watched):,})",
        },
        tables={
            "Orders": headed(
                stops.rename({"saving": "saves"}), "truck", "time", "station_id", "name", "move", "leave", "saves"
            ),
            "About to fail": headed(
                failing.head(SHOWN_ROWS), "station_id", "name", "bikes_now", "when", "lost", "truck"
            ),
        },
        facts={"time": now.moment.time.isoformat(), "stops": len(stops), "saving": saving, "lost_next_hour": lost},
        page=functools.partial(board_page, request, now, orders, failing),
        assumptions={"Work": work_line(request.stop_seconds, request.pick_seconds, request.drop_seconds)},
        warnings=_warnings(request, now, orders),
    )


def _conclusion(stops: int, saving: float, unit: str) -> str:
    if not stops:
        return "Let the trucks wait."
    amount = f"{saving:,.1f} trips" if unit == "Trips" else f"{saving:,.1f} in penalty"
    return f"Make the next {counted(stops, 'stops')}, which saves {amount} against leaving those stations for later."


def _warnings(request: DispatchRequest, now: Now, orders: Orders) -> list[str]:
    warnings = []
    crews = now.situation.crews
    if not any(orders.by_truck):
        reasons = distinct(why_waiting(now, crew) for crew in crews)
        warnings.append(f"No truck has a stop. {' '.join(reasons)}")
    if request.every is not None and request.fleet is None:
        warnings.append(
            "With --trucks, every poll takes the trucks to be empty at the depot. Give --fleet, and keep that file up "
            "to date with where each truck is and its load."
        )
    return warnings
