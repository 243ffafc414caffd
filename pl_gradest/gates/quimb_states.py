"""Read quimb's matrix product states, with any gates that were applied to them."""

import math
from collections import defaultdict
from itertools import pairwise
from statistics import fmean
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_gradest import limits
from pl_gradest.checks import foreign_names


def is_quimb_state(value: Any) -> bool:
    """Whether it is a ``MatrixProductState``."""
    return "MatrixProductState" in foreign_names(type(value), "quimb")


def _chain(state: Any) -> list[Any] | None:
    """Each site's array, with the axes left, qubit, right. None if it is not such a chain."""
    tensors = [state.ind_map[state.site_ind(i)] for i in range(state.L)]
    tensors = [state.tensor_map[key] for (key,) in tensors]
    bonds = [[], *(list(a.bonds(b)) for a, b in pairwise(tensors)), []]
    axes = [(*bonds[i], state.site_ind(i), *bonds[i + 1]) for i in range(state.L)]
    linked = state.num_tensors == state.L and all(len(bond) == 1 for bond in bonds[1:-1])
    if not linked or any(set(t.inds) != set(a) for t, a in zip(tensors, axes, strict=True)):
        return None
    return [tensor.transpose(*order).data for tensor, order in zip(tensors, axes, strict=True)]


def _by_site(state: Any) -> list[list[Any]]:
    """Sort the tensors by the site above them, working inwards from the qubits' own indices."""
    groups: list[list[Any]] = [[] for _ in range(state.L)]
    reached, placed = {state.site_ind(i): i for i in range(state.L)}, set[int]()
    while reached:
        sites = defaultdict(list)
        for index, site in reached.items():
            for key in set(state.ind_map[index]) - placed:
                sites[key].append(site)
        # A tensor that holds several qubits must be there when the first of them is reached.
        choose, reached = fmean if placed else min, {}
        placed.update(sites)
        for key, above in sites.items():
            site = round(choose(above))
            groups[site].append(state.tensor_map[key])
            reached.update(dict.fromkeys(state.tensor_map[key].inds, site))
    return groups


def _contracted(state: Any) -> list[Any]:
    """The same state as such a chain, to rounding. ``gate`` leaves its tensors uncontracted."""
    import quimb.tensor as qtn

    arrays, bond = [], qtn.rand_uuid()
    rest = qtn.Tensor(np.ones(1), [bond])
    for site, group in enumerate(_by_site(state)):
        network, own = qtn.TensorNetwork([rest, *group]), [bond, state.site_ind(site)]
        later = [index for index in network.outer_inds() if index not in own]
        sizes = [network.ind_size(index) for index in own + later]
        if math.prod(sizes) > 2**limits.MAX_EMULATED_WIRES:
            raise ValueError(
                f"Too many uncontracted gates of the quimb state cross its site {site}. Apply "
                "them with contract='swap+split', or pass them as PennyLane gates after the state."
            )
        whole = np.asarray(network.contract(output_inds=own + later, optimize="greedy").data)
        q, r = np.linalg.qr(whole.reshape(2 * sizes[0], -1))
        if not r.any():
            raise ValueError("The quimb state has norm zero.")
        arrays.append(q.reshape(sizes[0], 2, -1))
        bond = qtn.rand_uuid()
        rest = qtn.Tensor(r.reshape(-1, *sizes[2:]) / np.linalg.norm(r), [bond, *later])
    # The arrays are now left-canonical, so these singular values are the Schmidt coefficients.
    for site in range(state.L - 1, 0, -1):
        u, s, vh = np.linalg.svd(arrays[site].reshape(len(arrays[site]), -1), full_matrices=False)
        kept = s > 1e-13 * s[0]
        arrays[site] = vh[kept].reshape(kept.sum(), 2, -1)
        arrays[site - 1] = arrays[site - 1] @ (u * s)[:, kept]
    return [arrays[0][0], *arrays[1:-1], arrays[-1][..., 0]]


@qml.QueuingManager.stop_recording()
def from_quimb(state: Any) -> Operator:
    """A ``MatrixProductState`` with site i on wire i, and its bonds padded to powers of two."""
    qubits = dict.fromkeys(map(state.site_ind, range(state.L)), 2)
    open_indices = {index: state.ind_size(index) for index in state.outer_inds()}
    if state.L < 2 or open_indices != qubits or max(map(len, state.ind_map.values())) > 2:
        raise ValueError(
            "A quimb state must have two or more sites, each with one open index of size 2, and "
            "its other indices must each join two tensors."
        )
    arrays = _chain(state) or _contracted(state)
    padded = [np.pad(a, [(0, (1 << (n - 1).bit_length()) - n) for n in a.shape]) for a in arrays]
    return qml.MPSPrep(padded, range(state.L), right_canonicalize=True)
