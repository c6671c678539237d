"""What the requests of the jobs that follow riders have in common. Each declares these itself."""

from __future__ import annotations

from typing import Protocol

from bikejax.options.declaring import Source


class RiderOptions(Protocol):
    """The options that say how riders get from one station to another."""

    @property
    def walk_times(self) -> Source: ...
    @property
    def ride_times(self) -> Source: ...
    @property
    def walk(self) -> float: ...
    @property
    def lost_minutes(self) -> float: ...
    @property
    def walk_speed(self) -> float: ...
