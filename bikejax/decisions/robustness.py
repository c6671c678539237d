"""How a plan fares when demand is not as forecast."""

from __future__ import annotations

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from bikejax._arrays import along_first_axis, as_array, is_traced, namespace, to_jax
from bikejax._errors import InputError
from bikejax._memory import must_fit
from bikejax.decisions.capacity import check_shares
from bikejax.station import checks
from bikejax.station.invalid import nan_unless
from bikejax.station.results import Curves, best_stock, pick, result
from bikejax.station.runs import as_key


@result
class Robustness:
    """A planned stock in each of several demand scenarios, which are the first axis.

    Attributes:
        target: The best stock in the scenario.
        shift: That stock less the planned one, or the lowest int32 where `regret` is NaN.
        penalty: The expected penalty at the scenario's best stock.
        regret: The extra penalty from keeping the planned stock.
        worst_gap: The extra penalty from the worst stock. Over `penalty`, it is the thesis's "largest gap".
    """

    target: Int[Array, "scenario ..."]
    shift: Int[Array, "scenario ..."]
    penalty: Float[Array, "scenario ..."]
    regret: Float[Array, "scenario ..."]
    worst_gap: Float[Array, "scenario ..."]


def noisy_demand(
    rentals: Float[ArrayLike, "... interval"],
    returns: Float[ArrayLike, "... interval"],
    draws: int,
    error: float = 0.1,
    *,
    seed: int | PRNGKeyArray = 0,
) -> tuple[Float[Array, "draw ... interval"], Float[Array, "draw ... interval"]]:
    """Scenarios in which each rate is off by its own uniform share, from `-error` to `error`.

    Example:
        >>> import bikejax
        >>> rentals, returns = bikejax.noisy_demand([6.0, 1.0], [1.0, 4.0], draws=200)
        >>> rentals.shape
        (200, 2)
    """
    draws = checks.count("draws", draws, 1)
    dtype = checks.float_dtype(rentals, returns)
    share = checks.numeric("error", error).astype(dtype)
    fine = checks.within("error", share, 1, "Give a share from 0 to 1, such as 0.1 for 10%.")
    margin = nan_unless(fine, share) if is_traced(share) else error

    def noisy(key: PRNGKeyArray, name: str, value: ArrayLike) -> Array:
        rate = checks.numeric(name, value).astype(dtype)
        must_fit("draws and rates", "Ask for fewer draws at a time.", draws, rate.size, bytes_each=8)
        factor = jax.random.uniform(key, (draws, *rate.shape), dtype, 1 - margin, 1 + margin)
        return rate[None] * factor

    rentals_key, returns_key = jax.random.split(as_key(seed))
    return noisy(rentals_key, "rentals", rentals), noisy(returns_key, "returns", returns)


def _scenarios(curves: Curves) -> Float[Array, "scenario ... stock"]:
    if not isinstance(curves, Curves):
        raise InputError(f"curves is a {type(curves).__name__}. Give the Curves that penalty_curves returns.")
    if curves.penalty.ndim < 2:
        raise InputError("The curves need a first axis of scenarios.")
    return as_array(curves.penalty)


def robustness(curves: Curves, stock: ArrayLike) -> Robustness:
    """The studies of the thesis's section 3.3.2.9, for curves whose first axis is scenarios.

    Example:
        >>> import bikejax, numpy as np
        >>> scale = np.array([[0.5], [1.0], [1.5]])
        >>> curves = bikejax.penalty_curves(scale * [[6.0, 1.0]], scale * [[1.0, 4.0]], capacity=10)
        >>> bikejax.robustness(curves, stock=8).shift.tolist()
        [-1, 0, 1]
    """
    penalty = _scenarios(curves)
    at_planned = as_array(curves.at(stock).penalty)
    xp = namespace(penalty, stock)
    target = best_stock(penalty)
    best = penalty.min(axis=-1)
    worst = xp.where(penalty < np.inf, penalty, 0).max(axis=-1)
    planned = xp.broadcast_to(xp.asarray(stock, dtype=np.int32), target.shape)
    fields = {
        "target": target,
        "shift": xp.where(xp.isnan(at_planned), np.iinfo(np.int32).min, target - planned),
        "penalty": pick(penalty, target),
        "regret": at_planned - best,
        "worst_gap": worst - best,
    }
    return Robustness(**to_jax(fields))


def average_curves(curves: Curves, weights: Float[ArrayLike, " scenario"] | None = None) -> Curves:
    """The curves averaged over their first axis. The result's `target` is best on average over the scenarios.

    Example:
        >>> import bikejax
        >>> curves = bikejax.penalty_curves([[8.0], [1.0]], [[1.0], [3.0]], capacity=10)
        >>> curves.target.tolist(), int(bikejax.average_curves(curves).target)
        ([10, 3], 8)
    """
    count = len(_scenarios(curves))
    shares = check_shares("weights", np.ones(count) if weights is None else weights, count)
    xp = namespace(curves, shares)

    def average(field: Array) -> Array:
        values = xp.asarray(field)
        share = along_first_axis(shares.astype(field.dtype), field.ndim)
        # The infinite padding is kept out of the product, and a scenario of no weight may be anything.
        padding = values == np.inf
        unused = (share == 0) & xp.isnan(values)
        mean = (xp.where(padding | unused, 0, values) * share).sum(axis=0)
        past_a_capacity = (padding & (share > 0)).any(axis=0)
        return xp.where(past_a_capacity, np.inf, mean)

    return to_jax(jax.tree.map(average, curves))
