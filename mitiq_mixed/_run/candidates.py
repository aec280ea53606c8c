"""Where a run may measure one circuit: each site's noise and the time of its shots."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from statistics import fmean
from typing import Any

import numpy as np
from mitiq.zne.inference import ExtrapolationWarning

from mitiq_mixed import _checks
from mitiq_mixed._arrays import Floats
from mitiq_mixed._circuits.scaling import ScaledCircuits
from mitiq_mixed._executors.backend import backend_of
from mitiq_mixed._executors.mode import EncodedExecutor, ModeSpec
from mitiq_mixed._gate_noise import GateNoise
from mitiq_mixed._limits import MAX_FOLDED_GATES
from mitiq_mixed._model.points import ModeTable, Sites

_NEARLY_COINCIDENT = 0.03
"""Points whose noise differs by less than this share amplify shot noise some fifty times."""

_NO_NOISE = 1e-12
"""Stands for a noise of 0, which no `Point` and no unit of noise may have."""


@dataclass(frozen=True)
class Site:
    """One mode at one fold scale, in the user's units.

    Attributes:
        mode: The mode's name.
        scale: The scale that is asked of `scale_noise`.
        realised: The scale that comes of it.
        noise: λ, offset included.
        shot_time: The time of one shot, overhead included.
    """

    mode: str
    scale: float
    realised: float
    noise: float
    shot_time: float

    def __str__(self) -> str:
        return f"{self.mode} scale {self.scale:g}"


class CandidatePoints:
    """The sites of one circuit on one device. Pricing them builds no fold that it need not.

    Attributes:
        circuits: The circuit and its folds.
        modes: The device's modes, for this circuit.
        repeats: Mitiq's `num_to_average`.
        unfolded_noise: Each mode's noise for the circuit as the user gave it.
        unit: The noise of the unfolded physical circuit, offset included.
        sites: The sites, in the order of the statistics' arrays.
        rows: The index of each, by mode and scale.
        axis: The sites as the statistics see them.
        amplified: The part of `axis.noise` that is not a mode's offset.
        extrapolates: False for a circuit that is measured as it is, at one site.
    """

    extrapolates = True

    def __init__(
        self,
        circuit: Any,
        circuits: ScaledCircuits,
        modes: Mapping[str, ModeSpec],
        scales: Mapping[str, Sequence[float]],
        repeats: int,
        mismatch: float | None,
    ) -> None:
        self.circuits, self.modes, self.repeats = circuits, modes, repeats
        self.unfolded_noise = {name: self._unfolded(name, circuit) for name in modes}
        self._scales, self._mismatch = scales, mismatch
        self.price()

    def price(self) -> None:
        """Work out the sites, for the folding as it now is."""
        modes, scales = self.modes, self._scales
        self.sites = [self._site(name, scale) for name in scales for scale in scales[name]]
        self.rows = {(site.mode, site.scale): row for row, site in enumerate(self.sites)}

        total = {name: self.unfolded_noise[name] + modes[name]._offset for name in modes}
        physical = "physical" if "physical" in modes else max(total, key=total.__getitem__)
        self.unit, names = total[physical], tuple(modes)
        noise = np.array([site.noise for site in self.sites])
        of_sites = [modes[site.mode] for site in self.sites]
        amplified = noise - [mode._offset for mode in of_sites]
        # Only gate errors have a known unit. No observable decays much faster than they add up.
        faults = self.unit if isinstance(modes[physical].noise, GateNoise) else None
        offset_error = [mode.offset_uncertainty * (not mode.correct_readout) for mode in of_sites]
        self.amplified = amplified / self.unit
        self.axis = Sites(
            mode=np.array([names.index(site.mode) for site in self.sites], dtype=np.int64),
            scale=np.array([site.realised for site in self.sites]),
            noise=noise / self.unit,
            gain_error=amplified * [mode.noise_uncertainty for mode in of_sites] / self.unit,
            offset_error=np.array(offset_error) / self.unit,
            modes=ModeTable(
                names,
                names.index(physical),
                self._mismatch,
                faults,
                readout_corrected=tuple(i for i, n in enumerate(names) if modes[n].correct_readout),
                twirled=tuple(i for i, n in enumerate(names) if modes[n].twirl),
            ),
        )

    @cached_property
    def codes(self) -> dict[str, EncodedExecutor]:
        """The built-in code of each mode in use that has one."""
        executors = {site.mode: self.modes[site.mode].executor for site in self.sites}
        return {name: code for name, code in executors.items() if isinstance(code, EncodedExecutor)}

    @cached_property
    def acceptance(self) -> Floats:
        """The share of shots that each site is expected to keep."""
        acceptance = np.ones(len(self.sites))
        for name, code in self.codes.items():
            rows = [row for row, site in enumerate(self.sites) if site.mode == name]
            lowest = sorted(rows, key=lambda row: self.sites[row].realised)[:2]
            folds = (self.circuits.scaled(self.sites[row].scale, 0) for row in lowest)
            logs = np.log([max(code.acceptance(fold), 1e-12) for fold in folds])
            scales = self.axis.scale[lowest]
            slope = min((logs[-1] - logs[0]) / (np.ptp(scales) or 1.0), 0.0)
            acceptance[rows] = np.exp(logs[0] + slope * (self.axis.scale[rows] - scales[0]))
        return acceptance

    def check_distinct(self) -> None:
        """Refuse sites at the same noise, and warn of those that nearly are."""
        for low, high in pairwise(sorted(self.sites, key=lambda site: site.noise)):
            gap = 1 - low.noise / high.noise
            if gap < 1e-9:
                rounded = low.mode == high.mode and low.realised == high.realised
                why = f" (this circuit folds to scale {low.realised:.3g} for both)" * rounded
                raise ValueError(
                    f"The points at {low} and {high} have the same noise, {low.noise:.4g}{why}. "
                    "Drop or move one of them in `logical_scales` or `physical_scales`."
                )
            if gap < _NEARLY_COINCIDENT:
                warnings.warn(
                    f"The points at {low} and {high} nearly coincide, at noise {low.noise:.4g} and "
                    f"{high.noise:.4g}, which can amplify shot noise greatly. Move them apart.",
                    ExtrapolationWarning,
                    stacklevel=2,
                )

    def _unfolded(self, name: str, circuit: Any) -> float:
        noise, translate = self.modes[name].noise, translation_of(self.modes[name])
        if not callable(noise):
            return noise
        try:
            value = noise(circuit)
        except ValueError:  # as from a table that knows only the device's own gates
            if translate is None:
                raise
            value = noise(translate(circuit))
        return _checks.positive(f"noise({name} circuit)", value)

    def _site(self, name: str, scale: float) -> Site:
        mode, circuits, repeats = self.modes[name], self.circuits, range(self.repeats)
        if scale > MAX_FOLDED_GATES:
            raise ValueError(
                f"Scale {scale:g} is above the limit of {MAX_FOLDED_GATES:,}. Use smaller scales."
            )
        translate = translation_of(mode)
        realised = fmean(circuits.realised(scale, repeat, translate) for repeat in repeats)

        def at_scale(argument: str, value: float | Callable[[Any], float]) -> float:
            if not callable(value):
                return value * realised
            label = f"{argument}({name} circuit at scale {scale:g})"
            values = (circuits.evaluate(value, scale, r, translate, mode.twirl) for r in repeats)
            return fmean(_checks.positive(label, value) for value in values)

        noise = mode._offset + at_scale("noise", mode.noise)
        shot_time = mode.shot_overhead + at_scale("shot_time", mode.shot_time)
        return Site(name, scale, realised, noise, shot_time)


class UnfoldedPoint(CandidatePoints):
    """The one site of a circuit that has no gate noise to scale: scale 1 in the mode `name`."""

    extrapolates = False

    def __init__(
        self, circuit: Any, circuits: ScaledCircuits, modes: Mapping[str, ModeSpec], name: str
    ) -> None:
        self._circuit = circuit
        super().__init__(circuit, circuits, modes, {name: [1.0]}, repeats=1, mismatch=None)

    def _unfolded(self, name: str, circuit: Any) -> float:
        return _NO_NOISE

    def _site(self, name: str, scale: float) -> Site:
        mode = self.modes[name]
        time = mode.shot_time
        if callable(time):
            time = _checks.at_least(f"shot_time({name} circuit)", time(self._circuit), 0)
        if not time + mode.shot_overhead:
            raise ValueError(
                f"The {name} mode's `shot_time` is 0 for `circuit`, so its shots would be free. "
                "Give the mode a `shot_overhead`, the time of reset and readout."
            )
        return Site(name, scale, scale, mode._offset or _NO_NOISE, time + mode.shot_overhead)


def translation_of(mode: ModeSpec) -> Callable[[Any], Any] | None:
    """Return what turns a circuit into the one that reaches the device, if we are to do that."""
    return backend.translate if (backend := backend_of(mode.executor)) else None
