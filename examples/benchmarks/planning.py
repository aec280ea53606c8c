"""The CPU time in which MixedFactory plans and fits a whole run, beside Mitiq's ExpFactory.

With `--targets`, how far the device time that a `target_error` takes differs between seeds.
"""

import argparse
import time
import warnings
from functools import partial

import devices
import numpy as np
from mitiq import zne
from runs import PROBE, modes_of, results

from mitiq_mixed import DualExecutor, MixedFactory


def milliseconds(executor, factory):
    """Return the time of a run on a circuit of one gate, whose executors take next to none."""
    start = time.process_time()
    zne.execute_with_zne(PROBE, executor, factory=factory, scale_noise=zne.scaling.fold_global)
    return 1000 * (time.process_time() - start)


def physical_value(dual, circuit) -> float:
    return dual.physical(circuit, shots=10**5).value


def targets(count, seeds):
    """Print the dearest run over the median, and the share on target, for each kind of run."""
    print(f"{'device':16} {'modes':9} {'median time':>12} {'dearest':>8} {'on target':>10}")
    for number in range(count):
        kind = (devices.one_curve, devices.correcting, devices.detecting)[number % 3]
        for names, target in ((None, 0.01), (["physical"], 0.04)):
            rng = np.random.default_rng(number)
            runs = results(devices.draw(kind, number), rng, seeds, names, target_error=target)
            times = [run.runtime for run in runs]
            print(
                f"{kind.__name__:12} {number:3} {'physical' if names else 'all':9} "
                f"{np.median(times):12.3g} {max(times) / np.median(times):7.1f}× "
                f"{np.mean([run.error <= target for run in runs]):10.0%}"
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small size, to see that it runs")
    parser.add_argument("--targets", action="store_true", help="the device time of targets")
    arguments = parser.parse_args()
    if arguments.targets:
        return targets(*((1, 2) if arguments.quick else (9, 100)))
    count = 2 if arguments.quick else 48
    warnings.simplefilter("ignore")
    drawn = (devices.draw(devices.one_curve, seed) for seed in range(count))
    duals = [DualExecutor(**modes_of(device, np.random.default_rng(0))) for device in drawn]

    def times(factory, executors):
        return np.array([min(milliseconds(e, factory) for _ in range(3)) for e in executors])

    plain = [partial(physical_value, dual) for dual in duals]
    peer = np.median(times(zne.ExpFactory([1, 3, 5], asymptote=0.0), plain))
    print(f"Mitiq's ExpFactory, which only fits: median {peer:.1f} ms")
    for options in ({"budget": 1e3}, {"budget": 1e6}, {"target_error": 0.02}):
        factory = MixedFactory(**options)
        ours = times(factory, duals)
        print(
            f"{factory}: median {np.median(ours):.1f} ms, slowest {ours.max():.1f} ms, "
            f"{np.median(ours) / peer:.0f} times Mitiq's"
        )


if __name__ == "__main__":
    main()
