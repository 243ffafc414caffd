"""Fermionic reduced density matrices (Appendix II)."""

from pl_gradest.applications.rdm.jobs import plan_rdm, rdm
from pl_gradest.applications.rdm.result import RDMResult

__all__ = ["RDMResult", "plan_rdm", "rdm"]
