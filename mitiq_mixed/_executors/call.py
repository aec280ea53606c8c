"""One call of an executor, and its result in the form that the log keeps.

A call can be pickled, so it may happen in another process. A result is judged by what it is.
"""

import math
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Complex
from typing import Any, Literal

import mitiq
import numpy as np

from mitiq_mixed._circuits.measurement import Measurement
from mitiq_mixed._circuits.readout import (
    Basis,
    Bitstrings,
    Counts,
    Register,
    is_bits,
    is_density_matrix,
    read_bits,
)
from mitiq_mixed._decoded_shots import DecodedShots
from mitiq_mixed._estimate import Estimate
from mitiq_mixed._executors.backend import (
    DEFAULT_SHOTS,
    Backend,
    Stream,
    Submission,
    backend_of,
    job_seed,
    submission_name,
)
from mitiq_mixed._limits import MAX_VALUE
from mitiq_mixed._records import Outcome

NEEDS_OBSERVABLE = "Pass an observable, or have the executor return an expectation value."
REFUSES_OBSERVABLE = (
    "An observable needs bitstrings, `Counts` or a density matrix. "
    "If the executor measures the observable itself, pass none."
)
NEEDS_SHOTS = (
    "It takes no `shots` argument, so its cost is unknown. Give it one, or state what a call "
    "takes: `Mode(executor, noise=1, shot_time=1, shots_per_call=1000)`. For exact values without "
    "shot noise, give `shot_variance=0` in the place of `shots_per_call`."
)


@dataclass(frozen=True)
class SignatureMismatch:
    """The executor is not what it seemed. Nothing was spent in finding out, so plan again."""

    fact: Literal["returns density matrices", "takes no shots"]


Reply = Outcome | SignatureMismatch | Exception
"""What became of one circuit. An error is a value, so that the rest of a batch is not lost."""


@dataclass(frozen=True)
class BasisReader:
    """Reads the bits of a measured basis, and undoes the flips of a readout twirl."""

    basis: Basis
    register: Register
    flipped: frozenset[int] = frozenset()

    def __call__(self, result: Any) -> Bitstrings:
        """Return the outcomes on the basis's qubits."""
        bits = read_bits(result, [qubit for qubit, _ in self.basis], self.register)
        if not self.flipped:
            return bits
        flips = np.array([qubit in self.flipped for qubit in bits.qubits], dtype=np.uint8)
        return replace(bits, table=bits.table ^ flips)


@dataclass(frozen=True)
class Reader:
    """What is needed to understand one job's result. It travels with the job to a worker.

    Attributes:
        source: The executor and scale, in words, for error messages.
        asked: The shots asked for, if known.
        shot_variance: What the user stated for bare floats.
        bits: Reads bitstrings, if a measurement was added to the circuit.
        measurement: The observables, if there are any and a density matrix is due.
    """

    source: str
    asked: int | None
    shot_variance: float | None = None
    bits: Callable[[Any], Bitstrings] | None = None
    measurement: Measurement | None = None

    def read(self, result: object) -> Outcome | SignatureMismatch:
        """Read a result, or raise an error that says where it came from and what to do."""
        # Only a code's own reader knows which results can be decoded.
        is_encoded = self.bits is not None and not isinstance(self.bits, BasisReader)
        try:
            if is_encoded or is_bits(result):
                return self._bits(result)
            if is_density_matrix(result):
                return self._density_matrix(result)
            return self._number(result)
        except (TypeError, ValueError) as error:
            category = TypeError if isinstance(error, TypeError) else ValueError
            raise category(f"{self.source} returned an unusable result. {error}") from None

    def _bits(self, result: object) -> Outcome:
        if self.measurement is not None:
            raise ValueError(f"It holds bitstrings, but a density matrix was due. {NEEDS_SHOTS}")
        if self.bits is None:
            raise ValueError(f"It holds bitstrings. {NEEDS_OBSERVABLE}")
        bits = self.bits(result)
        counted = isinstance(result, Counts | Mapping | Bitstrings)
        outcome = Outcome("counts" if counted else "bitstrings", bits.shots, bits)
        try:
            if isinstance(result, DecodedShots) and bits.expected_errors is None:
                result._checked_errors()
        except ValueError as error:
            flaw = f"{self.source} returned bits, which are kept, with an unusable confidence."
            return replace(outcome, flaw=f"{flaw} {error}")
        return outcome

    def _density_matrix(self, result: object) -> Outcome | SignatureMismatch:
        if self.bits is not None:  # the measurement that we appended has collapsed the state
            return SignatureMismatch("returns density matrices")
        if self.measurement is None:
            raise ValueError(f"It is a density matrix. {NEEDS_OBSERVABLE}")
        values = self.measurement.expectations(result).tolist()
        means = tuple(_real("Its expectation value", value) for value in values)
        return Outcome("density matrix", None, means=means, variance=0.0)

    def _number(self, result: object) -> Outcome:
        if isinstance(result, Estimate):
            outcome = self._estimate(result)
        else:
            variance = None if self.asked is None else self.shot_variance
            outcome = Outcome("float", self.asked, means=(_real("It", result),), variance=variance)
        if self.bits is not None or self.measurement is not None:
            raise ValueError(f"It is an expectation value. {REFUSES_OBSERVABLE}")
        return outcome

    def _estimate(self, result: Estimate) -> Outcome:
        shots = self.asked if result.shots is None else result.shots
        if shots == 0:
            return Outcome("estimate", 0, means=(0.0,))
        means = (_real("Its value", result.value),)
        if shots == 1 and not result.std_error > 0:  # one shot has no sample variance
            return Outcome("estimate", 1, means=means)
        variance = _real("Its std_error", result.std_error) ** 2 * (shots or 1)
        return Outcome("estimate", shots, means=means, variance=variance)


def _real(subject: str, value: object) -> float:
    """Return a finite real number. Simulators often leave it complex, or in an array of one."""
    if not isinstance(value, Complex) and getattr(value, "size", None) == 1:
        value = np.asarray(value).item()
    if isinstance(value, bool) or not isinstance(value, Complex):
        raise TypeError(f"{subject} is {reprlib.repr(value)}. {_advice(value)}")
    number = complex(value)
    if not math.isfinite(abs(number)):
        raise ValueError(
            f"{subject} is {'NaN' if math.isnan(abs(number)) else 'infinite'}. Return a finite "
            "number, or `Estimate(0, 0, shots=0)` if post-selection kept no shot."
        )
    if abs(number) > MAX_VALUE:
        raise ValueError(
            f"{subject} is {number.real:.3g}, above the limit of {MAX_VALUE:.0e}, so its square "
            "could not be computed with. Look for an overflow in the executor, or change the unit."
        )
    if abs(number.imag) > 1e-5 * max(1.0, abs(number.real)):
        raise ValueError(f"{subject} is {number}. Measure a Hermitian observable: it is real.")
    return number.real


def _advice(value: object) -> str:
    if isinstance(value, Mapping):
        return "A plain dict has no bit order: return `Counts(counts, qubits)`."
    accepted = (
        "Return a float, an `Estimate`, a `MeasurementResult`, `Counts`, `DecodedShots` or a "
        "density matrix."
    )
    if isinstance(value, list | tuple | np.ndarray):
        return f"{accepted} If the executor takes a list of circuits, give its Mode `batched=True`."
    return accepted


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
