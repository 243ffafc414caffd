"""Everything that the package does to a circuit before it becomes part of a template."""

from pl_gradest.gates.lists import (
    Gates,
    Wire,
    distinct,
    free_wires,
    map_distinct,
    positions_of,
    relabel,
    wires_of,
)
from pl_gradest.gates.lowering import checked, effort, lower, prepare
from pl_gradest.gates.matrices import NoMatrixError, matrix_of
from pl_gradest.gates.parameters import (
    GRADIENT_ITSELF,
    batch_member,
    constant_gates,
    constant_operator,
    is_traced,
    no_derivative,
    rebind,
    to_constant,
)
from pl_gradest.gates.plain import cancel, controlled, global_phase, invert
from pl_gradest.gates.recording import read_circuit, record, required_arguments
from pl_gradest.gates.states import walsh_transform
