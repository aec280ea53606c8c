"""An executor for any `cirq.Sampler`."""

import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import cirq
import numpy as np

from mitiq_mixed._circuits.cirq_circuits import check_bound, is_measurement, qubit_labels
from mitiq_mixed._circuits.counts import Counts
from mitiq_mixed._circuits.readout import counts_of_table
from mitiq_mixed.backends._base import Backend, Stream
from mitiq_mixed.backends._seeds import job_seed

_SEEDING = threading.RLock()
"""Held while a seeded simulator runs, so that no other thread draws from its generator."""


class CirqExecutor(Backend):
    """Runs circuits on a Cirq simulator or device, as the executor of a `Mode`.

    A sampler that can take a batch gets a round's circuits together, each with its own
    repetitions. A seeded simulator stays reproducible, and gives each job its own random numbers.

    Args:
        sampler: Any `cirq.Sampler`.
        noise: A noise model, or a one-qubit channel to follow every moment. It is added after
            folding, so folded gates are noisy too.

    Examples:
        >>> import cirq
        >>> qubit = cirq.LineQubit(0)
        >>> executor = CirqExecutor(cirq.Simulator())
        >>> executor(cirq.Circuit(cirq.X(qubit), cirq.measure(qubit)), shots=10).get_counts()
        {'1': 10}
    """

    def __init__(self, sampler: Any, noise: Any = None) -> None:
        if not isinstance(sampler, cirq.Sampler):
            raise TypeError(
                f"`sampler` must be a cirq.Sampler, such as cirq.Simulator(), but is {sampler!r}."
            )
        try:
            self._noise = None if noise is None else cirq.NoiseModel.from_noise_model_like(noise)
        except (TypeError, ValueError):
            raise TypeError(
                "`noise` must be a cirq.NoiseModel or a one-qubit channel, such as "
                f"cirq.depolarize(0.01), but is {noise!r}."
            ) from None
        self._sampler = sampler
        # Cirq's default batch is a plain loop that loses every result if one circuit fails.
        self._batched = any(
            getattr(getattr(sampler, name), "__func__", None) is not getattr(cirq.Sampler, name)
            for name in ("run_batch", "run_batch_async", "run_sweep_async")
        )
        self._seeds = [int(generator.randint(2**31)) for generator in _generators(sampler)]
        self._process = os.getpid()

    def __repr__(self) -> str:
        noise = f", noise={self._noise!r}" if self._noise else ""
        return f"CirqExecutor({type(self._sampler).__name__}{noise})"

    def _check(self, circuit: Any) -> None:
        if not isinstance(circuit, cirq.AbstractCircuit):
            raise TypeError(
                f"A CirqExecutor runs Cirq circuits, but `circuit` is a {type(circuit).__name__}. "
                "Convert it, or use a QiskitExecutor for a Qiskit circuit."
            )
        check_bound(circuit)
        if not any(map(is_measurement, circuit.all_operations())):
            raise ValueError("`circuit` measures nothing. Pass an observable, or measure qubits.")
        device = getattr(self._sampler, "device", None)
        if isinstance(device, cirq.Device):
            try:
                device.validate_circuit(circuit)
            except ValueError as error:
                raise ValueError(f"The sampler's device cannot run `circuit`: {error}") from None

    def _sample(
        self, circuits: Sequence[Any], shots: Sequence[int], streams: Sequence[Stream]
    ) -> list[Counts | Exception]:
        size = max(len(circuits), 1) if self._batched else 1
        replies: list[Counts | Exception] = []
        for start in range(0, len(circuits), size):
            part = slice(start, start + size)
            try:
                results = self._run(circuits[part], shots[part], streams[part])
            except Exception as error:
                return replies + [error] * (len(circuits) - start)
            replies += map(_counts, circuits[part], results)
        return replies

    def _run(
        self, circuits: Sequence[Any], shots: Sequence[int], streams: Sequence[Stream]
    ) -> list[Any]:
        programs = [_with_noise(c, self._noise) if self._noise else c for c in circuits]
        with self._own_random_numbers(streams):
            sweeps = self._sampler.run_batch(programs, repetitions=[int(n) for n in shots])
        results = [result for sweep in sweeps for result in sweep]
        if len(results) != len(circuits):
            raise ValueError(
                f"The sampler returned {len(results)} results for {len(circuits)} circuits."
            )
        return results

    @contextmanager
    def _own_random_numbers(self, streams: Sequence[Stream]) -> Iterator[None]:
        if self._seeds:
            with _SEEDING:
                for generator, seed in zip(_generators(self._sampler), self._seeds, strict=False):
                    generator.seed(job_seed(seed, streams))
                yield
            return
        if os.getpid() != self._process:
            # Without a seed Cirq draws from NumPy's global generator, which a fork duplicates.
            np.random.seed()  # noqa: NPY002
        yield


def _generators(sampler: Any) -> Iterator[np.random.RandomState]:
    """Find the generators of a seeded simulator, or of one that a sampler wraps."""
    held = list(getattr(sampler, "__dict__", {}).values())
    for inner in [value for value in held if isinstance(value, cirq.Sampler)]:
        held += getattr(inner, "__dict__", {}).values()
    return (value for value in held if isinstance(value, np.random.RandomState))


def _with_noise(circuit: Any, noise: Any) -> Any:
    """Add noise, but none after the last measurement: Cirq would simulate every shot anew."""
    moments = list(circuit.unfreeze(copy=False).with_noise(noise))
    while moments and not cirq.is_measurement(moments[-1]):
        moments.pop()
    needed: set[Any] = set()
    first = next(index for index, moment in enumerate(moments) if cirq.is_measurement(moment))
    for index in reversed(range(first, len(moments))):
        kept = [op for op in moments[index] if cirq.is_measurement(op) or needed & set(op.qubits)]
        needed.update(qubit for op in kept for qubit in op.qubits)
        moments[index] = cirq.Moment(kept)
    return cirq.Circuit(moments)


def _counts(circuit: Any, result: Any) -> Counts | Exception:
    """Count the last bit that each measured qubit gave."""
    labels = qubit_labels(circuit)
    columns = {}
    instances: dict[str, int] = {}
    for operation in filter(is_measurement, circuit.all_operations()):
        key = cirq.measurement_key_name(operation)
        instance = instances[key] = instances.get(key, -1) + 1
        record = result.records.get(key)
        if record is not None and len(record) == 0:
            return Counts({}, [])
        if record is None or record.shape[2] != len(operation.qubits):
            return ValueError(
                f"The sampler's result has the wrong width: it lacks the {len(operation.qubits)} "
                f"bits of the measurement {key!r}."
            )
        for place, qubit in enumerate(operation.qubits):
            columns[labels[qubit]] = record[:, instance, place]
    qubits = sorted(columns)
    return counts_of_table(np.column_stack([columns[qubit] for qubit in qubits]), qubits)
