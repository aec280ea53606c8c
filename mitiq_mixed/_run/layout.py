"""Compiling an experiment once, before it is folded, for a device that leaves that to us."""

import json
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from mitiq_mixed._circuits.fingerprint import digest
from mitiq_mixed._circuits.front_end import FrontEnd, front_end_of, lacking
from mitiq_mixed._circuits.observables import PauliSum, pauli_sum
from mitiq_mixed._circuits.sdk import sdk_of_circuit
from mitiq_mixed._diagonal import Diagonal
from mitiq_mixed._executors.backend import Backend
from mitiq_mixed._executors.mode import ModeSpec
from mitiq_mixed._records import Round
from mitiq_mixed._run.experiment import Experiment
from mitiq_mixed._storage.checkpoint import Checkpoint


def laid_out(
    experiment: Experiment, modes: Mapping[str, ModeSpec], checkpoint: Checkpoint | None
) -> Experiment:
    """Return the experiment on the qubits of the physical mode, or else of the first such mode.

    Circuits on the same qubits all start where the longest of them does best. So a sweep runs on
    one set of qubits, and shares its readout probes.
    """
    backends = [modes[name]._backend for name in sorted(modes, key=lambda name: name != "physical")]
    backend = next((each for each in backends if each and each.lays_out), None)
    if backend is None or experiment.observables is None:
        return experiment
    circuits, observables = list(experiment.circuits), list(experiment.observables)
    alike: defaultdict[object, dict[int, FrontEnd]] = defaultdict(dict)
    for index, given in enumerate(experiment.circuits):
        with experiment.naming(index):
            circuit = sdk_of_circuit(given).with_qubits_of(given, experiment.circuits)
            if backend.needs_layout(circuit):
                front_end = front_end_of(circuit)
                alike[front_end.register][index] = front_end
    for front_ends in alike.values():
        qubits = _qubits_for(front_ends.values(), backend, checkpoint)
        moved: dict[object, Any] = {}  # so that equal observables stay one object
        for index, front_end in front_ends.items():
            with experiment.naming(index):
                try:
                    circuits[index], labels = backend.lay_out(front_end.copy(), qubits)
                except ValueError as error:
                    if checkpoint is not None:
                        error.add_note(
                            "A checkpoint keeps its qubits. For others, give a new path."
                        )
                    raise
                keys = {(id(each), *labels.items()): each for each in observables[index]}
                moved |= {
                    k: _moved(o, front_end, labels) for k, o in keys.items() if k not in moved
                }
                observables[index] = [moved[id(o), *labels.items()] for o in observables[index]]
    return replace(experiment, circuits=circuits, observables=observables)


def _qubits_for(
    front_ends: Collection[FrontEnd], backend: Backend, checkpoint: Checkpoint | None
) -> Sequence[int]:
    """Choose qubits, or take those that a checkpoint has noted for one of the circuits.

    After a recalibration other qubits may be better, but the shots and jobs so far are on these.
    The note is a round without orders, filed under the circuit as the user gave it.
    """
    longest = max(front_ends, key=lambda each: each.gates).copy()
    if checkpoint is None:
        return backend.choose_qubits(longest)
    keys = dict.fromkeys(digest((backend.name, each.content()))[:32] for each in front_ends)
    with checkpoint.opened():
        notes = {key: rounds[0].settings for key in keys if (rounds := checkpoint.rounds(key))}
        chosen = next(iter(notes.values()), None) or json.dumps(backend.choose_qubits(longest))
        note = Round("layout", "", "", chosen, {}, ())
        checkpoint.append([(key, note) for key in keys if key not in notes])
    return tuple(json.loads(chosen))


def _moved(observable: Any, front_end: FrontEnd, labels: Mapping[int, int]) -> Any:
    """Return an observable of the user's circuit on the labels at which its qubits end."""
    if isinstance(observable, Diagonal):
        if missing := [qubit for qubit in observable.qubits if qubit not in labels]:
            raise lacking(missing, f"the qubits {list(labels)}")
        return replace(observable, qubits=[labels[qubit] for qubit in observable.qubits])
    read = pauli_sum(observable)
    placed = read if read.is_laid_out else PauliSum(front_end.place(read))
    return PauliSum(placed.on(labels), is_laid_out=True)
