"""Measurements of simulated devices, as a run or an experiment might have left them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from devices import log_uniform
from scipy.linalg import block_diag

from mitiq_mixed._model.decay import DecayModel
from mitiq_mixed._model.points import Data, ModeTable, Sites, WeightedPoints

WEIGHTS = np.array([0.0, 2, 8, 32, 128])
"""The t by which decoded shots are weighted, as exp(−t·e)."""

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
    weight, errors, mean = decoder.weighted(WEIGHTS, scale)
    both, _, mean_of_both = decoder.weighted(WEIGHTS[:, None] + WEIGHTS, scale)
    with np.errstate(invalid="ignore", divide="ignore"):
        overlap = both / np.outer(weight, weight)
    product = 1 - mean_of_both * (mean[:, None] + mean) + np.outer(mean, mean)
    kept = (shots / np.diag(overlap) > FEWEST_SHOTS) | (WEIGHTS == 0)
    return 1 - errors[kept] / errors[0], mean[kept], (overlap * product)[np.ix_(kept, kept)] / shots


def mode_table(device):
    modes = list(device.modes.values())

    def those(test):
        return tuple(index for index, mode in enumerate(modes) if test(mode))

    return ModeTable(
        names=tuple(device.modes),
        physical=len(modes) - 1,
        mismatch=device.mismatch,
        rate_factor=min(modes[-1].noise, 1.0) if device.counts_faults else 1.0,
        from_run=device.kind != "elsewhere",
        readout_corrected=those(lambda mode: mode.readout_corrected),
        twirled=those(lambda mode: mode.twirled),
        calibrated_decoder=those(lambda mode: mode.decoder and mode.decoder.calibrated),
        post_selected=those(lambda mode: mode.kept.min() < 0.999),
    )


def measure(rng, device):
    """Return one noisy measurement of a device, at a budget and with options drawn at random."""
    shares, modes = time_shares(rng, device), mode_table(device)
    budget = log_uniform(rng, 3e2, 1e7 if rng.random() < 0.95 else 1e10)
    if len(shares) == 1:
        budget = log_uniform(rng, 3e3, 1e7 if modes.from_run else 3e5)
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
            values = rng.multivariate_normal(mean, covariance)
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
    """Whether the least noisy point has kept enough of the signal for anyone to extrapolate."""
    left = case.data.mean[case.sites.noise.argmin()] - device.identity
    return device.channel == "parts" or abs(left) > 0.05 * abs(device.ideal - device.identity)


def cases_of(device, seed, count):
    """Return some measurements of a device, except where the signal is gone."""
    rng = np.random.default_rng(seed)
    cases = (measure(rng, device) for _ in range(count))
    return [case for case in cases if has_signal(case, device)]
