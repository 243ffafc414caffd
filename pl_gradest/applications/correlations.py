"""Dynamic correlation functions (Appendix V).

One more wire holds the two branches of the correlator: B acts where it is 1. The probes then read
``2 |0><1| (x) A^dagger``, whose mean is proportional to the correlator, as the state evolves.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from operator import length_hint
from typing import Any, Unpack

import numpy as np
import pennylane as qml
from numpy.typing import ArrayLike
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence, PauliWord
from scipy import sparse

from pl_gradest import limits
from pl_gradest.aliases import (
    Epsilon,
    EstimateOptions,
    Observable,
    ObservablesLike,
    StatePreparation,
)
from pl_gradest.applications import earlier_ways
from pl_gradest.applications.dynamics import read_dynamics
from pl_gradest.applications.product_formulas import Formulas, formulas
from pl_gradest.arrays import Floats
from pl_gradest.checks import read_epsilon, real_numbers
from pl_gradest.execution.planned import PosedJob
from pl_gradest.execution.preparations import Preparations
from pl_gradest.execution.result import Result
from pl_gradest.execution.run import read_options, solve
from pl_gradest.gates import Wire, free_wires, invert, positions_of
from pl_gradest.gates.widths import check_widths
from pl_gradest.internals import one_thread_at_a_time
from pl_gradest.observables import forms
from pl_gradest.observables.kinds.involution import Involution
from pl_gradest.observables.reading import list_operators, rereadable
from pl_gradest.observables.splitting import Split, split_form
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.program import Program, Step, Unitary

_PRODUCT_FORMULA_SHARE = 0.1


class _BranchWire:
    """Stands for the extra wire until every label of the system is known."""

    def __repr__(self) -> str:
        return "branch"


_BRANCH = _BranchWire()


def _between_branches(op: Operator | PauliSentence, name: str, hermitian: bool) -> Split:
    """``2 |0><1| (x) op^dagger``, or its Hermitian part."""
    form = forms.normal_form(op, name)
    if isinstance(form, forms.Matrix):
        entries: Any = np.kron([[0, 2], [0, 0]], form.entries.conj().T)
        entries = (entries + entries.conj().T) / 2 if hermitian else entries
        return split_form(forms.Matrix(entries, (_BRANCH, *form.wires)), name)
    terms = {
        PauliWord({**word, _BRANCH: letter}): factor * value.conjugate()
        for word, value in form.items()
        for letter, factor in (("X", 1), ("Y", 1j))
    }
    return split_form(
        PauliSentence({w: v.real if hermitian else v for w, v in terms.items()}), name
    )


def _norm_bound(split: Split) -> float:
    """Bound the norm of the operator inside a branch operator, by either Hermitian part."""
    return max(map(abs, split.weights.values()), default=0.0)


def _opening(involution: Involution, ancillas: range) -> Unitary:
    """exp(-i pi/4 V), which splits the state evenly between the branches."""
    rotation, wire = involution.rotation(ancillas)
    return Unitary((*rotation, qml.RZ(math.pi / 2, wire), *invert(rotation)))


def _check_size(count: int, most: int, what: str = "values") -> None:
    if count > most:
        raise ValueError(
            f"a and times ask for more than {most:,} {what}, which is the limit. "
            "Pass fewer operators or times. For costs alone, pass plan a count."
        )


def _flattened(a: Any, most: int, name: str = "a") -> tuple[dict[str, Any], tuple[int, ...]]:
    """The operators in nested lists, under what an error should call them, and their shape."""
    a = a.tolist() if isinstance(a, np.ndarray) and a.dtype == object else a
    entries = list_operators(a, name, lambda entry, _: entry)[0]
    if not any(isinstance(entry, list | tuple) for entry in entries.values()):
        return entries, () if name in entries else (len(entries),)
    operators, shapes = {}, set()
    for label, row in entries.items():
        own, shape = _flattened(row, most, label)
        _check_size(len(own) * len(entries), most)
        operators.update(own)
        shapes.add(shape)
    if len(shapes) > 1:
        raise ValueError(f"The rows of {name} must have one shape; got {sorted(shapes)}.")
    return operators, (len(entries), *shapes.pop())


def _read_grid(
    a: Any, times: Any, epsilon: Any, most: int
) -> tuple[list[Split], list[float], Floats]:
    """Each value's operator and time in flat lists, and its epsilon in the shape of the values."""
    # A list or an iterator has been copied only to just past the limit of a run.
    _check_size(length_hint(times), limits.MAX_REGISTERS if isinstance(times, list) else most)
    times = list(islice(times, most + 1)) if np.iterable(times) else times
    moments = np.atleast_1d(real_numbers(times, "times"))
    if not moments.size:
        raise ValueError(f"times must hold at least one time; got {times!r}.")
    operators, shape = _flattened(a, most)
    try:
        places, moments = np.broadcast_arrays(np.arange(len(operators)).reshape(shape), moments)
    except ValueError:
        raise ValueError(
            f"a must be one operator, or one for each of the {moments.shape[-1]} times; got shape "
            f"{shape}. For every operator at every time, pass a column: [[op] for op in a]."
        ) from None
    _check_size(moments.size, most)
    if isinstance(epsilon, Mapping) or moments.ndim == 1:
        epsilon = read_epsilon(epsilon, moments.size)
    epsilon = read_epsilon(epsilon, None)
    try:
        epsilon = np.broadcast_to(epsilon, moments.shape)
    except ValueError:
        raise ValueError(
            f"epsilon has shape {epsilon.shape}, which does not broadcast to the shape "
            f"{moments.shape} of the values."
        ) from None
    distinct = {id(op): (forms.as_operator(op, name), name) for name, op in operators.items()}
    splits = {key: _between_branches(*entry, hermitian=False) for key, entry in distinct.items()}
    listed = [splits[id(op)] for op in operators.values()]
    return [listed[place] for place in places.flat], moments.ravel().tolist(), epsilon


def _means_by_time(
    probed: list[Split], times: list[float], to_run: bool
) -> dict[float, dict[Involution, int]]:
    """The distinct involutions that are read at each time, with a place left for their columns."""
    wanted: dict[float, dict[Involution, int]] = {}
    count = 0
    for time, split in zip(times, probed, strict=True):
        own = wanted.setdefault(time, {})
        count -= len(own)
        own.update(dict.fromkeys(split.weights, 0))
        count += len(own)
        if to_run:
            _check_size(
                count, limits.MAX_REGISTERS, "means, of which a complex value takes two or more"
            )
    return wanted


@qml.QueuingManager.stop_recording()
def correlation_problems(
    hamiltonian: Any,
    a: Any,
    b: Any,
    times: Any,
    epsilon: Any,
    other_wires: Iterable[Wire] = (),
    formulas: Formulas = formulas,
    to_run: bool = True,
) -> list[Problem]:
    """Check the arguments of :func:`correlations`, and pose it on these wires and its own."""
    most = limits.MAX_REGISTERS if to_run else limits.MAX_TENSOR_ENTRIES
    probed, times, epsilon = _read_grid(a, times, epsilon, most)
    wanted = _means_by_time(probed, times, to_run)
    source = _between_branches(forms.as_operator(b, "b"), "b", hermitian=True)
    norms = np.array([_norm_bound(source) * _norm_bound(split) for split in probed])
    stops = sorted(set(times))
    stops = stops[::-1] if abs(stops[-1]) < abs(stops[0]) else stops
    # An error of norm e in the evolution moves a value by at most 2 e |A| |B|.
    allowed = _PRODUCT_FORMULA_SHARE / max((2 * norms / epsilon.ravel()).max(), 1e-300)
    dynamics = read_dynamics(hamiltonian, list(pairwise([0.0, *stops])), allowed, formulas)

    involutions = [v for split in (source, *probed) for v in split.weights]
    used = {*other_wires, *dynamics.wires, *(wire for v in involutions for wire in v.wires)}
    labels = forms.canonical(used - {_BRANCH})
    positions = positions_of((*labels, _BRANCH))
    steps: list[Step] = []
    width, scale = len(positions), 0j
    for involution, weight in source.weights.items():
        ancillas = range(width, width + involution.num_ancillas)
        steps.append(_opening(involution.relabel(positions), ancillas))
        width, scale = ancillas.stop, 1j * weight

    count = 0
    for stop, unitary in zip(stops, dynamics.at_positions(positions), strict=True):
        wanted[stop] = {v: count + place for place, v in enumerate(wanted[stop])}
        steps += [unitary, *(involution.relabel(positions) for involution in wanted[stop])]
        count += len(wanted[stop])
    weights = sparse.lil_array((len(times), count), dtype=complex)
    for row, (time, split) in enumerate(zip(times, probed, strict=True)):
        for involution, weight in split.weights.items():
            weights[row, wanted[time][involution]] = scale * weight

    problem = Problem.of(
        (*labels, *free_wires(labels, width - len(labels))),
        Program(width, tuple(steps)),
        np.zeros(epsilon.shape, dtype=complex),
        weights.tocsr(),
        epsilon - 2 * norms.reshape(epsilon.shape) * dynamics.error,
    )
    assert problem.readout is not None
    return [replace(problem, readout=replace(problem.readout, epsilon=epsilon))]


@one_thread_at_a_time()
def correlations(
    state_prep: StatePreparation,
    hamiltonian: Observable | Callable[..., object],
    a: ObservablesLike | Iterable[ObservablesLike],
    b: Observable,
    times: ArrayLike | Iterable[float],
    epsilon: Epsilon,
    delta: float = 0.05,
    **options: Unpack[EstimateOptions],
) -> Result:
    r"""Estimate :math:`\langle A_j(t_j)^\dagger B \rangle`, with :math:`A(t) = e^{iHt} A e^{-iHt}`.

    The operators ``a``, the ``times`` and ``epsilon`` broadcast as NumPy's arrays do. So a flat
    list of operators is paired with the times, and a column ``[[op] for op in operators]`` gives
    every operator at every time.

    Args:
        state_prep: as for :func:`estimate`.
        hamiltonian: H. It evolves exactly if its terms commute or it acts on at most 6 wires, and
            otherwise by a product formula whose error counts inside epsilon. Or a quantum
            function of your own: ``f(t)`` applies :math:`e^{-iHt}` for any real duration, and
            ``f(start, stop)`` evolves between two times.
        a: one operator, or a list of them, which may be nested. They need not be Hermitian or
            unitary. Fermionic operators are mapped by Jordan-Wigner.
        b: one such operator.
        times: in any order, repeated or negative.
        epsilon: the largest modulus of each value's error.
        delta: the largest chance allowed that any value misses its epsilon.
        **options: those of :func:`estimate`.

    Returns:
        A :class:`Result` whose ``values`` are complex, in the shape to which ``a`` and ``times``
        broadcast, with at least one axis. Its ``evolution_time`` is the total over all shots.

    Raises:
        TypeError: if an operator, a time or an option is of the wrong kind.
        ValueError: if the shapes do not broadcast, H is not Hermitian, or the run is too big for
            the device.

    **Example**

    Two spins start antiparallel and exchange, so the values are :math:`\pm\cos 4t`.

    >>> hamiltonian = qml.X(0) @ qml.X(1) + qml.Y(0) @ qml.Y(1)
    >>> a, times = [[qml.Z(0)], [qml.Z(1)]], [0.0, 0.2, 0.5]
    >>> options = {"device": "gradest.emulator", "seed": 1}
    >>> result = ge.correlations(qml.X(1), hamiltonian, a, qml.Z(0), times, 0.01, **options)
    >>> result.values.real.round(1)
    array([[ 1. ,  0.7, -0.4],
           [-1. , -0.7,  0.4]])
    """
    checked, backend = read_options(delta, **options)
    preparations = Preparations.read(state_prep)
    a, times = rereadable(a), rereadable(times)
    check_widths(preparations.layout, _flattened(a, limits.MAX_REGISTERS)[0], "a")
    check_widths(preparations.layout, [hamiltonian, b], "hamiltonian or b")
    pose = partial(correlation_problems, hamiltonian, a, b, times, epsilon, preparations.wires)
    job = PosedJob(preparations, pose(), earlier_ways.of_correlations(pose))
    return solve(job, checked, backend)
