"""What a Braket device states of itself. Each maker uses another part of Braket's schemas."""

from collections.abc import Mapping
from functools import cached_property
from itertools import combinations
from math import pi
from typing import Any

from braket.circuits import Gate

from mitiq_mixed._braket.gates import is_gate, qubits_of
from mitiq_mixed._circuits.compiling import Chip
from mitiq_mixed._circuits.gates import quarter_turns
from mitiq_mixed._executors.backend import Specification
from mitiq_mixed._executors.provider_job import ionq_specification

_ENTANGLERS = {
    "cz": Gate.CZ(),
    "zz": Gate.ZZ(pi / 2),
    "ms": Gate.MS(0, 0, pi / 2),
    "xx": Gate.XX(pi / 2),
    "iswap": Gate.ISwap(),
}
"""The native gates that circuits are compiled to, best first."""

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


class Properties:
    """A device's limits, gates and errors.

    Attributes:
        shots: The fewest and the most shots of a task, or 0 where there is no limit.
        keeps_qubits: Whether it has to be told not to move a circuit to other qubits.
    """

    def __init__(self, device: Any) -> None:
        try:
            stated = device.properties.dict()
        except (AttributeError, NotImplementedError):  # as of an emulator that was made from JSON
            stated = {}
        self._paradigm, self._provider, self._standard, service = (
            stated.get(part) or {} for part in ("paradigm", "provider", "standardized", "service")
        )
        self._action = stated.get("action", {}).get("braket.ir.openqasm.program", {})
        self._native = {name.lower() for name in self._paradigm.get("nativeGateSet", ())}
        self.shots: tuple[int, int] = service.get("shotsRange", (0, 0))
        self.keeps_qubits = bool(self._action.get("disabledQubitRewiringSupported"))

    @cached_property
    def chip(self) -> Chip | None:
        """The device as the compiler sees it, or None if it has no gates of its own."""
        if self.entangler is None:
            return None
        name, rates, misread = self.entangler.name.lower(), self._rates, self.readout_errors
        # Where a device states some errors of a kind, a qubit or pair without one is not in use.
        kinds = {key[0] for key in rates if isinstance(key, tuple)}
        single, double = (rates.get(w, float(k in kinds)) for w, k in ((1, 1), (2, name)))
        return Chip(
            {q: rates.get((1, (q,)), single) + misread.get(q, 0.0) for q in self._qubits},
            {pair: rates.get((name, pair), double) for pair in self._pairs},
            self.entangler.to_matrix(),
            frozenset("r" if each == "prx" else each for each in self._native),
        )

    @cached_property
    def entangler(self) -> Any:
        """The gate that circuits are compiled to: one whose errors are stated, if there is any."""
        names = [name for name in _ENTANGLERS if name in self._native]
        rated = [n for n in names if any((n, pair) in self._rates for pair in self._pairs)]
        return next((_ENTANGLERS[name] for name in rated + names), None)

    @cached_property
    def readout_errors(self) -> dict[int, float]:
        """The chance that each qubit is misread, where that is stated."""
        spam = self._ionqs("fidelity").get("spam", {}).get("mean")
        common = _error(self._standard.get("readoutFidelity")) or (spam and 1 - spam)
        errors = {q: _error(self._fidelities(q), "READOUT") or common for q in self._qubits}
        return {qubit: error for qubit, error in errors.items() if error}

    def specification(self) -> Specification:
        """Return its errors and durations. Only the makers of ion traps state the latter."""
        seconds = {
            name: each["value"] * _SECONDS[each["unit"]]
            for name, each in self._standard.items()
            if name.endswith("Duration") and each
        }
        gates = {1: seconds.get("singleQubitGateDuration"), 2: seconds.get("twoQubitGateDuration")}
        if all(gates.values()):
            waiting = seconds.get("readoutDuration", 0) + seconds.get("activeResetDuration", 0)
            return Specification(self._rates or None, gates | {"rz": 0}, waiting)
        ionq = ionq_specification({}, self._ionqs("timing"))
        return Specification(self._rates or None, ionq.durations, ionq.between_shots)

    def is_native(self, step: Any) -> bool:
        """Whether a gate may stand in a verbatim box. Rigetti's rx turns by right angles only."""
        name = step.operator.name.lower()
        is_plain = name in self._native and not step.control and step.power == 1
        return is_plain and (name != "rx" or quarter_turns(step.operator.angle) is not None)

    def check(self, task: Any) -> None:
        """Raise a ValueError if the device lacks a circuit's qubits or gates, or they are dead."""
        if task.qubit_count > self._paradigm.get("qubitCount", task.qubit_count):
            raise ValueError(
                f"it has {task.qubit_count} qubits, and the device {self._paradigm['qubitCount']}."
            )
        known = {name.lower() for name in self._action.get("supportedOperations", ())}
        used = {(s.operator.name.lower(), *qubits_of(s)) for s in task.instructions if is_gate(s)}
        for name, *qubits in sorted(used):
            if self.chip and self.chip.lacks(tuple(qubits)):
                raise ValueError(
                    f"it has {name} on qubits {qubits}, which the device lacks or marks as out of "
                    "service. Give it to a mixed factory without a verbatim box, to be laid out."
                )
            if not self.chip and known and name not in known:
                raise ValueError(f"it has the gate {name}, which the device lacks.")

    @cached_property
    def _rates(self) -> dict[Any, float]:
        """The table of `GateNoise`. A rotation about Z is virtual."""
        common = ionq_specification(self._ionqs("fidelity"), {}).gate_errors or {
            1: _error(self._standard.get("singleQubitFidelity")),
            2: _error(self._standard.get("twoQubitGateFidelity")),
        }
        rates: dict[Any, Any] = dict(common)
        for qubit in self._qubits:
            if (error := _error(self._fidelities(qubit), "RANDOMIZED_BENCHMARKING")) is not None:
                rates |= {(1, (qubit,)): error, ("rz", (qubit,)): 0.0}
        for edge, stated in self._standard.get("twoQubitProperties", {}).items():
            pair = tuple(map(int, edge.split("-")))
            for gate in stated["twoQubitGateFidelity"]:
                for order in (pair, pair[::-1]):
                    rates.setdefault((gate["gateName"].lower(), order), 1 - gate["fidelity"])
        rates = {key: rate for key, rate in rates.items() if rate is not None}
        return rates and rates | {"rz": 0.0}

    @cached_property
    def _pairs(self) -> list[tuple[int, int]]:
        connectivity = self._paradigm.get("connectivity", {})
        if connectivity.get("fullyConnected"):
            return list(combinations(range(self._paradigm["qubitCount"]), 2))
        graph = connectivity.get("connectivityGraph", {})
        return [(int(qubit), int(other)) for qubit in graph for other in graph[qubit]]

    @cached_property
    def _qubits(self) -> list[int]:
        return sorted({qubit for pair in self._pairs for qubit in pair})

    def _fidelities(self, qubit: int) -> Any:
        stated = (self._standard.get("oneQubitProperties") or {}).get(str(qubit), {})
        return stated.get("oneQubitFidelity")

    def _ionqs(self, part: str) -> Mapping[str, Any]:
        return self._provider.get(part) or {}


def _error(fidelities: Any, kind: str = "") -> float | None:
    """Return the error of the first of some fidelities whose type's name ends in `kind`."""
    for each in fidelities or ():
        if (each.get("fidelityType") or {}).get("name", "").endswith(kind):
            return float(1 - each["fidelity"])
    return None
