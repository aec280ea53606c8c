"""A simulated device that runs a small circuit bare, or with each qubit in a surface code."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from mitiq_mixed import _checks
from mitiq_mixed._backend_executor import BackendExecutor
from mitiq_mixed._circuits.pricing import additive
from mitiq_mixed._circuits.readout import Bitstrings
from mitiq_mixed._decoded_shots import DecodedShots
from mitiq_mixed._device import patterns
from mitiq_mixed._device.device import PauliBackend, Simulator, entropy_of
from mitiq_mixed._device.pauli import Step
from mitiq_mixed._device.program import Program, compile_circuit
from mitiq_mixed._device.windows import Windows, sample_windows
from mitiq_mixed._executors.backend import DEFAULT_SHOTS, Stream
from mitiq_mixed._limits import DEFAULT_BITSTRING_SHOTS
from mitiq_mixed._mode import Mode
from mitiq_mixed._multi_executor import MultiExecutor

_MAX_SCALE = 9
"""Simulating deeper folds would take most of the running time."""

_MAX_DISTANCE = 15
"""Larger codes hardly ever fail below the threshold, and take minutes to sample."""

_ERRORS_AT_ONCE = 2_000_000
"""Shots are drawn in parts that have about so many logical errors, which bounds the memory."""

_DEPOLARIZING = 4 / 3
"""The physical noise p is a chance to be fully mixed, which is a Pauli error 3 times in 4."""


def simulated_surface_code(
    *,
    physical_error: float,
    distances: Iterable[int] = (3, 5),
    seed: int | None = None,
    round_time: float = 1e-6,
    gate_time: float = 25e-9,
    surgery_windows: int = 1,
    magic_windows: int = 1,
    magic_error: float = 0.0,
    sampled_windows: int = 400_000,
) -> MultiExecutor:
    """Return a device that runs Cirq or Qiskit circuits of up to 10 qubits in surface codes.

    Its modes are "physical", "d3", "d5" and so on. In a logical mode each qubit is a patch of the
    rotated code. Gates are packed into layers, and in each layer every patch, idle or not, goes
    through a window of d rounds. A window is drawn from memory experiments that Stim sampled, with
    an error of `physical_error` on every operation, and that PyMatching decoded. If it failed, a
    logical X acts on the circuit. A second, independent draw decides on a logical Z. The executors
    return `DecodedShots`, whose confidence is the complementary gap, calibrated on other windows.

    In the physical mode, a gate's qubits are fully mixed with the probability `physical_error`.

    Logical gates are otherwise perfect, as are preparation and readout in all modes. Lattice
    surgery, routing, magic states and the synthesis of rotations are not simulated: three arguments
    stand for their cost. Errors do not reach across windows, and the qubits that a code takes are
    not charged for.

    Args:
        physical_error: The error rate of every physical operation.
        distances: The codes' distances, which are odd.
        seed: Fixes the shots. The sampled windows are always the same.
        round_time: The time of a round of syndrome extraction, and of a shot's reset and readout.
        gate_time: The time of a layer of bare gates.
        surgery_windows: The windows of a layer with a gate on several qubits.
        magic_windows: The windows of a layer with a gate that is not Clifford.
        magic_error: The chance that such a gate leaves a Z on its first qubit, unseen by the code.
        sampled_windows: The most windows to sample for each distance, and as many again for the
            calibration. The default takes a few seconds at distance 5. A code that fails less than
            once in 10,000 windows needs more for its rate to be right within 20%.

    Examples:
        >>> import cirq
        >>> device = simulated_surface_code(physical_error=0.002, distances=[3], seed=1)
        >>> list(device.modes)
        ['physical', 'd3']
        >>> qubit = cirq.LineQubit(0)
        >>> device.modes["d3"](cirq.Circuit(cirq.X(qubit), cirq.measure(qubit)), shots=100).shots
        100
    """
    error = _probability("physical_error", _checks.positive("physical_error", physical_error), 0.02)
    round_time = _checks.positive("round_time", round_time)
    most = _checks.whole("sampled_windows", sampled_windows)
    layout = Layout(
        _checks.whole("surgery_windows", surgery_windows),
        _checks.whole("magic_windows", magic_windows),
        _probability("magic_error", _checks.at_least("magic_error", magic_error, 0), 0.5),
    )
    entropy = entropy_of(seed)
    bare = Simulator(PauliBackend("physical", error, 0.0, entropy))
    time = _Time(Layout(1, 1, 0.0), _checks.positive("gate_time", gate_time))
    shared: dict[str, Any] = {"shot_overhead": round_time, "max_scale": _MAX_SCALE}
    modes = {"physical": Mode(bare, noise=bare.noise, shot_time=time, **shared)}
    for distance in _distances(distances):
        code = SurfaceCode(SurfaceCodeBackend(distance, error, most, layout, entropy))
        modes[f"d{distance}"] = Mode(
            code,
            noise=code.noise,
            noise_uncertainty=math.sqrt(2 / code._backend.windows.failed.sum()),
            shot_time=_Time(layout, distance * round_time),
            **shared,
        )
    return MultiExecutor(modes)


def _probability(name: str, value: float, most: float) -> float:
    if value > most:
        raise ValueError(f"`{name}` must be at most {most}, but is {value:g}. Give a fraction.")
    return value


def _distances(given: object) -> list[int]:
    distances = [
        _checks.whole("distances", d) for d in _checks.listed("distances", given, "[3, 5]")
    ]
    allowed = range(3, _MAX_DISTANCE + 1, 2)
    if not distances or len(set(distances) & set(allowed)) < len(distances):
        raise ValueError(
            f"`distances` must be different odd numbers from 3 to {_MAX_DISTANCE}, but is "
            f"{given!r}."
        )
    return distances


class Schedule(NamedTuple):
    """A circuit in layers.

    Attributes:
        layers: The gates of each layer. Those that take several windows are followed by empty ones.
        magic: The layer and the axis of each gate that is not Clifford.
        ending: A twirl's Paulis after the last layer.
    """

    layers: list[list[Step]]
    magic: list[tuple[int, int]]
    ending: list[Step]


@dataclass(frozen=True)
class Layout:
    """What the gates cost that a surface code cannot do in place."""

    surgery_windows: int
    magic_windows: int
    magic_error: float

    def schedule(self, program: Program) -> Schedule:
        """Put each gate into the first layer in which its qubits are free."""
        packed: list[list[Step]] = [[]]
        free = [0] * len(program.labels)
        for channel, axes in program.gates:
            index = max(free[axis] for axis in axes)
            packed += [[] for _ in range(index + 1 - len(packed))]
            packed[index].append((channel, axes))
            for axis in axes:
                free[axis] = index + channel.noisy  # a twirl's Pauli is tracked in software
        depth = max(free, default=0)
        schedule = Schedule([], [], [step for layer in packed[depth:] for step in layer])
        for layer in packed[:depth]:
            magic = [axes[0] for channel, axes in layer if not channel.is_clifford]
            has_surgery = any(len(axes) > 1 for _, axes in layer)
            windows = max(self.surgery_windows * has_surgery, self.magic_windows * bool(magic), 1)
            schedule.magic.extend((len(schedule.layers), axis) for axis in magic)
            schedule.layers.extend([layer, *([] for _ in range(windows - 1))])
        return schedule


@dataclass(frozen=True)
class _Time:
    """The time of one shot: that of a `window`, for each of the circuit's."""

    layout: Layout
    window: float

    @additive
    def __call__(self, circuit: Any) -> float:
        return self.window * len(self.layout.schedule(compile_circuit(circuit)).layers)


class SurfaceCode(BackendExecutor):
    """The executor of a logical mode of `simulated_surface_code`."""

    _backend: "SurfaceCodeBackend"

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        executor = super().__new__(cls)
        executor.__annotations__ = {"return": DecodedShots}
        return executor

    def __call__(self, circuit: Any, shots: int = DEFAULT_SHOTS) -> DecodedShots:
        """Run one measured circuit, and return its bits with the decoder's confidence."""
        bits = self._single_shots(circuit, shots)
        assert bits.expected_errors is not None
        return DecodedShots(bits.table, bits.qubits, bits.expected_errors, calibrated=True)

    @additive
    def noise(self, circuit: Any) -> float:
        """Return the circuit's expected logical errors, in the unit of the physical mode's λ."""
        backend = self._backend
        program = backend.compiled(circuit)
        layers, magic, _ = backend.layout.schedule(program)
        from_windows = 2 * len(layers) * len(program.labels) * backend.windows.stated_rate
        return _DEPOLARIZING * (from_windows + len(magic) * backend.layout.magic_error)


class SurfaceCodeBackend(PauliBackend):
    """Simulates one code, and draws its shots."""

    def __init__(self, distance: int, error: float, most: int, layout: Layout, seed: Any) -> None:
        super().__init__(f"d{distance}", error, 0.0, seed)
        self.windows: Windows = sample_windows(distance, error, most)
        self.layout, self._distance = layout, distance

    @property
    def max_shots(self) -> int:
        return DEFAULT_BITSTRING_SHOTS

    def compiled(self, circuit: Any) -> Program:
        """Return a circuit's program, or raise an error that says why the code cannot run it."""
        program = compile_circuit(circuit, patterns.MAX_QUBITS)
        if any(channel.unitary is None for channel, _ in program.gates):
            raise ValueError(
                "`circuit` has a reset or a noise channel, but a simulated surface code runs "
                "unitary gates alone. Remove it: the device adds its own noise."
            )
        return program

    def _description(self) -> str:
        code = f"distance {self._distance}, error {self.gate_error:.12g}"
        return f"simulated_surface_code, {code}, {self.layout}"

    def _draw(self, program: Program, shots: int, stream: Stream) -> Bitstrings:
        seed = np.random.SeedSequence(self._seed, spawn_key=(self._distance, *stream))
        random, schedule = np.random.default_rng(seed), self.layout.schedule(program)
        each = 2 * len(schedule.layers) * len(program.labels)
        step = int(_ERRORS_AT_ONCE / (1 + each * self.windows.failure_rate)) + 1
        parts = [
            self._draw_part(program, schedule, min(step, shots - start), random)
            for start in range(0, shots, step)
        ]
        return Bitstrings.joined(parts)

    def _draw_part(
        self, program: Program, schedule: Schedule, shots: int, random: np.random.Generator
    ) -> Bitstrings:
        width, chance = len(program.labels), self.layout.magic_error
        shot, place, expected = self.windows.draw(shots, 2 * len(schedule.layers) * width, random)
        magic = np.array([(2 * layer + 1) * width + axis for layer, axis in schedule.magic], int)
        count = random.binomial(shots * len(magic), chance)
        gate, struck = np.divmod(random.choice(shots * len(magic), count, replace=False), shots)
        errors = np.r_[shot, struck], np.r_[place, magic[gate]]
        ending = replace(program, readout=(*schedule.ending, *program.readout))
        outcomes = patterns.outcomes(ending, schedule.layers, shots, errors, random)
        bits = program.bitstrings(outcomes, np.ones(shots, dtype=np.int64))
        stated = np.asarray(expected + len(magic) * chance, dtype=np.float32)
        return replace(bits, expected_errors=stated, calibrated=True)
