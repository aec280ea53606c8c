"""The code as it is fitted to one circuit and one device, with its noise, time and acceptance."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, cast

from mitiq_mixed._circuits.pricing import is_additive
from mitiq_mixed._circuits.readout import Register
from mitiq_mixed._circuits.sdk import Sdk, sdk_of_circuit
from mitiq_mixed._codes.encoder import Encoder
from mitiq_mixed._codes.iceberg import IcebergCode
from mitiq_mixed._executors.mode import ModeSpec

UNDETECTED = 3 / 15
"""The share of a two-qubit gate's Pauli errors that commute with both stabilisers: XX, YY, ZZ."""

_ONE_QUBIT_WEIGHT = 0.1
"""The error and the time of a one-qubit gate beside a two-qubit gate's, where nothing says.

It is an assumption, of the order that superconducting and trapped-ion devices report.
"""

_LEAST_SHARE = 1e-3
"""Keeps the noise above 0 for a circuit of Pauli gates, in which every single fault is seen."""


_ANY_REGISTER = Register((0,))
"""For circuits that are only priced, whose results nobody reads."""


@dataclass(frozen=True)
class Cost:
    """What a part of an encoded circuit adds to a shot.

    Attributes:
        undetected: The expected number of faults that no check can see.
        detected: The expected number of the others.
        time: Its duration.
    """

    undetected: float
    detected: float
    time: float


@dataclass(frozen=True)
class CodeForecast:
    """What to expect of a circuit that is `scale` times folded and checked in some `rounds`.

    Attributes:
        gates: The cost of the unfolded circuit's gates.
        check: That of preparation and readout, which have about the gates of a syndrome round.
        are_probabilities: Whether the physical noise counts faults, or is in an unknown unit.
        slowdown: The time of the unfolded circuit's gates in the code, over that without it.
        two_qubit_error: The mean error rate of the encoded circuit's two-qubit gates.
        misread: The chance that a bit is misread, beyond what the physical `noise_offset` holds.
        width: The number of physical qubits, all of which are read at the end.
    """

    gates: Cost
    check: Cost
    are_probabilities: bool
    slowdown: float
    two_qubit_error: float
    misread: float = 0.0
    width: int = 0

    @classmethod
    def of(
        cls,
        physical: ModeSpec,
        sdk: Sdk,
        given: Any,
        bare: Any,
        encoded: Any,
        empty: Any,
        qubits: int,
        routed: float,
    ) -> Self:
        """Work it out from circuits as they reach the device.

        Args:
            physical: The device's mode.
            sdk: The circuits' SDK.
            given: The user's circuit, before it is translated.
            bare: The user's circuit.
            encoded: The same in the code, with no syndrome round.
            empty: Preparation and readout alone.
            qubits: The number of logical qubits.
            routed: The share of the two-qubit gates in `empty` that routing has added.
        """

        def weight(circuit: Any) -> float:
            return math.fsum(_weight(places) for places in sdk.pulses(circuit))

        entangling = [sdk.entangling_part(circuit) for circuit in (encoded, empty)]
        bare_noise, (noise, check_noise, pairs, check_pairs) = _values(
            physical.noise, weight, given, bare, [encoded, empty, *entangling]
        )
        bare_time, (time, check_time) = _values(
            physical.shot_time or 1.0, partial(_depth, sdk), given, bare, [encoded, empty]
        )
        is_timed = bool(physical.shot_time)  # a budget in shots counts the overhead alone
        noise, time = max(noise - check_noise, 0.0), max(time - check_time, bare_time)
        undetected = max(UNDETECTED * (pairs - check_pairs), _LEAST_SHARE * bare_noise)
        # The checks tolerate any one fault, unless it is in a swap. They read out four more qubits.
        in_swaps = UNDETECTED * routed * check_pairs
        readout = physical.noise_offset * (qubits + 4) / max(qubits, 1)
        width = IcebergCode(range(qubits)).width
        return cls(
            gates=Cost(undetected, max(noise - undetected, 0.0), time * is_timed),
            check=Cost(in_swaps, check_noise - in_swaps + readout, check_time * is_timed),
            # A device with a fault in every shot is of no use: 1 or more is taken for a mere unit.
            are_probabilities=bare_noise < 1 or is_additive(physical.noise),
            slowdown=time / bare_time,
            two_qubit_error=pairs / weight(entangling[0]),
            misread=max(_readout_error(physical, width) - readout / width, 0.0),
            width=width,
        )

    def noise(self, scale: float, rounds: int) -> float:
        """Return minus the logarithm of the chance that a kept shot has no fault.

        Beside the faults that no check can see, it counts those that hide one another.
        """
        detected = self._detected(scale, rounds)
        hidden = detected + math.log(_passes(detected))
        return scale * self.gates.undetected + (rounds + 1) * (self.check.undetected + hidden)

    def acceptance(self, scale: float, rounds: int) -> float:
        """Return the share of shots that pass every check."""
        # The data qubits must be misread an even number of times, and the ancillas never.
        read = self._even_misreads * (1 - self.misread) ** (2 * (rounds + 1))
        return read * _passes(self._detected(scale, rounds)) ** (rounds + 1)

    @property
    def readout_noise(self) -> float:
        """The noise of the misread bits that hide one another, in the unit of `noise`."""
        return math.log(self._even_misreads / (1 - self.misread) ** (self.width - 2))

    def time(self, scale: float, rounds: int) -> float:
        """Return the time of one shot."""
        return scale * self.gates.time + (rounds + 1) * self.check.time

    def best_rounds(self, shot_overhead: float) -> int:
        """Return the rounds with which the unfolded circuit gives a value in the least time."""

        def log_time(rounds: int) -> float:
            # Noise λ shrinks the signal by e^−λ, which takes e^2λ times the shots to make up for.
            lost = -(rounds + 1) * math.log(_passes(self._detected(1, rounds)))
            return math.log(shot_overhead + self.time(1, rounds)) + lost + 2 * self.noise(1, rounds)

        # Beyond this, a segment would have fewer faults than the check that ends it.
        most = int(self.gates.detected / self.check.detected) if self.check.detected else 0
        return min(range(most + 1), key=log_time)

    @property
    def _even_misreads(self) -> float:
        return (1 + (1 - 2 * self.misread) ** (self.width - 2)) / 2

    def _detected(self, scale: float, rounds: int) -> float:
        """Return the number of detectable faults from one check to the next."""
        if not self.are_probabilities:
            return 0.0
        return scale * self.gates.detected / (rounds + 1) + self.check.detected


def _passes(faults: float) -> float:
    """Return the chance of no syndrome after a Poisson number of faults, each with one of three."""
    return (1 + 3 * math.exp(-4 * faults / 3)) / 4


def _values(
    stated: float | Callable[[Any], float],
    measure: Callable[[Any], float],
    given: Any,
    bare: Any,
    circuits: list[Any],
) -> tuple[float, list[float]]:
    """Return a mode's `noise` or `shot_time` for the bare circuit, and for some others.

    A number holds for the bare circuit alone, and is carried over in proportion to `measure`. So
    is the value of a function that does not know the other circuits' gates.
    """
    try:
        own = stated(bare) if callable(stated) else stated
    except (ValueError, LookupError):  # it knows the user's gates, and not the device's
        own = stated = cast(Callable[[Any], float], stated)(given)
    if not own > 0:
        raise ValueError(
            f"The physical mode's `noise` and `shot_time` must be above 0, but one is {own:g} "
            "for `circuit`."
        )
    if callable(stated):
        try:
            values = [stated(circuit) for circuit in circuits]
        except (ValueError, LookupError):
            pass
        else:
            if values[0] > values[1]:
                return own, values
    unit = own / (measure(bare) or _ONE_QUBIT_WEIGHT)
    return own, [unit * measure(circuit) for circuit in circuits]


def _readout_error(physical: ModeSpec, width: int) -> float:
    """Return the mean readout error that the device or its error rates state for the code."""
    stated = physical._backend.readout_errors(range(width)) if physical._backend else {}
    rates = stated or getattr(physical.noise, "_readout_errors", {})
    return min(math.fsum(rates.get(qubit, 0.0) for qubit in range(width)) / width, 0.49)


def _weight(places: Any) -> float:
    return 1.0 if len(places) > 1 else _ONE_QUBIT_WEIGHT


def _depth(sdk: Sdk, circuit: Any) -> float:
    """Return the length of the longest path through a circuit, in two-qubit gates."""
    reached: defaultdict[Any, float] = defaultdict(float)
    for places in sdk.pulses(circuit):
        end = max([reached[place] for place in places], default=0.0) + _weight(places)
        for place in places:
            reached[place] = end
    return max(reached.values(), default=0.0)


@dataclass(frozen=True)
class FittedCode:
    """How a circuit and its folds are encoded, and what to expect of them.

    Attributes:
        encoder: Makes the circuits.
        forecast: Their noise, time and acceptance.
        size: A sentence on the size of the unfolded one.
    """

    encoder: Encoder
    forecast: CodeForecast
    size: str

    @classmethod
    def of(cls, circuit: Any, physical: ModeSpec, rounds: int | None) -> Self:
        """Fit the code to an unfolded circuit, and choose its rounds if they are None."""
        device = physical._backend
        sdk_of_circuit(circuit).gate_names(circuit)  # which refuses an SDK that cannot encode
        bare = device.translate(circuit) if device else circuit
        encoder = Encoder.of(circuit, bare)
        sdk, qubits = encoder.sdk, len(encoder.labels)

        def pairs(circuit: Any) -> int:
            return sum(len(places) > 1 for places in sdk.pulses(circuit))

        def translated(encoded: Any) -> Any:
            try:
                return device.translate(encoded) if device else encoded
            except ValueError as error:
                raise refused(error, encoder, 0) from None

        written = [
            encoder.encode(gates, (), _ANY_REGISTER)[0] for gates in (encoder.gates(circuit), [])
        ]
        encoded, empty = map(translated, written)
        routed = max(1 - pairs(written[1]) / pairs(empty), 0.0)
        forecast = CodeForecast.of(physical, sdk, circuit, bare, encoded, empty, qubits, routed)
        encoder = replace(encoder, segments=_segments(rounds, forecast, physical))

        checks = encoder.rounds(1) * pairs(empty)
        size = (
            f"The code holds {qubits} qubits in {IcebergCode(encoder.labels).width}, and takes "
            f"{'about ' * bool(checks)}{pairs(encoded) + checks:,} two-qubit gates where the bare "
            f"circuit takes {pairs(bare):,}."
        )
        if (added := pairs(encoded) - pairs(written[0])) > 0:
            size += f" Fitting it to the device's gates and connections adds {added:,} of them."
        return cls(encoder, forecast, size)

    @property
    def offset(self) -> float:
        """The noise that folding does not amplify. Checks that grow with the fold leave none."""
        return 0.0 if self.encoder.segments else self.forecast.noise(0, 0)

    def noise(self, scale: float) -> float:
        """Return the noise of a fold, without the offset."""
        return self.forecast.noise(scale, self.encoder.rounds(scale)) - self.offset

    def shot_time(self, scale: float) -> float:
        """Return the time of one shot of a fold."""
        return self.forecast.time(scale, self.encoder.rounds(scale))

    def acceptance(self, scale: float) -> float:
        """Return the share of a fold's shots that is expected to pass."""
        return self.forecast.acceptance(scale, self.encoder.rounds(scale))


def refused(error: Exception, encoder: Encoder, rounds: int) -> ValueError:
    """Return the error for an encoded circuit that the device cannot run."""
    width = IcebergCode(encoder.labels).width
    checks = ", and measures two of them in mid-circuit unless `rounds=0`" * bool(rounds)
    return ValueError(
        f"The device cannot run the encoded circuit. For {len(encoder.labels)} logical qubits the "
        f"code needs {width}{checks}. Use a device that has what it needs, or the physical mode "
        f"alone. The device says: {error}"
    )


def _segments(rounds: int | None, forecast: CodeForecast, physical: ModeSpec) -> int:
    """Return `Encoder.segments`."""
    if rounds is not None:
        return rounds and rounds + 1
    device = physical._backend
    if not (device and device.measures_mid_circuit):
        return 0
    rounds = forecast.best_rounds(physical.shot_overhead)
    # With one segment only the folds are checked, which keeps their noise linear in the scale.
    # That is not worth a simulator's time: it would run each of their shots by itself.
    return rounds + 1 if rounds or device.has_queue else 0
