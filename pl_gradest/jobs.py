"""Describe the job of an application, so that it can be priced without being run.

Each function takes the arguments of the application of the same name, apart from the state
preparation, ``epsilon`` and the options. Pass its result to :func:`~pl_gradest.plan` or
:func:`~pl_gradest.compare`, in place of the observables.
"""

import reprlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial, wraps
from typing import Any, ParamSpec

import pennylane as qml
from numpy.typing import ArrayLike
from pennylane.tape import QuantumScript
from scipy import sparse

from pl_gradest.aliases import Epsilon, Observable, ObservablesLike, WiresLike
from pl_gradest.applications.autodiff.jacobians import jacobian_planner
from pl_gradest.applications.correlations import correlation_problems
from pl_gradest.applications.means import mean_problems
from pl_gradest.applications.rdm.problems import rdm_planner, words_to_list
from pl_gradest.applications.rdm.request import RDMRequest
from pl_gradest.applications.rdm.shadows import shadow_shots
from pl_gradest.applications.rdm.symmetries import Electrons
from pl_gradest.checks import read_one_epsilon
from pl_gradest.execution.preparations import Preparations
from pl_gradest.gates import Wire
from pl_gradest.methods.table import Job, Planner, candidates
from pl_gradest.observables.reading import rereadable

__all__ = ["correlations", "gradient", "means", "rdm"]

_Arguments = ParamSpec("_Arguments")


def _printing_as_called(make: Callable[_Arguments, Job]) -> Callable[_Arguments, Job]:
    """Let a job print as the call that made it, with long arguments cut short."""

    @wraps(make)
    def made(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Job:
        shown = [*map(reprlib.repr, args), *(f"{k}={reprlib.repr(v)}" for k, v in kwargs.items())]
        call = " ".join(f"jobs.{make.__name__}({', '.join(shown)})".split())
        return replace(make(*args, **kwargs), _call=call)

    return made


@_printing_as_called
def rdm(
    num_modes: int,
    k: int,
    *,
    mapping: str = "jordan_wigner",
    real: bool = False,
    spins: ArrayLike | None = None,
    electrons: Electrons = None,
) -> Job:
    """Describe the job of :func:`pl_gradest.rdm`.

    Gradient and amplitude estimation are priced at any size. The other methods list the elements,
    within the limits of a run. Past 30,000 Pauli words, a comparison leaves them out unless its
    ``methods`` name them. It also estimates the cost of fermionic shadows, at any size.

    Args:
        num_modes: the number of fermionic modes.
        k: the order of the reduced density matrix.
        mapping: how the state encodes the modes.
        real: whether the RDM is real.
        spins: a number for each mode, whose total the state conserves.
        electrons: their total or, with ``spins``, a count for each spin.

    Returns:
        The job.

    Raises:
        ValueError: if an argument is one that :func:`pl_gradest.rdm` refuses.

    **Example**

    >>> job = ge.jobs.rdm(12, k=2, real=True, spins=[0.5, -0.5] * 6, electrons=(2, 2))
    >>> print(f"{ge.plan(job, epsilon=0.01).queries:.1e}")
    1.3e+04
    """
    request = RDMRequest.read(num_modes, k, 1.0, mapping, real, spins, electrons)

    def within(epsilon: Epsilon) -> RDMRequest:
        return replace(request, epsilon=read_one_epsilon(epsilon))

    return Job(
        lambda epsilon, wires: rdm_planner(within(epsilon), len(wires)),
        lambda epsilon, delta: shadow_shots(within(epsilon), delta),
        lambda: words_to_list(request),
    )


@_printing_as_called
def correlations(
    hamiltonian: Observable | Callable[..., object],
    a: ObservablesLike | Sequence[Sequence[Observable]],
    b: Observable,
    times: ArrayLike | Iterable[float],
) -> Job:
    """Describe the job of :func:`pl_gradest.correlations`. A comparison shows its evolution time.

    Args:
        hamiltonian: H, or a function that applies its evolution.
        a: the operators A, which broadcast against ``times``.
        b: the operator B.
        times: the times at which A acts.

    Returns:
        The job.

    Raises:
        ValueError: once the job is priced, for what :func:`pl_gradest.correlations` refuses.

    **Example**

    >>> job = ge.jobs.correlations(qml.Z(0), qml.X(0), qml.X(0), np.linspace(0, 3, 20))
    >>> ge.plan(job, epsilon=0.01).queries
    11836
    """
    pose = partial(correlation_problems, hamiltonian, rereadable(a), b, rereadable(times))
    return Job(lambda epsilon, wires: partial(candidates, pose(epsilon, wires, to_run=False)))


@_printing_as_called
def means(variables: ArrayLike | sparse.sparray, *, wires: WiresLike = None) -> Job:
    """Describe the job of :func:`pl_gradest.means`.

    Args:
        variables: a matrix with a row for each random variable and a column for each outcome.
        wires: those that hold the outcome, most significant first; by default 0, 1, 2, ...

    Returns:
        The job.

    Raises:
        ValueError: once the job is priced, for what :func:`pl_gradest.means` refuses.

    **Example**

    >>> ge.plan(ge.jobs.means([[0, 0, 1, 1], [-1, 0.5, 0, 1]]), epsilon=0.01).queries
    1300
    """

    def planner(epsilon: Epsilon, other_wires: Sequence[Wire]) -> Planner:
        idle = Preparations(((qml.Identity(other_wires),),), False)
        return partial(candidates, mean_problems(idle, variables, epsilon, wires))

    return Job(planner)


@_printing_as_called
def gradient(circuit: qml.QNode | QuantumScript, *args: Any, **kwargs: Any) -> Job:
    """Describe the job of :func:`pl_gradest.gradient`: a circuit's whole Jacobian.

    A query is one run of the circuit. Only gradient estimation can do this job.

    Args:
        circuit: a tape, to differentiate by its trainable parameters, or a QNode.
        *args: the QNode's arguments by which it is differentiated, as NumPy arrays or numbers.
        **kwargs: its other arguments.

    Returns:
        The job.

    Raises:
        TypeError: if ``circuit`` is neither, or is a tape and comes with arguments.
        ValueError: once the job is priced, if a parameter cannot be differentiated.

    **Example**

    >>> @qml.qnode(qml.device("default.qubit"))
    ... def cost(weights):
    ...     qml.StronglyEntanglingLayers(weights, range(3))
    ...     return qml.expval(qml.Z(0))
    >>> ge.plan(ge.jobs.gradient(cost, np.ones((2, 3, 3))), epsilon=0.01).queries
    6206
    """
    if not isinstance(circuit, qml.QNode if args or kwargs else QuantumScript):
        raise TypeError("circuit must be a tape, or a QNode followed by its arguments.")
    return Job(
        lambda epsilon, _: jacobian_planner(circuit, args, kwargs, read_one_epsilon(epsilon))
    )
