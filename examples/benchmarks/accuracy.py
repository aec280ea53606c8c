"""How far MixedFactory lands from the truth on simulated devices, and whether it knows."""

import argparse
from functools import partial

import devices
import numpy as np
from cases import has_signal, measure
from runs import pool_of, results
from scipy.stats import gmean
from tabulate import tabulate

from mitiq_mixed import theory
from mitiq_mixed._model.fit import Z_SCORES

RUN_KINDS = devices.KINDS[:5]  # whose modes return no bits, and so need no circuit simulated
BUDGETS = 10.0 ** np.arange(3, 7)  # in unfolded logical shots
RIVAL_BUDGETS = 10.0 ** np.arange(3, 9)
TARGET = 0.01  # of the observable's range
DISTANCES = (3, 5, 7)


def misses(device, found):
    return np.array([result.value - device.ideal for result in found])


def rms(numbers, axis=None):
    return np.sqrt(np.mean(np.square(numbers), axis=axis))


def richardson(device, points):
    """Return the exact RMSE of Richardson on (mode, scale) pairs, at optimal shots."""
    rows = [
        (m.noise_offset + s * m.noise, m.mean[s // 2], m.variance[s // 2] / m.kept[s // 2] * time)
        for m, s in ((device.modes[name], scale) for name, scale in points)
        for time in [s * m.shot_time]
    ]
    noise, mean, cost = np.transpose(rows)
    weights = theory.richardson_weights(noise)
    shot_noise = np.abs(weights) @ np.sqrt(cost) / np.sqrt(RIVAL_BUDGETS)
    return np.hypot(weights @ mean - device.ideal, shot_noise)


def measure_honesty(kind, seed, budgets, repeats):
    """Return a device's real and stated errors at each budget, and how often its intervals hold.

    Runs measure the `RUN_KINDS`. The others are measured at points that are drawn at random, and
    not counted if their signal is gone.
    """
    device, rng, found = devices.draw(kind, seed), np.random.default_rng(seed), []
    for budget in budgets:
        if kind in RUN_KINDS:
            runs = results(device, rng, repeats, budget=budget)
            found.append([(r.value, r.error, *r.interval(), bool(r.warnings)) for r in runs])
            continue
        cases = [measure(np.random.default_rng(seed), device, budget, rng) for _ in range(repeats)]
        fits = [case.model.fit(case.sites, case.data) for case in cases]
        ends = [np.interp([-1.96, 1.96], Z_SCORES, fit.quantiles) for fit in fits]
        found.append(
            [(f.value, f.error, *e, bool(f.warnings)) for f, e in zip(fits, ends, strict=True)]
        )
    if kind not in RUN_KINDS and not has_signal(cases[0], device):
        return None
    value, error, low, high, warned = np.moveaxis(found, -1, 0)
    quietest = next(iter(device.modes.values()))
    return {
        "kind": device.kind,
        "floor": np.sqrt(quietest.variance[0] / quietest.kept[0] / budgets),
        "real": rms(value - device.ideal, axis=1),
        "stated": rms(error, axis=1),
        "held": np.mean((low <= device.ideal) & (device.ideal <= high), axis=1),
        "warned": warned.mean(),
    }


def measure_rivals(kind, seed, budgets, repeats):
    device, rng = devices.draw(kind, seed), np.random.default_rng(seed)
    run, logical = partial(results, device, rng, repeats), device.modes["logical"]
    target = TARGET * np.ptp(device.bounds)
    met = [result for result in run(target_error=target) if result.error <= target]

    def errors(budgets, **options):
        return [rms(misses(device, run(budget=budget, **options))) for budget in budgets]

    return {
        "kind": device.kind,
        "floor": np.sqrt(logical.variance[0] / logical.kept[0] / budgets),
        "MixedFactory": errors(budgets),
        "logical only": errors(np.r_[budgets, 10 * budgets[-1], 100 * budgets[-1]], only="logical"),
        "physical only": errors(budgets, only="physical"),
        "the paper's": richardson(device, [("logical", 1), ("physical", 1), ("physical", 3)]),
        "logical Richardson": richardson(device, [("logical", s) for s in (1, 3, 5)]),
        "share met": len(met) / repeats,
        "over target": rms(misses(device, met)) / target if len(met) > repeats / 3 else 0.0,
    }


def measure_distances(seed, budgets, repeats):
    """Return the RMSE on all modes over that on the best pair of the bare mode and one distance.

    The best pair is picked on one half of the runs and scored on the other, so luck does not count.
    """
    device = devices.draw(devices.correcting, seed, distances=DISTANCES)
    run, ratios = partial(results, device, np.random.default_rng(seed), 2 * repeats), []
    for budget in budgets:
        pairs = [misses(device, run([f"d{d}", "physical"], budget=budget)) for d in DISTANCES]
        halves = rms(np.reshape(pairs, (len(DISTANCES), 2, -1)), axis=2)
        best = rms(halves[halves.argmin(axis=0), [1, 0]])
        ratios.append(rms(misses(device, run(budget=budget))) / best)
    return ratios


def column(records, name):
    return np.array([record[name] for record in records])


def show(title, rows, headers):
    print(f"\n{title}\n\n{tabulate(rows, headers, 'github', floatfmt='.2f')}", flush=True)


def report_errors(kind, records, budgets):
    names = ["MixedFactory", "logical only", "physical only", "the paper's", "logical Richardson"]
    errors = {name: gmean(column(records, name)) for name in names}
    floor, labels = gmean(column(records, "floor")), [f"{budget:,.0f}" for budget in budgets]
    over_floor = [rmse[: len(budgets)] / floor for rmse in errors.values()]
    # The time at which a rival's RMSE is down to MixedFactory's, in the logarithms.
    goal, rivals = -np.log(errors["MixedFactory"]), ["logical only", "logical Richardson"]
    times = [
        np.exp(np.interp(goal, -np.log(rmse), np.log(RIVAL_BUDGETS[: len(rmse)]), np.nan, np.inf))
        for rmse in map(errors.get, rivals)
    ]
    show(
        f"{len(records)} devices, {kind}: RMSE over the floor, and rivals' time for the same RMSE",
        zip(labels, *over_floor, *(times / budgets), strict=True),
        ["budget", *names, *(f"time, {rival}" for rival in rivals)],
    )
    met, worst = column(records, "share met").mean(), column(records, "over target").max()
    print(f"\n`target_error` is met in {met:.0%} of runs. The worst RMSE is {worst:.2f} times it.")


def honesty_row(records):
    real, stated, floor = (gmean(column(records, name)) for name in ("real", "stated", "floor"))
    held, warned = (100 * column(records, name).mean(axis=0) for name in ("held", "warned"))
    return [records[0]["kind"], *held, *stated / real, gmean(real / floor), warned]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["honesty", "rivals", "distances"])
    parser.add_argument("--quick", action="store_true", help="a small size, to see that it runs")
    args = parser.parse_args()
    count, budgets, repeats = (1, BUDGETS[:1], 1) if args.quick else (48, BUDGETS, 8)
    labels = [f"{budget:.0e}" for budget in budgets]
    with pool_of(args.quick) as pool:

        def on_devices(function, *kind, count=count):
            each = partial(function, *kind, budgets=budgets, repeats=repeats)
            return [found for found in pool.map(each, range(count)) if found]

        if args.only in (None, "honesty"):
            held, width = ([f"{name} {x}" for x in labels] for name in ("% held", "stated/real"))
            # Misses fall on few devices, so it takes many devices to count them.
            honesty = partial(on_devices, measure_honesty, count=1 if args.quick else 240)
            show(
                "95% intervals and the stated error, at each budget",
                [honesty_row(honesty(kind)) for kind in devices.KINDS],
                ["", *held, *width, "RMSE/floor", "% warned"],
            )
        for kind in RUN_KINDS[:3] if args.only in (None, "rivals") else ():
            records = on_devices(measure_rivals, kind)
            report_errors(records[0]["kind"], records, budgets)
        if args.only in (None, "distances"):
            ratios = on_devices(measure_distances, count=max(count // 3, 1))
            title = "A bare mode and three distances: RMSE over the best pair's"
            show(title, [gmean(ratios)], labels)


if __name__ == "__main__":
    main()
