"""A physical mode, and the logical one that the code makes of it."""

import math
from dataclasses import replace

from mitiq_mixed import _checks
from mitiq_mixed._codes.executor import IcebergExecutor, OfCircuit
from mitiq_mixed._codes.results import NEEDS_BITS
from mitiq_mixed._executors.encoded import EncodedExecutor
from mitiq_mixed._limits import MAX_SYNDROME_ROUNDS
from mitiq_mixed._mode import Mode
from mitiq_mixed._multi_executor import DualExecutor

_GUESS_UNCERTAINTY = 0.3
"""Relative, of the first guess of noise. `examples/benchmarks/iceberg.py` measures its error."""


def iceberg(physical: Mode, *, rounds: int | None = None) -> DualExecutor:
    """Give a device a logical mode, by running its circuits in the [[k+2, k, 2]] code.

    The code of Self, Benedetti and Amaro (arXiv:2211.06703) detects any error on one qubit, and
    the shots that show one are discarded. A Cirq or Qiskit circuit on k qubits takes k + 4, or
    k + 5 if k is odd. It suits devices that connect all their qubits, and circuits of rx, rz, rxx,
    ryy and rzz, each of which becomes one two-qubit rotation.

    Args:
        physical: A device whose executor returns bitstrings. State its `noise` as the expected
            number of faults in a shot, as `GateNoise` does.
        rounds: The number of syndrome rounds within the unfolded circuit, each of which measures
            two qubits in mid-circuit. Folds get more, in proportion. With 0, only preparation and
            readout are checked. None chooses, and takes 0 unless the device is known to measure
            in mid-circuit.

    Returns:
        `physical`, beside a logical mode whose time and first guess of noise follow from it.

    Examples:
        >>> import cirq
        >>> from mitiq_mixed import GateNoise, Mode, backends, codes
        >>> executor = backends.CirqExecutor(cirq.Simulator())
        >>> device = codes.iceberg(Mode(executor, noise=GateNoise({1: 0, 2: 1e-4}), shot_time=1e-3))
        >>> a, b = cirq.LineQubit.range(2)
        >>> circuit = cirq.Circuit(cirq.rx(3.14159)(a), cirq.ZZ(a, b) ** 0.1)
        >>> device.logical.evaluate(circuit, cirq.Z(a), shots=100)
        [-1.0]
    """
    _check(physical, rounds := _checks.optional(_checks.whole, "rounds", rounds, lowest=0))
    executor = IcebergExecutor(physical, rounds)
    logical = replace(
        physical,
        executor=executor,
        noise=OfCircuit(executor, "noise"),
        shot_time=OfCircuit(executor, "shot_time"),
        noise_offset=0.0,
        offset_uncertainty=0.0,
        noise_uncertainty=math.hypot(physical.noise_uncertainty, _GUESS_UNCERTAINTY),
        label=physical.label and f"{physical.label} in the iceberg code",
    )
    return DualExecutor(logical=logical, physical=physical)


def _check(physical: Mode, rounds: int | None) -> None:
    if not isinstance(physical, Mode):
        raise TypeError(
            f"`physical` must be a Mode, but is {physical!r}. "
            "Pass Mode(executor, noise=..., shot_time=...)."
        )
    if isinstance(physical.executor, EncodedExecutor):
        raise ValueError("`physical` is encoded already. Pass the mode of the bare device.")
    kind = "float" if physical.shot_variance is not None else physical._signature.kind
    if kind not in (None, "bitstrings", "counts"):
        what = "density matrices" if kind == "density matrix" else "expectation values"
        raise ValueError(f"The physical `executor` returns {what}. {NEEDS_BITS}")
    if rounds and rounds > MAX_SYNDROME_ROUNDS:
        raise ValueError(f"`rounds` must be at most {MAX_SYNDROME_ROUNDS:,}, but is {rounds:,}.")
    if rounds and physical._backend and physical._backend._measures_mid_circuit is False:
        raise ValueError(
            f"`rounds={rounds}` asks for mid-circuit measurements, which {physical.executor!r} "
            "cannot make. Give `rounds=0`, which checks preparation and readout alone."
        )
