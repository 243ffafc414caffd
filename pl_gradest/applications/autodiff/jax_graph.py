"""The chain rule under JAX, read off its tracers in the forward pass.

Under ``jax.jit`` the gradient transform runs in a callback that sees the tape's numbers alone, so
the chain rule travels on the tape. JAX has no public way to ask how a tracer was made.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero, zero_from_primal
from jax.extend.core import Literal

from pl_gradest import limits


class _UnknownTraceError(Exception):
    """The tracers are not of a form that can be followed."""


def _kind(value: Any) -> str:
    return type(value).__name__.removesuffix("Tracer")


@dataclass(frozen=True)
class _Recording:
    """The steps that JAX has recorded on the way to some tracers."""

    inputs: tuple[Any, ...]
    steps: tuple[tuple[Any, dict[str, Any], list[Any], list[Any]], ...]
    outputs: tuple[Any, ...]

    def __call__(self, *values: Any) -> jax.Array:
        """The outputs for these inputs, with a row for each member of a ``vmap``."""
        known = dict(zip(self.inputs, values, strict=True))

        def read(atom: Any) -> Any:
            return atom.val if isinstance(atom, Literal) else known[atom]

        for primitive, settings, reads, writes in self.steps:
            functions, keywords = primitive.get_bind_params(settings)
            results = primitive.bind(*functions, *map(read, reads), **keywords)
            results = results if primitive.multiple_results else [results]
            known.update(zip(writes, results, strict=True))
        return _columns([jnp.ravel(read(atom)) for atom in self.outputs])


def _columns(arrays: Sequence[Any]) -> jax.Array:
    return jnp.stack(jnp.broadcast_arrays(*arrays), axis=-1)


def _record(tracers: Sequence[Any]) -> tuple[_Recording, list[Any]]:
    """Trace the steps that lead to these tracers, and return them with their input tracers."""
    if len({id(tracer._trace) for tracer in tracers}) > 1:
        raise _UnknownTraceError
    steps, graph, roots, pending = {}, {}, {}, list(tracers)
    while pending:
        tracer = pending.pop()
        if (step := tracer.parent) is None:
            if not isinstance(tracer.val, Literal):
                roots[tracer.val] = tracer
        elif id(step) not in steps:
            reads = [source.val for source in step.in_tracers]
            steps[id(step)] = step.primitive, step.params, reads, step.outvars
            graph[id(step)] = [id(t.parent) for t in step.in_tracers if t.parent is not None]
            pending += step.in_tracers
    ordered = tuple(steps[key] for key in TopologicalSorter(graph).static_order())
    return _Recording(tuple(roots), ordered, tuple(t.val for t in tracers)), list(roots.values())


def _shape(tracers: Sequence[Any], inputs: Sequence[Any]) -> tuple[int, int, int]:
    """Count the members of a ``vmap``, the entries of the inputs, and the parameters."""
    shape = max(t.size for t in tracers), sum(value.size for value in inputs), len(tracers)
    if shape[0] * shape[1] * shape[2] > limits.MAX_CHAIN_RULE_ENTRIES:
        raise _UnknownTraceError
    return shape


def _rows(pullback: Callable[..., Any], output: Any) -> jax.Array:
    """A row for each member and each entry of the inputs, and a column for each parameter."""
    basis = jnp.eye(output.size, dtype=output.dtype).reshape(-1, *output.shape)
    parts = [abs(part).reshape(*output.shape, -1) for part in jax.vmap(pullback)(basis)]
    return jnp.concatenate(parts, axis=-1).swapaxes(1, 2).reshape(-1, output.shape[1])


def _fixing(recording: _Recording, values: Sequence[Any], free: Sequence[int]) -> Any:
    def function(*arguments: Any) -> jax.Array:
        given = dict(zip(free, arguments, strict=True))
        return recording(*(given.get(place, value) for place, value in enumerate(values)))

    return function


def _reverse_rows(tangents: Sequence[Any]) -> jax.Array:
    """In reverse mode, the tangents are a recorded linear function of the arguments' own."""
    recording, roots = _record(tangents)
    constants = [root.get_const() for root in roots]
    free = [place for place, value in enumerate(constants) if value is None]
    inputs = [jax.ShapeDtypeStruct(roots[place].shape, roots[place].dtype) for place in free]
    members, _, count = _shape(tangents, inputs)
    output = jax.ShapeDtypeStruct((members, count), jnp.result_type(*(t.dtype for t in tangents)))
    return _rows(jax.linear_transpose(_fixing(recording, constants, free), *inputs), output)


def _forward_rows(tangents: Sequence[Any]) -> jax.Array:
    """In forward mode, the tangents are the derivatives. ``jacfwd`` batches them."""
    arrays = [
        jnp.moveaxis(t.val, t.batch_dim, 0) if _kind(t) == "Batch" else jnp.asarray(t)[None]
        for t in tangents
    ]
    if any(_kind(array) in ("Batch", "Jaxpr") for array in arrays):
        raise _UnknownTraceError
    return abs(_columns([a.reshape(len(a), -1) for a in arrays])).reshape(-1, len(arrays))


def _compiled_rows(tracers: Sequence[Any]) -> jax.Array:
    """By the inputs of the function being compiled, which may be differentiated later.

    The rows are computed by a derivative rule, so they cost nothing until it is.
    """
    recording, roots = _record(tracers)
    inexact = [root for root in roots if jnp.issubdtype(root.dtype, jnp.inexact)]
    members, entries, count = _shape(tracers, inexact)

    @jax.custom_jvp
    def rows(*_: Any) -> jax.Array:
        return jnp.zeros((members * entries, count), float)

    def rule(values: Sequence[Any], tangents: Sequence[Any]) -> tuple[jax.Array, Any]:
        free = [n for n, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]
        output, pullback = jax.vjp(_fixing(recording, values, free), *(values[n] for n in free))
        found = _rows(pullback, output).astype(float)
        padded = jnp.pad(found, ((0, members * entries - len(found)), (0, 0)))
        return padded, zero_from_primal(padded, symbolic_zeros=True)

    rows.defjvp(rule, symbolic_zeros=True)
    return rows(*roots)


def sensitivities(parameters: Sequence[Any]) -> tuple[jax.Array, list[int], bool] | None:
    """Rows of derivatives, the parameter of each column, and whether the rows are complete.

    They are not where a compiled function is differentiated from outside.
    """
    try:
        if len({id(p._trace) for p in parameters if _kind(p) == "Batch"}) > 1:
            return None
        bare = [p.val if _kind(p) == "Batch" else p for p in parameters]
        for kind, rows in (("Linearize", _reverse_rows), ("JVP", _forward_rows)):
            places = [n for n, p in enumerate(bare) if _kind(p) == kind]
            if places := [n for n in places if _kind(bare[n].tangent) != "Zero"]:
                return rows([bare[n].tangent for n in places]), places, True
        if places := [n for n, p in enumerate(bare) if _kind(p) == "DynamicJaxpr"]:
            return _compiled_rows([bare[n] for n in places]), places, False
    except (_UnknownTraceError, AttributeError):
        # A release of JAX whose tracers are built otherwise ends here, and the caller is warned.
        pass
    return None
