"""A run by hand, for a queue that takes days. Each visit could be a new Python process.

A visit hands in the outcomes that have come back, and submits the jobs that are new. Here the
"queue" is a folder, and the embedded device answers at once.
"""

import json
import tempfile
from pathlib import Path

import cirq
from mitiq import Observable, PauliString

from mitiq_mixed import Counts, MixedFactory, simulated_device

A, B = cirq.LineQubit.range(2)
CIRCUIT = cirq.Circuit([cirq.H(A), cirq.CNOT(A, B)] + [cirq.CZ(A, B)] * 20)  # a Bell state
OBSERVABLE = Observable(PauliString("ZZ"), PauliString("XX"))  # 2 without noise
DEVICE = simulated_device(
    gate_error=0.02, gamma=0.1, logical_shot_time=0.1, physical_shot_time=0.001, seed=1
)


def submit(job, queue):
    """Stand in for your provider: run the job, and leave its counts under its id."""
    result = getattr(DEVICE, job.mode)(job.circuit, shots=job.shots)
    answer = {"counts": result.get_counts(), "qubits": result.qubit_indices}
    (queue / f"{job.id}.json").write_text(json.dumps(answer))


def visit(folder):
    """Move the run on as far as the queue allows. Return the result, once there is one."""
    factory = MixedFactory(budget=60, checkpoint=folder / "bell.jsonl")
    run = factory.by_hand(CIRCUIT, DEVICE, OBSERVABLE)

    for answer in folder.glob("*.json"):  # in any order; one that is handed in again counts once
        run.record(answer.stem, Counts(**json.loads(answer.read_text())))

    jobs = run.jobs()
    for job in jobs:
        if not (folder / f"{job.id}.json").exists():
            print(f"submit {job.id}: {job.shots} {job.mode} shots at scale {job.scale:g}")
            submit(job, folder)
    return None if jobs else run.result()


def main():
    with tempfile.TemporaryDirectory() as folder:
        while (result := visit(Path(folder))) is None:
            print("... quit Python, and come back tomorrow ...")
    print(f"\n{result}")


if __name__ == "__main__":
    main()
