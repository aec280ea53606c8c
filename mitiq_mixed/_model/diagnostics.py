"""Signs in the data that no smooth decay explains, each with what to try."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from mitiq_mixed._arrays import Bools, Floats
from mitiq_mixed._model.points import Data, Sites

_QUIET = 0.6
"""The noise, in units of the physical circuit's, up to which a point shows if there is a signal."""

_SLOW_RATE, _FEW_FELT = 0.03, 0.15
"""Flatness is a surprise if even this decay would have shown, or this share of counted faults."""

_FADED = 0.25
"""A value has faded if it agrees with the asymptote, and is known to this share of its size."""

_HIDDEN = 3**-0.5
"""A signal that is gone may have been anywhere within one size: this is the spread of that."""

_AGREEMENT = 1e-3
"""Points disagree if shot noise would set them so far apart with less than this probability."""

_CLEAR, _LIKELY = 4.5, 3.0
"""Standard errors for a sign that any of many points could give, and for one that only few can."""

_SLOPED = 2.3
"""Standard errors by which a slope speaks against flatness. It hides 2% of the flat curves."""

_MATERIAL = 0.02
"""The share of the values' range below which a turn or a misfit does not matter."""

_ROUNDING = 1e-6
"""The share of the observable's size by which a simulator in single precision may be off."""

_UNSTATED = 0.05
"""A generous standard error for a point that gives none, as a share of the values' range."""

_CHECK_FOLDS = "Make sure that no transpiler cancels the folds (`optimization_level=0`)."
_ROUGH = (
    "No smooth decay passes through the points, so the error was widened. The device may drift "
    "between rounds, or folding may not scale its noise: twirl coherent errors, run over a "
    "shorter time, and check each mode's `noise` with `calibrate`."
)


class Finding(NamedTuple):
    """Something to tell the user.

    Attributes:
        text: What was seen, and what to try.
        is_warning: Whether it is a reason for distrust. If not, sound devices show it too.
        suspected: Where the sites would lie if the fault that it suspects were real.
        hidden: The standard deviation of a signal that may have gone before the first point.
    """

    text: str
    is_warning: bool = True
    suspected: Sites | None = None
    hidden: float = 0.0


class Diagnostics:
    """Looks at the measured points. `asymptote` is the known or likely one, if there is any."""

    def __init__(self, sites: Sites, data: Data, asymptote: float | None) -> None:
        self._sites, self._asymptote = sites, asymptote
        self._measured, self._mean, self._weighted = data.measured, data.mean, data.weighted
        self._anchor = data.anchor(sites)
        self._noisiest = self._mode_of(
            np.where(data.measured, sites.noise / sites.scale, 0).argmax()
        )
        values, variance = data.mean[data.measured], data.variance[data.measured]
        self._range = float(np.ptp(values))
        self._first = first = int(np.where(self._noisiest, sites.noise, np.inf).argmin())
        # Without a spread, the size is what 10⁴ shots would imply. Exact zeros show none.
        shown = (
            data.spread[first] if data.spread[first] > 0 else 100 * np.fmin.reduce(variance) ** 0.5
        )
        largest = float(np.abs(values).max())
        self._size = max(
            np.nan_to_num(shown) or (largest if largest > _ROUNDING else 1.0), self._range
        )
        stated = np.where(np.isnan(data.variance), (_UNSTATED * self._range) ** 2, data.variance)
        self._variance = np.maximum(stated, (_ROUNDING * self._size) ** 2)

    def findings(self, misfit: Floats) -> list[Finding]:
        """Return what there is to say, given each measured point's `misfit` to its curve."""
        flat = self._idle_folds() or self._flatness()
        checks = flat, self._idle_anchor(), self._contrary_decoder()
        found = [finding for finding in checks if finding]
        allowed = _CLEAR * np.sqrt(self._variance[self._measured]) + _MATERIAL * self._range
        is_rough = bool((np.abs(misfit) > allowed).any())
        # Damping turns a curve once, and the model follows that.
        if (turns := self._turns()) and (is_rough or len(turns) > 1 or self._speeds_up(turns[0])):
            found.append(
                Finding(
                    f"The curve turns at {self._sites.name(turns[0])}, as no decay does, so the "
                    "error is wider. Coherent errors do this, and so does drift. Twirl the "
                    "circuit, or keep `max_scale` below the turn."
                )
            )
        return found or [Finding(_ROUGH)] * is_rough

    def _idle_folds(self) -> Finding | None:
        """Check whether two modes are flat, although the step between them shows a decay.

        On a decay, the anchor's folds lose at least what a straight line across that step does.
        """
        sites, anchor, first = self._sites, self._anchor, self._first
        quiet, noisy = self._mode_of(anchor), self._noisiest
        if sites.noise[anchor] > sites.noise[first] / 2 or noisy[anchor]:
            return None
        if not (self._is_level(quiet) and self._is_level(noisy)):
            return None
        way = np.interp(sites.noise, sites.noise[[anchor, first]], [0, 1])
        (start, start_variance), (end, end_variance) = map(self._pooled, (quiet, noisy))
        slope, slope_variance = self._slope(quiet, way)
        shortfall = np.sign(end - start) * (end - start - slope)
        if shortfall <= _LIKELY * np.sqrt(slope_variance + start_variance + end_variance):
            return None
        names = " and the ".join(sites.modes.names[sites.mode[site]] for site in (anchor, first))
        return Finding(
            f"The {names} values differ, yet each is flat at all its scales: the folds had no "
            "effect, or the first mode is far quieter than its `noise` says. The error was widened "
            f"to match. {_CHECK_FOLDS}",
            suspected=self._unfolded(self._measured),
        )

    def _flatness(self) -> Finding | None:
        """Check whether the noisiest mode in use has the same value at every scale."""
        sites, mode = self._sites, self._noisiest
        is_faded = self._has_faded()
        if mode.sum() < 2 or not (is_faded or (self._would_show_decay() and self._is_level(mode))):
            return None
        seen = (
            f"The {sites.modes.names[sites.mode[self._first]]} value is flat from scale "
            f"{sites.scale[mode].min():g} to {sites.scale[mode].max():g}"
        )
        is_quiet = sites.noise[self._anchor] * sites.modes.rate_factor <= _QUIET
        all_agree = self._agree(self._measured)
        if is_quiet and all_agree and is_faded:
            text = f"{seen}, and the least noisy point agrees: it may be zero by symmetry."
            return Finding(text, is_warning=False)
        if is_quiet and all_agree and not mode[self._anchor]:
            return Finding(
                f"{seen}, and the least noisy point agrees: the noise is too weak for these shots "
                f"to show, or the folds had no effect. {_CHECK_FOLDS}"
            )
        if not all_agree and not self._has_levelled(mode):
            return None
        if is_quiet and is_faded:
            suspected = self._unfolded(mode)
            text = f"{seen}: its signal is gone, so the value rests on the less noisy points."
            return Finding(text, False, suspected if self._asymptote is None else None)
        text = (
            f"{seen}: the folds had no effect, or the signal is already gone. The error was "
            f"widened to match. {_CHECK_FOLDS} Or use a shorter circuit."
        )
        # What cancels one mode's folds may cancel another's.
        is_alike = self._is_level(self._mode_of(self._anchor))
        suspected = self._unfolded(self._measured if all_agree or is_alike else mode)
        is_gone = all_agree and not is_quiet and (is_faded or self._asymptote is None)
        return Finding(text, True, None if is_faded else suspected, _HIDDEN * self._size * is_gone)

    def _has_faded(self) -> bool:
        """Whether the noisiest mode is at the asymptote, or at 0 if none is known."""
        is_precise = _LIKELY * np.sqrt(self._variance[self._first]) < _FADED * self._size
        return bool(is_precise) and self._agree(self._noisiest, self._asymptote or 0.0)

    def _would_show_decay(self) -> bool:
        """Whether the noisiest mode's points are precise enough to show even a slow decay."""
        sites, first = self._sites, self._first
        signal = abs(self._mean[first] - (self._asymptote or 0.0))
        if self._asymptote is None:  # so the value may be mostly an offset
            signal = min(signal, self._size)
        rate = min(_SLOW_RATE, _FEW_FELT * sites.modes.rate_factor)
        drop = rate * signal * (sites.noise - sites.noise[first])
        shown = drop > _LIKELY * np.sqrt(self._variance + self._variance[first])
        return bool(shown[self._noisiest].any())

    def _unfolded(self, flat: Bools) -> Sites:
        """Return the sites, with each `flat` one moved to the least noisy flat one of its mode."""
        sites = self._sites
        peers = flat & (sites.mode[:, None] == sites.mode)
        first = np.where(peers, sites.noise, np.inf).argmin(axis=1)
        noise, scale = (np.where(flat, x[first], x) for x in (sites.noise, sites.scale))
        return replace(sites, noise=noise, scale=scale)

    def _is_level(self, mode: Bools) -> bool:
        """Whether a mode has several points, which agree and show no slope either."""
        if mode.sum() < 2:
            return False
        slope, variance = self._slope(mode, self._sites.noise)
        return self._agree(mode) and slope**2 <= _SLOPED**2 * variance

    def _slope(self, group: Bools, along: Floats) -> tuple[float, float]:
        """Return the slope of a straight line through some points, and its variance."""
        weight = 1 / self._variance[group]
        lever = along[group] - weight @ along[group] / weight.sum()
        if not (precision := float(weight @ lever**2)):
            return 0.0, np.inf
        rise = (weight * lever) @ (self._mean[group] - self._pooled(group)[0])
        return float(rise / precision), 1 / precision

    def _has_levelled(self, mode: Bools) -> bool:
        """Whether the folds clearly move the value far less than the step from the anchor does."""
        first = mode & (self._sites.noise == self._sites.noise[mode].min())
        (start, start_variance), (rest, rest_variance) = map(self._pooled, (first, mode & ~first))
        moved = abs(rest - start) + _LIKELY * np.sqrt(start_variance + rest_variance)
        return bool(moved < abs(self._mean[self._anchor] - start) / 2)

    def _idle_anchor(self) -> Finding | None:
        """Check whether the anchor gains next to nothing of what the folds' slope promises."""
        sites, folded = self._sites, np.flatnonzero(self._noisiest)
        used = [self._anchor, *folded[np.argsort(sites.noise[folded])][:2]]
        if len(used) < 3:
            return None
        (quiet, first, second), mean = sites.noise[used], self._mean[used]
        if quiet > first / 2 or second < 1.2 * first:
            return None
        sign = np.sign(mean[1] - mean[2])
        third = sign * np.array([0, 1, -1]) * (first - quiet) / (second - first) / 3
        gain = sign * np.array([1, -1, 0])
        margins = np.array([third - gain, third + gain])
        if (margins @ mean <= _LIKELY * np.sqrt(margins**2 @ self._variance[used])).any():
            return None
        name, other = (sites.modes.names[sites.mode[site]] for site in used[:2])
        noise = np.where(self._mode_of(self._anchor), sites.noise * first / quiet, sites.noise)
        return Finding(
            f"The {name} value has not recovered what the {other} folds show to be lost, so that "
            "mode seems noisier than its `noise` says. The error was widened to match. Check that "
            "each mode has the right executor, and measure γ with `calibrate`.",
            suspected=replace(sites, noise=noise),
        )

    def _contrary_decoder(self) -> Finding | None:
        """Check whether a point's surest shots lie towards the noisier points, and not away."""
        if (weighted := self._weighted) is None:
            return None
        sites, source, covariance = self._sites, weighted.site, weighted.covariance
        site = source[sites.noise[source].argmin()]
        if not (noisier := self._measured & (sites.noise > sites.noise[site])).any():
            return None
        rest, variance = self._pooled(noisier)
        lead = self._mean[site] - rest
        own = np.flatnonzero(source == site)
        place = len(self._mean) + own
        gain = np.sign(lead * weighted.removed[own]) * (weighted.mean[own] - self._mean[site])
        noise = covariance[place, place] + covariance[site, site] - 2 * covariance[site, place]
        is_contrary = (gain < -_LIKELY * np.sqrt(np.abs(noise))).any()
        if not is_contrary or lead**2 < _LIKELY**2 * (variance + self._variance[site]):
            return None
        return Finding(
            f"At {sites.name(site)}, the shots with the fewest `expected_errors` look the "
            "noisiest. Check that these are expected numbers of logical errors, near 0 where the "
            "decoder is sure, and not gaps or chances of being right. If they are, the curve "
            "turns. The error was widened to cover the fit without them.",
            suspected=sites,
        )

    def _turns(self) -> list[int]:
        """Return the sites at which the noisiest mode has a clear trough or a clear peak."""
        used = np.flatnonzero(self._noisiest)
        used = used[np.argsort(self._sites.noise[used])]
        mean, noise, variance = self._mean[used], self._sites.noise[used], self._variance[used]
        margin = _CLEAR * np.sqrt(variance[:, None] + variance) + _MATERIAL * self._range
        later, found = noise[:, None] < noise, []
        for sign in (1, -1):
            step = sign * (mean - mean[:, None])
            turns = (later & (step > margin)).any(axis=0) & (later & (-step > margin)).any(axis=1)
            if turns.any():
                found.append(int(np.where(turns, sign * mean, -np.inf).argmax()))
        return [int(used[at]) for at in sorted(found)]

    def _speeds_up(self, turn: int) -> bool:
        """Whether the curve is steeper on its way to the `turn` than at its start, as a wave is."""
        noise, first = self._sites.noise, self._first
        if not noise[self._anchor] < noise[first] / 2:
            return False
        used = [self._anchor, first, turn]
        early, late = np.diff(np.eye(3), axis=0) / np.diff(noise[used])[:, None]
        gain = np.sign(late @ self._mean[used]) * (late - early)
        return bool(gain @ self._mean[used] > _CLEAR * np.sqrt(gain**2 @ self._variance[used]))

    def _mode_of(self, site: int | np.intp) -> Bools:
        return np.asarray(self._measured & (self._sites.mode == self._sites.mode[site]))

    def _pooled(self, group: Bools) -> tuple[float, float]:
        weight = 1 / self._variance[group]
        return float(weight @ self._mean[group] / weight.sum()), float(1 / weight.sum())

    def _agree(self, group: Bools, level: float | None = None) -> bool:
        """Whether the points agree with `level`, or else with each other."""
        offsets = self._mean[group] - (self._pooled(group)[0] if level is None else level)
        dof = len(offsets) - (level is None)
        return bool(chdtrc(dof, np.sum(offsets**2 / self._variance[group])) > _AGREEMENT)
