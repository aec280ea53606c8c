"""A run is killed at random moments, against a provider whose queue outlives it in files."""

import multiprocessing
import os
import pickle
import random
import signal
import sys
from dataclasses import dataclass
from pathlib import Path

import cirq
import cirq_ionq
import pytest
from clouds import Cloud, ionq_sampler
from mitiq import zne

from mitiq_mixed import DualExecutor, MixedFactory, Mode
from mitiq_mixed.backends import CirqExecutor

KILLS = 20
BUDGET = 60
SHOT_TIMES = {"logical": 0.05, "physical": 0.01}

A, B = cirq.LineQubit.range(2)
CIRCUIT = cirq.Circuit(cirq_ionq.GPI2Gate(phi=0.1)(A), cirq_ionq.MSGate(phi0=0, phi1=0.2)(A, B))


@dataclass
class CloudInFiles(Cloud):
    folder: Path = None

    def __post_init__(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        for path in sorted(self.folder.glob("*.job")):
            self.jobs.update([pickle.loads(path.read_bytes())])

    def accept(self, *job):
        job_id = super().accept(*job)
        (self.folder / "new").write_bytes(pickle.dumps((job_id, self.jobs[job_id])))
        (self.folder / "new").rename(self.folder / f"{len(self.jobs):04}.job")
        return job_id


def script(folder):
    """Run an adaptive plan of several rounds, with both modes at the provider."""
    clouds = {name: CloudInFiles(folder=folder / name) for name in SHOT_TIMES}
    modes = {
        name: Mode(
            CirqExecutor(ionq_sampler(clouds[name])), noise=noise, shot_time=SHOT_TIMES[name]
        )
        for name, noise in (("logical", 0.02), ("physical", 0.2))
    }
    factory = MixedFactory(budget=BUDGET, checkpoint=folder / "run.jsonl")
    observable = cirq.Z(A) + cirq.Z(A) * cirq.Z(B)
    zne.execute_with_zne(CIRCUIT, DualExecutor(**modes), observable, factory=factory)
    return factory.result, clouds


class Moments:
    """Counts the lines that run where jobs are sent, logged and read, and dies at one of them."""

    WATCHED = (
        "provider_queue.py",
        "checkpoint.py",
        "provider_job.py",
        "providers.py",
        "test_kill.py",
    )

    def __init__(self, fatal=None):
        self.count, self.fatal = 0, fatal

    def enter(self, frame, *_):
        return self.step if frame.f_code.co_filename.endswith(self.WATCHED) else None

    def step(self, *_):
        self.count += 1
        if self.count == self.fatal:
            os.kill(os.getpid(), signal.SIGKILL)
        return self.step

    def run(self, folder):
        earlier = sys.gettrace()
        sys.settrace(self.enter)
        try:
            return script(folder)
        finally:
            sys.settrace(earlier)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.skipif(not hasattr(os, "fork"), reason="It needs fork and SIGKILL.")
def test_a_killed_run_submits_no_job_twice_and_counts_every_shot(tmp_path):
    expected, untroubled = script(tmp_path / "first")  # which also runs the lines of any import
    whole = Moments()
    whole.run(tmp_path / "counted")
    for fatal in random.Random(1).sample(range(1, whole.count), KILLS):
        folder = tmp_path / str(fatal)
        child = multiprocessing.get_context("fork").Process(
            target=Moments(fatal).run, args=[folder]
        )
        child.start()
        child.join()
        assert child.exitcode == -signal.SIGKILL
        result, clouds = script(folder)
        for name, cloud in clouds.items():
            assert cloud.billed == sum(point.shots for point in result.points if point.mode == name)
            assert len(cloud.jobs) == len(untroubled[name].jobs)
        assert sum(SHOT_TIMES[name] * cloud.billed for name, cloud in clouds.items()) <= BUDGET
        assert result.value == pytest.approx(expected.value)
