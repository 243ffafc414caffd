"""Dense observables on the same wires that commute, and the basis in which they are all tables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pl_gradest import limits
from pl_gradest.observables.involutions import Involution, MatrixInvolution, ProjectorInvolution

_Complex = NDArray[np.complex128]

# An observable is offered to this many sets, which keeps the search linear.
_MOST_OPEN = 32
_ROUNDING = 1e-9


class _Spectrum(NamedTuple):
    """The matrix ``1 + vectors @ diag(excess) @ vectors^H``."""

    excess: NDArray[np.float64]
    vectors: _Complex

    @classmethod
    def of(cls, v: Involution) -> "_Spectrum":
        if isinstance(v, ProjectorInvolution):
            return cls(np.array([-2.0]), v.state[:, None])
        assert isinstance(v, MatrixInvolution) and v.eigenvectors is not None
        return cls(v.eigenvalues - 1, v.eigenvectors)

    def matrix(self) -> _Complex:
        """Without the 1, like :meth:`times`."""
        return self.vectors * self.excess @ self.vectors.conj().T

    def times(self, state: _Complex) -> _Complex:
        return self.vectors @ (self.excess * (state.conj() @ self.vectors).conj())


def is_dense(v: Involution) -> bool:
    """Whether its basis is a matrix, of a size that can be built."""
    if isinstance(v, ProjectorInvolution):
        return v.vector is not None and len(v.wires) <= limits.MAX_DENSE_WIRES
    return isinstance(v, MatrixInvolution) and v.eigenvectors is not None


def _generic(count: int) -> NDArray[np.float64]:
    # Only RandomState promises the same numbers in every NumPy, which a saved plan needs.
    return np.random.RandomState(0).uniform(1, 2, count)


def _generic_state(v: Involution) -> _Complex:
    return np.exp(2j * np.pi * _generic(1 << len(v.wires)))


def shared_basis(dense: Sequence[Involution]) -> tuple[_Complex, list[MatrixInvolution]] | None:
    """Joint eigenvectors as columns, and each observable in that basis; None if there is none.

    They are the eigenvectors of a generic combination.
    """
    spectra, state, tables = list(map(_Spectrum.of, dense)), _generic_state(dense[0]), []
    weighted = [w * each.excess for w, each in zip(_generic(len(dense)), spectra, strict=True)]
    if sum(map(len, weighted)) <= len(state):
        vectors = np.hstack([each.vectors for each in spectra])
        combined = _Spectrum(np.concatenate(weighted), vectors).matrix()
    else:
        parts = zip(weighted, spectra, strict=True)
        combined = np.sum([_Spectrum(w, each.vectors).matrix() for w, each in parts], axis=0)
    basis = np.linalg.eigh(combined)[1]
    turned = basis @ state
    for v, each in zip(dense, spectra, strict=True):
        excess = each.excess @ np.abs(each.vectors.conj().T @ basis) ** 2
        if np.abs(each.times(turned) - basis @ (excess * state)).max() > _ROUNDING:
            return None
        table = np.where(abs(abs(1 + excess) - 1) < _ROUNDING, np.sign(1 + excess), 1 + excess)
        tables.append(MatrixInvolution(v.wires, None, table, None))
    return basis, tables


def commuting_sets(dense: Sequence[Involution]) -> list[list[int]]:
    """The places of observables on the same wires, in sets that have a :func:`shared_basis`."""
    state = _generic_state(dense[0])
    sets: list[list[int]] = []
    recent: list[tuple[list[int], _Complex]] = []
    for place, (v, weight) in enumerate(zip(dense, _generic(len(dense)), strict=True)):
        own = _Spectrum.of(v)
        image = own.times(state)
        for places, combined in recent:
            if np.abs(own.times(combined @ state) - combined @ image).max() < _ROUNDING / 10:
                places.append(place)
                combined += weight * own.matrix()
                break
        else:
            sets.append([place])
            recent = [*recent[-_MOST_OPEN:], (sets[-1], weight * own.matrix())]
    return [
        part
        for places in sets
        for part in (
            [places]
            if len(places) == 1 or shared_basis([dense[place] for place in places])
            else [[place] for place in places]
        )
    ]
