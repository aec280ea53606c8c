"""Measurements of simulated devices, as a run or an experiment might have left them.

As a script, it prints the cases that `tests/stats/test_prior.py` reads from `curves.jsonl`.
"""

import argparse
import json
from typing import NamedTuple

import numpy as np
from devices import KINDS, draw, log_uniform

from mitiq_mixed._model.decay.model import DecayModel
from mitiq_mixed._model.points import Data, ModeTable, Sites


class Case(NamedTuple):
    kind: str
    model: DecayModel
    sites: Sites
    data: Data
    truth: float


def time_shares(rng, device):
    """Return, for each mode, the share of the device time that goes to each of its scales."""
    shares = {name: np.zeros(len(mode.scales)) for name, mode in device.modes.items()}
    if len(shares) == 1:
        return {"physical": shares["physical"] + 1}
    logical, physical = shares.values()
    only = rng.choice(["", "logical", "physical"], p=[0.75, 0.13, 0.12])
    if only != "physical":
        logical[0] = 1.0
        folds = rng.integers(1, 3) if only else rng.choice(3, p=[0.4, 0.45, 0.15])
        logical[rng.integers(1, len(logical), folds)] = log_uniform(rng, 0.03, 0.6)
    if only != "logical":
        physical[:3] = log_uniform(rng, 0.01, 0.1)
        physical[rng.integers(0, len(physical), rng.integers(4))] = log_uniform(rng, 0.02, 0.3)
    return shares


def measure(rng, device):
    """Return one noisy measurement of a device, at a budget and with options drawn at random."""
    shares, rows = time_shares(rng, device), []
    budget = log_uniform(rng, 3e2, 1e7 if rng.random() < 0.9 else 1e11)
    shots = log_uniform(rng, 1e3, 1e5)
    for index, (name, mode) in enumerate(device.modes.items()):
        # Users state the logical noise wrongly at times, and then say so. For a real code it is
        # also a guess from a model or from another circuit, which they do not think to doubt.
        doubt = 0.2 * (name != "physical" and rng.random() < 0.2)
        guess = 0.2 * (name != "physical" and device.mismatch is None)
        noise = mode.noise * rng.lognormal(0, np.hypot(doubt, guess))
        for at in np.flatnonzero(shares[name]):
            scale = mode.scales[at]
            if len(shares) > 1:
                shots = max(budget * shares[name][at] / scale / mode.shot_time * mode.kept[at], 8)
            where = (
                mode.noise_offset + scale * noise,
                doubt * scale * noise,
                mode.offset_uncertainty,
            )
            where = np.array(where) / device.modes["physical"].noise
            variance = mode.variance[at] + 1e-4
            rows.append(
                [index, scale, *where, mode.mean[at], variance / shots, variance / mode.kept[at]]
            )
    index, *where, mean, variance, shot_variance = np.transpose(rows)
    modes = ModeTable(tuple(device.modes), len(device.modes) - 1, device.mismatch)
    values, unknown = rng.normal(mean, np.sqrt(variance)), np.full_like(mean, np.nan)
    # Points from elsewhere come without their spread, and a few without their errors.
    spread = unknown if rng.random() < (0.15 if len(shares) > 1 else 0.5) else shot_variance**0.5
    variance = unknown if np.isnan(spread[0]) and rng.random() < 0.1 else variance
    data = Data(np.ones(len(mean), dtype=int), values, variance, spread, spread > 0)

    # On hardware, people give the fully mixed value as the asymptote, be it true or not.
    trusted = device.channel == "depolarizing" or len(shares) == 1
    option = rng.choice(["", "asymptote" if trusted else "", "likely_asymptote"])
    model = DecayModel(**{option: device.identity} if option else {})
    return Case(device.kind, model, Sites(index.astype(int), *where, modes), data, device.ideal)


def published(rng, device):
    """Return the physical mode alone, at many scales, as a simulation in a paper has it."""
    mode, count = device.modes["physical"], rng.integers(4, 9)
    scale, mean, variance = mode.scales[:count], mode.mean[:count], mode.variance[:count] + 1e-4
    variance, unknown = variance / log_uniform(rng, 1e3, 1e5), np.nan * mean
    values = rng.normal(mean, np.sqrt(variance))
    data = Data(
        np.ones(count, dtype=int), values, rng.choice([variance, unknown]), unknown, scale < 0
    )
    sites = Sites(np.ones(count, dtype=int), scale, scale, 0 * scale, 0 * scale)
    model = DecayModel(device.identity if device.channel == "depolarizing" else None)
    return Case("published", model, sites, data, device.ideal)


def has_signal(case, device):
    """Whether the least noisy point has kept enough of the signal for anyone to extrapolate."""
    left = case.data.mean[case.sites.noise.argmin()] - device.identity
    return abs(left) > 0.05 * abs(device.ideal - device.identity)


def cases_of(devices, seed, measure=measure):
    """Return a measurement of each device, except where the signal is gone."""
    rng = np.random.default_rng(seed)
    drawn = ((measure(rng, device), device) for device in devices)
    return [case for case, device in drawn if has_signal(case, device)]


def as_json(case):
    """Return a case as one line, with a row for each point."""
    sites, data, model = case.sites, case.data, case.model
    columns = [sites.mode, sites.scale, sites.noise, sites.gain_error, sites.offset_error]
    columns += [data.mean, data.variance, data.spread]
    fields = {
        "kind": case.kind,
        "truth": round(case.truth, 9),
        "mismatch": sites.modes.mismatch,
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
        print(*map(as_json, cases_of([draw(kind, seed) for seed in seeds], 0)), sep="\n")


if __name__ == "__main__":
    main()
