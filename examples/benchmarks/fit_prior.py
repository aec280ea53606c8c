"""Fit the numbers of MixedFactory's prior, and write them to the package and the method page.

It measures the simulated devices of `devices.py`, and uses no data from hardware. From `START`, it
moves one number at a time by its step for as long as that lowers `loss`. It has converged when no
step of any number does. Every seed is fixed, so a second run gives the same numbers.
"""

import argparse
import re
from dataclasses import replace
from functools import partial
from itertools import cycle
from pathlib import Path

import devices
import numpy as np
from cases import cases_of
from runs import pool_of
from scipy.special import expit

from mitiq_mixed._model import prior as prior_module
from mitiq_mixed._model.fit import Z_SCORES
from mitiq_mixed._model.prior import Prior

START = {
    "others": (0.005, 2),
    "own": (0.01, 3),
    "scatter": (0.001, 3),
    "readout": (0.3, 1.5),
    "inverses": (0.022, 1.5),
    "bend": (0.15, 1.5),
    "signal": (2, 1.4),
    "mismatch": (0.3, 1.25),
    "remainder": (0.05, 2),
    "faint": (0.0001, 10),
    "survival": (1.4, 1.4),
    "rate": (0.5, 2),
    "rate_width": (1.2, 1.2),
    "others_rate": (1, 2),
    "reordering": (0.05, 2),
    "pairs": (0.02, 3),
    "drift": (0.1, 1.5),
    "excess": (0.5, 1.3),
    "common": (1.7, 1.3),
    "rare": (4.2, 1.2),
}
"""Each number's first value, which is where an earlier search ended, and the factor of a step."""

LEAST_GAIN = 0.01
"""A step must lower the loss by this much, which is worth 1% of width. Less is the cases' luck."""

MISSES = 50
"""The price of a family's squared share of misses. At 5%, one more in 100 costs 5% of width."""

FIRST_SEED = 1000
"""The benchmarks and the tests use the devices below this seed."""

DEVICES = {
    devices.one_curve: 240,
    devices.correcting: 200,
    devices.detecting: 120,
    devices.damping: 100,
    devices.cancelling: 150,
    devices.calibrated: 60,
    devices.raw: 140,
    devices.bare: 180,
    devices.elsewhere: 200,
}


def measured(kind, seed):
    return cases_of(devices.draw(kind, seed), seed, 1)


def judge(case, prior):
    """Return minus the log density at the truth, the 95% interval's log width, and its miss.

    A miss counts by how far the truth is past the interval's end, so that the loss is smooth.
    """
    quantiles = replace(case.model, prior=prior).posterior(case.sites, case.data).quantiles
    score = np.interp(case.truth, quantiles, Z_SCORES)
    spread = np.interp(score, Z_SCORES, np.gradient(quantiles, Z_SCORES))
    width = np.ptp(np.interp([-1.96, 1.96], Z_SCORES, quantiles))
    return score**2 / 2 + np.log(spread), np.log(width), expit(10 * (abs(score) - 1.96))


def loss(pool, cases, prior):
    """Return the mean of the two logarithms, plus the price of each family's misses."""
    found = list(pool.map(partial(judge, prior=prior), cases, chunksize=50))
    surprise, width, missed = np.transpose(found)
    _, family, count = np.unique([c.kind for c in cases], return_inverse=True, return_counts=True)
    share_missed = np.bincount(family, missed) / count
    return np.mean(surprise + width + MISSES * share_missed[family] ** 2)


def fit(loss_of, names):
    """Step through the `names` in turn, until each has been tried since the last move."""
    prior = Prior(**{name: float(value) for name, (value, _) in START.items()})
    least, settled = loss_of(prior), 0
    for name in cycle(names):
        before, step = prior, START[name][1]
        for factor in (step, 1 / step):
            while True:
                trial = prior._replace(**{name: float(f"{getattr(prior, name) * factor:.2g}")})
                if not (found := loss_of(trial)) < least - LEAST_GAIN:
                    break
                prior, least = trial, found
            if prior != before:
                break
        print(f"{name} = {getattr(prior, name):g}, loss {least:.3f}", flush=True)
        settled = settled + 1 if prior == before else 1
        if settled == len(names):
            return prior


def write(prior):
    """Put the numbers into the package's source, and into the table of the method page."""
    source, page = Path(prior_module.__file__), Path(__file__).parents[2] / "docs" / "method.md"
    for path, start in ((source, r"    {}="), (page, r"\| {} \| ")):
        text = path.read_text(encoding="utf-8")
        for name, value in prior._asdict().items():
            number = rf"^({start.format(name)})[-+.e\d]+"
            text = re.sub(number, rf"\g<1>{value:.2g}", text, flags=re.M | re.I)
        path.write_text(text, encoding="utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small size, which writes nothing")
    quick = parser.parse_args().quick
    counts = dict.fromkeys(DEVICES, 1) if quick else DEVICES
    seeds = [(kind, FIRST_SEED + seed) for kind, count in counts.items() for seed in range(count)]
    with pool_of(quick) as pool:
        cases = [case for each in pool.map(measured, *zip(*seeds, strict=True)) for case in each]
        prior = fit(partial(loss, pool, cases), list(START)[: 1 if quick else None])
    if not quick:
        write(prior)


if __name__ == "__main__":
    main()
