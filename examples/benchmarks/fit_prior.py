"""Fit the numbers of MixedFactory's prior, and write them to `mitiq_mixed/_model/prior.py`.

It measures the simulated devices of `devices.py`, and uses no data from hardware. From `START`, it
lowers the sum of two losses over those measurements: minus the log density at the true value, and
the 95% interval's score, which is its width plus 40 times any miss. Both are least for an honest
distribution. Every seed is fixed, so a second run gives the same numbers.
"""

import argparse
import re
from functools import partial
from pathlib import Path

import devices
import numpy as np
from cases import cases_of
from runs import pool_of
from scipy.special import expit, ndtr, softmax

from mitiq_mixed._model import prior as prior_module
from mitiq_mixed._model.fit import Z_SCORES
from mitiq_mixed._model.points import with_weighted
from mitiq_mixed._model.posterior import Conditioned, hypotheses_at, rates_for
from mitiq_mixed._model.prior import LATTICE, Prior
from mitiq_mixed._model.quantiles import mixture_quantiles

START = prior_module.FITTED

FIRST_SEED = 1000
"""The benchmarks and the tests use the devices below this seed."""

DEVICES = {
    devices.one_curve: 240,
    devices.correcting: 200,
    devices.detecting: 120,
    devices.damping: 60,
    devices.cancelling: 150,
    devices.calibrated: 80,
    devices.raw: 100,
    devices.bare: 200,
    devices.elsewhere: 200,
}

NUDGE, NUDGED = 1e-5, 48
"""Slopes come from so small a change to each number, in so many of a case's hypotheses."""

STEEPEST, STIFFNESS, MOMENTUM, MOST_STEPS = 60, 3, 0.5, 40
TAILS = np.array([[0.025], [0.975]])


def measurements(kind, seed):
    """Return two measurements of a device, each with its true value in the model's units."""
    found = []
    for case in cases_of(devices.draw(kind, seed), seed, 2):
        seen = case.model.observe(*with_weighted(case.sites, case.data))
        found.append((seen, (case.truth - seen.centre) / seen.size))
    return found


def log_density(mean, variance, seen, truth):
    """Return each hypothesis's log density at the true value, up to a constant.

    It is blurred by a third of the shot noise, so that values that are exactly 0 cannot rule the
    fit, and has Student's tails, so that a case that no hypothesis reaches cannot either.
    """
    variance = variance + seen.shot_covariance.diagonal().min() / 10
    return -10.5 * np.log1p((mean - truth) ** 2 / variance / 20) - np.log(variance) / 2


def slopes(measurement, prior):
    """Return the derivatives of one measurement's loss by the logarithms of the numbers."""
    seen, truth = measurement
    nodes = (*rates_for(prior, seen), LATTICE[1:])
    log_weight, mean, variance = Conditioned.of(hypotheses_at(prior, seen, *nodes), seen)[:3]
    std, density = np.sqrt(variance), log_density(mean, variance, seen, truth)
    given_data, given_truth = softmax(log_weight), softmax(log_weight + density)
    ends = np.interp([-1.96, 1.96], Z_SCORES, mixture_quantiles(given_data, mean, std))[:, None]
    below = ndtr((ends - mean) / std)
    height = given_data * np.exp(-(((ends - mean) / std) ** 2) / 2) / np.sqrt(2 * np.pi)

    # Nudge the hypotheses that matter most, to the density or to an end of the interval.
    at_ends = given_data * np.abs(below - TAILS) + height / 2
    share = (given_data + given_truth + np.sum(at_ends.T / at_ends.sum(axis=1), axis=1)) / 4
    chosen = np.searchsorted(np.cumsum(share), (np.arange(NUDGED) + 0.5) / NUDGED)
    count, stands_for = len(prior), 1 / (NUDGED * share[chosen])
    priors = Prior(*np.repeat(np.array(prior) * np.exp(NUDGE * np.eye(count)), NUDGED, axis=0).T)
    hypotheses = hypotheses_at(priors, seen, *(np.tile(x[..., chosen], count) for x in nodes))
    new_weight, *moments = (x.reshape(count, -1) for x in Conditioned.of(hypotheses, seen)[:3])
    before, after = (p[chosen] / (p[chosen] @ stands_for) for p in (given_data, given_truth))
    gained = new_weight - log_weight[chosen]
    gained -= (gained @ (before * stands_for))[:, None]
    denser = gained + log_density(*moments, seen, truth) - density[chosen]

    # Each end moves by the probability that crosses it, over its density.
    crossing = ndtr((ends[..., None] - moments[0]) / np.sqrt(moments[1])) - below[:, None, chosen]
    crossing += gained * (below - TAILS)[:, None, chosen]
    width, outwards = np.ptp(ends), np.array([[-1], [1]])
    at_end = np.maximum(width * (height / std).sum(axis=1, keepdims=True), 0.01)
    widening = -outwards * (crossing @ (given_data[chosen] * stands_for)) / NUDGE / at_end
    is_missed = expit(40 * outwards * (truth - ends) / width)
    interval = np.sum(np.clip(widening, -1, 1) * (1 - 40 * is_missed), axis=0)
    return interval - denser @ (after * stands_for) / NUDGE


def fit(pool, cases, steps):
    """Take natural-gradient steps in the logarithms, until they change nothing that matters."""
    prior, change = START, 0.0
    for step in range(steps):
        found = np.array(list(pool.map(partial(slopes, prior=prior), cases, chunksize=100)))
        found /= np.maximum(np.linalg.norm(found, axis=1, keepdims=True) / STEEPEST, 1)
        information = found.T @ found + STIFFNESS * np.eye(len(prior))
        wanted = -np.linalg.solve(information, found.sum(axis=0))
        print(f"step {step}: the largest change is {np.abs(wanted).max():.3f}", flush=True)
        change = np.clip(wanted + MOMENTUM * change, -0.5, 0.5)
        prior = Prior(*(prior * np.exp(change)))
    return prior


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small size, which writes nothing")
    quick = parser.parse_args().quick
    counts = dict.fromkeys(DEVICES, 1) if quick else DEVICES
    seeds = [(kind, FIRST_SEED + seed) for kind, count in counts.items() for seed in range(count)]
    with pool_of(quick) as pool:
        cases = [
            case for each in pool.map(measurements, *zip(*seeds, strict=True)) for case in each
        ]
        prior = fit(pool, cases, 1 if quick else MOST_STEPS)
    numbers = "".join(f"    {name}={value:.2g},\n" for name, value in prior._asdict().items())
    print(numbers)
    if not quick:
        path, fitted = Path(prior_module.__file__), f"FITTED = Prior(\n{numbers})"
        source = path.read_text(encoding="utf-8")
        path.write_text(re.sub(r"FITTED = Prior\(.*?\)", fitted, source, flags=re.S), "utf-8")


if __name__ == "__main__":
    main()
