"""The options of the jobs that can treat e-bikes apart."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

from bikejax._errors import InputError, count
from bikejax.options.declaring import Option
from bikejax.options.shared import Options
from bikejax.options.values import amount

# What the command line gives for `--ebikes` with no number.
NO_NUMBER = "true"

_types = partial(Option, panel="E-bikes")
_share = partial(amount, largest=1)


def _ebikes(flag: str, value: Any) -> bool | int | None:
    text = str(value).strip().lower()
    if text in (NO_NUMBER, "false"):
        return text == NO_NUMBER or None
    if isinstance(value, str) and not text.isdecimal():
        raise InputError(f"{flag} is {value!r}. Give the number of e-bikes that the city has, or no number.")
    return count(flag, int(text) if isinstance(value, str) else value)


@dataclass(frozen=True, kw_only=True)
class EbikeOptions(Options):
    ebikes: Annotated[
        bool | int | None,
        _types(
            "[N]",
            "Treat classic bikes and e-bikes apart. A plan uses at most N e-bikes, or else the status's.",
            _ebikes,
        ),
    ] = None
    switch: Annotated[float, _types("SHARE", "Of the riders whose type is out, those who take the other.", _share)] = (
        0.4
    )
    switch_penalty: Annotated[float, _types("SHARE", "What that costs, as a share of a lost rental.", _share)] = 0.3

    @property
    def needs_types(self) -> bool:
        return self.ebikes is not None

    @property
    def ebikes_given(self) -> int | None:
        return None if isinstance(self.ebikes, bool) else self.ebikes
