"""Curves that were measured on real devices, and how a prior does on them beside Mitiq's fits.

They come from a CSV table with a row for each point, and a curve's rows together. Its columns are
`set`, `curve`, `mode` (logical or physical), `scale`, `noise` (1 for the unfolded physical
circuit), `value`, `std_error`, `truth`, `asymptote` and the logical `noise_uncertainty`.
"""

import csv
import warnings
from dataclasses import replace
from itertools import groupby

import numpy as np
from cases import Case
from mitiq import zne

from mitiq_mixed._model.decay import DecayModel
from mitiq_mixed._model.fit import Z_SCORES
from mitiq_mixed._model.points import Data, ModeTable, Sites

NUMBERS = ("scale", "noise", "value", "std_error", "truth", "asymptote", "noise_uncertainty")


def read(path):
    """Yield a case for each curve, whose kind is its set."""
    table = csv.DictReader(path.read_text(encoding="utf-8").splitlines())
    for (name, _), rows in groupby(table, lambda row: (row["set"], row["curve"])):
        points = [[row["mode"] == "physical", *(row[n] or "nan" for n in NUMBERS)] for row in rows]
        columns = np.array([list(map(float, point)) for point in points]).T
        mode, scale, noise, value, std_error, truth, asymptote, doubt = columns
        errors = np.nan_to_num(doubt) * noise * (1 - mode), 0 * noise
        sites = Sites(mode.astype(int), scale, noise, *errors, ModeTable(from_run=False))
        data = Data(np.ones(len(mode), dtype=int), value, std_error**2, np.nan * value, mode < 0)
        model = DecayModel(None if np.isnan(asymptote[0]) else asymptote[0])
        yield Case(name, model, sites, data, truth[0])


def rivals(case):
    """Return the least noisy value, and Mitiq's three fits. One that fails gives that value too."""
    noise, values = case.sites.noise.tolist(), case.data.mean.tolist()
    raw = values[np.argmin(noise)]
    with warnings.catch_warnings(action="ignore"):
        try:
            exponential = zne.ExpFactory.extrapolate(noise, values, asymptote=case.model.asymptote)
        except zne.inference.ExtrapolationError:
            exponential = raw
        fits = [
            fit.extrapolate(noise, values) for fit in (zne.LinearFactory, zne.RichardsonFactory)
        ]
    return raw, exponential, *fits


def figures(cases, prior):
    """Return the mean miss over the best rival's, and the share of 95% intervals that hold."""
    truth = np.array([case.truth for case in cases])
    fits = [replace(case.model, prior=prior).fit(case.sites, case.data) for case in cases]
    low, high = np.transpose([np.interp([-1.96, 1.96], Z_SCORES, fit.quantiles) for fit in fits])
    best = np.abs(np.transpose([rivals(case) for case in cases]) - truth).mean(axis=1).min()
    miss = np.abs([fit.value for fit in fits] - truth).mean()
    return miss / best, np.mean((low <= truth) & (truth <= high))
