"""Drives the routes by the rules, one call at a time. It imports nothing from bikejax."""

import itertools

import numpy as np
import pytest


def checked_gain(routes, curves, stock, travel, trucks, room=25, shift=18_000, spare=0, pick=60, drop=60):
    """The gain of routes that break no rule, and whose own figures are right."""
    fields = routes.truck, routes.station, routes.arrive, routes.move, routes.load, routes.saving
    calls, gain, visited = zip(*(np.asarray(field).tolist() for field in fields), strict=True), 0.0, []
    for truck, group in itertools.groupby(calls, lambda call: call[0]):
        own, here, clock, aboard = list(group), -1, 0.0, 0
        assert 0 <= truck < trucks
        assert own[0][1] == own[-1][1] == -1
        spare += own[0][3]
        for _, station, arrive, move, load, saving in own:
            drive, aboard = travel[here + 1][station + 1] if here != station else 0, aboard - move
            assert (arrive, load) == (pytest.approx(clock + drive), aboard)
            assert 0 <= aboard <= room
            if station >= 0:
                assert move != 0
                assert stock[station] + move >= 0
                assert saving == pytest.approx(curves[station][stock[station]] - curves[station][stock[station] + move])
                visited.append(station)
            clock += drive + 120 * (station >= 0) + (drop * move if move > 0 else -pick * move)
            here, gain = station, gain + saving - drive / 900
        assert own[-1][3:5] == (0, 0)
        assert clock <= shift + 1e-6
    assert spare >= 0
    assert len(set(visited)) == len(visited)
    assert gain == pytest.approx(float(routes.gain), abs=1e-6)
    assert gain <= routes.bound + 1e-6
    return gain
