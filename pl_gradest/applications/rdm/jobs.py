"""Estimate a fermionic reduced density matrix, or plan to."""

import math
from typing import Unpack

from numpy.typing import ArrayLike

from pl_gradest import limits
from pl_gradest.aliases import (
    EstimateOptions,
    MethodName,
    ShapeOptions,
    StatePreparation,
    WiresLike,
)
from pl_gradest.applications.rdm.problems import (
    COUNTED_METHODS,
    counted_plan,
    listed_problems,
    ways_for,
)
from pl_gradest.applications.rdm.request import RDMRequest
from pl_gradest.applications.rdm.result import RDMResult
from pl_gradest.checks import whole_number
from pl_gradest.execution.preparations import Preparations
from pl_gradest.execution.run import PlannedTapes, read_options
from pl_gradest.internals import one_thread_at_a_time
from pl_gradest.methods.table import candidates, check_method
from pl_gradest.plans.options import Options
from pl_gradest.plans.plan import Plan


@one_thread_at_a_time()
def rdm(
    state_prep: StatePreparation,
    num_modes: int,
    k: int,
    epsilon: float,
    delta: float = 0.05,
    *,
    mapping: str = "jordan_wigner",
    real: bool = False,
    spins: ArrayLike | None = None,
    wires: WiresLike = None,
    **options: Unpack[EstimateOptions],
) -> RDMResult:
    r"""Estimate the fermionic k-RDM, with every element within ``epsilon``.

    ``values[p, q]`` is :math:`\langle a_p^\dagger a_q \rangle`, ``values[p, q, r, s]`` is
    :math:`\langle a_p^\dagger a_q^\dagger a_r a_s \rangle`, and so on. The tensor is Hermitian and
    antisymmetric. You vouch for ``real`` and ``spins``: what they make zero is not measured.

    Args:
        state_prep: as for :func:`estimate`.
        num_modes: the number of fermionic modes, or spin orbitals.
        k: the order.
        epsilon: the largest modulus of any element's error.
        delta: the largest chance allowed that any element misses it.
        mapping: how the state encodes the modes: ``"jordan_wigner"``, ``"bravyi_kitaev"`` or
            ``"parity"``, as PennyLane defines them.
        real: whether the RDM is real, as it is for a state with real amplitudes.
        spins: a number for each mode, whose total over the occupied modes is the same in every
            basis state that the state holds. In PennyLane's order, that is 0.5, -0.5, 0.5, ...
        wires: the wire of each qubit of the encoding; by default 0, 1, 2, ...
        **options: those of :func:`estimate`.

    **Example**

    >>> result = ge.rdm(qml.X(0), num_modes=2, k=1, epsilon=0.05, device="gradest.emulator", seed=1)
    >>> np.allclose(result.values, [[1, 0], [0, 0]], atol=0.05)
    True
    """
    request = RDMRequest.read(num_modes, k, epsilon, mapping, real, spins)
    num_modes, k = request.num_modes, request.k
    checked, backend = read_options(delta, **options)
    preparations = Preparations.read(state_prep)
    if 2 * k * math.log(max(num_modes, 2)) > math.log(limits.MAX_TENSOR_ENTRIES):
        raise ValueError(
            f"The tensor would have {num_modes}^{2 * k} entries, and the limit is "
            f"{limits.MAX_TENSOR_ENTRIES:.0e}. Lower num_modes or k, or call plan_rdm for the cost."
        )
    modes = preparations.numbered_wires(wires, num_modes, "modes")
    room = min(checked.max_wires or math.inf, len(backend.wires) if backend.wires else math.inf)
    ways = ways_for(checked.method, room - len({*modes, *preparations.wires}))
    problems = listed_problems(request, ways, modes, preparations.wires)
    planned = PlannedTapes.of(preparations, problems, checked, backend)
    return RDMResult._of(planned.run(), num_modes, k, planned.tolerances, checked.delta)


@one_thread_at_a_time()
def plan_rdm(
    num_modes: int,
    k: int,
    epsilon: float,
    delta: float = 0.05,
    *,
    mapping: str = "jordan_wigner",
    real: bool = False,
    spins: ArrayLike | None = None,
    method: MethodName = "gradient",
    system_wires: int | None = None,
    **options: Unpack[ShapeOptions],
) -> Plan:
    """The cost of :func:`rdm`, without a run.

    The arguments are those of :func:`rdm`, and the others those of :func:`plan`. The methods
    ``"gradient"`` and ``"amplitude"`` only count the means, so they work at any size.

    **Example**

    >>> ge.plan_rdm(100, 2, epsilon=0.01).queries < 10**8
    True
    """
    request = RDMRequest.read(num_modes, k, epsilon, mapping, real, spins)
    system_wires = max(whole_number(system_wires or 0, "system_wires", 0), request.num_modes)
    checked = Options.of(delta, method=method, **options)
    check_method(checked)
    ways = ways_for(method, (checked.max_wires or math.inf) - system_wires)
    if method in COUNTED_METHODS:
        return counted_plan(request, ways, checked, system_wires)
    problems = listed_problems(request, ways, range(request.num_modes), range(system_wires))
    return candidates(problems, checked)[0].plan
