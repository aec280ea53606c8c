"""An executor for Qiskit's back ends and samplers. Qiskit itself is imported on first use."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

from mitiq_mixed._circuits.counts import Counts
from mitiq_mixed._circuits.warn import warn
from mitiq_mixed.backends._base import Backend, Stream


class QiskitExecutor(Backend):
    """Runs circuits on a Qiskit simulator or device, as the executor of a `Mode`.

    A round's circuits are submitted together, each with its own shots, in as few jobs as the
    device's limits allow. A circuit that the device can run is sent as it is. Any other is
    translated with no optimisation, so the folds survive. A seeded simulator stays reproducible,
    and gives each job its own random numbers.

    Args:
        backend: A `BackendV2` or a `BaseSamplerV2`.

    Examples:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_aer import AerSimulator
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.x(0)
        >>> circuit.measure_all()
        >>> QiskitExecutor(AerSimulator())(circuit, shots=10).get_counts()  # qubit 0 comes first
        {'10': 10}
    """

    def __init__(self, backend: Any) -> None:
        if find_spec("qiskit") is None:
            raise ImportError(
                "QiskitExecutor needs Qiskit. Install it with: pip install 'mitiq-mixed[qiskit]'"
            )
        from mitiq_mixed.backends._qiskit_devices import device_of

        self._device = device_of(backend)
        self._max_shots = self._device.max_shots

    def __repr__(self) -> str:
        return f"QiskitExecutor({self._device.name})"

    def _check(self, circuit: Any) -> None:
        self._device.runnable(circuit)

    def _sample(
        self, circuits: Sequence[Any], shots: Sequence[int], streams: Sequence[Stream]
    ) -> list[Counts | Exception]:
        from mitiq_mixed.backends._qiskit_devices import Piece

        distinct = {id(circuit): circuit for circuit in circuits}
        runnable = {key: self._device.runnable(circuit) for key, circuit in distinct.items()}
        pieces = []
        for index, (circuit, total, stream) in enumerate(
            zip(circuits, shots, streams, strict=True)
        ):
            limit = self._max_shots or total
            for done in range(0, total, limit):
                size = int(min(limit, total - done))
                pieces.append(Piece(index, circuit, runnable[id(circuit)], size, (*stream, done)))

        # Everything is queued before anything is waited for. After a refusal nothing more is sent.
        replies: dict[int, list[Counts | Exception]] = defaultdict(list)
        submitted, refusal = [], None
        for batch in self._device.batches(pieces):
            try:
                submitted.append((batch, refusal or self._device.submit(batch)))
            except Exception as error:
                refusal = error
                submitted.append((batch, error))
        for batch, job in submitted:
            for piece, reply in zip(batch, self._device.collect(job, batch), strict=True):
                replies[piece.index].append(reply)
        return [_merged(replies[index]) for index in range(len(circuits))]


def _merged(replies: list[Counts | Exception]) -> Counts | Exception:
    """Add up the pieces of one circuit's shots. Those that came back outlive those that failed."""
    received = [reply for reply in replies if isinstance(reply, Counts)]
    if len(replies) == 1 or not received:
        return replies[0]
    if errors := [reply for reply in replies if isinstance(reply, Exception)]:
        warn(f"Part of a circuit's shots failed, and only the rest are counted: {errors[0]!r}")
    total: Counter[str] = Counter()
    for counts in received:
        total.update(counts.counts)
    return Counts(total, received[0].qubits)
