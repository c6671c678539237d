"""A primitive that is defined in JAX, and that a CPU may run as compiled code instead.

Each operation has a `definition`. It is what runs on other platforms and under `jax.export`, and what is
differentiated wherever no operation stands for the derivative. So every transformation works, in any order.
Operands and results have the chains on their first axis, and chains are independent.
"""

from __future__ import annotations

import abc
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from bikejax._arrays import varying_like
from bikejax._primitives import is_zero, mapped_axis_first, varying

Arrays = Sequence[Array]


@dataclasses.dataclass(frozen=True)
class Operation(abc.ABC):
    @abc.abstractmethod
    def results(self, *operands: Any) -> list[jax.ShapeDtypeStruct]:
        """The shape and the dtype of each result."""

    @abc.abstractmethod
    def definition(self, *operands: Array) -> Arrays: ...

    @abc.abstractmethod
    def compiled(self, *operands: Array) -> Arrays: ...

    @property
    def is_compiled(self) -> bool:
        return True

    @property
    def has_derivatives(self) -> bool:
        """Whether it has the next two, so that its first derivatives are operations too."""
        return False

    def pullback(self, operands: Arrays, cotangents: Arrays) -> Arrays:
        """From the cotangents of the results to those of every operand, in compiled code."""
        raise NotImplementedError

    def pushforward(self, operands: Arrays, tangents: Arrays) -> Arrays:
        """From the tangents of every operand to those of the results, in compiled code."""
        raise NotImplementedError

    def for_platform(self, platform: str) -> Operation:
        """With the definition that suits the platform."""
        return self

    def repeated(self, times: int) -> Operation:
        """For a batch that holds this one's so many times over."""
        return self

    def __call__(self, *operands: Any) -> Arrays:
        return _accelerated_p.bind(*varying_like(operands), operation=self)


@dataclasses.dataclass(frozen=True)
class _Derivative(Operation):
    """The tangents of `inner`, from its operands and the tangents of those `wrt`. Or the transpose of that."""

    inner: Operation
    primal_count: int
    wrt: tuple[int, ...]
    transposed: bool = False

    def split(self, operands: Sequence[Any]) -> tuple[Sequence[Any], Sequence[Any]]:
        """The inner operands, and the rest, in which this operation is linear: tangents, or else cotangents."""
        return operands[: self.primal_count], operands[self.primal_count :]

    def results(self, *operands: Any) -> list[jax.ShapeDtypeStruct]:
        primals, _ = self.split(operands)
        if self.transposed:
            return [jax.ShapeDtypeStruct(primals[place].shape, primals[place].dtype) for place in self.wrt]
        return self.inner.results(*primals)

    def definition(self, *operands: Array) -> Arrays:
        primals, linear = self.split(operands)
        function, varied = _as_function_of(self.inner, primals, self.wrt)
        if self.transposed:
            _, pullback = jax.vjp(function, *varied)
            return pullback(list(linear))
        _, tangents = jax.jvp(function, varied, linear)
        return tangents

    @property
    def is_compiled(self) -> bool:
        return self.inner.is_compiled

    def compiled(self, *operands: Array) -> Arrays:
        primals, linear = self.split(operands)
        if self.transposed:
            pulled = self.inner.pullback(primals, linear)
            return [pulled[place] for place in self.wrt]
        given = dict(zip(self.wrt, linear, strict=True))
        tangents = [given.get(place, jnp.zeros_like(primal)) for place, primal in enumerate(primals)]
        return self.inner.pushforward(primals, tangents)

    def for_platform(self, platform: str) -> Operation:
        return dataclasses.replace(self, inner=self.inner.for_platform(platform))

    def repeated(self, times: int) -> Operation:
        return dataclasses.replace(self, inner=self.inner.repeated(times))


def _as_function_of(
    operation: Operation, operands: Arrays, wrt: tuple[int, ...]
) -> tuple[Callable[..., Arrays], tuple[Array, ...]]:
    """The definition as a function of only some operands, so that the others have no tangents. Also those operands."""

    def function(*varied: Array) -> Arrays:
        all_operands = list(operands)
        for place, operand in zip(wrt, varied, strict=True):
            all_operands[place] = operand
        return list(operation.definition(*all_operands))

    return function, tuple(operands[place] for place in wrt)


_accelerated_p = Primitive("accelerated")
_accelerated_p.multiple_results = True


@functools.partial(jax.jit, static_argnames="operation")
def _evaluate(*operands: Array, operation: Operation) -> Arrays:
    return operation(*operands)


def _evaluate_eagerly(*operands: Array, operation: Operation) -> Arrays:
    # Only compiling reaches the lowering rule. Under `jax.disable_jit` the primitive would call itself without end.
    with jax.disable_jit(False):
        return _evaluate(*operands, operation=operation)


def _abstract_eval(*operands: Any, operation: Operation) -> list[Any]:
    like = operands[0]
    results = operation.results(*operands)
    return [like.update(shape=result.shape, dtype=result.dtype, weak_type=False) for result in results]


def _lower(ctx: Any, *operands: Any, operation: Operation, on_cpu: bool) -> Any:
    # An exported program has to run where this library is not loaded.
    for_export = ctx.module_context.lowering_parameters.for_export
    if on_cpu and operation.is_compiled and not for_export:
        return mlir.lower_fun(operation.compiled)(ctx, *operands)
    return mlir.lower_fun(operation.for_platform("cpu" if on_cpu else "gpu").definition)(ctx, *operands)


def _jvp(primals: Arrays, tangents: Sequence[Any], *, operation: Operation) -> tuple[Arrays, Arrays]:
    wrt = varying(tangents)
    nonzero_tangents = tuple(tangents[place] for place in wrt)
    if operation.has_derivatives:
        derivative = _Derivative(operation, len(primals), wrt)
        return operation(*primals), derivative(*primals, *nonzero_tangents)
    function, varied = _as_function_of(operation, primals, wrt)
    return jax.jvp(function, varied, nonzero_tangents)


def _transpose(cotangents: Sequence[Any], *operands: Any, operation: _Derivative) -> list[Array | None]:
    if all(map(is_zero, cotangents)):
        return [None] * len(operands)
    primals, linear = operation.split(operands)
    opposite = dataclasses.replace(operation, transposed=not operation.transposed)
    pulled = opposite(*primals, *map(ad.instantiate_zeros, cotangents))
    of_primals = [None] * len(primals)
    of_linear = [
        cotangent if ad.is_undefined_primal(operand) else None
        for operand, cotangent in zip(linear, pulled, strict=True)
    ]
    return [*of_primals, *of_linear]


def _batch(operands: Arrays, axes: Sequence[int | None], *, operation: Operation) -> tuple[Arrays, list[int]]:
    """A mapped axis becomes more chains."""
    stacked = mapped_axis_first(operands, axes)
    size, chains, *_ = stacked[0].shape
    flat_operands = [operand.reshape(size * chains, *operand.shape[2:]) for operand in stacked]
    flat_results = operation.repeated(size)(*flat_operands)
    results = [result.reshape(size, chains, *result.shape[1:]) for result in flat_results]
    return results, [0] * len(results)


_accelerated_p.def_impl(_evaluate_eagerly)
_accelerated_p.def_abstract_eval(_abstract_eval)
mlir.register_lowering(_accelerated_p, functools.partial(_lower, on_cpu=False))
mlir.register_lowering(_accelerated_p, functools.partial(_lower, on_cpu=True), "cpu")
ad.primitive_jvps[_accelerated_p] = _jvp
ad.primitive_transposes[_accelerated_p] = _transpose
batching.primitive_batchers[_accelerated_p] = _batch
