"""`docs/method.md` is enough to rebuild the fit.

`rebuilt` has the page's equations in plain NumPy, and reads its numbers from the page.
"""

import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr, softmax

from mitiq_mixed import MixedFactory, Point
from mitiq_mixed._model.decay import DecayModel
from mitiq_mixed._model.points import Data, ModeTable, Sites, WeightedPoints

PAGE = (Path(__file__).parents[2] / "docs" / "method.md").read_text(encoding="utf-8")
NUMBERS = {name: float(x) for name, x in re.findall(r"^\| ([A-Z_]+) \| (\S+) \|", PAGE, re.M)}
P = SimpleNamespace(**NUMBERS)


def cap(x):
    return x / (1 + x)


def rebuilt(logical, M, noise, value, D, *, level=None, likely=False, spread=None, **known):
    """Return the value and the 95% interval. `known` has the facts that differ from `combine`'s."""
    fact = {"run": False, "mismatch": P.MISMATCH, "faults": None, "corrected": 0, "twirled": 0}
    fact |= {"removed": 0 * M, "guessed": 1, "gain_error": 0 * M, "offset_error": 0 * M}
    f = SimpleNamespace(**fact | {"readout": 0} | known)
    sigma, levels = np.sqrt(np.diag(D)), [] if level is None else [level]
    top, bottom = max([*(value - sigma), *levels]), min([*(value + sigma), *levels])
    centre, extent = (top + bottom) / 2 if level is None else level, max(top - bottom, 0)
    size = np.hypot(extent, spread or 100 * np.median(sigma))
    y, D, errors = (value - centre) / size, (D + f.readout) / size**2, sigma / size
    errors = np.hypot(errors, max(extent / size, 0.05) / 20)

    def rough_fit(u, constant, signal):
        X = np.c_[np.ones_like(u) * constant, np.exp(-u) * signal] / errors[:, None]
        covariance = np.linalg.inv(X.T @ X + np.eye(2))
        return signal * (covariance @ X.T @ (y / errors))[1], signal * covariance[1, 1] ** 0.5

    least, second = np.sort((noise + f.removed)[f.removed == 0])[:2]
    faults = min(f.faults, 1 / min(least, 1)) if f.faults else 1

    def prior(t):
        def L(median, width):
            return np.cosh((t - np.log(median)) / (2 * width)) ** -2 / width

        usual = L(P.RATE, P.RATE_WIDTH)
        lost = np.exp(t) * (P.SURVIVAL * least if f.run else P.SURVIVAL_ELSEWHERE * second)
        return (L(faults, P.FAULT_WIDTH) + P.REMAINDER * usual if f.faults else usual) * np.exp(
            -lost
        )

    edges, fixed = np.linspace(-9 + np.log(min(faults, 1)), 5, 113), 10 if level is None else 0
    cells, width = (edges[1:] + edges[:-1]) / 2, P.OTHERS if likely else fixed
    a, s = np.transpose([rough_fit(np.exp(t) * noise, width, P.SIGNAL) for t in cells])
    log_prior = np.log(prior(cells) + 1e-300)
    q = softmax(log_prior / 2) / 4 + softmax(log_prior + np.log(s) / 2 + (a / s) ** 2 / 4) * 3 / 4

    # The true value is one more point, at no noise.
    columns = (logical, M - 1, noise, noise / M, f.removed, f.gain_error, f.offset_error)
    other, folds, lam, step, removed, gain_error, offset_error = (np.r_[x, 0] for x in columns)
    mode, partial, found = np.r_[logical, -1], folds / 2 % 1, []
    for j in range(509):
        U = np.array([((129**k * j + 509 * k // 13) % 509 + 0.5) / 509 for k in range(13)])
        E, t = -np.log(1 - U), np.interp(U[0], np.r_[0, q.cumsum()], edges)
        E[4] *= 2
        kappa, unlike = np.exp(t), (f.mismatch / P.MISMATCH) ** 2
        checked = P.REMAINDER if f.run else 1
        ratio = np.exp(f.mismatch * np.log(U[1] / (1 - U[1])) * 1.5**0.5 / np.pi)
        misread = (P.READOUT if f.run else P.READOUT_ELSEWHERE) * U[2] ** 4 * min(unlike, 1) * step
        misread *= np.where(other + f.corrected, P.REMAINDER, 1)
        unseen, unsteady = np.sin(np.pi * U[3] ** 2 / 2) ** 2, cap(E[6] ** 4) * checked
        bend, others = cap(P.BEND * E[4] ** 2), cap(P.OTHERS * E[4] ** 4)
        own = cap(P.OWN * E[5] ** 4 * unlike)
        pairs = cap(P.PAIRS * (not f.run) * E[7] ** 4 * unlike)
        constant = cap(P.OTHERS * E[8] ** 4) if likely else fixed
        strength = cap((E[11] / P.FAINT) ** 4)
        signal, excess = P.SIGNAL * strength, P.EXCESS * unsteady * (len(y) >= 5 and not f.run)
        fast, inverses = P.FAST * E[5] * bool(f.faults), P.INVERSES * E[9] ** 2

        left = lam + unseen * removed * f.guessed
        felt = 1 + other * (ratio * (1 - own) * (1 + pairs * folds) - 1)
        u = felt * (kappa * np.maximum(left + (inverses / 2 - excess) * step, 0) + misread)
        amplitude = np.hypot(*rough_fit(u[:-1], np.hypot(constant, others * signal), signal))
        parts, decay, v = np.hypot(amplitude, strength), np.exp(-u), kappa**0.5 * other * left
        slope, overlap = amplitude * kappa * felt * decay, E[4] / 10 * kappa * step * lam
        doubt = slope * removed * f.guessed * P.MISMATCH * lam / (lam + removed + 1e-300)
        shared = np.array([
            constant + 0 * u,
            signal * decay,
            decay * np.hypot(bend * parts, amplitude / 10) * u,
            decay * bend * parts * u**2 / 2,
            decay * bend**1.5 * parts * u**3 / 6,
            fast * parts * np.exp(-2 * faults * u / kappa),
            slope * inverses * step,
        ])  # fmt: skip
        of_mode = np.array([
            slope * np.hypot(offset_error, misread / 2 / kappa),
            slope * np.sqrt(gain_error**2 + (other * f.mismatch * lam) ** 2 / 2 + overlap**2),
            misread / 2,
            own * parts * (np.exp(-v) - 1),
            own * parts * v * np.exp(-v) / 2,
            slope * other * pairs * folds * lam / 2,
            slope * removed * (1 if f.guessed else P.REMAINDER) / 10,
            doubt,
        ])  # fmt: skip
        missed = lam**2 + 4 * partial * (1 - partial) * step**2
        scatter = cap(P.SCATTER * E[12] ** 4) * checked * np.minimum(lam, 1) * (1 - f.twirled)
        K = shared.T @ shared + (mode[:, None] == mode) * (of_mode.T @ of_mode)
        K += (others * parts) ** 2 / (1 + E[10] * (u[:, None] + u) / 2) ** 2
        of_site = (P.DRIFT * unsteady * slope) ** 2 * missed + scatter**2
        K += np.diag(np.where(removed, (doubt / 2) ** 2, of_site))
        total, k = K[:-1, :-1] + D, K[-1, :-1]
        misfit = (y @ np.linalg.solve(total, y) + np.linalg.slogdet(total)[1]) / 2
        weight = np.log(prior(t) / q[np.searchsorted(edges, t) - 1] + 1e-300) - E[4] / 2 - misfit
        found.append(
            [weight, k @ np.linalg.solve(total, y), K[-1, -1] - k @ np.linalg.solve(total, k)]
        )

    weight, m, w = np.transpose(found)
    p = softmax(weight * np.clip(3 / (weight.max() - np.sort(weight)[-8]), 1 / 3, 1))
    estimate = p @ m
    for _ in range(2):
        loss = w + (m - estimate) ** 2
        estimate = np.average(m, weights=p / (0.1 + loss / np.exp(p @ np.log(loss))))
    scores = [-2, -1.5, 1.5, 2]
    table = [brentq(lambda x, z=z: p @ ndtr((x - m) / w**0.5) - ndtr(z), -99, 99) for z in scores]
    return centre + size * np.r_[estimate, np.interp([-1.96, 1.96], scores, table)]


def assert_agree(found, expected):
    """The package drops hypotheses of no weight, and reads its quantiles from a grid."""
    width = expected[2] - expected[1]
    assert found[0] == pytest.approx(expected[0], abs=1e-3 * width)
    assert found[1:] == pytest.approx(expected[1:], abs=0.015 * width)


def test_the_page_has_the_numbers_of_the_package():
    assert {name.upper(): x for name, x in DecayModel().prior._asdict().items()} == NUMBERS
    assert len(NUMBERS) <= 20


@pytest.mark.parametrize(
    ("logical", "scale", "noise", "value", "asymptote"),
    [
        ([1, 0, 0, 0], [1, 1, 3, 5], [0.1, 1, 3, 5], [-0.437, -0.272, -0.078, -0.025], None),
        ([0] * 5, [1, 1.5, 2, 3, 5], [1, 1.5, 2, 3, 5], [0.71, 0.6, 0.56, 0.43, 0.33], 0.25),
    ],
)
def test_points_from_elsewhere(logical, scale, noise, value, asymptote):
    modes = np.where(logical, "logical", "physical").tolist()
    points = [Point(*row, 0.004) for row in zip(modes, scale, noise, value, strict=True)]
    result = MixedFactory.combine(points, asymptote=asymptote)
    columns = (np.array(x, dtype=float) for x in (logical, scale, noise, value))
    expected = rebuilt(*columns, 0.004**2 * np.eye(len(value)), level=asymptote)
    assert_agree([result.value, *result.interval()], expected)


@pytest.mark.parametrize(("calibrated", "faults"), [(False, None), (False, 9.0), (True, 0.7)])
def test_a_run_with_weighted_shots_and_readout_probes(calibrated, faults):
    logical, scale = np.array([1.0, 1, 0, 0, 1, 1]), np.array([1.0, 3, 1, 3, 1, 1])
    noise, removed = np.array([0.2, 0.6, 1, 3, 0.12, 0.05]), np.array([0, 0, 0, 0, 0.08, 0.15])
    value = np.array([0.721, 0.59, 0.49, 0.17, 0.752, 0.783])
    covariance = np.diag(np.array([0, 9, 4, 6, 2, 5]) * 1e-3) ** 2
    covariance[np.ix_([0, 4, 5], [0, 4, 5])] += 0.004**2
    probes = np.outer(*[0.005 * value * (1 - logical)] * 2)
    gain, offset = 0.1 * noise * logical, 0.01 * logical

    known = {"readout_corrected": (1,), "twirled": (0, 1), "calibrated_decoder": (0,) * calibrated}
    modes = ModeTable(mismatch=0.2, faults=faults, **known)
    sites = Sites(np.array([0, 0, 1, 1]), scale[:4], noise[:4], gain[:4], offset[:4], modes)
    weighted = WeightedPoints(np.array([0, 0]), removed[4:], value[4:], covariance)
    data = Data(
        *(
            np.ones(4, dtype=int),
            value[:4],
            np.diag(covariance)[:4],
            np.full(4, 0.9),
            scale[:4] > 0,
        ),
        readout_covariance=probes[:4, :4],
        weighted=weighted,
    )
    fit = DecayModel(likely_asymptote=0.0).fit(sites, data)
    expected = rebuilt(
        *(logical, scale, noise, value, covariance),
        **{"level": 0.0, "likely": True, "spread": 0.9, "run": True, "readout": probes},
        **{"mismatch": 0.2, "faults": faults, "corrected": 1, "twirled": 1, "removed": removed},
        **{"guessed": 1 - calibrated, "gain_error": gain, "offset_error": offset},
    )
    ends = np.interp([-1.96, 1.96], np.linspace(-4, 4, 17), fit.quantiles)
    assert_agree([fit.value, *ends], expected)
