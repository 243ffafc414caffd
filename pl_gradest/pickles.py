"""Pickle plans and results in their saved form, so that any later release can load them.

A pickle names the function that loads it. So this module and its ``load_`` functions never move,
and keep their arguments. Names travel beside the saved form, since pickle takes more kinds of them.
"""

import copyreg
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from pl_gradest.applications.rdm import RDMResult
from pl_gradest.execution.result import Result
from pl_gradest.plans.plan import Plan, parts_of, with_readout

_Names = tuple[Hashable, ...] | None


def load_plan(text: str, names: _Names) -> Plan:
    """Rebuild a pickled plan."""
    return with_readout(Plan.from_json(text), names=names)


def load_result(text: str, names: _Names) -> Result:
    """Rebuild a pickled result."""
    result = Result._from_json(text)
    return replace(result, names=names, plan=with_readout(result.plan, names=names))


def _reduce_plan(plan: Plan) -> tuple[Any, ...]:
    readout = parts_of(plan).readout
    return load_plan, (with_readout(plan, names=None).to_json(), readout and readout.names)


def _reduce_result(result: Result) -> tuple[Any, ...]:
    return load_result, (replace(result, names=None)._to_json(), result.names)


copyreg.pickle(Plan, _reduce_plan)
copyreg.pickle(Result, _reduce_result)
copyreg.pickle(RDMResult, _reduce_result)
