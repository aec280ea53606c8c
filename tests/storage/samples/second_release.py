"""The programs whose files are in `release-4afe6cc/`, and the script that wrote those.

That commit wrote result 2, checkpoint 2 and sweep 1:

    PYTHONPATH=<a checkout of 4afe6cc>:tests python tests/storage/samples/second_release.py

Never write them again with later code.
"""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import cirq
from mitiq.zne.scaling import fold_global
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from storage.samples.released_runs import IN_CIRQ, IN_QISKIT, THREE_GROUPS, A, B, members

import mitiq_mixed as mm

FOLDER = Path(__file__).with_name("release-4afe6cc")


def simulated():
    return mm.simulated_device(
        gate_error=0.03, gamma=0.1, logical_shot_time=0.1, physical_shot_time=0.001, seed=1
    )


def on_cirq():
    executor = mm.backends.CirqExecutor(cirq.DensityMatrixSimulator(seed=1), cirq.depolarize(0.01))
    return mm.Mode(executor, noise=mm.GateNoise({1: 0.01, 2: 0.02}), shot_time=0.001)


def on_aer():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "cx")
    executor = mm.backends.QiskitExecutor(AerSimulator(noise_model=noise, seed_simulator=1))
    return mm.Mode(executor, noise=mm.GateNoise({1: 0, 2: 0.01}), shot_time=0.001)


def alone(mode):
    return mm.MultiExecutor({"physical": mode})


def sweep(checkpoint):
    factory = mm.MixedFactory(budget=300, checkpoint=checkpoint)
    circuits = [cirq.Circuit(), *(IN_CIRQ * steps for steps in (1, 2, 3))]
    factory.sweep(circuits, simulated(), [cirq.Z(A), cirq.Z(A) * cirq.Z(B)])
    return factory


def adaptive(checkpoint):
    return mm.MixedFactory(budget=300, checkpoint=checkpoint).run(
        IN_CIRQ, simulated(), THREE_GROUPS
    )


def twirled(checkpoint):
    factory = mm.MixedRichardsonFactory([], [1, 3], shots=320, checkpoint=checkpoint)
    return factory.run(IN_CIRQ, alone(replace(on_cirq(), twirl=True)), cirq.Z(B), fold_global)


def encoded(checkpoint):
    factory = mm.MixedRichardsonFactory([1], [1, 3], shots=300, checkpoint=checkpoint)
    return factory.run(IN_QISKIT, mm.codes.iceberg(on_aer()), SparsePauliOp("ZZ"))


def calibrated(checkpoint):
    return mm.calibrate(IN_CIRQ, simulated(), THREE_GROUPS, budget=500, checkpoint=checkpoint)


def calibrated_code():
    return mm.calibrate(IN_QISKIT, mm.codes.iceberg(on_aer()), budget=200)


RUNS = {run.__name__: run for run in (adaptive, sweep, twirled, encoded)}
DEVICES = {
    "simulated": (IN_CIRQ, cirq.Z(B)),
    "cirq": (IN_CIRQ, cirq.Z(B)),
    "aer": (IN_QISKIT, SparsePauliOp("ZI")),
    "iceberg": (IN_QISKIT, SparsePauliOp("ZI")),
    "calibrated_code": (IN_QISKIT, SparsePauliOp("ZI")),
}


def facts_of(result):
    if isinstance(result, mm.SweepResult):
        cells = [[members(result[i, j]) for j in range(2)] for i in range(4)]
        return {"runtime": result.runtime, "cells": cells}
    return members(result)


def write():
    factories = {name: run(FOLDER / f"{name}.jsonl") for name, run in RUNS.items()}
    for name, factory in factories.items():
        yield name, facts_of(factory.result)
    for name in ("adaptive", "sweep"):
        factories[name].result.save(FOLDER / f"{name}.json")
    device = calibrated(FOLDER / "calibrated.jsonl")
    yield "calibrated", [mode.noise(IN_CIRQ) for mode in device.modes.values()]
    pickled = {
        "adaptive": factories["adaptive"].result,
        "sweep": factories["sweep"].result,
        "plan": mm.MixedFactory(budget=300).plan(IN_CIRQ, device, THREE_GROUPS),
        "comparison": mm.compare(IN_CIRQ, device, cirq.Z(B), budget=50, true_value=0.7, repeats=2),
        "inputs": [mm.Counts({"01": 3}, [0, 1]), mm.Estimate(0.5, 0.1), mm.Diagonal(abs, [0])],
        "simulated": device,
        "cirq": alone(on_cirq()),
        "aer": alone(on_aer()),
        "iceberg": mm.codes.iceberg(on_aer()),
        "calibrated_code": calibrated_code(),
    }
    for name, value in pickled.items():
        (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(value))
    for name in ("plan", "comparison"):
        yield name, members(pickled[name])


if __name__ == "__main__":
    FOLDER.mkdir()
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(found)}" for name, found in write())
    (FOLDER / "facts.json").write_text(f"{{\n{lines}\n}}\n")
