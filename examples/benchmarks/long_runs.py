"""How long runs scale: both modes at once on a pool, memory with shots, resuming with records."""

import argparse
import tempfile
import time
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cirq
import numpy as np
from mitiq import MeasurementResult, Observable, PauliString, zne

from mitiq_mixed import DualExecutor, Estimate, MixedRichardsonFactory, Mode

CIRCUIT = cirq.Circuit([cirq.X(cirq.q(0))] * 10)


def seconds(executor, factory, observable=None, **options):
    """Return the wall time of one run with the same executor in both modes."""
    device = DualExecutor(
        logical=Mode(executor, noise=0.1, shot_time=1, **options),
        physical=Mode(executor, noise=1, shot_time=0.01, **options),
    )
    start = time.perf_counter()
    zne.execute_with_zne(CIRCUIT, device, observable, factory=factory)
    return time.perf_counter() - start


def side_by_side(sleep):
    def slow(circuit, shots) -> Estimate:
        time.sleep(sleep)
        return Estimate(0.5, 0.1)

    with ThreadPoolExecutor(2) as pool:
        in_line, pooled = (
            seconds(slow, MixedRichardsonFactory([1], [1], shots=100, pool=where))
            for where in (None, pool)
        )
    print(f"Two modes of {sleep:g} s each: {in_line:.2f} s in line, {pooled:.2f} s on a pool")


def memory(shots):
    rng = np.random.default_rng(0)

    def sample(circuit, shots) -> MeasurementResult:
        return MeasurementResult(rng.integers(2, size=(shots, 1)).tolist())

    def peak(total):
        tracemalloc.start()
        factory = MixedRichardsonFactory([1], [1], shots=total // 2)
        seconds(sample, factory, Observable(PauliString("Z")))
        size = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        return size

    few, many = peak(shots // 10), peak(shots)
    print(
        f"Peak memory of the run: {few:.1f} MiB at {shots // 10:,} shots, {many:.1f} MiB at "
        f"{shots:,}, a ratio of {many / few:.2f}"
    )


def resuming(records):
    rng = np.random.default_rng(0)

    def quick(circuit) -> Estimate:
        return Estimate(rng.normal(0.5, 0.1), 0.1)

    def resume(jobs):
        with tempfile.TemporaryDirectory() as folder:
            options = {"shots": 50 * jobs, "checkpoint": Path(folder, "run.jsonl")}
            _writing, *readings = (
                seconds(quick, MixedRichardsonFactory([1], [1], **options), shots_per_call=100)
                for _ in range(4)
            )
        return min(readings)

    few, many = resume(records // 10), resume(records)
    print(
        f"Resuming: {few:.2f} s from {records // 10:,} records, {many:.2f} s from {records:,}, "
        f"a ratio of {many / few:.1f}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small size, to see that it runs")
    shrink = 500 if parser.parse_args().quick else 1
    warnings.simplefilter("ignore")  # these executors are not meant to decay
    side_by_side(1 / shrink)
    memory(10**7 // shrink)
    resuming(10**5 // shrink)


if __name__ == "__main__":
    main()
