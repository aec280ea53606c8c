"""Driving a run by hand, for queues that take days."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mitiq.zne.inference import ExtrapolationError

from mitiq_mixed._executors.call import SignatureMismatch
from mitiq_mixed._factories.report import announce, points_of, results_of, sweep_result_of
from mitiq_mixed._point import Point
from mitiq_mixed._result import MixedResult, NoFit
from mitiq_mixed._run.log import PlannedJob
from mitiq_mixed._run.run import Run
from mitiq_mixed._storage.checkpoint import Checkpoint


@dataclass(frozen=True)
class Job:
    """A circuit to submit.

    Attributes:
        id: The name under which to hand in its outcome. It holds in every process.
        mode: The name of its mode.
        scale: The fold scale, or 0 for a probe of the readout, which all circuits share.
        shots: How many shots to take; None if that is up to you, or the result is exact.
        circuit: The folded circuit, with the measurement that the observable needs.
        circuit_index: In a sweep, which of the user's circuits it is from.
    """

    id: str
    mode: str
    scale: float
    shots: int | None
    circuit: Any = field(repr=False)
    circuit_index: int = 0


class ManualRun:
    """A run that hands out jobs and waits for their outcomes. `factory.by_hand` makes one.

    With a checkpoint, each call leaves the file complete and unlocked, so Python may quit at
    any time.
    """

    def __init__(
        self,
        run: Run,
        checkpoint: Checkpoint | None,
        method: str,
        sweep_params: Mapping[str, Sequence[float]] | None,
    ) -> None:
        self._run, self._checkpoint, self._method = run, checkpoint, method
        self._sweep_params = sweep_params

    def jobs(self) -> list[Job]:
        """Return the jobs that still lack an outcome; none once the run is done.

        Their time is reserved from now on: no more jobs are planned until all are recorded.
        """
        jobs = []
        for job in self._hand_out():
            circuit = self._run.circuits[job.circuit].build(job)[0]
            mode = self._run.mode_of(job)
            index = job.circuit if job.order.scale else 0
            jobs.append(Job(job.id, mode, job.order.scale, job.shots, circuit, index))
        return jobs

    def record(self, job_id: str, outcome: object) -> bool:
        """Hand in a job's outcome: anything that an executor may return.

        Returns:
            Whether it was counted. Of two outcomes for one job, only the first is.
        """
        run = self._run
        with run.saved_in(self._checkpoint):
            if (job := run.find(str(job_id).strip())) is None:
                raise ValueError(
                    f"`job_id` {job_id!r} is not a job of this run. Pass a `Job.id`, and start the "
                    "run with the same circuit, observable, noise, folding and checkpoint as "
                    "handed it out."
                )
            reply = run.circuits[job.circuit].reader(job).read(outcome)
            if isinstance(reply, SignatureMismatch):
                raise TypeError(
                    f"Job {job_id} ends in a measurement, so it needs bitstrings or `Counts`. To "
                    "hand in density matrices, give its mode an executor hinted `-> np.ndarray`."
                )
            return run.record(job, reply)

    @property
    def points(self) -> tuple[Point | Any, ...]:
        """What has been handed in so far. For a sweep, by circuit and then by observable."""
        with self._run.saved_in(self._checkpoint):
            points = points_of(self._run.findings())
        return points[0][0] if self._sweep_params is None else points

    def result(self) -> MixedResult | Any:
        """Return the result once `jobs()` is empty: for a sweep, a `SweepResult`."""
        if waiting := self._hand_out():
            raise ValueError(
                f"{len(waiting)} jobs still lack an outcome. `record` them until `jobs()` is "
                "empty, or fit what there is with `MixedFactory.combine(run.points)`."
            )
        if self._sweep_params is not None:
            return sweep_result_of(self._run.findings(), self._method, self._sweep_params)
        [[result]] = results_of(self._run.findings(), self._method)
        if isinstance(result, NoFit):
            raise ExtrapolationError(f"{result.reason} The measurements are kept in `points`.")
        return announce(result)

    def _hand_out(self) -> list[PlannedJob]:
        run = self._run
        with run.saved_in(self._checkpoint):
            run.advance()
            run.send(run.unsent())
        return sorted(run.out(), key=lambda job: (job.circuit, job.round_number, job.number))
