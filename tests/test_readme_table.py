"""The README's table of savings is current."""

import re
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
from reference import word

import pl_gradest as ge

README = (Path(__file__).parents[1] / "README.md").read_text("utf-8")
ROWS = [row.split(" | ") for row in re.findall(r"^\| (.* \| 0\.\d+ \| .*) \|$", README, re.M)]


def random_words():
    return [word("".join(row)) for row in np.random.default_rng(1).choice(list("IXYZ"), (1024, 20))]


def water():
    """The observables of ``demos/forces.py``."""
    pyscf = pytest.importorskip("pyscf")
    positions = np.array([[0, 0, 0], [1.5, 1.1, 0], [-1.4, 1.2, 0]])
    atoms = list(zip("OHH", positions, strict=True))
    molecule = pyscf.M(atom=atoms, basis="sto-3g", unit="bohr", verbose=0)
    solver = molecule.RHF().run().CASSCF(7, 10).run(conv_tol=1e-11)
    dipoles = solver.mo_coeff.T @ molecule.intor("int1e_r") @ solver.mo_coeff
    return [*ge.pyscf.force_operators(solver), *(ge.pyscf.qubit_operator(0, -d) for d in dipoles)]


JOBS = {
    "random Pauli words": random_words,
    "outcome probabilities": lambda: [qml.probs(range(12))],
    "density matrix of 6 qubits": lambda: [qml.density_matrix(range(6))],
    "12 fermionic modes": lambda: ge.jobs.rdm(12, 2),
    "water": water,
    "one qubit": lambda: [qml.X(0), qml.Y(0), qml.Z(0)],
    "products of Z": lambda: [
        word(f"{n:09b}".translate({ord("0"): "I", ord("1"): "Z"})) for n in range(1, 257)
    ],
}


def test_every_row_is_checked():
    assert len(ROWS) == len(JOBS)


@pytest.mark.parametrize("name", JOBS)
def test_a_row_is_what_compare_gives(name):
    ((_, epsilon, ours, wires, rival, theirs),) = [row for row in ROWS if name in row[0]]
    rival = rival.removesuffix(" estimation").removesuffix("¹")
    comparison = ge.compare(JOBS[name](), float(epsilon), methods=["gradient", rival])
    plan, other = comparison["gradient"], comparison.fermionic_shadows or comparison[rival]
    shown = [int(re.sub(r"[*,]", "", cell)) for cell in (ours, wires, theirs)]
    assert shown == pytest.approx([plan.queries, plan.num_wires, other.queries], rel=0.02)
    assert (plan.queries < other.queries) == ("**" in ours) != ("**" in theirs)
