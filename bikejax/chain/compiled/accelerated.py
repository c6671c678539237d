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
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

Arrays = Sequence[Array]


@dataclasses.dataclass(frozen=True)
class Operation(abc.ABC):
    @abc.abstractmethod
    def shapes(self, *operands: Any) -> list[tuple[tuple[int, ...], Any]]:
        """The shape and the dtype of each result."""

    @abc.abstractmethod
    def definition(self, *operands: Array) -> Arrays: ...

    def compiled(self, *operands: Array) -> Arrays:
        return self.definition(*operands)

    def compiled_pullback(self) -> Callable[[Arrays, Arrays], Sequence[Array | None]] | None:
        """If there is one: from the operands and the results' cotangents to every operand's."""
        return None

    def repeated(self, times: int) -> Operation:
        """For a batch that holds this one's so many times over."""
        return self

    def __call__(self, *operands: Any) -> Arrays:
        return _accelerated_p.bind(*operands, operation=self)


@dataclasses.dataclass(frozen=True)
class _Derivative(Operation):
    """The tangents of `inner`, from its operands and the tangents of those `wrt`. Or the transpose of that."""

    inner: Operation
    operands: int
    wrt: tuple[int, ...]
    transposed: bool = False

    def shapes(self, *operands: Any) -> list[tuple[tuple[int, ...], Any]]:
        if self.transposed:
            return [(operands[i].shape, operands[i].dtype) for i in self.wrt]
        return self.inner.shapes(*operands[: self.operands])

    def definition(self, *operands: Array) -> Arrays:
        function, varied = _varying(self.inner, operands[: self.operands], self.wrt)
        if self.transposed:
            return jax.vjp(function, *varied)[1](list(operands[self.operands :]))
        return jax.jvp(function, varied, operands[self.operands :])[1]

    def compiled(self, *operands: Array) -> Arrays:
        if not (self.transposed and (pullback := self.inner.compiled_pullback())):
            return self.definition(*operands)
        pulled = pullback(operands[: self.operands], operands[self.operands :])
        return [jnp.zeros_like(operands[i]) if (found := pulled[i]) is None else found for i in self.wrt]

    def repeated(self, times: int) -> Operation:
        return dataclasses.replace(self, inner=self.inner.repeated(times))


def _varying(
    operation: Operation, operands: Arrays, wrt: tuple[int, ...]
) -> tuple[Callable[..., Arrays], tuple[Array, ...]]:
    """The definition as a function of only some operands, so that the others have no tangents at all."""

    def function(*varied: Array) -> Arrays:
        given = dict(zip(wrt, varied, strict=True))
        return list(operation.definition(*(given.get(i, operand) for i, operand in enumerate(operands))))

    return function, tuple(operands[i] for i in wrt)


_accelerated_p = Primitive("accelerated")
_accelerated_p.multiple_results = True


@functools.partial(jax.jit, static_argnames="operation")
def _evaluate(*operands: Array, operation: Operation) -> Arrays:
    return operation(*operands)


def _abstract_eval(*operands: Any, operation: Operation) -> list[Any]:
    return [
        operands[0].update(shape=shape, dtype=np.dtype(dtype), weak_type=False)
        for shape, dtype in operation.shapes(*operands)
    ]


def _lower(ctx: Any, *operands: Any, operation: Operation, on_cpu: bool) -> Any:
    # An exported program has to run where this library is not loaded.
    compiled = on_cpu and not ctx.module_context.lowering_parameters.for_export
    return mlir.lower_fun(operation.compiled if compiled else operation.definition)(ctx, *operands)


def _jvp(primals: Arrays, tangents: Sequence[Any], *, operation: Operation) -> tuple[Arrays, Arrays]:
    wrt = tuple(i for i, tangent in enumerate(tangents) if type(tangent) is not ad.Zero)
    varied = tuple(tangents[i] for i in wrt)
    if operation.compiled_pullback():
        return operation(*primals), _Derivative(operation, len(primals), wrt)(*primals, *varied)
    return jax.jvp(*_varying(operation, primals, wrt), varied)


def _transpose(cotangents: Sequence[Any], *operands: Any, operation: _Derivative) -> list[Array | None]:
    if all(type(cotangent) is ad.Zero for cotangent in cotangents):
        return [None] * len(operands)
    opposite = dataclasses.replace(operation, transposed=not operation.transposed)
    pulled = opposite(*operands[: operation.operands], *map(ad.instantiate_zeros, cotangents))
    linear = zip(operands[operation.operands :], pulled, strict=True)
    return [*[None] * operation.operands, *(value if ad.is_undefined_primal(x) else None for x, value in linear)]


def _batch(operands: Arrays, axes: Sequence[int | None], *, operation: Operation) -> tuple[Arrays, list[int]]:
    """A mapped axis becomes more chains."""
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
    stacked = [
        jnp.broadcast_to(x, (size, *x.shape)) if a is None else jnp.moveaxis(x, a, 0)
        for x, a in zip(operands, axes, strict=True)
    ]
    chains = stacked[0].shape[1]
    results = operation.repeated(size)(*(x.reshape(size * chains, *x.shape[2:]) for x in stacked))
    return [result.reshape(size, chains, *result.shape[1:]) for result in results], [0] * len(results)


_accelerated_p.def_impl(_evaluate)
_accelerated_p.def_abstract_eval(_abstract_eval)
mlir.register_lowering(_accelerated_p, functools.partial(_lower, on_cpu=False))
mlir.register_lowering(_accelerated_p, functools.partial(_lower, on_cpu=True), "cpu")
ad.primitive_jvps[_accelerated_p] = _jvp
ad.primitive_transposes[_accelerated_p] = _transpose
batching.primitive_batchers[_accelerated_p] = _batch
