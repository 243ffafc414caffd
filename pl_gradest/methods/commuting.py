"""Groups of means that one measurement reads together."""

from functools import lru_cache

from pl_gradest import limits
from pl_gradest.circuits.program import Program
from pl_gradest.observables.involutions import PauliInvolution
from pl_gradest.observables.paulis import commuting_partitions
from pl_gradest.planning.options import UnsuitableMethodError
from pl_gradest.problem import Problem


def _partitions(program: Program, members: list[int]) -> list[list[list[int]]]:
    probes = {member: program.probes[member] for member in members}
    words = {m: probe.word for m, probe in probes.items() if isinstance(probe, PauliInvolution)}
    tables = [m for m, probe in probes.items() if probe.diagonal() is not None]
    if tables:
        tables += [m for m, word in words.items() if set(word.values()) == {"Z"}]
    taken = set(tables)
    fixed = [[m] for m in members if m not in words and m not in taken]
    fixed += [sorted(tables)] if tables else []
    free = [m for m in words if m not in taken]
    if not free:
        return [fixed]
    partitions = commuting_partitions([words[m] for m in free])
    return [fixed + [sorted(free[i] for i in group) for group in groups] for groups in partitions]


@lru_cache(maxsize=1)
def partitions(problem: Problem) -> list[list[list[int]]]:
    """Ways to split the means into such groups."""
    program = problem.program
    assert program is not None
    if len(program.probes) > limits.MAX_GROUPED_WORDS:
        raise UnsuitableMethodError(
            f"Commuting groups are found for up to {limits.MAX_GROUPED_WORDS:,} observables. "
            "Choose another method, or pass fewer observables."
        )
    # The tightest tolerance in a group sets its shots, so tight means should meet first.
    by_frame = [
        _partitions(program, sorted(members, key=problem.tolerances.__getitem__))
        for members in program.members_by_frame
    ]
    return [
        [group for ways in by_frame for group in ways[min(way, len(ways) - 1)]]
        for way in range(max(map(len, by_frame), default=1))
    ]
