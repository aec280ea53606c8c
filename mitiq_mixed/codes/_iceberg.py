"""The logical mode that the [[k+2, k, 2]] code makes of a physical one, and its executor."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

from mitiq_mixed import _checks
from mitiq_mixed._circuits.pricing import FunctionOfSum
from mitiq_mixed._circuits.readout import Basis, Bitstrings, Counts, Register
from mitiq_mixed._codes.encoder import NEEDS_BITS, ResultReader, unitary_part
from mitiq_mixed._codes.fitted import UNDETECTED, FittedCode, refused
from mitiq_mixed._codes.iceberg import decode
from mitiq_mixed._executors.backend import backend_of
from mitiq_mixed._executors.mode import EncodedExecutor
from mitiq_mixed._limits import MAX_SYNDROME_ROUNDS
from mitiq_mixed._mode import Mode
from mitiq_mixed._multi_executor import DualExecutor
from mitiq_mixed._run.direct import sample
from mitiq_mixed._sdks import front_end_of

Quantity = Literal["noise", "shot_time"]

_GUESS_UNCERTAINTY = 0.3
"""Relative, of the first guess of noise. `examples/benchmarks/iceberg.py` measures its error."""


def iceberg(physical: Mode, *, rounds: int | None = None) -> DualExecutor:
    """Give a device a logical mode, by running its circuits in the [[k+2, k, 2]] code.

    The code of Self, Benedetti and Amaro (arXiv:2211.06703) detects any error on one qubit, and
    the shots that show one are discarded. A Cirq or Qiskit circuit on k qubits takes k + 4, or
    k + 5 if k is odd. It suits devices that connect all their qubits, and circuits of rx, rz, rxx,
    ryy and rzz, each of which becomes one two-qubit rotation.

    The encoded circuit is on qubits 0, 1, 2 and so on, in the gates of your own circuit and cx, rz
    and sx. An executor of your own must route it, and with `rounds` must return the mid-circuit
    results too. Any single fault in the preparation, a round or the readout is detected or
    harmless, unless routing adds swaps. Mitiq's own factories can run the logical mode, but do not
    tell it their scale, so each of their folds gets the rounds of an unfolded circuit.

    Args:
        physical: A device whose executor returns bitstrings. State its `noise` as the expected
            number of faults in a shot, as `GateNoise` does.
        rounds: The number of syndrome rounds within the unfolded circuit, each of which measures
            two qubits in mid-circuit. Folds get more, in proportion. With 0, only preparation and
            readout are checked. None chooses, and takes 0 unless the device is known to measure
            in mid-circuit.

    Returns:
        `physical`, beside a logical mode whose time and first guess of noise follow from it.
        The share of shots that it is expected to keep allows for the readout error that the
        device states. Both modes keep its `twirl` and `correct_readout`. A result notes the gain
        that the run saw beside the forecast, and warns if the code was noisier than no code.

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
        shot_time=OfCircuit(executor, "shot_time") if physical.shot_time else 0.0,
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
    if rounds and physical._backend and physical._backend.measures_mid_circuit is False:
        raise ValueError(
            f"`rounds={rounds}` asks for mid-circuit measurements, which {physical.executor!r} "
            "cannot make. Give `rounds=0`, which checks preparation and readout alone."
        )


class IcebergExecutor(EncodedExecutor):
    """Runs circuits in the [[k+2, k, 2]] code, on the executor of a physical mode.

    Args:
        physical: The device.
        rounds: The syndrome rounds in an unfolded circuit, or None to choose them.
        fitted: The code for one circuit and its folds. Without it, each circuit counts as unfolded.
    """

    def __init__(
        self, physical: Mode, rounds: int | None, fitted: FittedCode | None = None
    ) -> None:
        self.device = physical.executor
        self._physical, self._rounds, self._fitted = physical, rounds, fitted

    def __repr__(self) -> str:
        return f"iceberg({self.device!r}, rounds={self._rounds})"

    def __call__(self, circuit: Any, shots: int | None = None) -> Counts:
        """Encode and run one measured circuit, and count the shots that pass the checks."""
        encoder = self.fit(circuit).encoder
        gates, measured = unitary_part(encoder.sdk.logical_gates(circuit))
        if not measured:
            raise ValueError("`circuit` measures nothing. Pass an observable, or measure qubits.")
        basis, register = tuple((label, "Z") for label in measured), front_end_of(circuit).register
        encoded, reader = encoder.encode(gates, basis, register)
        device = self.device if self._physical._backend else self._physical
        kept = decode(sample(device, encoded, shots, reader), basis, register).merged()
        outcomes = ("".join(map(str, row)) for row in kept.table.tolist())
        return Counts(dict(zip(outcomes, kept.repeats.tolist(), strict=True)), measured)

    def with_device(self, device: Any) -> "IcebergExecutor":
        """Return the same code on another executor of the same device."""
        return IcebergExecutor(replace(self._physical, executor=device), self._rounds, self._fitted)

    def for_circuit(self, mode: Any, circuit: Any) -> Any:
        """Fit the mode to a circuit. What the user or a calibration has changed in it stays."""
        fitted = self.fit(circuit)
        executor = IcebergExecutor(self._physical, self._rounds, fitted)
        changes: dict[str, Any] = {
            "executor": executor,
            "noise": _refitted(mode.noise, fitted),
            "shot_time": _refitted(mode.shot_time, fitted),
        }
        if isinstance(mode.noise, OfCircuit) and not (mode.noise_offset or mode.offset_uncertainty):
            # Measuring X or Y can take two more gates on a qubit, which are not folded.
            change_of_basis = 2 * UNDETECTED * fitted.forecast.two_qubit_error
            changes["noise_offset"] = fitted.offset
            readout = 0.0 if mode.correct_readout else fitted.forecast.readout_noise
            changes["offset_uncertainty"] = math.hypot(fitted.offset, change_of_basis, readout)
        if mode.max_scale is not None and mode.max_scale == self._physical.max_scale:
            # The limit is one of depth, but a mode that cannot be folded cannot be calibrated.
            reach = max(mode.max_scale / fitted.forecast.slowdown, 3)
            changes["max_scale"] = min(reach, mode.max_scale)
        if mode.label is not None:
            changes["label"] = mode.label.removesuffix(self._rounds_name) + executor._rounds_name
        return replace(mode, **changes)

    def identity(self) -> str:
        return f"iceberg{self._rounds_name}"

    def check(self, scaled: Any, register: Register) -> None:
        encoder = self._for_fold(scaled).encoder
        circuit, reader = self.encode(scaled, (), register, None)
        try:
            if backend := backend_of(self.device):
                backend.check(circuit)
        except ValueError as error:
            raise refused(error, encoder, reader.rounds) from None

    def encode(
        self, scaled: Any, basis: Basis, register: Register, twirl_seed: int | None
    ) -> tuple[Any, ResultReader]:
        encoder = self._for_fold(scaled).encoder
        return encoder.encode(encoder.gates(scaled), basis, register, twirl_seed)

    def decode(self, bits: Bitstrings, basis: Basis, register: Register) -> Bitstrings:
        return decode(bits, basis, register)

    def timer(self, shot_time: object) -> Callable[[Any], float] | None:
        physical = self._physical.shot_time
        if not (isinstance(shot_time, _OfFold) and callable(physical)):
            return None
        return lambda encoded: shot_time.factor * physical(encoded)

    def acceptance(self, scaled: Any) -> float:
        fitted = self._for_fold(scaled)
        return fitted.acceptance(fitted.encoder.scale(scaled))

    def notes(self, scaled: Any) -> tuple[str, ...]:
        fitted = self._for_fold(scaled)
        rounds = fitted.encoder.rounds(1)
        checks = f"It has {rounds} syndrome round{'s' * (rounds != 1)}"
        if fitted.encoder.segments:
            checks += f", and {fitted.encoder.rounds(3)} at scale 3"
        elif self._rounds is None:
            checks += " (`rounds=` adds some, if the device can measure in mid-circuit)"
        passing = (
            f"Expect it to keep {fitted.acceptance(1):.0%} of the shots, and "
            f"{fitted.acceptance(3):.0%} at scale 3."
            if fitted.forecast.are_probabilities
            else "To forecast the share of shots that it keeps, state the physical `noise` as the "
            "expected number of faults in a shot, as `GateNoise` does."
        )
        return (f"{fitted.size} {checks}. {passing}",)

    def fit(self, circuit: Any) -> FittedCode:
        """Return the code for an unfolded circuit."""
        return FittedCode.of(circuit, self._physical, self._rounds)

    def _for_fold(self, scaled: Any) -> FittedCode:
        return self._fitted or self.fit(scaled)

    @property
    def _rounds_name(self) -> str:
        """What tells these circuits from those with other syndrome rounds."""
        segments = self._fitted.encoder.segments if self._fitted else 0
        return f", checked {segments} times" if segments else ""


@dataclass(frozen=True)
class OfCircuit:
    """The logical mode's `noise` or `shot_time` for any unfolded circuit."""

    executor: IcebergExecutor
    quantity: Quantity

    def __repr__(self) -> str:
        return f"<the {self.quantity} of a circuit in the code>"

    def __call__(self, circuit: Any) -> float:
        """Return it."""
        return _OfFold(self.executor.fit(circuit), self.quantity).of_sum(1.0)


@dataclass(frozen=True)
class _OfFold(FunctionOfSum):
    """The same, times a calibration's factor, for the folds of one circuit."""

    fitted: FittedCode
    quantity: Quantity
    factor: float = 1.0

    def __repr__(self) -> str:
        return f"<the {self.quantity} of a fold in the code, {self.of_sum(1.0):.3g} unfolded>"

    @property
    def summed(self) -> Callable[[Any], float]:
        return self.fitted.encoder.scale

    def of_sum(self, total: float) -> float:
        function = self.fitted.noise if self.quantity == "noise" else self.fitted.shot_time
        return self.factor * function(total)


def _refitted(stated: Any, fitted: FittedCode) -> Any:
    """Return a mode's `noise` or `shot_time` for another circuit, if it is one of the code's."""
    inner, factor = stated, 1.0
    while hasattr(inner, "_multiple_of"):
        inner, factor = inner._multiple_of, factor * inner.factor
    if isinstance(inner, OfCircuit | _OfFold):
        return _OfFold(fitted, inner.quantity, factor * getattr(inner, "factor", 1.0))
    return stated
