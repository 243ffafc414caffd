"""The backend of a run that keeps a checkpoint."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain

from pennylane.tape import QuantumScript

from pl_gradest.aliases import CheckpointLike, DeviceLike
from pl_gradest.display import advance
from pl_gradest.execution import seeding
from pl_gradest.execution.backend import Backend, Tallies
from pl_gradest.execution.checkpoints import identity, records, version_1, version_2
from pl_gradest.execution.checkpoints.storage import OTHER_RUN, Checkpoint
from pl_gradest.execution.fingerprint import digests, fingerprint
from pl_gradest.execution.planned import PlannedTapes, PosedJob
from pl_gradest.plans.options import Options


def _outline(tapes: Sequence[QuantumScript]) -> str:
    """A digest of the measured wires and the shots. The plans stand for the gates."""
    return fingerprint([(tape.measurements[0].wires, tape.shots.total_shots) for tape in tapes])


class CheckpointedBackend(Backend):
    """Saves the counts of each circuit, and runs only the circuits whose counts are missing."""

    def __init__(self, device: DeviceLike, seed: int | None, place: CheckpointLike) -> None:
        super().__init__(device, seed)
        self._place = place
        self._planned: list[QuantumScript] = []

    def open_checkpoint(self) -> Checkpoint:
        """Read the checkpoint for a new call. Its seed is the run's."""
        self._kept = Checkpoint(self._place, self.seed, partial(seeding.own_seed, self.device))
        return self._kept

    @property
    def is_resuming(self) -> bool:
        return bool(self._kept.counts)

    def begin_or_resume(
        self,
        jobs: Sequence[PosedJob],
        options: Options,
        plan_and_build: Callable[..., PlannedTapes],
    ) -> list[PlannedTapes]:
        """Build the circuits that the counts belong to. Without counts, plan and keep the plans."""
        kept = self._kept
        reader = version_2 if kept.version == 2 else records
        if not kept.counts:
            runs = [plan_and_build(job, options, self) for job in jobs]
            kept.plans = [records.write(*each, options) for each in zip(jobs, runs, strict=True)]
            kept.circuits = _outline(self._pieces(runs))
        elif kept.version == 1:
            runs = version_1.resume(kept, jobs, options, self)
        else:
            runs = records.resume(kept, jobs, options, self, reader.is_of)
            if _outline(self._pieces(runs)) != kept.circuits:
                raise kept.refusal(OTHER_RUN)
            reader.warn_of_doubts(self.device)
        self._planned = self._pieces(runs)
        return runs

    def _pieces(self, runs: Sequence[PlannedTapes]) -> list[QuantumScript]:
        return list(chain(*self.split([tape for run in runs for tape in run.tapes])))

    def _batch_size(self, circuits: int, reseeded: bool) -> int:
        return 1

    def _counts(self, tapes: list[QuantumScript]) -> list[Tallies]:
        kept = self._kept
        # Another thread may have planned a call to the same QNode since.
        if tapes != self._planned and digests(tapes) != digests(self._planned):
            raise kept.refusal(OTHER_RUN)
        with kept.claimed():
            identity.check_effects(kept, tapes, self.device)
            advance(done := len(kept.counts))
            for tape, counts in zip(tapes[done:], self._run(tapes, done, kept.seed), strict=True):
                kept.add(counts, identity.effect_on(tape, self.device))
        return kept.counts
