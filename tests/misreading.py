"""A device with a closed form whose qubits are misread, for any circuit of X gates and probes.

Before readout, qubit q is in its prepared state with ⟨Z⟩ = ±0.8·exp(−M/5) at scale M, and a probe
prepares it perfectly.
"""

from dataclasses import dataclass, field

import cirq
import numpy as np

from mitiq_mixed import Mode

DEPTH = 10
IDEAL = 0.8


def circuit_on(qubits):
    return cirq.Circuit([cirq.Moment(cirq.Y.on_each(qubits))] * DEPTH)


@dataclass
class Misreading:
    """Reads 1 for 0 at the rate `up`, 0 for 1 at `down`, and flips all bits at `together`."""

    up: float = 0.02
    down: float = 0.08
    together: float = 0.0
    seed: int = 0
    calls: list = field(default_factory=list)

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)

    def __call__(self, circuit, shots):
        operations = list(circuit.all_operations())
        qubits = next(op.qubits for op in operations if cirq.is_measurement(op))
        flipped = {op.qubits[0] for op in operations if op.gate == cirq.X}
        folds = sum(isinstance(op.gate, cirq.YPowGate) for op in operations)
        scale = folds / DEPTH / len(circuit.all_qubits())
        self.calls.append((scale, shots))
        z = IDEAL * np.exp(-scale / 5) if scale else 1.0
        bits = self.rng.random((shots, len(qubits))) > (1 + z) / 2
        bits ^= np.array([qubit in flipped for qubit in qubits])
        bits ^= self.rng.random(bits.shape) < np.where(bits, self.down, self.up)
        bits ^= self.rng.random((shots, 1)) < self.together
        return cirq.ResultDict(params=None, measurements={"m": bits.astype(np.uint8)})

    def mode(self, **options):
        return Mode(self, **{"noise": 1, "shot_time": 1, "correct_readout": True} | options)

    def probe_shots(self):
        return sum(shots for scale, shots in self.calls if not scale)
