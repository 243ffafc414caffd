"""Many expectation values at the square-root cost: quantum gradient estimation for PennyLane."""

from importlib import import_module
from importlib.metadata import version
from types import ModuleType

from pl_gradest import jobs as jobs
from pl_gradest import pickles as pickles
from pl_gradest.applications.autodiff import gradient
from pl_gradest.applications.correlations import correlations
from pl_gradest.applications.means import means
from pl_gradest.applications.rdm import RDMResult, plan_rdm, rdm
from pl_gradest.comparison import Comparison, compare
from pl_gradest.costs import ResourceEstimate, resources
from pl_gradest.execution.result import Result
from pl_gradest.export import to_openqasm
from pl_gradest.interface import estimate, plan, tapes
from pl_gradest.methods.table import Job
from pl_gradest.plans.outcomes import NoiseWarning
from pl_gradest.plans.plan import Plan
from pl_gradest.templates.gradient_estimation import GradientEstimation
from pl_gradest.templates.grid_qft import GridQFT
from pl_gradest.templates.hadamard_test import HadamardTest
from pl_gradest.templates.phase_oracle import PhaseOracle
from pl_gradest.templates.probability_oracle import ProbabilityOracle
from pl_gradest.transforms import estimate_expvals

__version__ = version("pl_gradest")

__all__ = [
    "Comparison",
    "GradientEstimation",
    "GridQFT",
    "HadamardTest",
    "Job",
    "NoiseWarning",
    "PhaseOracle",
    "Plan",
    "ProbabilityOracle",
    "RDMResult",
    "ResourceEstimate",
    "Result",
    "compare",
    "correlations",
    "estimate",
    "estimate_expvals",
    "gradient",
    "means",
    "plan",
    "plan_rdm",
    "rdm",
    "resources",
    "tapes",
    "to_openqasm",
]


def __getattr__(name: str) -> ModuleType:
    """Import ``pl_gradest.pyscf`` on first use, since PySCF is optional."""
    if name != "pyscf":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("pl_gradest.pyscf")
