"""Choosing good qubits for a circuit, and transpiling it for them once, before it is folded."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import networkx as nx
from qiskit.exceptions import QiskitError
from qiskit.transpiler import PassManager, Target, generate_preset_pass_manager
from qiskit.transpiler.passes import Optimize1qGatesDecomposition

from mitiq_mixed._executors.backend import LaidOut
from mitiq_mixed._qiskit.translation import Translator


class Layouts:
    """Lays circuits out on one device. Those with the same pairs of qubits get the same places."""

    def __init__(self, name: str, translator: Translator) -> None:
        self._name, self._translator = name, translator
        self._chosen: dict[object, tuple[int, ...]] = {}

    def is_needed(self, circuit: Any) -> bool:
        """Whether a circuit has yet to be transpiled.

        One that was saved as OpenQASM has lost its layout, but spans the device in its own gates.
        """
        width = self._working.num_qubits  # None for a simulator whose qubits are all alike
        if circuit.layout is not None or width is None or circuit.num_qubits > width:
            return False
        is_wide = circuit.num_qubits == width
        return not (is_wide and self._translator.suits(circuit))

    def choose(self, circuit: Any) -> tuple[int, ...]:
        """Return the device's qubit on which each of a circuit's starts."""
        place = {qubit: index for index, qubit in enumerate(circuit.qubits)}
        pairs = frozenset(
            frozenset(map(place.get, step.qubits)) for step in circuit.data if len(step.qubits) > 1
        )
        if (key := (circuit.num_qubits, pairs)) not in self._chosen:
            measured = circuit.measure_all(inplace=False)  # so that readout errors count too
            layout = self._transpiled(measured, None, merge=True).layout
            self._chosen[key] = tuple(layout.initial_index_layout(filter_ancillas=True))
        return self._chosen[key]

    def apply(self, circuit: Any, start: Sequence[int]) -> LaidOut:
        """Return a circuit in the device's gates, beginning on the qubits `start`."""
        native = self._transpiled(circuit, start, merge=True)
        if set(native.count_ops()) <= {"rz", "barrier", "delay", "measure"}:
            native = self._transpiled(circuit, start, merge=False)  # or nothing is left to fold
        ends_at = native.layout.final_index_layout()
        return LaidOut(self._translator.within_bounds(native), dict(enumerate(ends_at)))

    def around_the_dead(self, circuit: Any) -> Any:
        """Return an encoded circuit on the first qubits that work together.

        It is routed after folding, job by job, so its qubits must not follow the calibration.
        """
        graph = nx.Graph(sorted(self._working.build_coupling_map().get_edges()))
        first = min(max(nx.connected_components(graph), key=len))
        start = list(nx.bfs_tree(graph, first))[: circuit.num_qubits]
        return self._translator.within_bounds(self._transpiled(circuit, start, merge=False))

    def _transpiled(self, circuit: Any, start: Sequence[int] | None, merge: bool) -> Any:
        """Transpile with Qiskit's search for qubits and routes, but drop no entangling gate."""
        target = self._working
        try:
            stages = generate_preset_pass_manager(
                2, target=target, initial_layout=start and list(start), seed_transpiler=0
            )
            stages.init = generate_preset_pass_manager(0, target=target).init
            merging = [Optimize1qGatesDecomposition(target=target)] if merge else []
            stages.optimization = PassManager(merging)
            return stages.run(circuit)
        except QiskitError as error:
            raise ValueError(
                f"`circuit` cannot be laid out on the working qubits of {self._name}: {error}"
            ) from None

    @cached_property
    def _working(self) -> Any:
        """The target without its dead gates, and without the pairs that hold a dead qubit."""
        target, dead = self._translator.gates, self._translator.dead
        lost = {qubits[0] for _, qubits in dead if len(qubits) == 1}
        working = Target(num_qubits=target.num_qubits, dt=target.dt)
        for name, placed in target.items():
            kept = {
                qubits: stated
                for qubits, stated in placed.items()
                if len(qubits or ()) < 2 or ((name, qubits) not in dead and lost.isdisjoint(qubits))
            }
            operation = target.operation_from_name(name)
            working.add_instruction(
                operation, None if None in placed or not placed else kept, name=name
            )
        return working
