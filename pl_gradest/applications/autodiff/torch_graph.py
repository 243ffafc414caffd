"""The chain rule under Torch, read off the caller's graph without running Torch's engine.

It is the engine that fires hooks, fills ``grad`` and frees what nodes have saved. A node that is
called directly does none of that. Torch's internals are looked up only when they are used, so that
one that is missing raises an ``AttributeError`` there, which its caller turns into a warning.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from graphlib import TopologicalSorter
from typing import Any, NoReturn

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import sparse
from torch.utils import checkpoint

from pl_gradest import internals, limits
from pl_gradest.gates import GRADIENT_ITSELF, no_derivative

_Edge = tuple[Any, int]
"""A tensor: the node that made it, and its place among that node's outputs."""
_Entries = tuple[NDArray[np.intp], NDArray[Any]]
"""The places and values of an array's entries that are not zero."""

# A module's backward hooks hang on this node, which passes gradients through.
_HOOK_NODE = "BackwardHookFunctionBackward"


class _Handles(dict[Any, Any]):
    """A checkpoint's handles on a recomputed tensor, which reading it does not use up."""

    def __setitem__(self, key: Any, handle: Any) -> None:
        if handle is not None:
            super().__setitem__(key, handle)


def _edge(tensor: torch.Tensor) -> _Edge:
    return torch.autograd.graph.get_gradient_edge(tensor)[:2]


def _is_needed(node: Any) -> bool:
    """Whether the backward pass that is running will reach the node."""
    try:
        return node is not None and torch._C._will_engine_execute_node(node)
    except RuntimeError:
        # Torch declines to answer for a leaf that torch.autograd.grad was asked for.
        return True


def _children(node: Any) -> list[Any]:
    return [child for child, _ in node.next_functions if _is_needed(child)]


def _packed(node: Any) -> list[Any]:
    """What hooks have put in place of the tensors that the node saved."""
    fields = (getattr(node, name) for name in dir(node) if name.startswith("_raw_saved_"))
    saved = (s for field in fields for s in (field if isinstance(field, tuple) else (field,)))
    return [s.data for s in saved if s is not None and s.unpack_hook is not None]


@contextmanager
def _kept(holders: Sequence[Any]) -> Iterator[None]:
    """Let us read a checkpoint's recomputed tensors, which it would otherwise give out once."""
    for holder in holders:
        holder.handles = _Handles(holder.handles)
    try:
        yield
    finally:
        for holder in holders:
            holder.handles = dict(holder.handles)


def _layout(edge: _Edge) -> Any:
    return edge[0]._input_metadata[edge[1]]


def _entries(gradient: torch.Tensor, edge: _Edge) -> _Entries:
    """Reduce a gradient to its tensor's shape and type, as Torch does, and keep the nonzeros."""
    layout = _layout(edge)
    fitted = gradient.to_dense().sum_to_size(layout.shape).to(torch.complex128)
    flat = fitted.numpy(force=True).ravel()
    values = flat if layout.dtype.is_complex else flat.real
    places = np.flatnonzero(values)
    return places, values[places]


def _dense(parts: Sequence[_Entries], edge: _Edge) -> NDArray[Any]:
    layout = _layout(edge)
    total = np.zeros(int(np.prod(layout.shape)), complex if layout.dtype.is_complex else float)
    for places, values in parts:
        total[places] += values
    return total


def _pull(node: Any, gradients: Sequence[NDArray[Any] | None]) -> Sequence[torch.Tensor | None]:
    """The gradient for each of the node's inputs."""
    tensors = [
        None if g is None else torch.tensor(g, dtype=m.dtype, device=m.device).reshape(m.shape)
        for g, m in zip(gradients, node._input_metadata, strict=True)
    ]
    pulled = tensors if node.name() == _HOOK_NODE else node(*tensors)
    return pulled if isinstance(pulled, tuple | list) else [pulled]


def _obstacle(node: Any, holders: Sequence[Any], size: int) -> str | None:
    """Say why the chain rule cannot be followed through this node, or return None."""
    name = node.name()
    if size > limits.MAX_CHAIN_RULE_ENTRIES:
        return f"{name}, since it has over {limits.MAX_CHAIN_RULE_ENTRIES:,} entries"
    if isinstance(node, torch.autograd.function.BackwardCFunction):
        # Its backward is the caller's code, which may do anything.
        return None if name == _HOOK_NODE else f"the custom function {name}"
    if not all(isinstance(getattr(holder, "handles", None), dict) for holder in holders):
        return f"{name}, whose saved tensors have hooks"
    return None


def _in_order(edges: Sequence[_Edge]) -> list[Any]:
    """The nodes that are needed behind the edges, each after all that use it."""
    graph: dict[Any, list[Any]] = {}
    pending = [node for node, _ in edges]
    while pending:
        if (node := pending.pop()) not in graph:
            graph[node] = _children(node)
            pending += graph[node]
    return list(TopologicalSorter(graph).static_order())[::-1]


def _cut_by_checkpoint() -> str | None:
    """Name a reentrant checkpoint that hides the graph: it runs on detached inputs."""
    context = (internals.locals_of(checkpoint.CheckpointFunction.backward) or {}).get("ctx")
    behind = [node for node, _ in context.next_functions] if context else []
    if any(node is not None and node.next_functions for node in behind):
        return "a checkpoint with use_reentrant=True"
    return None


def is_wanted(parameter: torch.Tensor) -> bool:
    """Whether the backward pass that is running has a use for the derivative by it."""
    return _is_needed(_edge(parameter)[0])


@torch.no_grad()
def sensitivities(
    parameters: Sequence[torch.Tensor], callers: Sequence[torch.Tensor]
) -> tuple[sparse.csr_array, str | None]:
    """The derivative of each parameter (a column), and what hides the rest of them, if anything.

    Any tensor may be the one that is asked for, so every entry of ``callers``, and of each
    tensor behind them, has a row. What lies between them and the parameters is our own.
    """
    edges = list(map(_edge, parameters))
    visible = set(map(_edge, callers))
    found: dict[Any, dict[int, dict[int, list[_Entries]]]] = defaultdict(dict)

    def add(edge: _Edge, column: int, entries: _Entries) -> None:
        found[edge[0]].setdefault(column, {}).setdefault(edge[1], []).append(entries)

    for column, edge in enumerate(edges):
        add(edge, column, (np.zeros(1, np.intp), np.ones(1)))
    triplets = [(np.zeros(0), np.zeros(0, np.intp), np.zeros(0, np.intp))]
    height, size, hidden = 0, 0, _cut_by_checkpoint()
    for node in _in_order(edges):
        outputs = [(node, place) for place in range(len(node._input_metadata))]
        starts = height + np.cumsum([0, *(int(np.prod(_layout(e).shape)) for e in outputs)])
        height, holders, children = starts[-1], _packed(node), set(_children(node))
        if not visible.isdisjoint(outputs):
            visible.update(node.next_functions)
        for column, parts in found.pop(node, {}).items():
            gradients = [_dense(parts[e[1]], e) if e[1] in parts else None for e in outputs]
            for edge, start, gradient in zip(outputs, starts, gradients, strict=False):
                if gradient is not None and edge in visible:
                    rows = np.flatnonzero(gradient)
                    triplets.append((abs(gradient[rows]), start + rows, np.full(len(rows), column)))
            if not children:
                continue
            if obstacle := _obstacle(node, holders, size):
                hidden = hidden or obstacle
                continue
            with _kept(holders):
                pulled = _pull(node, gradients)
            for edge, tensor in zip(node.next_functions, pulled, strict=True):
                if tensor is not None and edge[0] in children:
                    add(edge, column, entries := _entries(tensor, edge))
                    size += len(entries[0])
    values, rows, columns = map(np.concatenate, zip(*triplets, strict=True))
    used, rows = np.unique(rows, return_inverse=True)
    return sparse.csr_array((values, (rows, columns)), (len(used), len(parameters))), hidden


class _FirstOrder(torch.autograd.Function):
    @staticmethod
    def forward(_: Any, jacobian: torch.Tensor, *__: torch.Tensor) -> torch.Tensor:
        return jacobian.clone()

    @staticmethod
    def backward(*_: Any) -> NoReturn:
        raise no_derivative(GRADIENT_ITSELF)


def first_order(jacobian: NDArray[Any], parameters: Sequence[torch.Tensor]) -> Any:
    """Under ``create_graph``, a Jacobian that refuses to be differentiated, and is not constant."""
    if not torch.is_grad_enabled():
        return jacobian
    return _FirstOrder.apply(torch.as_tensor(jacobian), *parameters)
