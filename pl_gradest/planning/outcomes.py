"""Read a circuit's measurement outcomes, given as samples or as counts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pl_gradest.ancestry import foreign_names

Bits = NDArray[np.uint8]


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


def is_in_qiskit_order(result: Any) -> bool:
    """Whether it is Qiskit's own object for counts, whose keys have the first bit on the right."""
    return _from_qiskit(result, "Counts")


def mirrored(result: Any) -> Any:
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


def tally(result: Any, width: int, shots: int) -> tuple[Bits, NDArray[np.int64]]:
    """Rows of at least ``width`` bits and how often each came, from exactly ``shots`` shots."""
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
