"""Checking, folding, twirling and measuring one Qiskit circuit, with no detour through Cirq."""

import functools
import inspect
import math
from collections import Counter
from collections.abc import Callable, Mapping, Set
from random import Random
from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import CircuitInstruction, Measure, pauli_twirl_2q_gates
from qiskit.quantum_info import Clifford

from mitiq_mixed._checks import warn
from mitiq_mixed._circuits import front_end
from mitiq_mixed._circuits.folding import Fold, undone
from mitiq_mixed._circuits.gates import GateSet
from mitiq_mixed._circuits.observables import PauliSum, Terms
from mitiq_mixed._circuits.readout import Register
from mitiq_mixed._circuits.twirl import MAX_QUBITS, TwirledGate, twirled, untwirlable
from mitiq_mixed._qiskit.gates import (
    WAITS,
    extended,
    final_layout,
    gate_set_for,
    inlined,
    is_composite,
    is_gate,
    is_ionq,
    is_library_gate,
    is_on_physical_qubits,
    parts_of,
    placed,
    recognised,
)
from mitiq_mixed._qiskit.inverses import QiskitInverter, matrix_of

_VIRTUAL = frozenset({"rz", "p", "u1", "z", "s", "sdg", "t", "tdg", "global_phase"})

_QASM_GATES = frozenset(
    {"id", "x", "y", "z", "h", "s", "sdg", "t", "tdg", "sx", "sxdg", "rx", "ry", "rz", "u1", "u2"}
    | {"u3", "r", "cx", "cy", "cz", "ch", "swap", "cswap", "ccx"}
)
"""Gates that Mitiq converts as they are. Any other makes it optimise the whole circuit."""


_TWIRLED_BY_QISKIT = frozenset({"cx", "cz", "ecr", "iswap"})


def check_bound(circuit: Any) -> None:
    """Raise if a circuit has parameters without values."""
    if circuit.num_parameters:
        raise front_end.unbound(map(str, circuit.parameters), "`circuit.assign_parameters`")


class QiskitFrontEnd(front_end.FrontEnd):
    """A Qiskit circuit. Its folds keep its gate set, layout, registers, barriers and delays.

    Delays are folded like gates, since the noise of waiting has to grow with the rest. A draft is
    a circuit without the classical bits that nothing writes, which would pad every bitstring.
    """

    is_rewritten_by_mitiq = True

    def __init__(self, circuit: Any) -> None:
        check_bound(circuit)
        given, circuit = circuit, recognised(circuit)
        self._circuit = circuit.copy()
        self._given = self._circuit if circuit is given else given.copy()
        ends_at = final_layout(circuit)
        self._steps = list(circuit.data)  # in a copy, a repeated gate is no longer one object
        self._phase = 0.0
        self._is_split = False
        self._sort_steps()
        measured = [step.qubits[0] for step in self._ending if step.name == "measure"]
        writes = circuit.num_clbits and any(step.clbits for step in self._steps)
        self.register = Register(
            tuple(range(circuit.num_qubits)),
            own_qubits=frozenset(circuit.find_bit(qubit).index for qubit in measured),
            own_clbits=circuit.num_clbits if writes else 0,
            little_endian=True,
            layout=None if ends_at is None else tuple(ends_at),
        )
        self._is_padded = bool(circuit.num_clbits and not writes)
        self._gate_set = gate_set_for(circuit)

    def copy(self) -> Any:
        return self._circuit.copy()

    def content(self) -> object:
        return _content_of(self._given)

    def place(self, observable: PauliSum) -> Terms:
        observable = observable.numbered()
        qubits, width = observable.qubits, self._circuit.num_qubits
        if missing := [qubit for qubit in qubits if not 0 <= qubit < width]:
            raise front_end.lacking(missing, f"{width} qubits, numbered from 0")
        if is_on_physical_qubits(self._circuit) and (observable.width or 0) > width:
            return observable.terms  # it is as wide as the device
        layout = self.register.layout
        ends_at = list(layout or range(width))
        if observable.width not in (None, width, len(ends_at)):
            before = f" ({len(ends_at)} before it was transpiled)" if layout else ""
            raise ValueError(
                f"`observable` is written for {observable.width} qubits, but the circuit has "
                f"{width}{before}. Give it one Pauli for each of the circuit's qubits."
            )
        if observable.width is None:
            virtual = all(qubit < len(ends_at) for qubit in qubits)
            physical = set(qubits) <= set(ends_at)
        else:
            virtual, physical = observable.width == len(ends_at), observable.width == width
        if not virtual:
            return observable.terms
        laid_out = observable.on(dict(enumerate(ends_at)))
        if not physical or laid_out == observable.terms:
            return laid_out
        warn(
            f"Transpiling moved the circuit's qubits to {ends_at}, and `observable` fits both the "
            "old numbering and the new. It was read in the new one, as Qiskit's Estimator and "
            "Mitiq do. If it is written for the circuit before transpiling, pass "
            "`observable.apply_layout(circuit.layout)` as a SparsePauliOp."
        )
        return observable.terms

    def prepare_folding(self) -> None:
        steps, phase = self._inverter.invertible(self._steps)
        if steps is not self._steps:
            self._steps, self._phase, self._is_split = steps, phase, True
            self._sort_steps()
        inverses = list(map(self._inverter, self._body))
        self._inverses = [inverse for inverse, _ in inverses]
        self._inverse_phases = [[phase] for _, phase in inverses]

    def kinds(self) -> list[tuple[str, int]]:
        return [(step.name, len(step.qubits)) for step in filter(is_gate, self._body)]

    def fold(self, fold: Fold) -> Any:
        if not (fold.whole or fold.extra):
            if not (self._is_split or self._is_padded):
                return self._circuit
            return extended(self._empty.copy(), self._steps)
        delays = [place for place, step in enumerate(self._body) if step.name == "delay"]
        body = fold.applied(self._body, self._inverses, self._gate_places, delays)
        phases = fold.applied([0.0] * len(self._body), self._inverse_phases, self._gate_places)
        folded = extended(self._empty.copy(), self._start + body + self._ending)
        folded.global_phase += sum(phases)
        return folded

    def mends_inverses(self) -> bool:
        waits_last = any(step.name == "delay" for step in self._ending)
        changed = self._is_split or self._inverter.has_provider_gates or bool(self.fold_mark())
        return waits_last or changed

    def fold_mark(self) -> str:
        if self._given is self._circuit:
            return ""
        gates = zip(self._given.data, self._circuit.data, strict=True)
        return "native" * any(
            len(new.qubits) > 1
            and new.name == old.name != "unitary"
            and not old.is_standard_gate()
            and (new.is_standard_gate() or is_ionq(new.operation))
            for old, new in gates
        )

    def mirror(self) -> Any:
        mirrored = extended(self._empty.copy(), self._start + self._body)
        mirrored.barrier()  # or a transpiler would cancel the two halves
        mirrored.global_phase += sum(undone(self._inverse_phases)) % math.tau
        return self.export(extended(mirrored, undone(self._inverses)))

    def draft(self, scaled: Any) -> Any:
        if getattr(scaled, "num_qubits", None) != self._circuit.num_qubits:
            raise front_end.changed_qubits()
        if not scaled.num_clbits or self.register.own_clbits:
            return scaled
        return extended(_without_clbits(scaled), scaled.data)

    def export(self, draft: Any) -> Any:
        if not self._is_padded:
            return draft
        padded = self._circuit.copy_empty_like()
        padded.global_phase = 0
        padded.compose(draft, inplace=True)
        return padded

    def twirler(self, draft: Any) -> Callable[[Random], Any]:
        return _twirler(draft, self._gate_set, self._inverter)

    def measure(self, draft: Any, basis: Mapping[int, str], flipped: Set[int]) -> Any:
        measured, name = draft, "meas"
        while name in {register.name for register in measured.qregs + measured.cregs}:
            name += "_"
        clbits = ClassicalRegister(len(basis), name)
        measured.add_register(clbits)
        qubits, gate_set = [measured.qubits[label] for label in basis], self._gate_set
        readout = [
            placed(gate, qubit)
            for qubit, (label, pauli) in zip(qubits, basis.items(), strict=True)
            for gate in gate_set.readout(pauli, label in flipped)
        ]
        for qubit, clbit in zip(qubits, clbits, strict=True):
            readout.append(CircuitInstruction(Measure(), (qubit,), (clbit,)))
        return extended(measured, readout)

    def scale_with(self, scale_noise: Callable[[Any, float], Any], scale: float) -> Any:
        if _uses_mitiq(scale_noise):
            return _scale_through_mitiq(self._circuit, scale_noise, scale)
        return scale_noise(self.copy(), scale)

    def size(self, circuit: Any) -> front_end.Size:
        physical = (step for step in circuit.data if step.name not in _VIRTUAL and is_gate(step))
        entangles = Counter(len(step.qubits) > 1 for step in physical if step.name != "reset")
        return front_end.Size(entangles[True], entangles.total())

    def without_gates(self) -> Any:
        return self._circuit.copy_empty_like()

    def busy_qubits(self) -> list[int]:
        busy = {qubit for step in filter(is_gate, self._body) for qubit in step.qubits}
        return sorted(self._circuit.find_bit(qubit).index for qubit in busy)

    def _sort_steps(self) -> None:
        self._start, self._body, self._ending = _split(self._steps)
        self._gate_places = [place for place, step in enumerate(self._body) if is_gate(step)]
        self.gates = len(self._gate_places)

    @functools.cached_property
    def _inverter(self) -> QiskitInverter:
        return QiskitInverter(self._circuit)

    @functools.cached_property
    def _empty(self) -> Any:
        circuit = self._circuit
        empty = _without_clbits(circuit) if self._is_padded else circuit.copy_empty_like()
        empty.global_phase += self._phase
        return empty


def _split(steps: list[Any]) -> tuple[list[Any], list[Any], list[Any]]:
    """Split off the resets of fresh qubits, and the final measurements with what follows them."""
    final: set[int] = set()
    busy: set[Any] = set()
    for place, step in reversed(list(enumerate(steps))):
        bits = step.qubits + step.clbits
        if (step.name in ("measure", "barrier") or step.is_directive()) and busy.isdisjoint(bits):
            final.add(place)
        elif step.name not in (*WAITS, "reset"):
            busy.update(bits)
    start, body, ending = [], [], []
    used: set[Any] = set()
    read: set[Any] = set()
    for place, step in enumerate(steps):
        name, qubits = step.name, step.qubits
        if place in final or (name in ("delay", "reset") and qubits[0] in read):
            ending.append(step)
            read.update(qubits if name == "measure" else ())
        elif name == "reset" and qubits[0] not in used:
            start.append(step)
        else:
            body.append(step)
            used.update(() if name in WAITS else qubits)
    return start, body, ending


def _without_clbits(circuit: Any) -> Any:
    """Return an empty circuit with no clbits but with the layout, which only a copy can carry."""
    bare = circuit.copy_empty_like()
    bare.measure([0] * bare.num_clbits, bare.clbits)
    bare.remove_final_measurements()
    return bare


def _scale_through_mitiq(circuit: Any, scale_noise: Callable[..., Any], scale: float) -> Any:
    """Call a function that lets Mitiq convert the circuit, guarding against what that would do.

    It sorts registers by name, and drops swaps when it optimises.
    """
    plain = QuantumCircuit(QuantumRegister(circuit.num_qubits, "q"), circuit.clbits)
    plain.add_register(*circuit.cregs)
    plain.compose(circuit, inplace=True)
    if not circuit.count_ops().keys() <= _QASM_GATES | {"measure", "barrier", "delay"}:
        plain = transpile(plain, basis_gates=sorted(_QASM_GATES), optimization_level=0)
    scaled = scale_noise(plain, scale)
    fits = isinstance(scaled, QuantumCircuit) and scaled.qubits == plain.qubits
    if not fits or scaled.cregs != circuit.cregs:
        return scaled
    restored = circuit.copy_empty_like()
    restored.compose(scaled, inplace=True)
    return restored


def _uses_mitiq(function: Any) -> bool:
    """Whether a function is Mitiq's, a partial of one, or names one."""
    while isinstance(function, functools.partial):
        function = function.func
    named = [function]
    if inspect.isfunction(function):
        scope = inspect.getclosurevars(function)
        named += [*scope.nonlocals.values(), *scope.globals.values()]
    homes = [v.__name__ if inspect.ismodule(v) else getattr(v, "__module__", "") for v in named]
    return any(str(home).partition(".")[0] == "mitiq" for home in homes)


def _twirler(circuit: Any, gate_set: GateSet, inverter: QiskitInverter) -> Callable[[Random], Any]:
    """Return a function that draws a twirl of a circuit, which shares nothing with another."""
    draw = _sharing_twirler(circuit, gate_set, inverter)
    if any(map(is_composite, circuit.data)):  # such gates are objects that an executor can edit
        return lambda random: draw(random).copy()
    return draw


def _sharing_twirler(
    circuit: Any, gate_set: GateSet, inverter: QiskitInverter
) -> Callable[[Random], Any]:
    entanglers = {step.name for step in circuit.data if _entangles(step)}
    # Qiskit's twirl is ten times as quick, but it drops the layout and writes x, y and z. Given a
    # target to translate those, it also merges the folds of one-qubit gates away.
    if gate_set.flip == "xyz" and entanglers <= _TWIRLED_BY_QISKIT and not circuit.layout:

        def by_qiskit(random: Random) -> Any:
            drawn = pauli_twirl_2q_gates(circuit, seed=random.getrandbits(64))
            drawn.name = circuit.name
            return drawn

        return by_qiskit

    def site_of(operation: Any, step: Any, inverse: Any | None) -> TwirledGate | None:
        matrix = matrix_of(operation) if operation.num_qubits <= MAX_QUBITS else None
        if matrix is None:
            return None
        qubits = () if step is None else step.qubits[::-1]  # Qiskit's last is the highest bit
        site = TwirledGate(matrix, step, inverse, gate_set, lambda gate, k: placed(gate, qubits[k]))
        return site if site.is_twirled else None

    def parts(operation: Any) -> Any | None:
        """Open a gate unless a device may run it whole, and it can be twirled whole."""
        if operation.num_qubits < 2:
            return None
        is_whole = operation.name == "unitary" or (
            hasattr(operation, "__array__") and not is_library_gate(operation)
        )
        return None if is_whole and site_of(operation, None, None) else parts_of(operation)

    known: dict[object, TwirledGate] = {}

    def with_twirls(step: Any) -> Any:
        if not _entangles(step):
            return step
        if step.is_control_flow():
            if any(_entangles(inner) for block in step.operation.blocks for inner in block.data):
                raise untwirlable(f"entangling gates inside `{step.name}`")
            return step
        key = (
            (step.name, step.qubits, step.label, *step.params) if step.is_standard_gate() else None
        )
        if key is None or key not in known:
            site = site_of(step.operation, step, _reversed(step, inverter))
            if site is None:
                if step.name in ("kraus", "quantum_channel"):  # noise of the user's own
                    return step
                raise untwirlable(f"the gate `{step.name}`, through which no Pauli passes")
            known[key] = site
        return known[key]

    flat, phase = inlined(circuit.data, parts)
    steps, empty = list(map(with_twirls, flat)), circuit.copy_empty_like()
    empty.global_phase += phase
    return lambda random: extended(empty.copy(), twirled(steps, random))


def _entangles(step: Any) -> bool:
    return len(step.qubits) > 1 and is_gate(step)


def _reversed(step: Any, inverter: QiskitInverter) -> Any | None:
    """Return the same gate at the opposite angle, if the device has it."""
    if not step.params or step.name == "unitary":
        return None
    try:
        (inverse, *others), _ = inverter(step)
    except ValueError:
        return None
    return inverse if inverse.name == step.name and not others else None


def _content_of(circuit: Any) -> object:
    """Describe a circuit, its registers and layout. Checkpoints go by it: never change it."""
    ends_at = final_layout(circuit)
    moves = None if ends_at is None else (circuit.layout.initial_index_layout(), ends_at)
    registers = [register.size for register in circuit.cregs]
    return "qiskit", _describe(circuit), registers, moves


def _describe(circuit: Any) -> object:
    """Describe a circuit by the places of its bits: their names can be generated ones."""
    place = {bit: k for bits in (circuit.qubits, circuit.clbits) for k, bit in enumerate(bits)}
    steps = [
        ([place[bit] for bit in step.qubits + step.clbits], step.label, _describe_step(step, place))
        for step in circuit.data
    ]
    return circuit.num_qubits, float(circuit.global_phase), steps


def _describe_step(step: Any, place: Mapping[Any, int]) -> object:
    if step.is_standard_gate() or step.name in ("measure", "reset", "barrier", "unitary"):
        return step.name, step.params
    operation = step.operation
    if step.name == "delay":
        return step.name, step.params, operation.unit
    if step.is_control_flow():
        condition = getattr(operation, "condition", None) or getattr(operation, "target", None)
        if isinstance(condition, tuple):
            bits = condition[0] if isinstance(condition[0], ClassicalRegister) else condition[:1]
            condition = [place[bit] for bit in bits], condition[1]
        params = [_describe(p) if isinstance(p, QuantumCircuit) else p for p in operation.params]
        return step.name, condition, params
    if isinstance(operation, Clifford):
        return step.name, operation.tableau
    if hasattr(operation, "base_op"):
        return operation.modifiers, _describe_step(
            step.replace(
                operation=operation.base_op, qubits=step.qubits[-operation.base_op.num_qubits :]
            ),
            place,
        )
    # The name of a gate made from a circuit is generated, so only an opaque gate goes by its name.
    definition = getattr(operation, "definition", None)
    return (step.name, step.params) if definition is None else _describe(definition)
