"""Fit the numbers of MixedFactory's prior, and write them to the package and the method page.

Sixteen are fitted to runs on the simulated devices of `devices.py`. The three of `RECORDED` follow,
if `--recorded` names a table of curves from real devices. Without one, they stay as they are in the
package. The last is fitted to simulated points from elsewhere. The start and every seed are fixed,
so a second run on the same machine gives the same numbers.
"""

import argparse
import re
from functools import partial
from pathlib import Path

import devices
import numpy as np
import recorded
from cases import cases_of
from runs import pool_of
from scipy.special import expit
from tabulate import tabulate

from mitiq_mixed._model import prior as prior_module
from mitiq_mixed._model.fit import UNBOUNDED, Z_SCORES
from mitiq_mixed._model.points import with_weighted
from mitiq_mixed._model.posterior import Posterior
from mitiq_mixed._model.prior import FITTED, Prior

START = Prior(
    rate=1,
    rate_width=1,
    fault_width=0.5,
    survival=1,
    survival_elsewhere=1,
    signal=1,
    faint=0.1,
    bend=0.2,
    others=0.01,
    fast=0.1,
    inverses=0.01,
    readout=0.1,
    readout_elsewhere=0.1,
    mismatch=0.3,
    own=0.01,
    pairs=0.01,
    drift=0.1,
    scatter=1e-3,
    excess=0.5,
    remainder=0.1,
)

SCALES = dict.fromkeys(["rate_width", "fault_width", "mismatch", "excess"], 0.3)
SCALES |= dict.fromkeys(["survival_elsewhere", "drift"], 0.5)
SCALES |= dict.fromkeys(["others", "own", "pairs", "scatter"], 2)
"""How far a number's logarithm must move to matter, where that is not 1."""

RECORDED = ("survival_elsewhere", "drift", "excess")
"""The numbers for flaws of hardware that nobody has stated."""

LAST = ("readout_elsewhere",)
"""The number for large readout errors, which few recorded sets would show."""

WIDTH, ERROR, MISSES, PULL = 3, 6, 250, 0.01
"""The prices in `Loss`. `PULL` holds near its start a number that the cases say little about."""

PROBE = 0.5
"""Slopes are taken this far to either side, in `SCALES`, which evens out the lattice's luck."""

DAMPING, SETTLED = 0.08, 0.05
"""The curvature added with each step, and the length below which steps have converged."""

SEEDS = range(1000, 1250)
"""The devices of each kind. The benchmarks and the tests use lower seeds."""


def measured(kind, seed):
    return cases_of(devices.draw(kind, seed), seed, 1)


def shot_noise(case):
    """Return the least noisy point's standard error, and the size of the observable."""
    size = case.model.observe(case.sites, case.data).size
    return np.nan_to_num(
        case.data.variance[case.data.anchor(case.sites)] ** 0.5, nan=size / 100
    ), size


def judge(priors, case):
    """Return four figures of a case for each prior. All are better if lower.

    They are minus the log density at the truth, the log width of the 95% interval, the log error of
    the value, and whether the interval misses, as a smooth step.
    """
    sites, data = with_weighted(case.sites, case.data)
    rows, seen, least = [], case.model.observe(sites, data), shot_noise(case)[0]
    for prior in priors:
        posterior = Posterior(prior, sites, seen, UNBOUNDED)
        quantiles = posterior.inferred
        score = np.interp(case.truth, quantiles, Z_SCORES)
        spread = np.interp(score, Z_SCORES, np.gradient(quantiles, Z_SCORES))
        width = np.ptp(np.interp([-1.96, 1.96], Z_SCORES, quantiles))
        error = np.hypot(posterior.value - case.truth, least)
        missed = expit(4 * (abs(score) - 1.96))
        rows.append([score**2 / 2 + np.log(spread), np.log(width), np.log(error), missed])
    return rows


class Loss:
    """What `judge` finds, at its prices.

    Misses cost by the square of their mean in a group, so that no group is given up for the rest.
    A group is one kind's precise cases, or its rough ones.
    """

    def __init__(self, pool, cases, misses=MISSES):
        self._pool, self._cases, self._misses = pool, cases, misses
        kinds, kind = np.unique([case.kind for case in cases], return_inverse=True)
        noise = np.array([np.divide(*shot_noise(case)) for case in cases])
        middle = np.array([np.median(noise[kind == each]) for each in range(len(kinds))])
        self._group = np.unique(2 * kind + (noise < middle[kind]), return_inverse=True)[1]

    def figures(self, priors):
        """Return what `judge` finds, as an array of priors × figures × cases."""
        found = self._pool.map(partial(judge, priors), self._cases, chunksize=20)
        return np.moveaxis(list(found), 0, -1)

    def __call__(self, figures):
        """Return the loss of one prior's figures, and its derivative by each of them."""
        missed = (np.bincount(self._group, figures[3]) / np.bincount(self._group))[self._group]
        prices = np.array(np.broadcast_arrays(1, WIDTH, ERROR, self._misses * missed)) / len(missed)
        return np.sum(prices * figures), prices * [[1], [1], [1], [2]]


def fit(loss, start, names, most_steps=30):
    """Take damped Gauss-Newton steps in the logarithms of the numbers with these `names`."""
    scales, unit = np.array([SCALES.get(name, 1) for name in names]), np.eye(len(names))

    def prior_at(x, digits=17):
        numbers = np.exp(x * scales) * [getattr(start, name) for name in names]
        rounded = [float(f"{number:.{digits}g}") for number in numbers]
        return start._replace(**dict(zip(names, rounded, strict=True)))

    x = np.zeros(len(names))
    for count in range(1, most_steps + 1):
        places = np.vstack([x, x + PROBE * unit, x - PROBE * unit])
        figures = loss.figures([prior_at(place) for place in places])
        (now, prices), (up, down) = loss(figures[0]), np.split(figures[1:], 2)
        slopes = (up - down) / (2 * PROBE)
        gradient = np.sum(slopes * prices, axis=(1, 2)) + 2 * PULL * x
        # The spread of the log density's slopes is its curvature. The other terms add to that.
        scores = np.clip(slopes[:, 0], -3, 3)
        curvature = 8 * scores @ scores.T / scores.shape[1] + DAMPING * count * unit
        step = np.linalg.solve(curvature, -gradient)
        print(f"loss {now:.3f} at", *(f"{getattr(prior_at(x), n):.2g}" for n in names), flush=True)
        x += np.clip(step, -PROBE, PROBE)
        if np.abs(step).max() < SETTLED:
            break
    return prior_at(x, digits=2)


def leave_each_out(refit, curves):
    """Print the figures of each recorded set, from a fit that has not seen it."""
    rows = []
    for name in dict.fromkeys(case.kind for case in curves):
        own = [case for case in curves if case.kind == name]
        prior = refit([case for case in curves if case.kind != name])
        rows.append([name, len(own), *recorded.figures(own, prior)])
    headers = ["left out", "curves", "miss over the best rival's", "95% interval holds"]
    print(tabulate(rows, headers, "github", floatfmt=".2f"))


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
    parser.add_argument("--recorded", type=Path, help="a table as `recorded.py` describes it")
    parser.add_argument("--quick", action="store_true", help="a small size, which writes nothing")
    args = parser.parse_args()
    curves = list(recorded.read(args.recorded)) if args.recorded else []
    seeds = [(kind, seed) for kind in devices.KINDS for seed in SEEDS[: 1 if args.quick else None]]
    search = partial(fit, most_steps=1) if args.quick else fit
    names = [name for name in Prior._fields if name not in RECORDED + LAST]
    with pool_of(args.quick) as pool:
        cases = [case for each in pool.map(measured, *zip(*seeds, strict=True)) for case in each]
        runs = Loss(pool, [case for case in cases if case.sites.modes.from_run])
        elsewhere = Loss(pool, [case for case in cases if not case.sites.modes.from_run])
        simulated = search(runs, START, names[: 2 if args.quick else None])

        def refit(curves):
            if curves:
                prior = search(Loss(pool, curves, MISSES / 2), simulated, RECORDED)
            else:
                prior = simulated._replace(**{name: getattr(FITTED, name) for name in RECORDED})
            return search(elsewhere, prior, LAST)

        prior = refit(curves)
        print(prior)
        if not args.quick:
            write(prior)
        if curves:
            leave_each_out(refit, curves)


if __name__ == "__main__":
    main()
