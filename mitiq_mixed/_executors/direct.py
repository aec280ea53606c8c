"""Expectation values of circuits as they are, for when Mitiq's own factories run a mode."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from mitiq_mixed import _checks
from mitiq_mixed._circuits.measurement import Measurement
from mitiq_mixed._circuits.scaling import ScaledCircuits
from mitiq_mixed._executors.backend import DEFAULT_SHOTS
from mitiq_mixed._executors.call import Call, Request, build, new_twirl_seed
from mitiq_mixed._executors.outcome import Reader, SignatureMismatch, reduced
from mitiq_mixed._planning.shares import even_parts
from mitiq_mixed._records import Basis, Outcome

if TYPE_CHECKING:
    from mitiq_mixed._mode import Mode


class Direct:
    """Runs circuits one job at a time, correcting the executor's signature as it goes."""

    def __init__(self, mode: "Mode") -> None:
        self._mode, self._signature = mode, mode._signature

    def evaluate(self, circuits: Sequence[Any], observable: Any, shots: int | None) -> list[float]:
        """Return each circuit's expectation value, from `shots` for each measurement group."""
        if shots is not None:
            shots = _checks.whole("shots", shots)
        elif self._signature.needs_shots:
            raise ValueError("The executor needs `shots`. Give Mitiq's factory a `shot_list`.")
        checked = [self._checked(circuit, observable) for circuit in circuits]
        return [self._value(*each, shots) for each in checked]

    def _checked(
        self, circuit: Any, observable: Any
    ) -> tuple[Any, ScaledCircuits, Measurement | None]:
        circuits = ScaledCircuits(circuit, _as_it_is)
        executor = self._mode._for_circuit(circuit).executor
        if observable is None:
            return executor, circuits, None
        return executor, circuits, Measurement.of([observable], circuits.front_end)

    def _value(
        self,
        executor: Any,
        circuits: ScaledCircuits,
        measurement: Measurement | None,
        shots: int | None,
    ) -> float:
        exact = self._signature.kind == "density matrix"
        bases = [None] if measurement is None or exact else measurement.bases
        jobs = 1 if exact or not shots else math.ceil(shots / (self._mode._largest_job or shots))
        value = 0.0 if measurement is None else float(measurement.constants[0])
        for group, basis in enumerate(bases):
            total, kept = 0.0, 0
            for size in even_parts(shots, jobs) if shots else [None]:
                outcome = self._job(executor, circuits, measurement, basis, size)
                if isinstance(outcome, SignatureMismatch):
                    self._signature = self._signature.corrected(outcome)
                    return self._value(executor, circuits, measurement, shots)
                weight, means, _ = reduced(outcome, executor, measurement, basis, group)
                weight = 1 if weight is None else weight
                total, kept = total + weight * float(means[0]), kept + weight
            if not kept:
                raise ValueError("Post-selection kept no shot of a circuit. Ask for more shots.")
            value += total / kept
        return value

    def _job(
        self,
        executor: Any,
        circuits: ScaledCircuits,
        measurement: Measurement | None,
        basis: Basis | None,
        size: int | None,
    ) -> Outcome | SignatureMismatch:
        mode, backend = self._mode, self._mode._backend
        stream = backend._new_stream() if backend else ()
        seed = new_twirl_seed(backend, stream) if mode.twirl else None
        reader = Reader("The executor", size)
        circuit, reader = build(executor, circuits, measurement, (1, 0), basis, seed, reader)
        if backend:
            backend._check(circuit)
            return reader.read(backend._run(circuit, size or DEFAULT_SHOTS, stream))
        shots = None if self._signature.takes_shots is False else size
        request = Request(circuit, shots, (), reader)
        [(_, reply)] = Call(mode._device, self._signature.batched, [request])()
        if isinstance(reply, Exception):
            raise reply
        return reply


def _as_it_is(circuit: Any, scale: float) -> Any:
    return circuit
