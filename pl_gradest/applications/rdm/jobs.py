"""Estimate a fermionic reduced density matrix (RDM), or work out what that would cost."""

import math
from dataclasses import replace
from functools import partial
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
from pl_gradest.applications import earlier_ways
from pl_gradest.applications.rdm.claims import check_on_result, check_on_state
from pl_gradest.applications.rdm.problems import listed_problems, rdm_planner, ways_for
from pl_gradest.applications.rdm.request import RDMRequest
from pl_gradest.applications.rdm.result import RDMResult
from pl_gradest.applications.rdm.symmetries import Electrons
from pl_gradest.checks import whole_number
from pl_gradest.execution.planned import PosedJob
from pl_gradest.execution.preparations import Preparations
from pl_gradest.execution.run import plan_jobs, read_options
from pl_gradest.internals import one_thread_at_a_time
from pl_gradest.plans.options import Options
from pl_gradest.plans.plan import Plan, made_for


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
    electrons: Electrons = None,
    wires: WiresLike = None,
    **options: Unpack[EstimateOptions],
) -> RDMResult:
    r"""Estimate the fermionic k-RDM, with every element within ``epsilon``.

    ``values[p, q]`` is :math:`\langle a_p^\dagger a_q \rangle`, ``values[p, q, r, s]`` is
    :math:`\langle a_p^\dagger a_q^\dagger a_r a_s \rangle`, and so on. The tensor is Hermitian and
    antisymmetric. What ``real`` and ``spins`` make zero is not measured, and ``electrons``
    bounds how many of the rest act at once. The emulator checks all three on its state. Other
    devices only warn if the measured diagonal contradicts ``spins`` or ``electrons``.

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
        electrons: how many the state has: a total or, with ``spins``, a count for each of its
            values in the order in which they first appear, such as ``(5, 5)``. Far from half
            filling this saves many queries. A false number voids the guarantee.
        wires: the wire of each qubit of the encoding; by default 0, 1, 2, ...
        **options: those of :func:`estimate`.

    Returns:
        An :class:`RDMResult`, whose ``values`` have the shape ``(num_modes,) * (2 * k)``.

    Raises:
        ValueError: if the RDM is too large to run, or if the emulator finds ``electrons``
            false, or that ``real`` or ``spins`` would zero an element larger than ``epsilon``.

    **Example**

    >>> shared = [qml.X(0), qml.SingleExcitation(1.0, [1, 0])]  # one fermion in two modes
    >>> result = ge.rdm(shared, num_modes=2, k=1, epsilon=1e-3, device="gradest.emulator", seed=1)
    >>> result.values.real.round(2)
    array([[0.77, 0.42],
           [0.42, 0.23]])
    """
    request = RDMRequest.read(num_modes, k, epsilon, mapping, real, spins, electrons)
    num_modes, k = request.num_modes, request.k
    checked, backend = read_options(delta, **options)
    preparations = Preparations.read(state_prep)
    if 2 * k * math.log(max(num_modes, 2)) > math.log(limits.MAX_TENSOR_ENTRIES):
        raise ValueError(
            f"The tensor would have {num_modes}^{2 * k} entries, and the limit is "
            f"{limits.MAX_TENSOR_ENTRIES:.0e}. Lower num_modes or k. For the cost alone, call "
            "ge.plan(ge.jobs.rdm(num_modes, k), epsilon)."
        )
    modes = preparations.numbered_wires(wires, num_modes, "modes")
    room = min(checked.max_wires or math.inf, len(backend.wires) if backend.wires else math.inf)
    ways = ways_for(checked.method, room - len({*modes, *preparations.wires}))
    pose = partial(listed_problems, request, wires=modes, other_wires=preparations.wires)
    problems = pose(ways)
    if backend.is_emulator and problems[0].system_wires > limits.MAX_EMULATED_WIRES:
        # Resting probes come in a random order, which a tensor network may not be able to follow.
        problems += [replace(problem, pools=()) for problem in problems if problem.pools]
    job = PosedJob(preparations, problems, earlier_ways.of_rdm(pose))
    (planned,) = plan_jobs([job], checked, backend)
    # A run that has begun is not refused, since it could not be resumed without the claim.
    only_warn = backend.is_resuming
    verified = backend.is_emulator and check_on_state(request, preparations, modes, only_warn)
    measured = planned.result(backend.execute(planned.tapes))
    result = RDMResult._of(measured, num_modes, k, planned.tolerances, checked.delta)
    if not verified:
        check_on_result(request, result)
    return result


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
    electrons: Electrons = None,
    method: MethodName = "gradient",
    system_wires: int | None = None,
    **options: Unpack[ShapeOptions],
) -> Plan:
    """Work out what :func:`rdm` will cost, as ``plan(jobs.rdm(...), epsilon)`` does.

    Args:
        num_modes, k, epsilon, delta, mapping, real, spins, electrons: as for :func:`rdm`.
        method: as for :func:`estimate`. ``"gradient"`` and ``"amplitude"`` only count what is
            measured, so they work at any size.
        system_wires: the wires of the state preparation, if it has more than the modes.
        **options: those of :func:`plan`.

    Returns:
        A :class:`Plan`, with the ``queries`` and ``num_wires`` of the run.

    Raises:
        ValueError: if the RDM is too large for the method, or no circuit fits the options.

    **Example**

    >>> print(f"{ge.plan_rdm(100, k=2, epsilon=0.01).queries:.0e}")
    2e+06
    """
    request = RDMRequest.read(num_modes, k, epsilon, mapping, real, spins, electrons)
    planner = rdm_planner(request, whole_number(system_wires or 0, "system_wires", 0))
    checked = Options.of(delta, method=method, **options)
    return made_for(planner(checked)[0].plan, checked.delta, request.epsilon)
