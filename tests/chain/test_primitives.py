"""Every custom primitive under the transformations that need rules of their own, against a plain scan of `expm`.

The checks run in processes of their own, because they need two devices from the start.
"""

import functools
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh, PartitionSpec

import bikejax

DOCKS = 3
STOCK = 1
SHARED = np.array([1.5, 0.7])
OWN = np.random.default_rng(0).uniform(0.5, 3, (4, 2))


def plain_curves(rentals, returns):
    """One station's lost rentals and lost returns from each stock, with nothing of bikejax."""

    def earlier(later, rates):
        down, up = rates
        moves = down * jnp.eye(DOCKS + 1, k=-1) + up * jnp.eye(DOCKS + 1, k=1)
        losses = jnp.stack([down * jnp.eye(DOCKS + 1)[0], up * jnp.eye(DOCKS + 1)[DOCKS]], axis=1)
        upper_rows = jnp.hstack([moves - jnp.diag(moves.sum(axis=1)), losses])
        return jax.scipy.linalg.expm(jnp.pad(upper_rows, [(0, 2), (0, 0)])) @ later, None

    end = jnp.eye(DOCKS + 3, 2, k=-DOCKS - 1)
    start, _ = jax.lax.scan(earlier, end, (rentals, returns), reverse=True)
    return start[: DOCKS + 1]


def plain(rentals, returns, price=1.0):
    curves = jax.vmap(plain_curves, (None, 0))(rentals, returns)
    return price * curves[..., 0] + curves[..., 1]


def curves(rentals, returns, **options):
    return bikejax.penalty_curves(rentals, returns, DOCKS, **options)


def priced(rentals, returns):
    return curves(rentals, returns, rental_penalty=rentals[0])


def with_a_loss(rentals, returns):
    """Under `jit`, using a loss too changes how the penalty is computed."""
    found = curves(rentals, returns)
    return (found.penalty + found.lost_rentals)[:, STOCK]


# Each takes an argument that all stations share and one with a row for each. Beside it is its plain twin.
FUNCTIONS = {
    "penalty": (lambda a, b: priced(a, b).penalty[:, STOCK], lambda a, b: plain(a, b, a[0])[:, STOCK]),
    "losses": (with_a_loss, lambda a, b: plain(a, b, 2.0)[:, STOCK]),
    "expm": (lambda a, b: curves(a, b, method="expm").penalty[:, STOCK], lambda a, b: plain(a, b)[:, STOCK]),
    "frontier": (
        lambda a, b: bikejax.capacity_frontier(a, b, [DOCKS]).penalty[:, 0],
        lambda a, b: plain(a, b).min(axis=-1),
    ),
    "patience": (
        lambda a, b: curves(a, b, patience=bikejax.Patience(0.0, queues=(1, 1)), minutes=5).penalty[:, STOCK],
        lambda a, b: plain(a, b)[:, STOCK],
    ),
}


def sharded(function, by_station=True):
    mesh = Mesh(np.array(jax.devices()), ["station"])
    rows = PartitionSpec("station") if by_station else PartitionSpec()
    return jax.shard_map(function, mesh=mesh, in_specs=(PartitionSpec(), rows), out_specs=rows)


def every_mode(function):
    """The value, a forward derivative, and the gradient by both arguments, as one vector."""

    def results(shared, own):
        value, tangent = jax.jvp(function, (shared, own), (jnp.cos(shared), jnp.sin(own)))
        gradients = jax.grad(lambda *both: (function(*both) ** 2).sum(), (0, 1))(shared, own)
        return jnp.concatenate([part.ravel() for part in (value, tangent, *gradients)])

    return results


def without_jit(function):
    def results(*arguments):
        with jax.disable_jit():
            return every_mode(function)(*arguments)

    return results


TRANSFORMS = {
    "shard_map": lambda f: jax.jit(every_mode(sharded(f))),
    "shard_map, all replicated": lambda f: jax.jit(every_mode(sharded(f, by_station=False))),
    "checkpoint": lambda f: jax.jit(every_mode(jax.checkpoint(f))),
    "export": lambda f: jax.export.export(jax.jit(every_mode(f)))(SHARED, OWN).call,
    "disable_jit": without_jit,
}


@functools.cache
def expected(function):
    _, twin = FUNCTIONS[function]
    return jax.jit(every_mode(twin))(SHARED, OWN)


def check(function, transform):
    ours, _ = FUNCTIONS[function]
    found = TRANSFORMS[transform](ours)(SHARED, OWN)
    np.testing.assert_allclose(found, expected(function), atol=1e-7, err_msg=f"{function} under {transform}")


def check_the_stencil():
    """Between them, these hold every custom primitive."""
    for transform in TRANSFORMS:
        check("penalty", transform)
    check("losses", "shard_map")
    check("frontier", "shard_map")


def check_the_other_kernels():
    check("expm", "shard_map")
    check("patience", "shard_map")
    with jax.disable_jit():
        np.testing.assert_allclose(curves(SHARED, OWN[0], method="expm").penalty, plain(SHARED, OWN[:1])[0], atol=1e-7)

    network = bikejax.Network([2, 2], [0, 1], [1, 0], [0, 0], 5, 2)

    def minutes(shared, own):
        return jax.vmap(lambda trips: bikejax.network_losses(network, shared * trips, [1, 1]).minutes.sum())(own)

    slope = jax.jit(jax.grad(lambda shared: sharded(minutes)(shared, OWN).sum()))(SHARED)
    total = jax.jit(lambda shared: minutes(shared, OWN).sum())
    differences = [(total(SHARED + step) - total(SHARED - step)) / 2e-5 for step in 1e-5 * np.eye(2)]
    np.testing.assert_allclose(slope, differences, rtol=1e-5)

    with pytest.raises(bikejax.InputError, match=r"inside jax\.shard_map"):
        sharded(lambda a, b: curves(a, b, devices=jax.devices()).penalty)(SHARED, OWN)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("checks", "native"), [(check_the_stencil, "on"), (check_the_stencil, "off"), (check_the_other_kernels, "on")]
)
def test_on_two_devices(checks, native):
    settings = {"JAX_NUM_CPU_DEVICES": "2", "JAX_ENABLE_X64": "1", "BIKEJAX_NATIVE": native}
    command = [sys.executable, __file__, checks.__name__]
    done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    globals()[sys.argv[1]]()
