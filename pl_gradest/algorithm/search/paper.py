"""The ``paper`` preset: the constants of the proof in the appendices of arXiv:2111.09283."""

import itertools
import math

from pl_gradest.algorithm.certificate import windows
from pl_gradest.algorithm.certificate.bound import certify, shot_budget
from pl_gradest.algorithm.certificate.forms import PAIRED
from pl_gradest.algorithm.certificate.rounds import Block, Register, Round, Stencil
from pl_gradest.algorithm.search.stencils import least_degrees
from pl_gradest.plans.tolerances import Classes, difficulty, total

# The proof allows each register to miss this often, and takes a median.
_MISS = 1 / 3
_LEAK_AMPLITUDE = 0.05


def register_bits(tolerance: float) -> int:
    """n = ceil(log2(12 z / epsilon)), with z = 2 for an involution, as for arbitrary norms."""
    return math.ceil(math.log2(24 / tolerance))


def _central_differences(order: int, phase_scale: float) -> Stencil:
    multiples = tuple(range(1, order + 1))
    weights = (
        (-1) ** (k - 1) * math.comb(order, k) / (k * math.comb(order + k, k)) for k in multiples
    )
    return Stencil(2 / phase_scale, multiples, tuple(phase_scale * weight for weight in weights))


def paper_round(classes: Classes, budget: float, shots: int | None) -> Round:
    """The single round that the proof prescribes."""
    # Dividing each involution by its tolerance makes epsilon 1, and c sqrt(M) becomes |z|.
    norm = 2 * difficulty(classes)
    # The order m, the radius r and the scale S are those that the paper's proof sets.
    order = max(1, math.ceil(math.log(norm)))
    radius = 1 / (9 * order * norm * (81 * 8 * 42 * math.pi * order * norm) ** (1 / (2 * order)))
    phase_scale = 2 * math.pi * 4 / radius  # 2 pi S

    blocks = []
    for position, (tolerance, size, *_) in enumerate(classes):
        bits = register_bits(tolerance)
        step = phase_scale * radius / tolerance / (1 << bits)
        register = Register(bits, step, windows.UNIFORM, tolerance)
        blocks.append(Block(register, size, total(classes[:position])))

    if shots is None:
        odd = itertools.count(3, 2)
        shots = next(n for n in odd if shot_budget(budget, total(classes), n) >= _MISS)
    stencil = _central_differences(order, phase_scale)
    degrees = least_degrees(stencil, _LEAK_AMPLITUDE, PAIRED)
    assert degrees is not None  # the floor on eta leaves room for thousands of harmonics
    round_ = Round(tuple(blocks), stencil, degrees, shots, PAIRED.name)
    if certify(round_).failure_bound > budget:
        raise ValueError(
            f"With preset='paper', repetitions={shots} cannot be certified at this epsilon and "
            "delta. Raise repetitions or epsilon, or use preset='tuned'."
        )
    return round_
