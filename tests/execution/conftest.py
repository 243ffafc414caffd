import pennylane as qml
import pytest


@pytest.fixture
def executed(monkeypatch):
    """The circuits that any of the devices samples."""
    circuits = []
    for name in ("lightning.qubit", "default.qubit", "default.mixed", "gradest.emulator"):
        kind = type(qml.device(name))

        def counting(device, tapes, *args, execute=kind.execute, **kwargs):
            circuits.extend(tape for tape in tapes if tape.shots)
            return execute(device, tapes, *args, **kwargs)

        monkeypatch.setattr(kind, "execute", counting)
    return circuits
