"""Mixed zero-noise extrapolation of the paper's Ising circuit, on the embedded device."""

import cirq
import numpy as np
from mitiq import Observable, PauliString, zne

from mitiq_mixed import MixedFactory, simulated_device

SPINS = cirq.LineQubit.range(6)
LADDER = [(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5)]


def ising_circuit(steps=80, field=1.0, coupling=0.5, time=np.pi / 2):
    """Return the Trotterized evolution of a transverse-field Ising ladder."""
    dt = time / steps
    step = []
    for i, j in LADDER:
        link = cirq.CNOT(SPINS[i], SPINS[j])
        step += [link, cirq.rz(2 * coupling * dt).on(SPINS[j]), link]
    step += cirq.rx(2 * field * dt).on_each(SPINS)
    return cirq.Circuit(step * steps)


def main():
    circuit = ising_circuit()
    magnetization = Observable(*(PauliString("Z", 1 / 6, support=[i]) for i in range(6)))
    state = circuit.final_state_vector()
    ideal = np.vdot(state, magnetization.matrix() @ state).real

    # Error correction cuts the noise tenfold, and makes a shot a hundred times slower.
    device = simulated_device(
        gate_error=0.001, gamma=0.1, logical_shot_time=0.1, physical_shot_time=0.001, seed=1
    )
    factory = MixedFactory(budget=3600)  # an hour of device time
    value = zne.execute_with_zne(circuit, device, magnetization, factory=factory)

    # For comparison, the same hour in one mode, with no extrapolation.
    [physical] = device.physical.evaluate(circuit, magnetization, shots=3_600_000)
    [logical] = device.logical.evaluate(circuit, magnetization, shots=36_000)

    low, high = factory.result.interval(0.95)
    print(f"ideal         {ideal:.4f}")
    print(f"raw physical  {physical:.4f}")
    print(f"raw logical   {logical:.4f}")
    print(f"mixed         {value:.4f}, 95% interval [{low:.4f}, {high:.4f}]\n")
    print(factory.result)


if __name__ == "__main__":
    main()
