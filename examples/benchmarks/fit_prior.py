"""Fit the numbers of MixedFactory's prior, and write them to `mitiq_mixed/_model/decay/fitted.py`.

It lowers the sum of three losses, which `losses` gives, over measurements of the simulated devices
in `devices.py`. A simulation has only the flaws that we gave it, so the numbers in
`HARDWARE` are fitted to measured curves too. Without `--measured`, they keep their values.
"""

import argparse
import csv
from collections import Counter
from functools import partial
from itertools import groupby
from pathlib import Path

import devices
import numpy as np
from cases import Case, cases_of, published
from runs import pool_of
from scipy.special import ndtr, softmax

from mitiq_mixed._model.decay import fitted
from mitiq_mixed._model.decay.conditioning import Conditioned
from mitiq_mixed._model.decay.drawing import draw
from mitiq_mixed._model.decay.mixture import mixture_quantiles
from mitiq_mixed._model.decay.model import DecayModel
from mitiq_mixed._model.decay.posterior import damped, sample_for
from mitiq_mixed._model.decay.prior import Prior
from mitiq_mixed._model.decay.sampling import Sample
from mitiq_mixed._model.fit import Z_SCORES
from mitiq_mixed._model.points import Data, Sites

HARDWARE = (
    "signal_to_noise",
    "noise_faint_penalty",
    "steep_penalty",
    "readout",
    "bias",
    "disorder",
    "disorder_tail",
    "fold_excess",
    "fold_excess_std",
    "drift",
    "partial_fold",
    "scatter",
    "scatter_tail",
)

FIRST_SEED = 1000
"""The benchmarks and the tests use the devices below this seed."""

DEVICES = {
    devices.one_curve: 300,
    devices.correcting: 300,
    devices.detecting: 200,
    devices.uncalibrated: 150,
}

SET_WEIGHT, MOST_CURVES = 300, 100
"""A measured set counts as so many simulated cases, and is thinned to at most so many curves."""

LOSS_WEIGHTS = np.array([1.0, 2.0, 2.0])
"""How much each of the three losses counts."""

NUDGE, DRAWS, STEPS, LONGEST_STEP, STEEPEST, STIFFNESS = 1e-4, 256, 4, 0.4, 30, 30


def losses(case, prior, nudges):
    """Return three losses for each row of `nudges` to the logarithms of the prior's numbers.

    They are minus the log density at the true value, the estimate's distance from it, and the 95%
    interval's width plus 40 times any miss. The width alone comes last.
    """
    seen = case.model.observe(case.sites, case.data)
    sample = sample_for(prior, seen, DRAWS)
    size = len(sample.log_volume)
    priors = Prior(*np.repeat(np.array(prior) * np.exp(nudges), size, axis=0).T.copy())
    sample = Sample(*(np.tile(part, len(nudges)) for part in sample))
    solved = Conditioned.of(draw(priors, sample, seen), seen)
    probability = softmax(solved.log_weight.reshape(-1, size), axis=1)
    miss = seen.centre + seen.unit * solved.mean.reshape(-1, size) - case.truth
    std = seen.unit * np.sqrt(solved.variance.reshape(-1, size))

    # Student's tails, so that one case that no hypothesis reaches cannot rule the fit.
    density = np.sum(probability * (1 + (miss / std) ** 2 / 20) ** -10.5 / std, axis=1)
    distance = np.abs(np.sum(damped(probability, miss, std**2) * miss, axis=1))
    # A nudge moves each end of the interval by the probability that crosses it, over its density.
    ends = np.interp([-1.96, 1.96], Z_SCORES, mixture_quantiles(probability[0], miss[0], std[0]))
    scores = (ends[:, None, None] - miss) / std
    below = np.sum(probability * ndtr(scores), axis=2)
    slope = np.exp(-(scores[:, 0] ** 2) / 2) / std[0] @ probability[0] / np.sqrt(2 * np.pi)
    low, high = ends[:, None] - (below - below[:, :1]) / np.maximum(slope, 1e-12)[:, None]
    interval = high - low + 40 * (np.maximum(low, 0) + np.maximum(-high, 0))
    return -np.log(density), distance, interval, high - low


def step(pool, prior, names, simulated, measured):
    """Return a natural-gradient step for the logarithms of the numbers with these `names`."""
    free = np.eye(len(prior))[np.isin(prior._fields, names)]
    nudges, cases = NUDGE * np.vstack([np.zeros(len(prior)), free]), simulated + measured
    found = np.array(
        list(pool.map(partial(losses, prior=prior, nudges=nudges), cases, chunksize=25))
    )
    kinds, weights = np.array([case.kind for case in cases]), np.ones(len(cases))
    print(", ".join(f"{k} {found[kinds == k, 0, 0].mean():.3f}" for k in dict.fromkeys(kinds)))

    # A simulated case is measured against its own interval, and a measured one against its set.
    units = found[:, 3, :1] * [0.25, 1.0]
    for name, count in Counter(case.kind for case in measured).items():
        units[kinds == name] = found[kinds == name, 1:3, 0].mean(axis=0)
        weights[kinds == name] = SET_WEIGHT / count
    found[:, 1:3] /= units[..., None]
    slopes = np.clip((found[:, :3, 1:] - found[:, :3, :1]) / NUDGE, -STEEPEST, STEEPEST)
    weighted = (np.outer(weights, LOSS_WEIGHTS)[..., None] * slopes).reshape(-1, len(free))
    information = weighted.T @ slopes.reshape(-1, len(free)) + STIFFNESS * np.eye(len(free))
    change = -np.linalg.solve(information, weighted.sum(axis=0))
    return np.clip(change, -LONGEST_STEP, LONGEST_STEP) @ free


def fit(pool, simulated, measured, prior, steps, names):
    """Step in turn in the two groups of numbers, and return the mean of the later steps."""
    others = [name for name in names if name not in HARDWARE]
    hardware, path = [name for name in names if name in HARDWARE], []
    for _ in range(steps):
        if others:
            prior = Prior(*(prior * np.exp(step(pool, prior, others, simulated, []))))
        if hardware and measured:
            prior = Prior(*(prior * np.exp(step(pool, prior, hardware, simulated, measured))))
        path.append(np.log(prior))
    return Prior(*np.exp(np.mean(path[steps // 2 :], axis=0)))


def simulate(kind, seed):
    return cases_from(devices.draw(kind, seed), seed)


def cases_from(device, seed):
    tables = cases_of([device], seed, published) if "logical" in device.modes else []
    return cases_of([device] * 2, seed) + tables


def read_measured(path):
    """Return the curves of a table with a row for each point, as `docs/method.md` describes it."""
    sets = {}
    with path.open(newline="") as file:
        for (name, _), rows in groupby(csv.DictReader(file), lambda r: (r["set"], r["curve"])):
            sets.setdefault(name, []).append(measured_case(name, list(rows)))
    return [case for cases in sets.values() for case in cases[:: -(-len(cases) // MOST_CURVES)]]


def measured_case(name, rows):
    columns = ("scale", "noise", "value", "std_error", "noise_uncertainty", "truth", "asymptote")
    scale, noise, value, std_error, doubt, truth, asymptote = (
        np.array([float(row[column] or "nan") for row in rows]) for column in columns
    )
    physical = np.array([row["mode"] == "physical" for row in rows])
    noise /= (noise / scale)[physical][0]
    sites = Sites(physical.astype(int), scale, noise, doubt * noise * ~physical, 0 * noise)
    data = Data(np.ones(len(rows), dtype=int), value, std_error**2, np.nan * value, scale < 0)
    return Case(name, DecayModel(asymptote[0]), sites, data, truth[0])


def source_of(prior):
    numbers = "".join(f"    {name}={value:.3g},\n" for name, value in prior._asdict().items())
    return (
        Path(fitted.__file__).read_text().partition("FITTED")[0] + f"FITTED = Prior(\n{numbers})\n"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--measured", type=Path, help="a CSV table of measured curves")
    parser.add_argument("--only", nargs="+", choices=Prior._fields, help="the numbers to fit")
    parser.add_argument("--quick", action="store_true", help="a small size, which writes nothing")
    args = parser.parse_args()
    counts = dict.fromkeys(DEVICES, 1) if args.quick else DEVICES
    seeds = [(kind, FIRST_SEED + seed) for kind, count in counts.items() for seed in range(count)]
    measured = read_measured(args.measured) if args.measured else []
    with pool_of(args.quick) as pool:
        simulated = [
            case for cases in pool.map(simulate, *zip(*seeds, strict=True)) for case in cases
        ]
        steps, names = 1 if args.quick else STEPS, args.only or Prior._fields
        prior = fit(pool, simulated, measured, fitted.FITTED, steps, names)
    print(source_of(prior))
    if not args.quick:
        Path(fitted.__file__).write_text(source_of(prior))


if __name__ == "__main__":
    main()
