"""Other ways to the same curves. Each returns lost rentals and lost returns, shape (station, 2, stock)."""

import functools

import jax
import jax.numpy as jnp
import numba
import numpy as np
import scipy.linalg


def _parts(capacity):
    """The augmented generator is rentals times the first of these plus returns times the second."""
    n = capacity + 1
    parts = np.zeros((2, n + 2, n + 2))
    for part, shift in zip(parts, (-1, 1), strict=True):
        moves = np.eye(n, k=shift)
        part[:n, :n] = moves - np.diag(moves.sum(axis=1))
    parts[0, 0, n] = parts[1, capacity, n + 1] = 1
    return parts


def _each_station(solve, rentals, returns, capacity):
    curves = np.full((len(capacity), 2, capacity.max() + 1), np.inf)
    for i, docks in enumerate(capacity):
        curves[i, :, : docks + 1] = solve(rentals[i], returns[i], docks)
    return curves


def scipy_loop(rentals, returns, capacity):
    def solve(rentals, returns, docks):
        down, up = _parts(docks)
        value = np.eye(docks + 3)[:, -2:]
        for rent, back in zip(rentals[::-1], returns[::-1], strict=True):
            value = scipy.linalg.expm(rent * down + back * up) @ value
        return value[:-2].T

    return _each_station(solve, rentals, returns, capacity)


def thesis_procedure(rentals, returns, capacity, steps=15, power=300):
    """Forward on a 1-minute grid, with (I + Q/300)^300 computed once an interval. It is not exact."""

    def solve(rentals, returns, docks):
        down, up = _parts(docks)[:, :-2, :-2]
        reach, lost = np.eye(docks + 1), np.zeros((2, docks + 1))
        for rent, back in zip(rentals / steps, returns / steps, strict=True):
            step = np.linalg.matrix_power(np.eye(docks + 1) + (rent * down + back * up) / power, power)
            for _ in range(steps):
                reach = reach @ step
                lost[0] += rent * reach[:, 0]
                lost[1] += back * reach[:, -1]
        return lost

    return _each_station(solve, rentals, returns, capacity)


@functools.partial(jax.jit, static_argnums=2)
def plain_jax(rentals, returns, capacity):
    """`vmap(scan(expm))`, for one capacity."""
    down, up = _parts(capacity)

    def solve(rentals, returns):
        def step(value, rates):
            return jax.scipy.linalg.expm(rates[0] * down + rates[1] * up) @ value, None

        return jax.lax.scan(step, jnp.eye(capacity + 3)[:, -2:], (rentals, returns), reverse=True)[0][:-2].T

    return jax.vmap(solve)(rentals, returns)


@numba.njit(fastmath=True, inline="always")
def _term(v, w, out, n, down, up, s):
    """Both curves lie end to end in one buffer, each between two ghost cells, so one loop vectorises over both."""
    w[0], w[n + 1], w[n + 2], w[2 * n + 3] = w[1] + s, w[n], w[n + 3], w[2 * n + 2] + s
    for x in range(numba.uint64(2 * n + 2)):
        out[x + numba.uint64(1)] = v[x + numba.uint64(1)] + down * w[x] + up * w[x + numba.uint64(2)]


@numba.njit(parallel=True, fastmath=True)
def numba_stencil(rentals, returns, capacity):
    """Uniformization, a station to a thread, with each station's own capacity and number of terms."""
    curves = np.full((len(capacity), 2, capacity.max() + 1), np.inf)
    for i in numba.prange(len(capacity)):
        n = capacity[i] + 1
        v, a, b = np.zeros(2 * n + 4), np.zeros(2 * n + 4), np.zeros(2 * n + 4)
        for t in range(rentals.shape[1] - 1, -1, -1):
            rate = rentals[i, t] + returns[i, t]
            # The same cut as ours: the first term dropped has a Poisson probability under 1e-11.
            terms, chance = 2, np.exp(-rate) * rate**3 / 6
            while chance > 1e-11 or terms < rate:
                chance *= rate * rate / ((terms + 2) * (terms + 3))
                terms += 2
            s = 1.0
            for x in range(2 * n + 4):
                a[x] = v[x]
            for k in range(terms, 0, -2):
                h = 1 / k
                _term(v, a, b, n, h * rentals[i, t], h * returns[i, t], s)
                s = 1 + rate * h * s
                h = 1 / (k - 1)
                _term(v, b, a, n, h * rentals[i, t], h * returns[i, t], s)
                s = 1 + rate * h * s
            for x in range(2 * n + 4):
                v[x] = a[x] * (1 / s)
        curves[i, 0, :n], curves[i, 1, :n] = v[1 : n + 1], v[n + 3 : 2 * n + 3]
    return curves


@numba.njit(parallel=True, fastmath=True)
def numba_straightforward(rentals, returns, capacity):
    """The same method as one would first write it: a curve at a time, with a formula for the number of terms."""
    curves = np.full((len(capacity), 2, capacity.max() + 1), np.inf)
    for i in numba.prange(len(capacity)):
        n = capacity[i] + 1
        for side in range(2):
            v, w, out = np.zeros(n + 2), np.zeros(n + 2), np.zeros(n + 2)
            for t in range(rentals.shape[1] - 1, -1, -1):
                rate, s = rentals[i, t] + returns[i, t], 1.0
                for x in range(n + 2):
                    w[x] = v[x]
                for k in range(int(rate + 6.7 * np.sqrt(rate) + 6), 0, -1):
                    w[0], w[n + 1] = w[1] + (1 - side) * s, w[n] + side * s
                    down, up = rentals[i, t] / k, returns[i, t] / k
                    for x in range(n):
                        out[x + 1] = v[x + 1] + down * w[x] + up * w[x + 2]
                    s, w, out = 1 + (down + up) * s, out, w
                for x in range(n + 2):
                    v[x] = w[x] / s
            curves[i, side, :n] = v[1:-1]
    return curves
