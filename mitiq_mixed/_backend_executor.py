"""The executor of a `Backend`, and the mode that follows from what its device states."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from mitiq import MeasurementResult

from mitiq_mixed import _checks
from mitiq_mixed._circuits.readout import Bitstrings
from mitiq_mixed._circuits.sdk import sdk_of
from mitiq_mixed._executors.backend import DEFAULT_SHOTS, Backend, HoldsBackend, backend_of
from mitiq_mixed._gate_noise import GateNoise
from mitiq_mixed._limits import MAX_BITSTRING_SHOTS
from mitiq_mixed._run import direct
from mitiq_mixed._storage import moved_classes

_ADVICE = {
    "noise": (
        "no gate errors. Give `noise`, such as `GateNoise({1: 0.001, 2: 0.01})`, or 1 if this is "
        "your only mode."
    ),
    "shot_time": (
        "no durations. Give `shot_time`, the time of one shot, or `shot_time=0, shot_overhead=1` "
        "for a budget in shots."
    ),
}


class BackendExecutor(HoldsBackend):
    """Runs circuits on a device or simulator, as the executor of a `Mode` or by itself."""

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        executor = super().__new__(cls)
        # Mitiq looks for an executor's return type on the object itself, not on its `__call__`.
        executor.__annotations__ = {"return": MeasurementResult}
        return executor

    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._backend.name})"

    def __call__(self, circuit: Any, shots: int = DEFAULT_SHOTS) -> MeasurementResult:
        """Run one measured circuit, as an ordinary Mitiq executor does.

        Returns:
            A bitstring for each shot, in random order, with `qubit_indices` as in `Counts`.
        """
        bits = self._single_shots(circuit, shots)
        return MeasurementResult(bits.table.tolist(), bits.qubits if bits.shots else None)

    def _single_shots(self, circuit: Any, shots: int) -> Bitstrings:
        """Run one measured circuit, and return a row for each shot, in random order."""
        shots = _checks.whole("shots", shots)
        if shots > MAX_BITSTRING_SHOTS:
            raise ValueError(
                f"`shots` must be at most {MAX_BITSTRING_SHOTS:,} in a direct call, which returns "
                f"every bitstring, but is {shots:,}. Put the executor into a `Mode` for more."
            )
        bits = direct.sample(self, circuit, shots)
        bits = bits.on(sorted(set(bits.qubits)))
        random = np.random.default_rng(self._backend.new_stream())
        return bits.at(random.permutation(np.arange(len(bits.repeats)).repeat(bits.repeats)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_backend" not in state:
            state = moved_classes.executor_state(state)
        vars(self).update(state)


def mode_arguments(device: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments of a device's `Mode`: the user's `options`, and else what it states."""
    if backend_of(device) is None:
        executor = BackendExecutor(sdk_of(device).backend(device))
    else:
        executor = device._fork()  # so that the user's own goes on sending what it did
    backend = executor._backend
    backend.lays_out = True
    stated = backend.specification()
    noise, time = stated.gate_errors, stated.durations
    read = {
        "executor": executor,
        "noise": noise if callable(noise) else GateNoise(noise) if noise else None,
        "shot_time": time if callable(time) else _OneByOne(time) if time else None,
        "shot_overhead": stated.between_shots,
        "min_shots_per_job": backend.min_shots,
        "max_shots_per_job": backend.max_shots,
        "label": backend.name,
        "correct_readout": True,
    }
    arguments = read | dict(options)
    if missing := [text for name, text in _ADVICE.items() if arguments[name] is None]:
        raise ValueError(f"{backend.name} states " + " It states ".join(missing))
    return arguments


class _OneByOne(GateNoise):
    """The time of a circuit whose gates run one after another, as in an ion trap."""

    def __repr__(self) -> str:
        return f"<the sum of the gates' durations, {self._rates}>"
