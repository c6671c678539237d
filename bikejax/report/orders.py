"""An order in words. The board, the sheets and the phones all take them from here, so they say the same."""

from __future__ import annotations

from typing import NamedTuple

from bikejax._ledger import counted
from bikejax.report.wording import move_text


class OrderWords(NamedTuple):
    """The order is always the stock to leave. The detail says what that will take."""

    order: str
    detail: str


def order_words(
    leave: int,
    move: int,
    leave_electric: int | None = None,
    move_electric: int = 0,
    *,
    broken: int = 0,
    is_exact: bool = False,
) -> OrderWords:
    """The move `is_exact` if nobody rides until the truck comes."""
    found = counted(leave - move, "bikes")
    if leave_electric is None:
        order = f"Leave {leave} in all"
        work = move_text(move) if is_exact or not move else move_text(move).replace(" ", " about ")
    else:
        order = f"Leave {leave - leave_electric} classic, {leave_electric} electric in all"
        work = ("" if is_exact else "probably ") + moves_by_type(move, move_electric)
    if broken:
        order += f", take {broken} broken"
    return OrderWords(order, f"{'It has' if is_exact else 'Expect'} {found}, so {work}.")


def moves_by_type(move: int, move_electric: int) -> str:
    """Such as `take 2 classic and add 3 electric`. Pick-ups come first, since they free the docks."""
    moves = {"classic": move - move_electric, "electric": move_electric}
    in_order = sorted(moves, key=moves.__getitem__)
    return " and ".join(f"{move_text(moves[kind])} {kind}" for kind in in_order if moves[kind]) or move_text(0)


def load_text(working: int, broken: int = 0) -> str:
    """All that is on a truck."""
    return f"{working + broken} ({broken} broken)" if broken else str(working)


def ends_loaded(working: int, broken: int = 0) -> str:
    """What to do with the bikes that are on a truck when its shift ends. It is empty if there are none."""
    sentences = []
    if working:
        sentences.append(f"The truck ends with {counted(working, 'bikes')} on board, for its next shift.")
    if broken:
        sentences.append(f"Hand in {counted(broken, 'broken bikes')}.")
    return " ".join(sentences)
