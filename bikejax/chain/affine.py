"""Derivatives of any order for an affine map that is computed by a loop of dynamic length.

JAX can push tangents through `lax.while_loop` but cannot transpose it, and `custom_vjp` would forbid forward
mode. So the map `v -> E(p) v + b(p)` becomes a primitive, whose tangent is

    E(p) dv  +  sum over i of  J_i(p, v) dp_i

The first part is the same primitive, and the caller supplies its transpose. The columns `J_i` come from
forward mode, which is cheap because a lane has only a few parameters. The second part is then a plain product
that JAX transposes itself, and reverse mode stores one column a parameter instead of the terms of the loop.
The map stacked with its columns is again affine in `v`, so the rule applies to its own output.

Every operand has the lanes on its last axis, and lanes are independent.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Float

from bikejax._arrays import varying_like
from bikejax._primitives import is_zero, mapped_axis_first, varying
from bikejax.chain.fusion import as_one_function

Operand = Float[Array, "... lane"]


class AffineMap(Protocol):
    """A hashable description of `v -> E(p) v + b(p)`, written with loops that only forward mode can cross."""

    def __call__(self, params: Any, v: Operand, *, order: int, offset: bool, transposed: bool) -> Operand:
        """The map, without `b` unless `offset`, and accurate enough to differentiate `order` times."""

    def shortcut(self, params: Any, v: Operand, *, offset: bool, transposed: bool) -> Operand | None:
        """The map stacked with its derivatives by the first two parameters, if there is a quick way to them.

        The result is never differentiated, so the formula need not be smooth.
        """


def apply(function: AffineMap, params: Any, v: Operand, *, transposed: bool = False) -> Operand:
    """`E v + b`, or `E' v` if `transposed`, in a form that every JAX transformation accepts."""
    leaves, tree = jax.tree.flatten(params)
    return _affine_p.bind(
        *varying_like([v, *leaves]), op=_Base(function, tree, offset=not transposed, transposed=transposed)
    )


@dataclasses.dataclass(frozen=True)
class _Base:
    """The caller's map, on a flat list of parameters."""

    function: AffineMap
    tree: Any
    offset: bool
    transposed: bool

    def __call__(self, v: Operand, params: Sequence[Operand], order: int = 0) -> Operand:
        tree = jax.tree.unflatten(self.tree, params)
        return self.function(tree, v, order=order, offset=self.offset, transposed=self.transposed)

    def shortcut(self, v: Operand, params: Sequence[Operand]) -> Operand | None:
        tree = jax.tree.unflatten(self.tree, params)
        return self.function.shortcut(tree, v, offset=self.offset, transposed=self.transposed)

    def shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return shape

    def linear(self) -> _Base:
        return dataclasses.replace(self, offset=False)

    def transpose(self) -> _Base:
        return dataclasses.replace(self, transposed=not self.transposed)


@dataclasses.dataclass(frozen=True)
class _Jet:
    """`inner` stacked with its derivative by each entry of the parameters `wrt`, or the transpose of that."""

    inner: _Base | _Jet
    wrt: tuple[int, ...]
    columns: int
    transposed: bool = False

    def __call__(self, v: Operand, params: Sequence[Operand], order: int = 0) -> Operand:
        if self.transposed:
            return self._transposed(v, params, order)
        by_first_two = order == 0 and self.wrt == (0, 1)
        if by_first_two and isinstance(self.inner, _Base):
            quick = self.inner.shortcut(v, params)
            if quick is not None:
                return quick
        value, columns = self._columns(lambda varied: self.inner(v, varied, order + 1), params)
        return jnp.concatenate([value[None], columns])

    def _transposed(self, stacked: Operand, params: Sequence[Operand], order: int) -> Operand:
        """The inner transpose of the first row, plus its derivative in each direction on that direction's row."""
        inner = self.inner.transpose()

        def on_every_row(varied: Sequence[Operand]) -> Operand:
            return jax.vmap(lambda row: inner(row, varied, order + 1))(stacked)

        values, columns = self._columns(on_every_row, params)
        return sum((columns[direction, 1 + direction] for direction in range(self.columns)), values[0])

    def _columns(
        self, function: Callable[[Sequence[Operand]], Operand], params: Sequence[Operand]
    ) -> tuple[Operand, Operand]:
        """The function's value, and its derivative by each entry of the parameters `wrt`.

        One pass a direction, rather than `vmap`, keeps the other tangents symbolic zeros and each array in the layout
        that vectorises.
        """

        def of_one_param(place: int, param: Operand) -> Operand:
            return function([*params[:place], param, *params[place + 1 :]])

        columns = []
        for place in self.wrt:
            param = params[place]
            entries = param.shape[:-1]
            for unit in np.eye(math.prod(entries), dtype=param.dtype):
                tangent = jnp.broadcast_to(unit.reshape(*entries, 1), param.shape)
                value, column = jax.jvp(functools.partial(of_one_param, place), (param,), (tangent,))
                columns.append(column)
        return value, jnp.stack(columns)

    def shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        if self.transposed:
            return self.inner.transpose().shape(shape[1:])
        return (1 + self.columns, *self.inner.shape(shape))

    def linear(self) -> _Jet:
        return dataclasses.replace(self, inner=self.inner.linear())

    def transpose(self) -> _Jet:
        return dataclasses.replace(self, transposed=not self.transposed)


_Op = _Base | _Jet
_affine_p = Primitive("lanewise_affine")


@functools.partial(jax.jit, static_argnames="op")
def _evaluate(v: Operand, *params: Operand, op: _Op) -> Operand:
    return op(v, params)


def _evaluate_on_cpu(v: Operand, *params: Operand, op: _Op) -> Operand:
    return as_one_function(op, v, params)


def _abstract_eval(v: Any, *params: Any, op: _Op) -> Any:
    return v.update(shape=op.shape(v.shape), weak_type=False)


def _jvp(primals: Sequence[Operand], tangents: Sequence[Any], *, op: _Op) -> tuple[Operand, Operand]:
    v, *params = primals
    dv, *dparams = tangents
    parts = []
    if not is_zero(dv):
        parts.append(_affine_p.bind(dv, *params, op=op.linear()))

    wrt = varying(dparams)
    if wrt:
        lanes = v.shape[-1]
        directions = [row for place in wrt for row in dparams[place].reshape(-1, lanes)]
        value, *columns = _affine_p.bind(v, *params, op=_Jet(op, wrt, len(directions)))
        for column, direction in zip(columns, directions, strict=True):
            parts.append(column * jnp.broadcast_to(direction, column.shape))
    else:
        value = _affine_p.bind(v, *params, op=op)
    return value, functools.reduce(jnp.add, parts)


def _transpose(cotangent: Any, v: Any, *params: Operand, op: _Op) -> list[Operand | None]:
    of_params = [None] * len(params)
    if is_zero(cotangent):
        return [None, *of_params]
    return [_affine_p.bind(cotangent, *params, op=op.transpose()), *of_params]


def _batch(operands: Sequence[Operand], axes: Sequence[int | None], *, op: _Op) -> tuple[Operand, int]:
    """A mapped axis becomes more lanes, so the loop keeps one trip count and needs no masking."""
    stacked = mapped_axis_first(operands, axes)
    v, *_ = stacked
    size = len(v)
    if size == 0:
        return jnp.zeros((0, *op.shape(v.shape[1:])), v.dtype), 0

    def into_lanes(operand: Operand) -> Operand:
        _, *rows, lanes = operand.shape
        return jnp.moveaxis(operand, 0, -2).reshape(*rows, size * lanes)

    result = _affine_p.bind(*map(into_lanes, stacked), op=op)
    *rows, _ = result.shape
    return result.reshape(*rows, size, -1), len(rows)


_affine_p.def_impl(_evaluate)
_affine_p.def_abstract_eval(_abstract_eval)
mlir.register_lowering(_affine_p, mlir.lower_fun(_evaluate, multiple_results=False))
mlir.register_lowering(_affine_p, mlir.lower_fun(_evaluate_on_cpu, multiple_results=False), "cpu")
ad.primitive_jvps[_affine_p] = _jvp
ad.primitive_transposes[_affine_p] = _transpose
batching.primitive_batchers[_affine_p] = _batch
