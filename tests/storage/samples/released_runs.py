"""The programs whose files are in `release-0.1/`, and the script that wrote those.

They were written by commit 28866ab, with Python 3.11, Mitiq 1.1, Cirq 1.6 and Qiskit 2:

    PYTHONPATH=<a checkout of 28866ab>:tests python tests/storage/samples/released_runs.py

Never write them again with later code. Leave the programs as they are too: a version 1 checkpoint
knows a run by its circuit, its observable, and the bytecode of `own_folding`.
"""

import contextlib
import json
import pickle
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path

import cirq
import numpy as np
import pytest
import toy
from mitiq import Observable, PauliString
from mitiq.interface import convert_to_mitiq
from mitiq.zne.scaling import fold_all, fold_gates_at_random, fold_global
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

import mitiq_mixed as mm

FOLDER = Path(__file__).with_name("release-0.1")

A, B = cirq.LineQubit.range(2)
IN_CIRQ = cirq.Circuit(cirq.ry(0.7)(A), cirq.CNOT(A, B), cirq.rx(0.4)(B), cirq.rz(0.2)(A))
IN_QISKIT = QuantumCircuit(2)
IN_QISKIT.ry(0.7, 0)
IN_QISKIT.cx(0, 1)
IN_QISKIT.rx(0.4, 1)
IN_QISKIT.rz(0.2, 0)
IN_QASM = """OPENQASM 3.0;
include "stdgates.inc";
qubit[2] q;
ry(0.7) q[0];
cx q[0], q[1];
rx(0.4) q[1];
"""
THREE_GROUPS = Observable(
    PauliString("ZZ"),
    PauliString("ZI", 0.25),
    PauliString("XX", -0.5),
    PauliString("YY", 0.3),
    PauliString("II", 2),
)
QISKITS_GROUPS = SparsePauliOp(["ZZ", "IZ", "XX", "II"], [1, 0.25, -0.5, 2])


class Outage(Exception):
    pass


@dataclass
class Log:
    """The mode and shots of each call. The device fails after `limit` of them."""

    limit: int | None = None
    calls: list = field(default_factory=list)

    def add(self, mode, shots):
        if len(self.calls) == self.limit:
            raise Outage
        self.calls.append([mode, shots])


def counts_device(log, seed):
    device = mm.simulated_device(
        gate_error=0.02, gamma=0.1, logical_shot_time=1, physical_shot_time=0.01, seed=seed
    )

    def logged(name, mode):
        def sample(circuit, shots) -> mm.Counts:
            log.add(name, shots)
            return mode.executor(convert_to_mitiq(circuit)[0], shots=shots)

        return mm.Mode(sample, noise=0.08 * toy.NOISE[name], shot_time=toy.SHOT_TIME[name])

    return mm.DualExecutor(
        logical=logged("logical", device.logical), physical=logged("physical", device.physical)
    )


def estimates_device(log, seed):
    def make(name):
        draw = toy.Sampled(name, np.random.default_rng(seed))

        def estimate(circuit, shots) -> mm.Estimate:
            log.add(name, shots)
            return draw(circuit, shots)

        return estimate

    return toy.device(make)


def floats_device(log, seed):
    def make(name):
        draw = toy.Sampled(name, np.random.default_rng(seed))

        def mean(circuit, shots) -> float:
            log.add(name, shots)
            return draw(circuit, shots).value

        return mean

    return toy.device(make, job_overhead=1, noise_offset=0.01)


def matrices_device(log, seed):
    def make(name):
        def state(circuit) -> np.ndarray:
            log.add(name, 0)
            noisy = circuit.with_noise(cirq.depolarize(0.02 * toy.NOISE[name]))
            return cirq.final_density_matrix(noisy, dtype=np.complex128)

        return state

    return toy.device(make)


def cirq_sampler_device(log, seed):
    return toy.device(lambda _: mm.backends.CirqExecutor(cirq.Simulator(seed=seed)))


def aer_device(log, seed):
    return toy.device(lambda _: mm.backends.QiskitExecutor(AerSimulator(seed_simulator=seed)))


def gate_noise_device(log, seed):
    device = counts_device(log, seed)
    return mm.DualExecutor(
        logical=replace(device.logical, noise=mm.GateNoise({1: 0.002, 2: 0.004})),
        physical=replace(device.physical, noise=mm.GateNoise({1: 0.02, 2: 0.04})),
    )


def own_folding(circuit, scale):
    return circuit + (cirq.inverse(circuit) + circuit) * int(scale // 2)


FIXED = partial(mm.MixedRichardsonFactory, [1], [1, 3], shots=300)


@dataclass(frozen=True)
class Program:
    """A user's script, which the device stopped after `stopped_at` calls, if that is given."""

    factory: Callable = FIXED
    circuit: object = field(default_factory=lambda: IN_CIRQ)
    observable: object = field(default_factory=lambda: THREE_GROUPS)
    device: Callable = counts_device
    scale_noise: Callable = fold_global
    num_to_average: int = 1
    stopped_at: int | None = None

    def run(self, path, log, seed, **options):
        factory = self.factory(checkpoint=path, **options)
        device = self.device(log, seed)
        return factory.run(
            self.circuit, device, self.observable, self.scale_noise, self.num_to_average
        )


ADAPTIVE = partial(mm.MixedFactory, budget=2000)
BARE = {"circuit": toy.CIRCUIT, "observable": None}
FRACTIONAL = {
    "factory": partial(mm.MixedPolyFactory, [1], [1.5, 2.2, 3], 2, shots=300),
    "observable": Observable(PauliString("ZZ")),
    "num_to_average": 2,
}
PROGRAMS = {
    "cirq": Program(),
    "cirq-stopped": Program(scale_noise=fold_all, stopped_at=4),
    "cirq-sampler": Program(device=cirq_sampler_device),
    "qiskit": Program(circuit=IN_QISKIT, observable=QISKITS_GROUPS, device=gate_noise_device),
    "qiskit-stopped": Program(circuit=IN_QISKIT, stopped_at=5),
    "qiskit-aer": Program(circuit=IN_QISKIT, observable=QISKITS_GROUPS, device=aer_device),
    "openqasm": Program(circuit=IN_QASM, observable=Observable(PauliString("ZZ"))),
    "matrices": Program(partial(mm.MixedExpFactory, [1], [1, 3]), device=matrices_device),
    "matrices-stopped": Program(
        partial(mm.MixedRichardsonFactory, [1], [1, 3]), device=matrices_device, stopped_at=2
    ),
    "estimates": Program(device=estimates_device, **BARE),
    "floats-stopped": Program(device=floats_device, stopped_at=5, **BARE),
    "own-function": Program(scale_noise=own_folding),
    "own-function-stopped": Program(scale_noise=own_folding, stopped_at=7),
    "partial": Program(
        scale_noise=partial(fold_gates_at_random, fidelities={"single": 0.99, "double": 0.95}),
        **FRACTIONAL,
    ),
    "fractional": Program(scale_noise=fold_gates_at_random, **FRACTIONAL),
    "fractional-stopped": Program(scale_noise=fold_gates_at_random, stopped_at=3, **FRACTIONAL),
    "adaptive": Program(ADAPTIVE, IN_QISKIT, QISKITS_GROUPS, scale_noise=fold_gates_at_random),
    "adaptive-stopped": Program(ADAPTIVE, device=estimates_device, stopped_at=7, **BARE),
}
CALIBRATIONS = {
    "calibration": {"observable": Observable(PauliString("ZZ"))},
    "calibration-ideal": {"observable": Observable(PauliString("ZZ")), "ideal": np.cos(0.4)},
}


def by_hand(path, device):
    return FIXED(checkpoint=path).by_hand(IN_CIRQ, device, THREE_GROUPS)


def calibrated(name, path, log, seed):
    device = counts_device(log, seed)
    return mm.calibrate(IN_CIRQ, device, budget=1e5, checkpoint=path, **CALIBRATIONS[name])


def described(job):
    return [job.id, job.mode, job.scale, job.shots]


def members(result):
    """Return all that a result shows to its user, as JSON would give it back."""
    shown = {name: item for name, item in asdict(result).items() if not name.startswith("_")}
    if isinstance(result, mm.MixedResult):
        shown["intervals"] = [result.interval(0.5), result.interval(0.999)]
    return json.loads(json.dumps(shown))


def assert_holds(found, stored):
    """A later release may add members, but keeps those that were stored."""
    if isinstance(stored, dict):
        for name in stored:
            assert_holds(found[name], stored[name])
    elif isinstance(stored, list):
        for one, other in zip(found, stored, strict=True):
            assert_holds(one, other)
    else:
        assert found == (pytest.approx(stored, rel=1e-12) if isinstance(stored, float) else stored)


def write_checkpoints():
    for name, program in PROGRAMS.items():
        log, facts = Log(program.stopped_at), {}
        with contextlib.suppress(Outage):
            factory = program.run(FOLDER / f"{name}.jsonl", log, seed=1)
            facts = {"value": factory.reduce(), "points": members(factory.result)["points"]}
        assert bool(facts) == (program.stopped_at is None)
        yield name, {"calls": log.calls, **facts}

    for name in CALIBRATIONS:
        device = calibrated(name, FOLDER / f"{name}.jsonl", log := Log(), seed=1)
        yield name, {"calls": log.calls, "noise": [device.logical.noise, device.physical.noise]}

    device = counts_device(Log(), seed=1)
    run = by_hand(FOLDER / "by-hand.jsonl", device)
    handed_out = run.jobs()
    for job in handed_out[::2]:
        run.record(job.id, getattr(device, job.mode)(job.circuit, shots=job.shots))
    done, outstanding = handed_out[::2], run.jobs()
    yield "by-hand", {"done": [*map(described, done)], "out": [*map(described, outstanding)]}


def write_results():
    device, factory = toy.exact_device()[0], mm.MixedFactory(budget=2000)
    plan = factory.plan(toy.CIRCUIT, device)
    factory.run(toy.CIRCUIT, device).reduce()
    unsized = [mm.Point("physical", scale, scale, 1 - scale / 10) for scale in (1, 3)]
    results = {"adaptive": factory.result, "unsized": mm.MixedRichardsonFactory.combine(unsized)}
    for name, result in results.items():
        result.save(FOLDER / f"{name}.json")
        yield f"{name}.json", members(result)

    comparison = mm.compare(toy.CIRCUIT, device, budget=500, true_value=1, repeats=2)
    values = {"result": factory.result, "point": unsized[0], "plan": plan, "comparison": comparison}
    for name, value in values.items():
        (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(value))
        yield f"{name}.pickle", members(value)

    guess = toy.device(toy.Exact, noise=mm.GateNoise({1: 0.03}))
    device = mm.calibrate(toy.CIRCUIT, guess, budget=1e5, ideal=1)
    modes = device.logical, device.physical
    for mode in modes:
        mode.executor.calls.clear()
    (FOLDER / "device.pickle").write_bytes(pickle.dumps(device))
    yield "device.pickle", [[mode.noise(toy.CIRCUIT), mode.noise_uncertainty] for mode in modes]


if __name__ == "__main__":
    FOLDER.mkdir()
    facts = [*write_checkpoints(), *write_results()]
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(found)}" for name, found in facts)
    (FOLDER / "facts.json").write_text(f"{{\n{lines}\n}}\n")
