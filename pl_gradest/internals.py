"""Everything that reaches past PennyLane's public interface. Check it first on an upgrade."""

import inspect
from functools import partial

from pennylane.devices import Device
from pennylane.workflow.jacobian_products import TransformJacobianProducts


def qnode_device() -> Device | None:
    """The device of the QNode that is being differentiated, if there is one."""
    frame = inspect.currentframe()
    while (frame := frame and frame.f_back) is not None:
        if frame.f_globals.get("__name__") == TransformJacobianProducts.__module__:
            caller = frame.f_locals.get("self")
            if isinstance(caller, TransformJacobianProducts):
                execute = caller._inner_execute
                if isinstance(execute, partial):
                    return execute.keywords.get("device")
                return inspect.getclosurevars(execute).nonlocals.get("device")
    return None
