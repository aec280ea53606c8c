"""The noise of a circuit as the sum of its gates' error rates."""

import functools
import math
from collections.abc import Mapping
from numbers import Integral
from types import MappingProxyType
from typing import Any

from mitiq_mixed import _checks
from mitiq_mixed._checks import warn
from mitiq_mixed._circuits.pricing import additive
from mitiq_mixed._sdks import sdk_of, sdk_of_circuit

_RANDOM_READOUT = 0.5
"""A qubit that is misread this often tells nothing."""


class GateNoise:
    """Sums the error rates of a circuit's gates: the paper's λ, for `Mode(noise=...)`.

    Measurements, barriers and Qiskit's delays count nothing: readout is part of a mode's
    `noise_offset`. A gate with no rate is an error, so give virtual gates the rate 0. A gate
    with the rate 1, which marks it as out of service, or a qubit that is read at random, is named
    in a warning. A `Target` states average gate infidelities, so give the other modes' noise in
    that unit too.

    Args:
        rates: A Qiskit `Target`, or a table of error rates. A key is a gate's name in any case
            ("cx", "rz"), a Cirq gate or gate class, or a number of qubits for all other gates of
            that width. A pair such as `("cx", (0, 1))` holds on those qubits alone, and comes
            first. The inverse of a gate has the gate's rate unless it has its own.

    Examples:
        >>> import cirq
        >>> a, b = cirq.LineQubit.range(2)
        >>> noise = GateNoise({"rz": 0, 1: 0.001, 2: 0.01})
        >>> noise(cirq.Circuit(cirq.H(a), cirq.CNOT(a, b), cirq.rz(0.3)(b), cirq.measure(a, b)))
        0.011
    """

    _readout_errors: Mapping[int, float] = MappingProxyType({})

    def __init__(self, rates: Any) -> None:
        if (stated := sdk_of(rates).error_rates(rates)) is not None:
            rates = stated
            placed = (key for key in rates if isinstance(key, tuple) and key[0] == "measure")
            self._readout_errors = {key[1][0]: rates[key] for key in placed}
        elif not isinstance(rates, Mapping):
            raise TypeError(
                "`rates` must be a table of error rates, such as {1: 0.001, 'cx': 0.01}, or a "
                f"Qiskit Target (`backend.target`), but is a {type(rates).__name__}."
            )
        if not rates:
            raise ValueError("`rates` holds no error rate. Give a table, or a noisy Target.")
        self._rates = {_key(key): _rate(key, rate) for key, rate in rates.items()}

    def __repr__(self) -> str:
        few = len(self._rates) <= 8
        return f"GateNoise({self._rates if few else f'<{len(self._rates)} rates>'})"

    @additive
    def __call__(self, circuit: Any) -> float:
        """Return the sum of the error rates of a circuit's gates."""
        total: list[float] = []
        dead: set[str] = set()
        used: set[Any] = set()
        uses = sdk_of_circuit(circuit).gate_uses(circuit, self._has_rate, self._has_gates)
        for keys, qubits, count in uses:
            if (rate := self._find(keys, qubits)) is None:
                raise ValueError(
                    f"`rates` has no error rate for {_called(keys, qubits)}. Add it to the table, "
                    "with 0 if it is virtual, or transpile the circuit for the device."
                )
            if rate == 1:
                dead.add(f"{_called(keys, qubits)} has an error of 1")
            used.update(qubits)
            total.append(rate * count)
        for qubit in used & self._readout_errors.keys():
            if (error := self._readout_errors[qubit]) >= _RANDOM_READOUT:
                dead.add(f"qubit {qubit} is misread {error:.0%} of the time")
        if dead:
            listed = "; ".join(sorted(dead))
            warn(
                f"`circuit` uses what the device marks as out of service: {listed}. Transpile it "
                "onto other qubits, or use `Mode.from_backend`, which avoids them."
            )
        return math.fsum(total)

    def _has_rate(self, keys: list[Any], qubits: tuple[Any, ...]) -> bool:
        return self._find(keys, qubits) is not None

    def _find(self, keys: list[Any], qubits: tuple[Any, ...]) -> float | None:
        anywhere = [_name(key) if type(key) is str else key for key in keys] + [len(qubits)]
        placed = [(key, qubits) for key in anywhere] if qubits in self._places else []
        for key in placed + anywhere:
            if key in self._rates:
                return self._rates[key]
        return None

    @functools.cached_property
    def _has_gates(self) -> bool:
        keys = (key[0] if isinstance(key, tuple) else key for key in self._rates)
        return not all(isinstance(key, str | Integral | type) for key in keys)

    @functools.cached_property
    def _places(self) -> set[tuple[Any, ...]]:
        return {key[1] for key in self._rates if isinstance(key, tuple)}


def _key(key: Any) -> Any:
    if isinstance(key, tuple) and len(key) == 2 and isinstance(key[1], tuple):
        return _key(key[0]), tuple(sdk_of(qubit).place_of(qubit) for qubit in key[1])
    if isinstance(key, str):
        return _name(key)
    if isinstance(key, Integral) or sdk_of(key).is_rate_key(key):
        return key
    raise TypeError(
        f"`rates` has the key {key!r}. A key is a gate's name, a Cirq gate or gate class, a number "
        "of qubits, or one of these with a tuple of qubits: ('cx', (0, 1))."
    )


def _rate(key: Any, rate: object) -> float:
    number = _checks.at_least(f"rates[{key!r}]", rate, 0)
    if number > 1:
        raise ValueError(f"`rates[{key!r}]` is a probability of at most 1, but is {number:g}.")
    return number


def _called(keys: list[Any], qubits: tuple[Any, ...]) -> str:
    name = _name(next(key for key in keys if isinstance(key, str)))
    return f"the gate {name!r} on qubits {list(qubits)}"


def _name(name: str) -> str:
    return "cx" if name.lower() == "cnot" else name.lower()
