"""The forms of the oracle: how a round keeps the even part of the Hadamard test out of its phase.

In the symmetric oracle the test wire chooses the sign of the evolution, and there is no such part.
The paper's oracle cancels it: between the branches of a sign wire, or between a pair of phase
oracles at y and at -y. ``circuit/oracle.py`` builds the gates.
"""

from dataclasses import dataclass
from typing import Literal

FormName = Literal["symmetric", "signed", "paired"]


@dataclass(frozen=True)
class OracleForm:
    """What the circuit, its certificate and the search need to know of a form."""

    name: FormName
    """What a round stores, and so what saved plans and the digests of checkpoints hold."""
    is_symmetric: bool = False
    """Whether the test applies A(1/2) or A(-1/2), where the paper's applies A(1) or nothing."""
    sign_wires: int = 0
    """The wires whose two branches take y and -y."""
    signs: tuple[int, ...] = (1,)
    """Each harmonic is shared evenly among phase oracles at these multiples of y."""

    @property
    def couplings(self) -> int:
        """How often one call couples each probe to its register."""
        return 1 if self.is_symmetric else 2

    @property
    def for_any_oracle(self) -> "OracleForm":
        """The form that cancels the even part of a caller's own oracle, on no more wires."""
        return PAIRED if self.is_symmetric else self


SYMMETRIC = OracleForm("symmetric", is_symmetric=True)
SIGNED = OracleForm("signed", sign_wires=1)
PAIRED = OracleForm("paired", signs=(1, -1))
ORACLE_FORMS = {form.name: form for form in (SYMMETRIC, SIGNED, PAIRED)}
