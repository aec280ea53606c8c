"""Checking, folding, twirling and measuring one Cirq circuit."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from functools import cached_property
from itertools import chain
from random import Random
from typing import Any

import cirq

from mitiq_mixed._checks import warn
from mitiq_mixed._circuits import front_end
from mitiq_mixed._circuits.folding import Fold
from mitiq_mixed._circuits.gates import IONQ, GateSet
from mitiq_mixed._circuits.observables import PauliSum, Terms
from mitiq_mixed._circuits.readout import Register
from mitiq_mixed._circuits.sdk import ByIdentity
from mitiq_mixed._circuits.twirl import MAX_QUBITS, Surrounded, TwirledGate, untwirlable
from mitiq_mixed._cirq.gates import (
    READOUT_TAG,
    TWIRL_TAG,
    gate_set_for,
    is_a,
    is_measurement,
    layered,
    name_of,
    packed,
    placed,
)
from mitiq_mixed._cirq.inverses import CirqInverter

_PREPARATIONS = cirq.ResetChannel, cirq.StatePreparationChannel


_MATRIX_QUBITS = 5
"""Gates up to this width are told apart by their matrices, wider ones by their parts."""


def qubit_labels(circuit: Any, idle: Iterable[Any] = ()) -> dict[Any, int]:
    """Number the sorted qubits of a circuit: by `LineQubit.x`, or else by position."""
    qubits = sorted({*circuit.all_qubits(), *idle})
    if all(isinstance(qubit, cirq.LineQubit) for qubit in qubits):
        return {qubit: int(qubit.x) for qubit in qubits}
    return {qubit: position for position, qubit in enumerate(qubits)}


def check_bound(circuit: Any) -> None:
    """Raise if a circuit has symbols in it."""
    if cirq.is_parameterized(circuit):
        raise front_end.unbound(cirq.parameter_names(circuit), "`cirq.resolve_parameters`")


class CirqFrontEnd(front_end.FrontEnd):
    """A Cirq circuit. Its folds are Mitiq's, moment for moment, but built in linear time.

    Args:
        circuit: The circuit. Drafts are unfrozen circuits.
        idle: Qubits that count although no gate acts on them.
        inverter: Finds inverses, if not in Cirq's own way.
    """

    def __init__(
        self, circuit: Any, idle: Iterable[Any] = (), inverter: CirqInverter | None = None
    ) -> None:
        check_bound(circuit)
        self._frozen = isinstance(circuit, cirq.FrozenCircuit)
        self._circuit = circuit.unfreeze(copy=True)
        self._labels = qubit_labels(circuit, idle)
        self._inverter = inverter or CirqInverter()
        measurements = [op for op in circuit.all_operations() if is_measurement(op)]
        self.gates = sum(map(len, circuit)) - len(measurements)

        everything = circuit.all_operations() if measurements else ()
        busy = (op for op in everything if not isinstance(op.gate, cirq.WaitGate))
        last = {qubit: op for op in busy for qubit in op.qubits}
        self.register = Register(
            tuple(self._labels.values()),
            own_qubits=frozenset(self._labels[q] for q, op in last.items() if is_measurement(op)),
            own_keys=frozenset(map(cirq.measurement_key_name, measurements)),
            qubits=tuple(self._labels),
            has_qudits=any(qubit.dimension != 2 for qubit in self._labels),
        )

    def copy(self) -> Any:
        return self.export(self._circuit.copy())

    def content(self) -> object:
        return _content_of(self._circuit)

    def place(self, observable: PauliSum) -> Terms:
        qubits = observable.qubits
        if qubits and self.register.has_qudits:
            raise ValueError("`circuit` has qudits, but a Pauli `observable` needs qubits alone.")
        if all(isinstance(qubit, int) for qubit in qubits):
            return observable.on(self._labels_of_indices(qubits, observable.width))
        if missing := [qubit for qubit in qubits if qubit not in self._labels]:
            raise front_end.lacking(missing, ", ".join(map(str, self._labels)))
        return observable.on(self._labels)

    def prepare_folding(self) -> None:
        self._start, self._body, self._ending = _split(self._circuit)
        self._inverses = [list(map(self._inverter, moment)) for moment in self._body]
        self.gates = sum(map(len, self._body))

    def kinds(self) -> list[tuple[str, int]]:
        return [(name_of(op), len(op.qubits)) for op in chain.from_iterable(self._body)]

    def fold(self, fold: Fold) -> Any:
        if fold.local:
            moments = self._folded_gates(fold)
        else:
            whole = (self._undone + self._body) * fold.whole
            moments = self._body + whole + self._folded_tail(len(fold.extra))
        folded = self._with_moments(self._start + moments)
        folded.append(self._ending)
        return folded

    def mends_inverses(self) -> bool:
        return self._inverter.differs_from_cirq

    def mirror(self) -> Any:
        mirrored = self._with_moments(self._start + self._body + self._undone)
        if measured_only := sorted(self._labels.keys() - mirrored.all_qubits()):
            mirrored.append(cirq.I.on_each(measured_only))
        return self.export(mirrored)

    def without_gates(self) -> Any:
        return self.export(cirq.Circuit.from_moments(map(_held, self._labels)))

    def draft(self, scaled: Any) -> Any:
        if scaled.all_qubits() != self._labels.keys():
            raise front_end.changed_qubits()
        return scaled.unfreeze(copy=False)

    def export(self, draft: Any) -> Any:
        return draft.freeze() if self._frozen else draft

    def twirler(self, draft: Any) -> Callable[[Random], Any]:
        draw = _twirler(draft, self._gate_set, self._inverter)
        return lambda random: self._with_moments(draw(random))

    def measure(self, draft: Any, basis: Mapping[int, str], flipped: Set[int]) -> Any:
        return self.export(self._measured(draft, basis, flipped))

    def _measured(self, draft: Any, basis: Mapping[int, str], flipped: Set[int]) -> Any:
        qubits = dict(zip(self._labels.values(), self._labels, strict=True))
        readout = packed(
            [placed(gate, qubits[label], READOUT_TAG)]
            for label, pauli in basis.items()
            for gate in self._gate_set.readout(pauli, label in flipped)
        )
        # The default key lists the qubits, and Mitiq's own executors parse it.
        moments, last = draft.moments, [cirq.measure(*(qubits[label] for label in basis))]
        if len(moments) == 1 and all(op == _held(op.qubits[0]) for op in moments[0] if op.qubits):
            # A noise model would charge a moment of identities to the readout. IonQ has none.
            idle = () if self._gate_set is IONQ else qubits.keys() - basis.keys()
            moments, last = [], last + [_held(qubits[label]) for label in sorted(idle)]
        return self._with_moments([*moments, *readout, cirq.Moment(last)])

    def _labels_of_indices(self, indices: Sequence[int], width: int | None) -> dict[int, int]:
        """Decide whether an index i means `LineQubit(i)` or the i-th of the sorted qubits.

        Mitiq prints the first and measures the second. They differ where LineQubits are skipped.
        """
        labels = self.register.labels
        if indices and width is not None and width != len(labels):
            return self._labels_at_other_width(indices, width)
        by_name = {index: index for index in indices if index in labels}
        by_position = {index: labels[index] for index in indices if 0 <= index < len(labels)}
        if len(by_position) < len(indices):
            if missing := [index for index in indices if index not in by_name]:
                raise front_end.lacking(missing, f"qubits {list(labels)}")
            return by_name
        if by_position == by_name:
            return by_name
        readings = (
            f"The circuit is on LineQubits {list(labels)}, so the observable's qubits "
            f"{list(indices)} could be those numbers or, counted by position as Mitiq does, "
            f"LineQubits {list(by_position.values())}."
        )
        fix = "give `observable` as a `cirq.PauliSum`, or put `cirq.I` on the skipped qubits."
        if labels[0] < len(labels):
            raise ValueError(f"{readings} The circuit lacks the qubits in between: {fix}")
        warn(f"{readings} They were counted by position. To leave no doubt, {fix}")
        return by_position

    def _labels_at_other_width(self, indices: Sequence[int], width: int) -> dict[int, int]:
        """Place an observable that states another number of qubits than the circuit has.

        A circuit loses its idle qubits, so only their numbers can tell which ones those were.
        """
        labels = self.register.labels
        are_numbered = all(isinstance(qubit, cirq.LineQubit) for qubit in self._labels)
        mismatch = f"`observable` is written for {width} qubits, but the circuit has {len(labels)}"
        fix = (
            "Give it one Pauli for each of the circuit's qubits, or put an identity gate on each "
            "idle qubit."
        )
        if not are_numbered and width > len(labels):
            raise ValueError(f"{mismatch}: {', '.join(map(str, self._labels))}. {fix}")
        if width < len(labels) and labels != tuple(range(len(labels))):
            placed = self._labels_of_indices(indices, None)
        elif missing := [index for index in indices if index not in labels]:
            raise front_end.lacking(missing, f"qubits {list(labels)}")
        else:
            placed = {index: index for index in indices}
        if width < len(labels) or (labels[0] < 0 or labels[-1] != width - 1):
            qubits = dict(zip(labels, map(str, self._labels), strict=True))
            on = ", ".join(qubits[label] for label in placed.values())
            warn(f"{mismatch}. Its qubits {list(indices)} were put on {on}. {fix}")
        return placed

    @cached_property
    def _gate_set(self) -> GateSet:
        return gate_set_for(self._circuit)

    @cached_property
    def _undone(self) -> list[Any]:
        """The moments of the inverse circuit."""
        return [moment for inverses in reversed(self._inverses) for moment in layered(inverses)]

    def _folded_tail(self, gates: int) -> list[Any]:
        """Return the moments that undo and redo the last few gates."""
        undo, redo = [], []
        for moment, inverses in zip(reversed(self._body), reversed(self._inverses), strict=True):
            if gates <= 0:
                break
            undo += layered(inverses[-gates:])
            redo.append(cirq.Moment(moment.operations[-gates:]))
            gates -= len(moment)
        return undo + redo[::-1]

    def _folded_gates(self, fold: Fold) -> list[Any]:
        """Return the moments in which each gate is folded where it stands."""
        if not (fold.extra or fold.skipped) and self._layers:
            # Whole layers repeat, so that all such folds share their moments.
            return [step for on, back in self._layers for step in (on, *(back, on) * fold.whole)]
        gates, inverses = chain.from_iterable(self._body), chain.from_iterable(self._inverses)
        return packed(chain.from_iterable(map(_runs, gates, inverses, fold.per_gate(self.gates))))

    @cached_property
    def _layers(self) -> list[tuple[Any, Any]]:
        """The moments with each gate as early as can be, beside their inverses if those are one."""
        inverses = list(chain.from_iterable(self._inverses))
        if any(before or after for before, _, after in inverses):
            return []
        forth = packed([op] for op in chain.from_iterable(self._body))
        return list(zip(forth, packed([op] for _, op, _ in inverses), strict=True))

    def _with_moments(self, moments: list[Any]) -> Any:
        return cirq.Circuit.from_moments(*moments, tags=self._circuit.tags)


def _held(qubit: Any) -> Any:
    """Return the operation that keeps a qubit in a circuit that does nothing to it."""
    return cirq.I(qubit).with_tags(READOUT_TAG)


def _runs(gate: Any, inverse: Surrounded, folds: int) -> list[Sequence[Any]]:
    """Return a folded gate as runs of operations, each on one set of qubits."""
    before, middle, after = inverse
    if before or after:
        return [[op] for op in (gate, *(*before, middle, *after, gate) * folds)]
    return [(gate, *(middle, gate) * folds)]


def _split(circuit: Any) -> tuple[list[Any], list[Any], list[Any]]:
    """Return the moments that prepare fresh qubits, those to fold, and the final operations.

    The last are the measurements, with the waits and resets that follow them.
    """
    start, body, ending = [], [], []
    used: set[Any] = set()
    read: set[Any] = set()
    for moment in circuit:
        gates = []
        for op in moment:
            gate = op.gate
            if is_a(gate, cirq.MeasurementGate) or (read and not read.isdisjoint(op.qubits)):
                if not isinstance(gate, cirq.MeasurementGate | cirq.WaitGate | cirq.ResetChannel):
                    raise front_end.unfoldable("a mid-circuit measurement")
                ending.append(op)
                read.update(op.qubits)
            elif is_a(gate, *_PREPARATIONS) and used.isdisjoint(op.qubits):
                start.append([op])
            else:
                gates.append(op)
        body.append(moment if len(gates) == len(moment) else cirq.Moment(gates))
        used |= body[-1].qubits
    if start and not body[0]:
        del body[0]
    if ending and body and not body[-1]:
        del body[-1]
    return packed(start), body, ending


def _twirler(
    circuit: Any, gate_set: GateSet, inverter: CirqInverter
) -> Callable[[Random], list[Any]]:
    """Return a function that draws the moments of a twirled circuit, in the circuit's own gates.

    Cirq's gauge transformers know a few gates only, and write PhasedXZ gates, which IonQ lacks.
    """
    site_of = ByIdentity(lambda op: _site(op, gate_set, inverter))

    def opened(moments: Iterable[Any]) -> Iterator[Any]:
        """Yield the moments, with the gates that cannot be twirled whole split into their parts."""
        for moment in moments:
            whole = [op for op in moment if not _entangles(op) or site_of(op)]
            if len(whole) == len(moment):
                yield moment
            else:
                others = (op for op in moment if _entangles(op) and not site_of(op))
                parts = [part for op in others for part in _parts(op)]
                yield from opened(packed([op] for op in whole + parts))

    layers = [
        (moment, [site_of(op) if _entangles(op) else None for op in moment])
        for moment in opened(circuit)
    ]

    def draw(random: Random) -> list[Any]:
        moments = []
        for moment, sites in layers:
            if not any(sites):
                moments.append(moment)
                continue
            choices = zip(moment, sites, random.randbytes(len(sites)), strict=True)
            moments += layered([site.draw(b) if site else ((), op, ()) for op, site, b in choices])
        return moments

    return draw


def _entangles(op: Any) -> bool:
    if len(op.qubits) < 2 or isinstance(op.gate, cirq.WaitGate | cirq.IdentityGate):
        return False
    return op.gate is None or cirq.has_unitary(op.gate)


def _site(op: Any, gate_set: GateSet, inverter: CirqInverter) -> TwirledGate | None:
    qubits = op.qubits
    if any(qubit.dimension != 2 for qubit in qubits):
        raise untwirlable("qudits")
    if op.gate is None or len(qubits) > MAX_QUBITS:
        return None
    before, inverse, after = inverter(op)
    is_native = type(inverse.gate) is type(op.gate) and not (before or after)
    site = TwirledGate(
        cirq.unitary(op),
        op,
        inverse if is_native else None,
        gate_set,
        lambda gate, k: placed(gate, qubits[k], TWIRL_TAG),
    )
    return site if site.is_twirled else None


def _parts(op: Any) -> list[Any]:
    if isinstance(op.untagged, cirq.CircuitOperation):
        return list(op.untagged.mapped_circuit().all_operations())
    parts = None if op.classical_controls else cirq.decompose_once(op, None)
    if parts is None:
        raise untwirlable(f"the gate {op}, through which no Pauli passes")
    return [part.with_tags(*op.tags) for part in parts]


def _content_of(circuit: Any) -> object:
    """Describe a circuit moment by moment. Checkpoints are keyed by it: never change it."""
    of_gate = ByIdentity(_describe_gate)
    moments = [
        [_describe(op, of_gate) for op in sorted(moment, key=lambda op: op.qubits)]
        for moment in circuit
    ]
    return "cirq", moments, circuit.tags


def _describe(operation: Any, of_gate: Callable[[Any, Any], object]) -> object:
    qubits = [(type(qubit).__name__, str(qubit)) for qubit in operation.qubits]
    gate, plain = operation.gate, operation.untagged
    return qubits, operation.tags, _describe_parts(plain) if gate is None else of_gate(gate, plain)


def _describe_gate(gate: Any, operation: Any) -> object:
    name = type(gate).__name__.lstrip("_")
    if isinstance(gate, cirq.MeasurementGate):
        return name, gate.key, gate.full_invert_mask(), gate.confusion_map
    if isinstance(gate, cirq.WaitGate):
        return name, float(gate.duration.total_picos())
    if type(gate).__module__.startswith("cirq."):
        settings = getattr(gate, "exponent", None)  # X and X³ are one matrix but two pulses
    else:
        settings = {key: value for key, value in vars(gate).items() if not key.startswith("_")}
    matrices = cirq.kraus(gate, None) if len(operation.qubits) <= _MATRIX_QUBITS else None
    if matrices is None:
        return name, settings, _describe_parts(operation)
    return name, settings, [matrix.round(10) for matrix in matrices]


def _describe_parts(operation: Any) -> object:
    if isinstance(operation, cirq.ClassicallyControlledOperation):
        conditions = sorted(map(str, operation.classical_controls))
        return conditions, _describe(operation.without_classical_controls(), _describe_gate)
    parts = cirq.decompose_once(operation, None)
    if parts is not None:
        return [_describe(part, _describe_gate) for part in parts]
    matrices = cirq.kraus(operation, None)
    return operation if matrices is None else [matrix.round(10) for matrix in matrices]
