"""Read a circuit's samples or counts, and look in them for noise and for a reversed bit order.

Work wires should return to zero. A shot in which they do not has *leaked*, which a noiseless device
does only as often as the plan's leakage allows.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from pl_gradest.arrays import Bits
from pl_gradest.checks import foreign_names


def _from_qiskit(value: Any, kind: str) -> bool:
    return kind in foreign_names(type(value), "qiskit")


def unpacked(samples: Any) -> Any:
    """The same, with whatever Qiskit's ``SamplerV2`` returned as rows of bits in our order."""
    if _from_qiskit(samples, "SamplerPubResult"):
        samples = samples.join_data()
    if _from_qiskit(samples, "BitArray"):
        return samples.to_bool_array(order="little")
    listed = isinstance(samples, list | tuple) and samples and not np.isscalar(samples[0])
    if listed or _from_qiskit(samples, "PrimitiveResult"):
        return [unpacked(result) for result in samples]
    return samples


def _mirrored(result: Any) -> Any:
    """The same outcomes, with the bits of each in reverse."""
    if isinstance(result, Mapping):
        return {str(key)[::-1]: count for key, count in result.items()}
    return np.asarray(result)[..., ::-1]


def _parse_counts(counts: Mapping[Any, Any]) -> tuple[Bits, NDArray[np.int64]]:
    keys = [str(key) for key in counts]
    if len({len(key) for key in keys}) != 1 or any(key.strip("01") for key in keys):
        raise ValueError(
            "The keys of counts in samples must be strings of 0 and 1, all of one length, with "
            "the first wire on the left."
        )
    tallies = [np.asarray(tally).item() for tally in counts.values()]
    if not all(isinstance(tally, int) and tally >= 0 for tally in tallies):
        raise ValueError("The values of counts in samples must be whole numbers of shots.")
    rows = np.frombuffer("".join(keys).encode(), dtype=np.uint8).reshape(len(keys), -1)
    return rows - np.uint8(ord("0")), np.array(tallies, dtype=np.int64)


class KeptShots(NamedTuple):
    """The rows of bits that a post-selection left, which may be fewer than the circuit's shots."""

    rows: Bits


def tally(result: Any, width: int, shots: int) -> tuple[Bits, NDArray[np.int64]]:
    """Rows of at least ``width`` bits and how often each came, from exactly ``shots`` shots."""
    if isinstance(result, KeptShots):
        result, shots = result.rows, len(result.rows)
    if isinstance(result, Mapping):
        rows, tallies = _parse_counts(result)
    else:
        rows = np.atleast_2d(np.asarray(result))
        if rows.ndim != 2 or not np.isin(rows, (0, 1)).all():
            raise ValueError(
                "samples must hold bits, one row a shot, as qml.sample(wires=...) returns them, "
                "or a dict from qml.counts(wires=...)."
            )
        rows, tallies = rows.astype(np.uint8), np.ones(len(rows), dtype=np.int64)
    if rows.shape[1] < width:
        raise ValueError(
            f"samples has {rows.shape[1]} bits a shot, but the circuit's registers hold {width}. "
            "Measure all register wires, in order."
        )
    if tallies.sum() != shots:
        raise ValueError(
            f"samples holds {tallies.sum()} shots, but the plan is certified for {shots}. Run "
            "each circuit with the plan's shots, or plan with repetitions set to yours."
        )
    return rows, tallies


def bit_rows(result: Any, width: int, shots: int) -> Bits:
    """One row of bits for each shot."""
    return np.repeat(*tally(result, width, shots), axis=0)


def _shifts(bits: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.repeat(np.cumsum(bits), bits) - 1 - np.arange(bits.sum())


def to_integers(rows: Bits, bits: NDArray[np.int64]) -> NDArray[np.int64]:
    """The value of each register in each row; a register's first bit is its most significant."""
    weighted = rows[:, : bits.sum()].astype(np.int64) << _shifts(bits)
    return np.add.reduceat(weighted, np.cumsum(bits) - bits, axis=1)


def to_bits(outcomes: NDArray[np.int64], bits: NDArray[np.int64]) -> Bits:
    """The inverse of :func:`to_integers`."""
    return (np.repeat(outcomes, bits, axis=1) >> _shifts(bits) & 1).astype(np.uint8)


class Leaks(NamedTuple):
    """Of ``shots`` whose work wires were measured, ``seen`` had a 1 there."""

    seen: int = 0
    shots: int = 0
    bound: float = 0.0
    """A bound on the chance of that in one noiseless shot."""
    spoiled: float = 0.0
    """The chance of a fault in one shot that the plan allows for besides."""
    dropped: int = 0
    """How many of them the medians leave out."""
    lost: int = 0
    """How many medians had no clean shot at all, and so took every one."""


_FAR_ABOVE = 5
_FALSE_ALARM = 0.01


class NoiseWarning(UserWarning):
    """The work wires failed to return to zero far more often than the plan allows for.

    **Example**

    These shots read 1 on every wire, including the work wires.

    >>> import warnings
    >>> plan = ge.plan(qml.Z(0), epsilon=0.1, repetitions=9)
    >>> (tape,) = ge.tapes(plan, qml.RY(0.5, 0), qml.Z(0))
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     rate = plan.leak_rate({"1" * len(tape.measurements[0].wires): 9})
    >>> rate, caught[0].category.__name__
    (1.0, 'NoiseWarning')
    """


def _is_excessive(seen: int, shots: int, bound: float, spoiled: float) -> bool:
    is_far = seen > (_FAR_ABOVE * bound + spoiled) * shots
    return is_far and special.bdtrc(seen - 1, shots, bound + spoiled) < _FALSE_ALARM


def without_leaks(rows: Bits, width: int) -> Bits:
    """Keep the shots whose bits after the first ``width`` are zero, or all if there are none.

    The certificate counts a leak as a miss, so this never weakens the bound on a median.
    """
    clean = ~rows[:, width:].any(axis=1)
    return rows[clean] if clean.any() else rows


def leak_rate(runs: Sequence[Leaks], advice: str = "") -> float | None:
    """The share of shots that leaked, or None if no work wire was measured."""
    seen, shots = sum(run.seen for run in runs), sum(run.shots for run in runs)
    if not shots:
        return None
    rate, bound = seen / shots, min(1.0, max(run.bound for run in runs))
    spoiled = max(run.spoiled for run in runs)
    if lost := sum(run.lost for run in runs):
        advice = f" No shot was clean in {lost} of the circuits, so distrust their values.{advice}"
    if lost or _is_excessive(seen, shots, bound, spoiled):
        warnings.warn(
            f"The work wires did not return to zero in {seen} of {shots} shots, where the plan "
            f"allows a share of {bound + spoiled:.2g}. The device is probably noisy, beyond what "
            f"the guarantee covers. Plan with a query_error that includes its noise.{advice}",
            NoiseWarning,
            stacklevel=3,
        )
    return rate


def check_outcomes(
    count_leaks: Callable[[Sequence[Any]], Leaks], results: Sequence[Any]
) -> float | None:
    """The leak rate of outcomes from elsewhere, whose bits may also be in the wrong order."""
    leaks = count_leaks(results)
    # The keys of Qiskit's own class for counts have the first bit on the right.
    is_qiskit = any(_from_qiskit(result, "Counts") for result in results)
    if not (leaks.seen or is_qiskit):
        return leak_rate([leaks])
    mirror = count_leaks([_mirrored(result) for result in results])
    # A plan with one shot may allow so much leakage that no outcome is excessive.
    suspicious = is_qiskit or _is_excessive(*leaks[:4]) or leaks.seen == leaks.shots
    if suspicious and 2 * mirror.seen <= leaks.seen:
        sign = (
            "the work wires are cleaner in reverse" if leaks.seen else "these are Qiskit's counts"
        )
        warnings.warn(
            f"The bit order of samples looks reversed: {sign}. The first wire must be on the "
            "left, and Qiskit puts it on the right. Pass {key[::-1]: n for key, n in "
            "counts.items()}, or the BitArray of SamplerV2. If the order is right, suspect noise.",
            NoiseWarning,
            stacklevel=3,
        )
        return leaks.seen / leaks.shots if leaks.shots else None
    return leak_rate([leaks], " If the counts are Qiskit's, check their bit order too.")
