"""One call of an executor. It can be pickled, so it may happen in another process."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import mitiq
import numpy as np

from mitiq_mixed._executors.backend import (
    DEFAULT_SHOTS,
    Backend,
    Stream,
    Submission,
    backend_of,
    job_seed,
    submission_name,
)
from mitiq_mixed._executors.outcome import Reader, SignatureMismatch
from mitiq_mixed._records import Outcome

Reply = Outcome | SignatureMismatch | Exception
"""What became of one circuit. An error is a value, so that the rest of a batch is not lost."""


@dataclass(frozen=True)
class Request:
    """A circuit, the `shots=` to pass with it, its random stream, and how to read its result."""

    circuit: Any
    shots: int | None
    stream: Stream
    reader: Reader


@dataclass(frozen=True)
class Call:
    """The requests that go to an executor together. A user's executor gets one `shots=` for all."""

    executor: Any
    batched: bool
    requests: Sequence[Request]

    def __call__(self) -> list[tuple[int, Reply]]:
        """Run the requests to the end, as a pool's worker does, and return their `replies`."""
        return list(self.replies())

    def replies(self) -> Iterator[tuple[int, Reply]]:
        """Run the requests, and yield each one's place and reply as soon as it is there."""
        waiting = dict(enumerate(self.requests))
        try:
            for place, result in self._results():
                yield place, reply_to(waiting.pop(place).reader, result)
        except Exception as error:
            reply = SignatureMismatch("takes no shots") if self._refused_shots(error) else error
            if not waiting:
                raise
            yield from ((place, reply) for place in waiting)

    def submit(self, name: str) -> Submission:
        """Hand the requests to one of our own executors, as one job of its provider."""
        backend: Backend = self.executor._backend
        return backend.submit(
            [request.circuit for request in self.requests],
            [
                request.shots or max(DEFAULT_SHOTS, backend.min_shots or 1)
                for request in self.requests
            ],
            [request.stream for request in self.requests],
            name,
        )

    def _results(self) -> Iterator[tuple[int, object]]:
        if backend_of(self.executor):
            yield from self.submit(submission_name()).results()
            return
        circuits = [request.circuit for request in self.requests]
        options = {} if self.requests[0].shots is None else {"shots": self.requests[0].shots}
        if isinstance(self.executor, mitiq.Executor):
            results = self.executor.run(circuits, **options)
        elif self.batched:
            results = self.executor(circuits, **options)
        else:
            results = [self.executor(circuits[0], **options)]
        if not isinstance(results, Iterator):
            is_many = isinstance(results, Iterable) and not isinstance(results, Mapping)
            results = list(results) if is_many else [results]
            self._check_count(len(results))
        count = 0
        for count, result in enumerate(results, 1):
            if count > len(self.requests):  # the executor may have emptied its list
                break
            yield count - 1, result
        self._check_count(count)

    def _check_count(self, count: int) -> None:
        if count != len(self.requests):
            raise ValueError(
                f"{self.requests[0].reader.source} returned {count} results for "
                f"{len(self.requests)} circuits. Return one for each circuit, in order; if the "
                "executor takes one circuit at a time, give its Mode `batched=False`."
            )

    def _refused_shots(self, error: Exception) -> bool:
        """A `mitiq.Executor` hides its function, which refuses the keyword before it runs."""
        hidden = isinstance(self.executor, mitiq.Executor) and isinstance(error, TypeError)
        return hidden and "unexpected keyword argument 'shots'" in str(error)


def new_twirl_seed(backend: Backend | None, stream: Stream) -> int:
    """Follow a seeded simulator, or else NumPy's global state, which `np.random.seed` repeats."""
    if backend is None or backend.seed is None:
        return int(np.random.randint(2**31))  # noqa: NPY002
    return job_seed(backend.seed, [stream, ()])  # the empty stream sets it apart from any job's


def reply_to(reader: Reader, result: object) -> Reply:
    """Return what a result says, or why it cannot be used."""
    if isinstance(result, Exception):
        return result
    try:
        return reader.read(result)
    except Exception as error:
        return error
