"""The embedded device: the paper's noise model, simulated, with real shots."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mitiq_mixed import _checks
from mitiq_mixed._arrays import Floats
from mitiq_mixed._backend_executor import BackendExecutor
from mitiq_mixed._circuits.observables import pauli_sum
from mitiq_mixed._circuits.pricing import additive
from mitiq_mixed._circuits.readout import Bitstrings
from mitiq_mixed._device import pauli
from mitiq_mixed._device.program import Program, compile_circuit, count_gates
from mitiq_mixed._executors.backend import Backend, LocalSubmission, Replies, Stream, Submission
from mitiq_mixed._mode import Mode
from mitiq_mixed._multi_executor import DualExecutor
from mitiq_mixed._sdks import front_end_of


def simulated_device(
    *,
    gate_error: float,
    gamma: float,
    logical_shot_time: float,
    physical_shot_time: float,
    readout_error: float = 0.0,
    seed: int | None = None,
) -> DualExecutor:
    """Return a device that simulates Cirq or Qiskit circuits of up to 12 qubits, in both modes.

    After every gate, its qubits are replaced by the maximally mixed state with the mode's gate
    error. Each mode's `noise` is the paper's λ = n·p, for a circuit of n gates. A twirl and a
    change of basis are free of noise in Cirq, and count as gates in Qiskit. Idle qubits are free
    of noise, measurements must come last, and the device has `mismatch=0`. Each noisy state is
    computed once and kept, in up to 512 MB a process.

    Args:
        gate_error: The physical gate error, p.
        gamma: The logical mode's errors as a share of the physical mode's, γ.
        logical_shot_time: The time of one logical shot of the unfolded circuit.
        physical_shot_time: The same for a physical shot.
        readout_error: The chance that a physical bit is misread; γ times that for a logical one.
            The modes do not state it as a `noise_offset`: `calibrate` finds it.
        seed: Fixes the shots. Successive runs on one device still differ.

    Example:
        >>> import cirq
        >>> device = simulated_device(
        ...     gate_error=0.01, gamma=0.1, logical_shot_time=0.1, physical_shot_time=0.001
        ... )
        >>> device.physical.noise(cirq.Circuit([cirq.X(cirq.q(0))] * 50))
        0.5
    """
    gate_error = _checks.positive("gate_error", gate_error)
    gamma = _checks.positive("gamma", gamma)
    readout_error = _checks.at_least("readout_error", readout_error, 0)
    for name, error, most in (("gate_error", gate_error, 1), ("readout_error", readout_error, 0.5)):
        if max(1, gamma) * error > most:
            raise ValueError(
                f"`{name}` and `gamma` times it are probabilities of at most {most}, but are "
                f"{error:g} and {gamma * error:g}. Lower them."
            )
    entropy = entropy_of(seed)

    def mode(name: str, factor: float, shot_time: float) -> Mode:
        simulator = Simulator(
            PauliBackend(name, factor * gate_error, factor * readout_error, entropy)
        )
        shot_time = _checks.positive(f"{name}_shot_time", shot_time)
        return Mode(simulator, noise=simulator.noise, shot_time=shot_time)

    return DualExecutor(
        logical=mode("logical", gamma, logical_shot_time),
        physical=mode("physical", 1.0, physical_shot_time),
        mismatch=0,
    )


def entropy_of(seed: object) -> Any:
    """Return a user's `seed`, checked, or fresh entropy for None."""
    if seed is None:
        return np.random.SeedSequence().entropy
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer):
        raise TypeError(f"`seed` must be an integer or None, but is {seed!r}.")
    if seed < 0:
        raise ValueError(f"`seed` must be at least 0, but is {seed}.")
    return int(seed)


class Simulator(BackendExecutor):
    """The executor of one mode of `simulated_device`."""

    _backend: "PauliBackend"

    def __repr__(self) -> str:
        return f"<{self._backend.name}, gate error {self._backend.gate_error:g}>"

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_backend" not in state:  # release 0.1 had one object for both
            arguments = (
                state.pop(f"_{n}") for n in ("mode", "gate_error", "readout_error", "seed")
            )
            state["_device"] = PauliBackend(*arguments)
        super().__setstate__(state)

    @additive
    def noise(self, circuit: Any) -> float:
        """Return the circuit's λ = n·p."""
        return count_gates(circuit) * self._backend.gate_error

    def exact_values(self, circuit: Any, observable: Any) -> Floats:
        """Return an observable's noisy expectation value for every initial basis state.

        One pass in the Heisenberg picture gives them all, without shot noise.

        Args:
            circuit: A circuit on n qubits, with no measurements.
            observable: A Mitiq `Observable` or a `cirq.PauliSum`.

        Returns:
            2**n values. Entry i starts from the bits of i, prepared without noise, with the first
            of the sorted qubits as the highest bit. So entry 0 is the mean of the mode's shots.
        """
        program = compile_circuit(circuit)
        if program.measured:
            raise ValueError(
                "`circuit` has measurements. Remove them: `observable` says what to read."
            )
        terms = front_end_of(circuit).place(pauli_sum(observable))
        tensor = np.zeros((4,) * len(program.labels))
        for word, coefficient in terms.items():
            letters = dict(word)
            index = tuple("IXYZ".index(letters.get(label, "I")) for label in program.labels)
            tensor[index] = coefficient * (1 - 2 * self._backend.readout_error) ** len(word)
        tensor = pauli.evolve(tensor, program.readout, 0.0, adjoint=True)
        return pauli.diagonal(
            pauli.evolve(tensor, program.gates, self._backend.gate_error, adjoint=True)
        )


class PauliBackend(Backend):
    """Simulates one mode, and draws its shots."""

    measures_mid_circuit = False

    def __init__(self, mode: str, gate_error: float, readout_error: float, seed: Any) -> None:
        self.name = f"simulated {mode} mode"
        self.gate_error, self.readout_error = gate_error, readout_error
        self._mode, self._seed = mode, seed

    @property
    def max_shots(self) -> int | None:
        return None

    def _description(self) -> str:
        errors = f"gate error {self.gate_error:.12g}, readout error {self.readout_error:.12g}"
        return f"simulated_device, {errors}"

    def compiled(self, circuit: Any) -> Program:
        """Return a circuit's program, or raise an error that says why it cannot be run."""
        return compile_circuit(circuit)

    def check(self, circuit: Any) -> None:
        self.compiled(circuit)

    def submit(
        self, circuits: Sequence[Any], shots: Sequence[int], streams: Sequence[Stream], name: str
    ) -> Submission:
        return LocalSubmission(self._simulate, circuits, shots, streams)

    def _simulate(
        self, circuits: Sequence[Any], shots: Sequence[int], streams: Sequence[Stream]
    ) -> Replies:
        for place, circuit in enumerate(circuits):
            try:
                if not (program := self.compiled(circuit)).measured:
                    raise ValueError(
                        "`circuit` measures nothing. Pass an observable, or measure its qubits."
                    )
                bits = self._draw(program, shots[place], streams[place])
            except Exception as error:
                yield place, error
            else:
                yield place, bits

    def _draw(self, program: Program, shots: int, stream: Stream) -> Bitstrings:
        state = pauli.evolve(self._state(program), program.readout, 0.0)
        probabilities = pauli.probabilities(state, program.measured, self.readout_error)
        seed = np.random.SeedSequence(self._seed, spawn_key=(int(self._mode != "logical"), *stream))
        drawn = np.random.default_rng(seed).multinomial(shots, probabilities)
        seen = np.flatnonzero(drawn)
        return program.bitstrings(seen, drawn[seen])

    def _state(self, program: Program) -> Floats:
        def evolved() -> Floats:
            start = pauli.zero_state(len(program.labels))
            return pauli.evolve(start, program.gates, self.gate_error)

        return _STATES.get((program.digest(), self.gate_error), evolved)


@dataclass
class _Slot:
    lock: threading.Lock = field(default_factory=threading.Lock)
    array: Floats | None = None


class ArrayCache:
    """Computes each array once, on any threads, and keeps the latest within two limits."""

    def __init__(self, max_bytes: int, max_items: int) -> None:
        self._max_bytes = max_bytes
        self._max_items = max_items
        self.clear()

    def clear(self) -> None:
        """Start afresh, locks included, as a forked process must."""
        self._lock = threading.Lock()
        self._slots: OrderedDict[Hashable, _Slot] = OrderedDict()

    def get(self, key: Hashable, compute: Callable[[], Floats]) -> Floats:
        """Return the read-only array for `key`. Only threads that want the same key wait."""
        with self._lock:
            slot = self._slots.setdefault(key, _Slot())
            self._slots.move_to_end(key)
        with slot.lock:
            if slot.array is None:
                try:
                    slot.array = compute()
                    slot.array.flags.writeable = False
                finally:
                    self._trim()
            return slot.array

    def _trim(self) -> None:
        with self._lock:
            while len(self._slots) > self._max_items or self._bytes() > self._max_bytes:
                self._slots.popitem(last=False)

    def _bytes(self) -> int:
        return sum(slot.array.nbytes for slot in self._slots.values() if slot.array is not None)


# One cache for the process, so that a worker keeps its states from job to job although each job
# brings its own copy of the device, and devices that differ only in their seed share them.
_STATES = ArrayCache(max_bytes=2**29, max_items=256)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_STATES.clear)
