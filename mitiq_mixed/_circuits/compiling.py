"""A small compiler for the devices whose SDK has none: Google's, IonQ's and those of Braket.

A circuit comes as gates named "unitary", each with its matrix. A gate on two qubits becomes CZs, a
CZ becomes the device's own "entangler", and what lies between those becomes its one-qubit pulses.
No entangling gate is ever cancelled against another. Cirq lends the linear algebra.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, islice
from math import pi
from typing import Any, Self

import cirq
import networkx as nx
import numpy as np

from mitiq_mixed._circuits.gates import (
    IDENTITY,
    TOLERANCE,
    Gate,
    Matrix,
    Pulses,
    idle,
    merged_runs,
    rotation_matrix,
    same_up_to_phase,
)

DEAD_ERROR = 0.5
"""From this stated error on, a gate or a readout is no better than a coin, and counts as dead."""

_PLACEMENTS, _REGIONS = 2000, 20
"""So many ways to place a circuit without a swap are compared, in so many of the best regions."""

_SEARCHED_QUBITS = 12
"""A wider circuit is laid along the best region. The search for its shape can take very long."""


@dataclass(frozen=True)
class Chip:
    """A device's qubits, its pairs and its gates. Those that are dead are never chosen.

    Attributes:
        qubit_errors: For each qubit, the error of a one-qubit gate and of the readout together.
        pair_errors: The error of the entangler on each pair, in the order that it takes them.
        entangler: The matrix of that gate.
        pulses: Its one-qubit gates: "gpi" with "gpi2", "r" with or without "rz", or "rx" and "rz".
    """

    qubit_errors: Mapping[int, float]
    pair_errors: Mapping[tuple[int, int], float]
    entangler: Matrix
    pulses: frozenset[str]

    @classmethod
    def ion_trap(cls, qubits: Sequence[int], entangler: Matrix) -> Self:
        """Return IonQ's chip, whose ions are all connected and all alike."""
        pairs = dict.fromkeys(combinations(qubits, 2), 0.0)
        return cls(dict.fromkeys(qubits, 0.0), pairs, entangler, frozenset({"gpi"}))

    def lacks(self, qubits: Sequence[int]) -> bool:
        """Whether a gate's qubit or pair is dead, or not there."""
        return qubits[0] not in self._graph if len(qubits) == 1 else qubits not in self._graph.edges

    def place(self, gates: Iterable[Gate], qubits: Sequence[int]) -> list[int]:
        """Return the chip's qubit on which each of a circuit's is to start."""
        graph, wanted = self._graph, nx.empty_graph(qubits)
        pairs = [gate.qubits for gate in _narrow(gates) if len(gate.qubits) == 2]
        wanted.add_edges_from(pairs)
        grown = {frozenset(self._region(start, len(qubits))) for start in graph}
        regions = [graph.subgraph(each) for each in grown if len(each) == len(qubits)]
        if not regions:
            raise ValueError(
                f"`circuit` has {len(qubits)} qubits, and the device has fewer that work together."
            )
        regions.sort(key=lambda region: (_error_of(region), sorted(region)))

        def error(place: Mapping[int, int]) -> float:
            of_pairs = sum(graph.edges[place[a], place[b]]["error"] for a, b in pairs)
            return float(of_pairs + sum(graph.nodes[q]["error"] for q in place.values()))

        hosts = [*regions[:_REGIONS], graph] if len(qubits) <= _SEARCHED_QUBITS else []
        places = [
            {ours: theirs for theirs, ours in match.items()}
            for host in hosts
            for match in islice(
                nx.isomorphism.GraphMatcher(nx.Graph(host), wanted).subgraph_monomorphisms_iter(),
                _PLACEMENTS if host is graph else _PLACEMENTS // _REGIONS,
            )
        ]
        along = dict(zip(_walk(wanted), _walk(regions[0]), strict=True))
        best = min(places, key=error, default=along)
        return [best[qubit] for qubit in qubits]

    def compile(
        self, gates: Iterable[Gate], start: Mapping[int, int]
    ) -> tuple[list[Gate], dict[int, int]]:
        """Return a circuit in the chip's gates, and the qubit on which each of its own ends."""
        region, at = self._graph.subgraph(start.values()), dict(start)
        if any(qubit not in region for qubit in start.values()):
            raise ValueError(f"Some of the qubits {sorted(start.values())} are out of service.")
        routed = []
        for gate in _narrow(gates):
            first, last = gate.qubits[0], gate.qubits[-1]
            if not nx.has_path(region, at[first], at[last]):
                raise ValueError(f"No working gates join the qubits {at[first]} and {at[last]}.")
            for there in nx.shortest_path(region, at[first], at[last])[1:-1]:
                here, other = at[first], next(qubit for qubit in at if at[qubit] == there)
                routed.append(Gate("unitary", (here, there), cirq.unitary(cirq.SWAP)))
                at[first], at[other] = there, here
            routed.append(gate._replace(qubits=tuple(at[qubit] for qubit in gate.qubits)))
        native = self.native(routed)
        if all(gate.name == "rz" for gate in native):  # merging has left nothing to fold
            native = [part for gate in routed for part in self.native([gate])]
        unused = set(at.values()).difference(*(gate.qubits for gate in native))
        return native + idle(self.pulses, sorted(unused)), at

    def native(self, gates: Iterable[Gate]) -> list[Gate]:
        """Return gates in the chip's own, on the same qubits, with one-qubit runs merged."""
        parts = (part for gate in _narrow(gates) for part in self._entangled(gate))
        return merged_runs(parts, lambda matrix: _pulses(matrix, self.pulses))

    def _entangled(self, gate: Gate) -> Iterator[Gate]:
        """Yield a gate as one-qubit matrices and entanglers."""
        if len(gate.qubits) == 1:
            yield gate
            return
        pair = gate.qubits if gate.qubits in self.pair_errors else gate.qubits[::-1]
        if same_up_to_phase(gate.parameter, self.entangler):  # all of which are symmetric
            yield Gate("entangler", pair)
            return
        line = cirq.LineQubit.range(2)
        for part in cirq.two_qubit_matrix_to_cz_operations(*line, gate.parameter, False):
            if len(part.qubits) == 1:
                yield Gate("unitary", (gate.qubits[part.qubits[0].x],), cirq.unitary(part))
            else:
                yield from (g._replace(qubits=tuple(pair[k] for k in g.qubits)) for g in self._cz)

    @cached_property
    def _cz(self) -> list[Gate]:
        """A CZ on the qubits 0 and 1. One entangler makes it, or two around a turn about X."""
        once, wanted = Gate("entangler", (0, 1)), cirq.kak_decomposition(cirq.CZ)
        for angle in (0, pi, pi / 2):
            core, matrix, turn = [once], self.entangler, rotation_matrix("x", angle)
            if angle:
                core += [Gate("unitary", (0,), turn), once]
                matrix = matrix @ np.kron(turn, IDENTITY) @ matrix
            made = cirq.kak_decomposition(matrix)
            if np.allclose(made.interaction_coefficients, wanted.interaction_coefficients):
                before, after = (
                    enumerate(zip(getattr(made, side), getattr(wanted, side), strict=True))
                    for side in ("single_qubit_operations_before", "single_qubit_operations_after")
                )
                return [
                    *(Gate("unitary", (k,), has.conj().T @ needs) for k, (has, needs) in before),
                    *core,
                    *(Gate("unitary", (k,), needs @ has.conj().T) for k, (has, needs) in after),
                ]
        raise ValueError("The device's entangling gate is not known. Write `circuit` in its gates.")

    @cached_property
    def _graph(self) -> Any:
        graph = nx.Graph()
        for qubit, error in sorted(self.qubit_errors.items()):
            if error < DEAD_ERROR:
                graph.add_node(qubit, error=error)
        for pair, error in sorted(self.pair_errors.items()):
            if error < DEAD_ERROR and all(qubit in graph for qubit in pair):
                graph.add_edge(*pair, error=error)
        return graph

    def _region(self, start: int, size: int) -> set[int]:
        """Grow a connected set of qubits, each time by the neighbour that adds the least error."""
        graph, region = self._graph, {start}
        while len(region) < size and (edges := list(nx.edge_boundary(graph, region, data="error"))):
            region.add(min((error + graph.nodes[q]["error"], q) for _, q, error in edges)[1])
        return region


def _error_of(region: Any) -> float:
    tree = nx.minimum_spanning_tree(region, weight="error")
    return float(tree.size("error") + sum(error for _, error in tree.nodes("error")))


def _walk(graph: Any) -> list[int]:
    """Return the nodes depth first, from one with the fewest neighbours, as from a line's end."""
    ordered = nx.empty_graph(sorted(graph, key=lambda node: (graph.degree[node], node)))
    ordered.add_edges_from(sorted(graph.edges))
    return list(nx.dfs_preorder_nodes(ordered))


def _narrow(gates: Iterable[Gate]) -> Iterator[Gate]:
    """Yield the gates, with those on more than two qubits split up."""
    for gate in gates:
        if len(gate.qubits) <= 2:
            yield gate
            continue
        line = cirq.LineQubit.range(len(gate.qubits))
        for part in cirq.flatten_to_ops(cirq.quantum_shannon_decomposition(line, gate.parameter)):
            if qubits := tuple(gate.qubits[qubit.x] for qubit in part.qubits):
                yield Gate("unitary", qubits, cirq.unitary(part))


def _pulses(matrix: Matrix, names: frozenset[str]) -> Pulses:
    """Return the pulses that make Rz(after)·Ry(turn)·Rz(before), up to a phase."""
    before, turn, after = cirq.deconstruct_single_qubit_matrix_into_angles(matrix)
    twist = [("rz", before + after)] if abs(np.sin((before + after) / 2)) > TOLERANCE else []
    if abs(np.sin(turn / 2)) < TOLERANCE and ("rz" in names or not twist):
        return twist
    if "gpi" in names:
        return [("gpi2", -before), ("gpi", (after - before - turn) / 2), ("gpi2", after)]
    if "r" not in names:  # Rigetti turns about X by right angles only
        return [("rz", before), ("rx", -pi / 2), ("rz", -turn), ("rx", pi / 2), ("rz", after)]
    axis = pi / 2 - before
    if "rz" in names or not twist:
        return [("r", (turn, axis)), *twist]
    return [("r", (turn - pi, axis)), ("r", (pi, (after + pi / 2 + axis) / 2))]
