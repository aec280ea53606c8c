"""Jobs that wait at a provider: submitting them, finding them again, and reading them."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from mitiq_mixed._executors.backend import Submission, submission_name
from mitiq_mixed._executors.call import Reader, Reply, reply_to
from mitiq_mixed._records import Sent
from mitiq_mixed._run.batches import Batch, call_for
from mitiq_mixed._run.log import PlannedJob
from mitiq_mixed._run.run import Run

_LOOK_AHEAD = 16
"""Jobs whose status is asked before waiting for the oldest. Each question is a network call."""

_WAY_PAST = (
    "Try again, or hand in its outcomes through `factory.by_hand`. To give it up and pay for it "
    "again, delete the lines with its id from the checkpoint, and run the script anew."
)


@dataclass(frozen=True)
class Queued:
    """A provider's job, with those of our jobs that it still owes, by their place in it."""

    name: str
    submission: Submission
    jobs: dict[int, tuple[PlannedJob, Reader]]


class ProviderQueue:
    """The provider's jobs that a round is waiting for."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.waiting: dict[str, Queued] = {}

    def submit(self, batch: Batch) -> None:
        """Submit jobs as one. They are logged before, and again as soon as they have an id."""
        run, name = self._run, submission_name()
        call = call_for(run, batch)
        run.submissions[name] = None  # if submitting fails, the job may exist all the same
        run.send(batch, name)
        run.submissions[name] = submission = call.submit(name)
        readers = (request.reader for request in call.requests)
        self.waiting[name] = Queued(
            name, submission, dict(enumerate(zip(batch, readers, strict=True)))
        )
        if submission.id is not None:
            run.send(batch, name, submission.id)

    def reattach(self) -> list[PlannedJob]:
        """Find the jobs that went out earlier. Return those of which there is no trace.

        Raises:
            RuntimeError: If a job has an id and cannot be fetched.
        """
        submitted: defaultdict[str, dict[PlannedJob, Sent]] = defaultdict(dict)
        lost = []
        for job, sent in self._run.out().items():
            if sent.submission is None:
                lost.append(job)
            else:
                submitted[sent.submission][job] = sent
        for name, jobs in submitted.items():
            if self._find(name, jobs):
                continue
            if name in self._run.submissions:  # this process saw the provider refuse it
                self._run.release(list(jobs))
            else:
                lost += jobs
        return lost

    def next(self) -> Queued:
        """Return a job that is done, or else the oldest."""
        ahead = list(islice(self.waiting.values(), _LOOK_AHEAD))
        return next((q for q in ahead if len(ahead) > 1 and is_done(q.submission)), ahead[0])

    def replies(self, queued: Queued) -> Iterator[tuple[PlannedJob, Reply]]:
        """Wait for a job. If that raises, the job stays out, and a resumed run waits again."""
        try:
            for place, result in queued.submission.results():
                if place in queued.jobs:
                    job, reader = queued.jobs[place]
                    yield job, reply_to(reader, result)
                    del queued.jobs[place]
            if queued.jobs:
                raise ValueError(
                    f"The provider returned no result for {len(queued.jobs)} circuits."
                )
        except Exception as error:
            del self.waiting[queued.name]
            error.add_note("A resumed run waits for that job, and does not submit it again.")
            error.add_note(_WAY_PAST)
            raise
        self._forget(queued)

    def cancel(self, queued: Queued) -> None:
        """Cancel a job. One that refuses stays out, and a resumed run waits for it."""
        with suppress(Exception):  # whatever a provider raises, the other jobs come next
            queued.submission.cancel()
            self._forget(queued)
            self._run.release([job for job, _ in queued.jobs.values()])
        self.waiting.pop(queued.name, None)

    def _forget(self, queued: Queued) -> None:
        del self.waiting[queued.name]
        self._run.submissions.pop(queued.name, None)

    def _find(self, name: str, jobs: dict[PlannedJob, Sent]) -> bool:
        run, (first, sent) = self._run, next(iter(jobs.items()))
        places = {s.places[s.jobs.index(job.number)]: job for job, s in jobs.items()}
        built = {place: run.circuits[job.circuit].build(job) for place, job in places.items()}
        submission, mode = run.submissions.get(name), run.mode_of(first)
        try:
            if submission is None and (backend := run.mode(mode)._backend):
                circuits = {place: circuit for place, (circuit, _) in built.items()}
                submission = backend.retrieve(sent.provider_id, name, circuits)
            elif submission is None and sent.provider_id is not None:
                raise ValueError("This mode's executor has no way to fetch a job.")
        except Exception as error:
            raise RuntimeError(
                f"The {mode} job {sent.provider_id or name} was submitted earlier and cannot be "
                f"fetched, so nothing more was submitted. {error} {_WAY_PAST}"
            ) from error
        if submission is not None:
            run.submissions[name] = submission
            readers = {place: (places[place], reader) for place, (_, reader) in built.items()}
            self.waiting[name] = Queued(name, submission, readers)
        return submission is not None


def is_done(submission: Submission) -> bool:
    """Whether a job says that it is done. If it cannot say, waiting for it will raise."""
    try:
        return submission.is_done()
    except Exception:
        return False
