"""Judging an executor's result by what it is, and reducing it at once."""

import math
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Complex
from typing import Literal

import numpy as np

from mitiq_mixed._circuits.counts import Counts
from mitiq_mixed._circuits.hamiltonian import Hamiltonian
from mitiq_mixed._circuits.readout import is_bits, is_density_matrix
from mitiq_mixed._estimate import Estimate

Kind = Literal["float", "estimate", "bitstrings", "counts", "density matrix"]

NEEDS_OBSERVABLE = "Pass an observable, or have the executor return an expectation value."
REFUSES_OBSERVABLE = (
    "An observable needs bitstrings, `Counts` or a density matrix. "
    "If the executor measures the observable itself, pass none."
)
NEEDS_SHOTS = (
    "It takes no `shots` argument, so its cost is unknown. Give it one, or give its `Mode` "
    "`shots_per_call=`; for exact values without shot noise, `shot_variance=0`."
)


@dataclass(frozen=True, slots=True)
class Outcome:
    """One job's result.

    Attributes:
        kind: What the executor returned.
        shots: The shots kept, if known.
        mean: Their mean. An observable's constant term is left out.
        variance: The variance of one shot, or of the mean if `shots` is unknown; None if unknown.
    """

    kind: Kind
    shots: int | None
    mean: float
    variance: float | None


@dataclass(frozen=True)
class Surprise:
    """The executor is not what it seemed. Nothing was spent in finding out, so plan again."""

    fact: Literal["returns density matrices", "takes no shots"]


@dataclass(frozen=True)
class Reader:
    """What is needed to understand one job's result.

    Attributes:
        source: The executor and scale, in words, for error messages.
        hamiltonian: The observable, if there is one.
        group: The group of its terms that the circuit measures, if any.
        asked: The shots asked for, if known.
        shot_variance: What the user stated for bare floats.
    """

    source: str
    hamiltonian: Hamiltonian | None
    group: int | None
    asked: int | None
    shot_variance: float | None

    def read(self, result: object) -> Outcome | Surprise:
        """Reduce a result, or raise an error that says where it came from and what to do."""
        try:
            if is_bits(result):
                return self._bits(result)
            if is_density_matrix(result):
                return self._density_matrix(result)
            return self._number(result)
        except (TypeError, ValueError) as error:
            category = TypeError if isinstance(error, TypeError) else ValueError
            raise category(f"{self.source} returned an unusable result. {error}") from None

    def _bits(self, result: object) -> Outcome:
        if self.hamiltonian is None:
            raise ValueError(f"It holds bitstrings. {NEEDS_OBSERVABLE}")
        if self.group is None:
            raise ValueError(f"It holds bitstrings, but a density matrix was due. {NEEDS_SHOTS}")
        shots, mean, variance = self.hamiltonian.groups[self.group].reduce(result)
        kind: Kind = "counts" if isinstance(result, Counts | Mapping) else "bitstrings"
        return Outcome(kind, shots, mean, variance if shots > 1 else None)

    def _density_matrix(self, result: object) -> Outcome | Surprise:
        if self.hamiltonian is None:
            raise ValueError(f"It is a density matrix. {NEEDS_OBSERVABLE}")
        if self.group is not None:  # the measurement that we appended has collapsed the state
            return Surprise("returns density matrices")
        value = _real("Its expectation value", self.hamiltonian.expectation(result))
        return Outcome("density matrix", None, value - self.hamiltonian.constant, 0.0)

    def _number(self, result: object) -> Outcome:
        if isinstance(result, Estimate):
            outcome = self._estimate(result)
        else:
            variance = None if self.asked is None else self.shot_variance
            outcome = Outcome("float", self.asked, _real("It", result), variance)
        if self.hamiltonian is not None:
            raise ValueError(f"It is an expectation value. {REFUSES_OBSERVABLE}")
        return outcome

    def _estimate(self, result: Estimate) -> Outcome:
        shots = self.asked if result.shots is None else result.shots
        if shots == 0:
            return Outcome("estimate", 0, 0.0, None)
        value = _real("Its value", result.value)
        if shots == 1 and not result.std_error > 0:  # one shot has no sample variance
            return Outcome("estimate", 1, value, None)
        variance = _real("Its std_error", result.std_error) ** 2 * (shots or 1)
        return Outcome("estimate", shots, value, variance)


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
    if abs(number.imag) > 1e-5 * max(1.0, abs(number.real)):
        raise ValueError(f"{subject} is {number}. Measure a Hermitian observable: it is real.")
    return number.real


def _advice(value: object) -> str:
    if isinstance(value, Mapping):
        return "A plain dict has no bit order: return `Counts(counts, qubits)`."
    accepted = "Return a float, an `Estimate`, a `MeasurementResult`, `Counts` or a density matrix."
    if isinstance(value, list | tuple | np.ndarray):
        return f"{accepted} If the executor takes a list of circuits, give its Mode `batched=True`."
    return accepted
