"""Putting a circuit on good qubits of a device and into its gates, without undoing its folds."""

import math
from collections.abc import Sequence
from functools import cached_property
from importlib.util import find_spec
from typing import Any

import networkx as nx
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import CONTROL_FLOW_OP_NAMES
from qiskit.exceptions import QiskitError
from qiskit.transpiler import PassManager, Target, generate_preset_pass_manager
from qiskit.transpiler.passes import Optimize1qGatesDecomposition

from mitiq_mixed._checks import warn
from mitiq_mixed._circuits.sdk import comes_from
from mitiq_mixed._executors.backend import LaidOut
from mitiq_mixed._qiskit.front_end import check_bound

ENCODED = "mitiq_mixed.encoded"
"""Marks, in its metadata, a circuit of the built-in code, whose swaps are priced with it."""

_IBM_MAX_RZZ = math.pi / 2 + 1e-10
"""IBM calibrates `rzz` from 0 to π/2, and allows this much rounding."""

_DEAD = {"measure": 0.5}
"""A qubit that is misread this often tells nothing. A dead gate is marked by an error of 1."""

_BASIC_SIMULATOR_QUBITS = 24
"""The width of `BasicSimulator` in the releases of Qiskit that do not show it."""


class Translator:
    """What a back end's target allows, and where on it a circuit does best.

    Args:
        name: What to call the device.
        backend: The back end, or None if it cannot be seen: then every circuit passes as it is.
    """

    def __init__(self, name: str, backend: Any) -> None:
        self._name = name
        target: Any = backend.target if backend else None
        self._target = target
        self._width = target.num_qubits if target is not None else None
        is_basic = comes_from(backend, "qiskit", "BasicSimulator")
        if is_basic and not backend.options.get("use_clifford_optimization"):
            self._width = getattr(backend, "MAX_QUBITS_STATEVECTOR", _BASIC_SIMULATOR_QUBITS)
        names = set(target.operation_names) if target is not None else set()
        self._anywhere = {name for name in names if _is_anywhere(target, name)}
        self._is_ibms = comes_from(backend, "qiskit_ibm_runtime")
        has_bounds = getattr(target, "gate_has_angle_bounds", lambda name: False)  # Qiskit 2.2
        self._bounded = {n for n in names if has_bounds(n) or (self._is_ibms and n == "rzz")}
        self._drops_idle_qubits = (
            comes_from(backend, "qiskit_aer")
            and backend.options.get("enable_truncation", True)
            and self._anywhere == names
        )

    def measures_mid_circuit(self) -> bool | None:
        """Return True if the target shows that a qubit can be used after it was measured."""
        names = self._target.operation_names if self._target is not None else ()
        return True if {"reset", "measure_2", "if_else"}.intersection(names) else None

    def checked(self, circuit: Any) -> Any:
        """Return a measured circuit in the device's gates, or raise if it cannot run there."""
        native, was_routed = self._translated(circuit)
        check_bound(circuit)
        if "measure" not in circuit.count_ops():
            raise ValueError("`circuit` measures nothing. Pass an observable, or measure qubits.")
        if self._drops_idle_qubits and circuit.num_qubits > self._width:
            self._check_width(len(_light_cone(circuit)), "qubits in use")
        if dead := self._dead_in(native):
            warn(
                f"`circuit` uses what {self._name} marks as out of service: {', '.join(dead)}. Put "
                "it on other qubits, or give it untranspiled to a `Mode.from_backend`."
            )
        if was_routed and ENCODED not in circuit.metadata:
            warn(
                f"`circuit` had to be routed for {self._name} after it was folded, so the noise "
                "of the added swaps is not scaled with the rest. Transpile it for the device first."
            )
        return native

    def translate(self, circuit: Any) -> Any:
        """Return a circuit in the device's gates: the same object, if it is in them already."""
        return self._translated(circuit)[0]

    def needs_layout(self, circuit: Any) -> bool:
        """Whether a circuit has yet to be transpiled, for a device whose qubits are not all alike.

        One that was saved as OpenQASM has lost its layout, but spans the device in its own gates.
        """
        has_places = any(qubits for placed in (self._target or {}).values() for qubits in placed)
        width = self._gates.num_qubits if has_places else None
        if circuit.layout is not None or width is None or circuit.num_qubits > width:
            return False
        is_narrow = circuit.num_qubits < width
        return bool(is_narrow or self._foreign_gate(circuit) or self._dead_in(circuit))

    def choose_qubits(self, circuit: Any) -> tuple[int, ...]:
        """Return the qubit on which each of a circuit's starts. Equal pairs get equal ones."""
        if not self.needs_layout(circuit):
            return ()
        place = {qubit: index for index, qubit in enumerate(circuit.qubits)}
        pairs = frozenset(
            frozenset(map(place.get, step.qubits)) for step in circuit.data if len(step.qubits) > 1
        )
        if (key := (circuit.num_qubits, pairs)) not in self._chosen:
            measured = circuit.measure_all(inplace=False)  # so that readout errors count too
            layout = self._laid_out(measured, (), merge=True).layout
            self._chosen[key] = tuple(layout.initial_index_layout(filter_ancillas=True))
        return self._chosen[key]

    def lay_out(self, circuit: Any, start: Sequence[int]) -> LaidOut:
        """Return a circuit in the device's gates, beginning on the qubits `start`."""
        if not self.needs_layout(circuit):
            return LaidOut(circuit, {qubit: qubit for qubit in range(circuit.num_qubits)})
        native = self._laid_out(circuit, start, merge=True)
        if set(native.count_ops()) <= {"rz", "barrier", "delay", "measure"}:
            native = self._laid_out(circuit, start, merge=False)  # or nothing is left to fold
        ends_at = native.layout.final_index_layout()
        return LaidOut(self._within_bounds(native), dict(enumerate(ends_at)))

    def around_the_dead(self, circuit: Any) -> Any:
        """Return an encoded circuit on the first qubits that work together.

        It is routed after folding, job by job, so its qubits must not follow the calibration.
        """
        graph = nx.Graph(sorted(self._working.build_coupling_map().get_edges()))
        first = min(max(nx.connected_components(graph), key=len))
        start = list(nx.bfs_tree(graph, first))[: circuit.num_qubits]
        return self._within_bounds(self._laid_out(circuit, start, merge=False))

    def _laid_out(self, circuit: Any, start: Sequence[int], merge: bool) -> Any:
        """Transpile with Qiskit's search for qubits and routes, but drop no entangling gate."""
        target = self._working
        try:
            stages = generate_preset_pass_manager(
                2, target=target, initial_layout=list(start) or None, seed_transpiler=0
            )
            stages.init = generate_preset_pass_manager(0, target=target).init
            merging = [Optimize1qGatesDecomposition(target=target)] if merge else []
            stages.optimization = PassManager(merging)
            return stages.run(circuit)
        except QiskitError as error:
            raise ValueError(
                f"`circuit` cannot be laid out on the working qubits of {self._name}: {error}"
            ) from None

    def _within_bounds(self, native: Any) -> Any:
        """Return a transpiled circuit with the angles of its `rzz` gates as IBM takes them."""
        if (
            "rzz" in self._bounded
            and "rzz" in native.count_ops()
            and find_spec("qiskit_ibm_runtime")
        ):
            from qiskit_ibm_runtime.transpiler.passes import FoldRzzAngle

            folded = FoldRzzAngle()(native)
            native = native.copy_empty_like()  # which keeps its layout
            native.global_phase = 0
            native.compose(folded, inplace=True)
        return native

    @cached_property
    def dead(self) -> frozenset[tuple[str, tuple[int, ...]]]:
        """The instructions that the device marks as out of service, each with its qubits."""
        return frozenset(
            (name, qubits)
            for name, placed in (self._target or {}).items()
            for qubits, stated in placed.items()
            if qubits and (getattr(stated, "error", 0) or 0) >= _DEAD.get(name, 1)
        )

    def _dead_in(self, native: Any) -> list[str]:
        used = {(step.name, step.qubits) for step in native.data} if self.dead else ()
        placed = {(name, tuple(native.find_bit(q).index for q in qubits)) for name, qubits in used}
        return [f"{name} on qubits {list(qubits)}" for name, qubits in sorted(placed & self.dead)]

    def _translated(self, circuit: Any) -> tuple[Any, bool]:
        """Return the translation, and whether it needed swaps."""
        if not isinstance(circuit, QuantumCircuit):
            raise TypeError(
                "A QiskitExecutor runs Qiskit circuits, but `circuit` is a "
                f"{type(circuit).__name__}. Convert it, or use a CirqExecutor for a Cirq circuit."
            )
        if self._target is None:
            return circuit, False
        if not self._drops_idle_qubits:
            self._check_width(circuit.num_qubits, "qubits")
        if self._foreign_gate(circuit) is None:
            return circuit, False
        native = self._transpiled(circuit)
        was_routed = bool(native.layout and native.layout.final_layout)
        native = self._within_bounds(native)
        if self._bounded and (gate := self._foreign_gate(native)):
            raise ValueError(f"{self._name} cannot run `circuit`: it does not allow {gate}.")
        return native, was_routed

    def _check_width(self, qubits: int, what: str) -> None:
        if self._width and qubits > self._width:
            raise ValueError(
                f"`circuit` is too wide for {self._name}: it has {qubits} {what}, and the device "
                f"has {self._width}. Use a larger device or a narrower circuit."
            )

    def _foreign_gate(self, circuit: Any, places: Any = None) -> str | None:
        """Describe a gate that the device lacks, on its qubits or with its angles, if any."""
        names = set(circuit.count_ops()) - {"barrier"}
        inspected = names & (self._bounded | CONTROL_FLOW_OP_NAMES)
        if names <= self._anywhere and not inspected:
            return None
        index = dict(zip(circuit.qubits, places or range(circuit.num_qubits), strict=True))
        for name, qubits in {(step.name, step.qubits) for step in circuit.data}:
            placed = tuple(index[qubit] for qubit in qubits)
            is_free = name == "barrier" or name in self._anywhere
            if not is_free and not self._target.instruction_supported(name, placed):
                return f"{name} on qubits {list(placed)}"
        for step in (step for step in circuit.data if step.name in inspected) if inspected else ():
            if step.name in self._bounded and not self._is_in_bounds(step):
                return f"{step.name} with the angles {step.params}"
            for block in step.operation.blocks if step.is_control_flow() else ():
                if gate := self._foreign_gate(block, [index[qubit] for qubit in step.qubits]):
                    return gate
        return None

    def _is_in_bounds(self, step: Any) -> bool:
        if step.is_parameterized():  # which is refused by its own name
            return True
        if self._is_ibms and step.name == "rzz":
            return bool(0 <= step.params[0] <= _IBM_MAX_RZZ)
        return bool(self._target.supported_angle_bound(step.name, list(map(float, step.params))))

    def _transpiled(self, circuit: Any) -> Any:
        try:
            return transpile(circuit, target=self._gates, optimization_level=0, seed_transpiler=0)
        except QiskitError as error:
            raise ValueError(f"{self._name} cannot run `circuit`: {error}") from None

    @cached_property
    def _gates(self) -> Any:
        """The target without the limits that are checked here, which would stop the transpiler."""
        target = self._target
        if not (self._bounded or self._drops_idle_qubits):
            return target
        loose = Target(num_qubits=None if self._drops_idle_qubits else self._width, dt=target.dt)
        for name, placed in target.items():
            properties = None if name in self._anywhere else dict(placed)
            loose.add_instruction(target.operation_from_name(name), properties, name=name)
        return loose

    @cached_property
    def _working(self) -> Any:
        """The same without its dead gates, and without the pairs that hold a dead qubit."""
        target, dead = self._gates, self.dead
        lost = {qubits[0] for _, qubits in dead if len(qubits) == 1}
        working = Target(num_qubits=target.num_qubits, dt=target.dt)
        for name, placed in target.items():
            kept = {
                qubits: stated
                for qubits, stated in placed.items()
                if len(qubits or ()) < 2 or ((name, qubits) not in dead and lost.isdisjoint(qubits))
            }
            properties = None if None in placed or not placed else kept
            working.add_instruction(target.operation_from_name(name), properties, name=name)
        return working

    @cached_property
    def _chosen(self) -> dict[object, tuple[int, ...]]:
        return {}


def _is_anywhere(target: Any, name: str) -> bool:
    """Whether an instruction is allowed on whichever qubits it is put."""
    placed = target.qargs_for_operation_name(name)
    return placed is None or set(placed) == {(qubit,) for qubit in range(target.num_qubits or 0)}


def _light_cone(circuit: Any) -> set[Any]:
    """Return the qubits that can affect a measurement. Aer simulates only those."""
    qubits: set[Any] = set()
    for step in reversed(circuit.data):
        if step.clbits or (step.name != "barrier" and not qubits.isdisjoint(step.qubits)):
            qubits.update(step.qubits)
    return qubits
