"""Measurements of simulated devices, as a run or an experiment might have left them.

As a script, it prints the cases that `tests/stats/test_prior.py` reads from `curves.jsonl`.
"""

import argparse
import json
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np
from devices import KINDS, calibrated, draw, log_uniform, raw
from scipy.linalg import block_diag

from mitiq_mixed._model.decay import DecayModel
from mitiq_mixed._model.points import Data, ModeTable, Sites, WeightedPoints

STRENGTHS = np.geomspace(0.1, 3000, 60)
WORTH = (0.9, 0.65, 0.35, 0.12)
"""Decoded shots are weighted by exp(−t·e), with the t that leave about these shares effective."""

FEWEST_SHOTS = 50
"""A weighted point needs so many effective shots."""


class Case(NamedTuple):
    kind: str
    model: DecayModel
    sites: Sites
    data: Data
    truth: float


def time_shares(rng, device):
    """Return, for each mode, the share of the device time that goes to each of its scales."""
    shares = {name: np.zeros(len(mode.scales)) for name, mode in device.modes.items()}
    physical = shares["physical"]
    if device.kind == "elsewhere":
        return {"physical": device.modes["physical"].scales / len(physical)}
    only = rng.choice(["", "logical", "physical"], p=[0.84, 0.1, 0.06])
    only = only if "logical" in shares else "physical"
    if only != "physical":
        logical = shares["logical"]
        logical[0] = 1.0
        folds = rng.integers(1, 3) if only else rng.choice(3, p=[0.3, 0.45, 0.25])
        logical[rng.integers(1, len(logical), folds)] = log_uniform(rng, 0.03, 0.6)
    if only != "logical":
        physical[:3] = log_uniform(rng, 0.01, 0.1)
        physical[rng.integers(0, len(physical), rng.integers(4))] = log_uniform(rng, 0.02, 0.3)
        physical[:2] += np.array([0.5, 0.3]) * (only == "physical")
    return shares


def weighted_shots(decoder, scale, shots):
    """Return the share of the noise that each weight removes, the means, and their covariance."""
    once, twice = (decoder.weighted(times * STRENGTHS, scale)[0] for times in (1, 2))
    worth = once**2 / np.maximum(twice, 1e-300)
    t = np.unique([0.0, *(STRENGTHS[np.abs(worth - share).argmin()] for share in WORTH)])
    weight, errors, mean = decoder.weighted(t, scale)
    both, _, mean_of_both = decoder.weighted(t[:, None] + t, scale)
    overlap = both / np.outer(weight, weight)
    product = 1 - mean_of_both * (mean[:, None] + mean) + np.outer(mean, mean)
    kept = (shots / np.diag(overlap) > FEWEST_SHOTS) | (t == 0)
    return 1 - errors[kept] / errors[0], mean[kept], (overlap * product)[np.ix_(kept, kept)] / shots


def counted_faults(device):
    """Return the faults of an unfolded physical shot, if gate errors or a decoder state them."""
    first, physical = next(iter(device.modes.values())), device.modes["physical"]
    if first.decoder:
        return first.decoder.weighted(0.0, 1)[1] / first.noise * physical.noise
    return physical.noise if device.counts_faults else None


def mode_table(device):
    modes = list(device.modes.values())

    def those(test):
        return tuple(index for index, mode in enumerate(modes) if test(mode))

    return ModeTable(
        names=tuple(device.modes),
        physical=len(modes) - 1,
        mismatch=device.mismatch,
        faults=counted_faults(device),
        from_run=device.kind != "elsewhere",
        readout_corrected=those(lambda mode: mode.readout_corrected),
        twirled=those(lambda mode: mode.twirled),
        calibrated_decoder=those(lambda mode: mode.decoder and mode.decoder.calibrated),
        post_selected=those(lambda mode: mode.kept.min() < 0.999),
    )


def measure(rng, device, budget, shot_noise):
    """Return one measurement of a device. `rng` draws its design, and `shot_noise` its values."""
    shares, modes = time_shares(rng, device), mode_table(device)
    rows, blocks = [], []
    for index, (name, mode) in enumerate(device.modes.items()):
        # Users state the logical noise wrongly at times, and then say so. For a real code it is
        # also a guess from a model or from another circuit, which they do not think to doubt.
        doubt = 0.2 * (name != "physical" and rng.random() < 0.2)
        guess = 0.15 * (name != "physical" and device.mismatch is None)
        noise = mode.noise * rng.lognormal(0, np.hypot(doubt, guess))
        for at in np.flatnonzero(shares[name]):
            scale, variance = mode.scales[at], mode.variance[at] + 1e-4
            shots = max(budget * shares[name][at] / scale / mode.shot_time * mode.kept[at], 8)
            share, mean, covariance = [0.0], [mode.mean[at]], [[variance / shots]]
            if mode.decoder:
                share, mean, covariance = weighted_shots(mode.decoder, scale, shots)
            folded = scale * noise / device.modes["physical"].noise
            offsets = np.array([mode.noise_offset, mode.offset_uncertainty])
            offset, offset_error = offsets / device.modes["physical"].noise
            where = [index, scale, offset + folded, doubt * folded, offset_error]
            spread = np.sqrt(variance / mode.kept[at])
            values = shot_noise.multivariate_normal(mean, covariance)
            rows += [[*where, spread, s * folded, y] for s, y in zip(share, values, strict=True)]
            blocks.append(covariance)

    index, *where, spread, removed, values = np.transpose(rows)
    covariance, plain = block_diag(*blocks), removed == 0
    sites = Sites(index[plain].astype(int), *(column[plain] for column in where), modes)
    variance, spread = np.diag(covariance)[plain], spread[plain]
    if not modes.from_run:  # whose points come without their spread, and a few without errors
        spread, variance = np.nan * spread, variance * rng.choice([1, np.nan], p=[0.9, 0.1])
    data = Data(np.ones(plain.sum(), dtype=int), values[plain], variance, spread, spread > 0)
    if not plain.all():
        order, source = np.argsort(~plain, kind="stable"), np.cumsum(plain) - 1
        points = source[~plain], removed[~plain], values[~plain], covariance[np.ix_(order, order)]
        data = replace(data, weighted=WeightedPoints(*points))

    # On hardware, people give the fully mixed value as the asymptote, be it true or not.
    trusted = device.channel in ("depolarizing", "parts") or not modes.from_run
    option = rng.choice(["", "asymptote" if trusted else "", "likely_asymptote"])
    model = DecayModel(**{option: device.identity} if option else {})
    return Case(device.kind, model, sites, data, device.ideal)


def has_signal(case, device):
    """Whether the least noisy point has kept enough of the signal for anyone to extrapolate.

    Whoever chooses points by hand wants that of the next one too.
    """
    left = case.data.mean[case.sites.noise.argsort()[int(device.kind == "elsewhere")]]
    left -= device.identity
    return device.channel == "parts" or abs(left) > 0.05 * abs(device.ideal - device.identity)


def any_budget(rng, device):
    """Return a budget in unfolded shots of the dearest mode, from a first try to a long run."""
    if len(device.modes) == 1:
        return log_uniform(rng, 3e3, 1e6 if device.kind == "elsewhere" else 1e7)
    return log_uniform(rng, 3e2, 1e7 if rng.random() < 0.95 else 1e10)


def cases_of(device, seed, count):
    """Return some measurements of a device, except where the signal is gone."""
    rng = np.random.default_rng(seed)
    cases = (measure(rng, device, any_budget(rng, device), rng) for _ in range(count))
    return [case for case in cases if has_signal(case, device)]


def as_json(case):
    """Return a case as one line, with a row for each point."""
    sites, data, model = case.sites, case.data, case.model
    columns = [sites.mode, sites.scale, sites.noise, sites.gain_error, sites.offset_error]
    columns += [data.mean, data.variance, data.spread]
    usual = asdict(ModeTable())
    fields = {
        "kind": case.kind,
        "truth": round(case.truth, 9),
        "modes": {name: fact for name, fact in asdict(sites.modes).items() if fact != usual[name]},
        "asymptote": model.asymptote,
        "likely_asymptote": model.likely_asymptote,
        "points": [[float(f"{x:.7g}") for x in row] for row in np.transpose(columns)],
    }
    return json.dumps(fields, separators=(",", ":"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small size, to see that it runs")
    seeds = range(500, 501 if parser.parse_args().quick else 560)
    for kind in KINDS:
        for seed in seeds if kind not in (calibrated, raw) else ():
            for case in cases_of(draw(kind, seed), seed, 1):
                print(as_json(case))


if __name__ == "__main__":
    main()
