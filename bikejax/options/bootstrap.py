"""The option of the jobs that can say how much of their answer is noise."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Annotated

from bikejax._errors import count
from bikejax.options.declaring import Option
from bikejax.options.shared import Options

# A standard deviation needs two draws. Steady ranges need about 200.
_FEWEST_DRAWS = 2


@dataclass(frozen=True, kw_only=True)
class BootstrapOptions(Options):
    bootstrap: Annotated[
        int | None,
        Option(
            "N",
            "Redraw the days of the trips so many times, such as 200, to show how sure the answer is.",
            partial(count, smallest=_FEWEST_DRAWS),
        ),
    ] = None

    @property
    def redraws(self) -> int:
        return self.bootstrap or 0
