"""How far MixedFactory lands from the truth on simulated workloads, and whether it knows."""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import cirq
import numpy as np
from mitiq import zne
from mitiq.zne.scaling import fold_global
from scipy.stats import gmean
from tabulate import tabulate
from tqdm import tqdm
from workloads import STOCHASTIC, workload

from mitiq_mixed import DualExecutor, Estimate, MixedFactory, Mode, theory

SCALES = range(1, 42, 2)
PROBE = cirq.Circuit(cirq.X(cirq.q(0)))  # its length after folding is the scale
LOGICAL, PHYSICAL = 0, 1
BUDGETS = 10.0 ** np.arange(3, 7)  # in unfolded logical shots
RIVAL_BUDGETS = 10.0 ** np.arange(3, 9)
TARGET = 0.01  # of the observable's range


def device(load, rng):
    """Return a device that adds shot noise to the workload's exact curves."""

    def run(row, circuit, shots) -> Estimate:
        at = row, len(circuit) // 2
        std_error = np.sqrt(max(load.variance[at], 1e-12) / shots)
        return Estimate(rng.normal(load.mean[at], std_error), std_error)

    return DualExecutor(
        logical=Mode(partial(run, LOGICAL), noise=load.gamma, shot_time=1),
        physical=Mode(partial(run, PHYSICAL), noise=1, shot_time=load.time_ratio),
    )


def runs(load, rng, repeats, **options):
    factory = MixedFactory(**options)
    for _ in range(repeats):
        zne.execute_with_zne(PROBE, device(load, rng), factory=factory, scale_noise=fold_global)
        yield factory.result


def trial(load, rng, repeats, **options):
    """Return the real and the stated RMS error, the coverage, and the share of runs that warn."""
    rows = []
    for result in runs(load, rng, repeats, **options):
        miss, (low, high) = result.value - load.ideal, result.interval()
        rows.append([miss**2, result.error**2, low <= load.ideal <= high, bool(result.warnings)])
    real, stated, covered, warned = np.mean(rows, axis=0)
    return np.sqrt(real), np.sqrt(stated), covered, warned


def richardson(load, modes, scales, budgets):
    """Return the exact RMSE of Richardson extrapolation at optimal shots."""
    modes, scales = np.array(modes), np.array(scales)
    weights = theory.richardson_weights(scales * np.array([load.gamma, 1])[modes])
    times = scales * np.array([1, load.time_ratio])[modes]
    bias = weights @ load.mean[modes, scales // 2] - load.ideal
    cost = np.abs(weights) @ np.sqrt(load.variance[modes, scales // 2] * times)
    return np.sqrt(bias**2 + cost**2 / budgets)


def measure(seed, channels, repeats):
    warnings.simplefilter("ignore")
    load, rng = workload(seed, SCALES, channels), np.random.default_rng(seed)
    run = partial(trial, load, rng, repeats)
    real, stated, covered, warned = np.transpose([run(budget=budget) for budget in BUDGETS])
    target = TARGET * np.ptp(load.bounds)
    aimed = runs(load, rng, repeats, target_error=target)
    met = [(result.value - load.ideal) / target for result in aimed if result.error <= target]
    record = {
        "channel": load.channel,
        "gamma": load.gamma,
        "real": real,
        "width": stated / real,
        "covered": covered,
        "warned": warned,
        "met": met,
        "share met": len(met) / repeats,
        "floor": np.sqrt(load.variance[LOGICAL, 0] / BUDGETS),
        "paper": richardson(load, [LOGICAL, PHYSICAL, PHYSICAL], [1, 1, 3], RIVAL_BUDGETS),
        "Richardson": richardson(load, [LOGICAL] * 3, [1, 3, 5], RIVAL_BUDGETS),
    }
    if helps(record):
        record["logical only"] = [run(budget=b, only="logical")[0] for b in RIVAL_BUDGETS]
    return record


def helps(record):
    return record["gamma"] < 0.3 and record["channel"] in STOCHASTIC


def column(records, name):
    return np.array([record[name] for record in records])


def show(title, rows, headers):
    print(f"\n{title}\n\n{tabulate(rows, headers, 'github', floatfmt='.2f')}")


def report_errors(records):
    floor, ours = (gmean(column(records, name)) for name in ("floor", "real"))
    rivals = {n: gmean(column(records, n)) for n in ("paper", "logical only", "Richardson")}
    budgets = [f"{budget:,.0f}" for budget in BUDGETS]
    errors = [rmse[: len(BUDGETS)] / floor for rmse in (ours, *rivals.values())]
    show(
        f"RMSE over the shot-noise floor, on {len(records)} workloads with γ < 0.3",
        zip(budgets, *errors, strict=True),
        ["budget", "MixedFactory", *rivals],
    )
    needed = [
        np.exp(np.interp(-np.log(ours), -np.log(rmse), np.log(RIVAL_BUDGETS), np.nan, np.inf))
        for rmse in rivals.values()
    ]
    show(
        "The time that a rival needs for the same RMSE, over MixedFactory's",
        zip(budgets, *(needed / BUDGETS), strict=True),
        ["budget", *rivals],
    )


def report_honesty(records):
    stochastic = [record for record in records if record["channel"] in STOCHASTIC]
    groups = {
        f"γ from {low} to {high}": [r for r in stochastic if low <= r["gamma"] < high]
        for low, high in [(0.01, 0.3), (0.3, 1), (1, 3)]
    }
    groups |= {c: [r for r in records if r["channel"] == c] for c in (*STOCHASTIC, "coherent")}
    groups = {name: group for name, group in groups.items() if group}
    show(
        "The 95% interval and the stated error",
        [(name, len(group), *interval_figures(group)) for name, group in groups.items()],
        ["", "workloads", "coverage", "at the largest budget", "stated / real", "warned"],
    )
    show(
        "`target_error`: how often it is reported met, and the real RMSE over the target then",
        [(name, *target_figures(group)) for name, group in groups.items()],
        ["", "met", "median", "worst"],
    )


def interval_figures(group):
    covered, width, warned = (column(group, name) for name in ("covered", "width", "warned"))
    return covered.mean(), covered[:, -1].mean(), gmean(width, axis=None), warned.mean()


def target_figures(group):
    met = [np.array(record["met"]) for record in group]
    rmse = [np.sqrt(np.mean(misses**2)) for misses in met if len(misses) > 4] or [np.nan]
    return column(group, "share met").mean(), np.median(rmse), max(rmse)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small size, to see that it runs")
    count, repeats = (2, 1) if parser.parse_args().quick else (120, 25)
    seeds = [*range(count), *range(count // 4)]
    channels = [STOCHASTIC] * count + [("coherent",)] * (count // 4)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        measured = pool.map(partial(measure, repeats=repeats), seeds, channels)
        records = list(tqdm(measured, total=len(seeds), disable=None))
    report_errors([record for record in records if helps(record)])
    report_honesty(records)


if __name__ == "__main__":
    main()
