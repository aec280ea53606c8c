"""What a model sees of a value: parallel arrays, with one entry for each site.

A site is a place on a mode's curve: one mode at one fold scale.
"""

from dataclasses import dataclass, replace

import numpy as np

from mitiq_mixed._arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class ModeTable:
    """The modes of a device.

    Attributes:
        names: Their names.
        physical: The index of the unencoded mode. All others count as logical.
        mismatch: The relative standard deviation of the ratio of noise that an observable feels in
            two modes. None is the default for a real code, and 0 says that they share one curve.
        faults: How many faults a shot has for each unit of λ, if gate errors or a decoder say so.
        from_run: Whether a run of ours measured the points, and so built and checked their folds.
        readout_corrected: The indices of the modes whose readout error was measured and removed.
        twirled: Those whose gates were twirled.
        calibrated_decoder: Those whose decoder's confidence is a measured failure rate.
        post_selected: Those that discarded any shot, as a code that only detects errors does.
    """

    names: tuple[str, ...] = ("logical", "physical")
    physical: int = 1
    mismatch: float | None = None
    faults: float | None = None
    from_run: bool = True
    readout_corrected: tuple[int, ...] = ()
    twirled: tuple[int, ...] = ()
    calibrated_decoder: tuple[int, ...] = ()
    post_selected: tuple[int, ...] = ()

    @property
    def rate_factor(self) -> float:
        """The share of the usual decay rate to expect, which few faults lower."""
        return min(self.faults or 1.0, 1.0)


@dataclass(frozen=True)
class Sites:
    """Where the sites lie on the noise axis.

    Attributes:
        mode: The site's mode, as an index into `modes`.
        scale: The realised fold scale, M.
        noise: λ, offset included, in units of the unfolded physical circuit's.
        gain_error: How far `noise` moves if the mode's noise per fold is off by one standard
            deviation. All sites of a mode move together.
        offset_error: The same for the mode's offset.
        modes: The device's modes. A run need not have a site in each.
        removed: The part of λ that weighting the shots took away, if the decoder is right. `noise`
            is what is left. It is 0 for plain shots, and negative where weights add noise.
    """

    mode: Ints
    scale: Floats
    noise: Floats
    gain_error: Floats
    offset_error: Floats
    modes: ModeTable = ModeTable()
    removed: Floats | float = 0.0

    @property
    def logical(self) -> Bools:
        """Which sites are in another mode than the physical one."""
        return np.asarray(self.mode != self.modes.physical)

    @property
    def step(self) -> Floats:
        """Each site's noise for each unit of scale, before any weights."""
        return (self.noise + self.removed) / self.scale

    def among(self, modes: tuple[int, ...]) -> Bools:
        """Return which sites are in one of these modes."""
        return np.array([mode in modes for mode in self.mode.tolist()], dtype=bool)

    def take(self, index: Ints) -> "Sites":
        """Return some of the sites."""
        return Sites(
            mode=self.mode[index],
            scale=self.scale[index],
            noise=self.noise[index],
            gain_error=self.gain_error[index],
            offset_error=self.offset_error[index],
            modes=self.modes,
            removed=self.removed[index] if isinstance(self.removed, np.ndarray) else self.removed,
        )

    def name(self, site: int) -> str:
        """Return a site in the user's words."""
        return f"{self.modes.names[self.mode[site]]} scale {self.scale[site]:g}"


@dataclass(frozen=True)
class WeightedPoints:
    """Further points on the modes' curves, from shots weighted by their decoder's confidence.

    For several observables, `mean` and `covariance` have a further first axis for them.

    Attributes:
        site: The site whose shots give each point.
        removed: As in `Sites`.
        mean: The weighted means.
        covariance: That of the shot noise of all sites and then all these points. Only points from
            one site's shots are correlated, and their covariance falls as one over those shots.
    """

    site: Ints
    removed: Floats
    mean: Floats
    covariance: Floats


@dataclass(frozen=True)
class Data:
    """What has been measured of one observable.

    For several observables, every array but `asked` has a row for each.

    Attributes:
        asked: Shots paid for so far. Post-selection may have kept fewer, or none.
        mean: The measured value; NaN where there is none yet.
        variance: The variance of `mean`: 0 only for exact data, and NaN if it is unknown.
        spread: σ of one shot asked, so that N more shots alone have variance σ²/N. During a run
            it is positive everywhere, being a forecast where nothing is measured. For points
            measured elsewhere it is NaN if their shots are unknown.
        spread_known: Whether `spread` was stated or measured at this site, not guessed.
        covariance: The covariance of one observable's means, if they are not independent. Its
            diagonal is `variance` at the measured sites.
        dof: The degrees of freedom of a variance that rests on the scatter between jobs; infinite
            for any other.
        readout_covariance: What the error of the readout probes adds to the means' covariance. A
            mode's block falls as one over the shots of its probes.
        weighted: The further points that weighted shots give, if there are any.
    """

    asked: Ints
    mean: Floats
    variance: Floats
    spread: Floats
    spread_known: Bools
    covariance: Floats | None = None
    dof: Floats | float = np.inf
    readout_covariance: Floats | None = None
    weighted: WeightedPoints | None = None

    @property
    def measured(self) -> Bools:
        """Which sites have a value."""
        return ~np.isnan(self.mean)

    def covariances(self) -> tuple[Floats, Floats]:
        """Return the covariance of the measured means from their shots, and from readout probes.

        What is unknown counts as 0.
        """
        used = self.measured
        shots = np.diag(self.variance) if self.covariance is None else self.covariance
        probes = (
            np.zeros_like(shots) if self.readout_covariance is None else self.readout_covariance
        )
        both = np.array([shots, probes])[:, used][:, :, used]
        both[np.isnan(both)] = 0.0
        return both[0], both[1]

    def anchor(self, sites: Sites) -> int:
        """Return the least noisy site that has a value."""
        return int(np.where(self.measured, sites.noise, np.inf).argmin())

    def anchor_dof(self, sites: Sites) -> float:
        """Return the `dof` of the least noisy point, on whose variance an error rests most."""
        return float(np.broadcast_to(self.dof, self.mean.shape)[self.anchor(sites)])

    def row(self, index: int) -> "Data":
        """Return the data of one of several observables."""
        rows = (self.mean, self.variance, self.spread, self.spread_known)
        dof = np.broadcast_to(self.dof, self.mean.shape)[index]
        readout, weighted = self.readout_covariance, self.weighted
        return replace(
            Data(self.asked, *(table[index] for table in rows)),
            dof=dof,
            readout_covariance=None if readout is None else readout[index],
            weighted=weighted
            and replace(weighted, mean=weighted.mean[index], covariance=weighted.covariance[index]),
        )


def with_weighted(sites: Sites, data: Data) -> tuple[Sites, Data]:
    """Return one observable's sites and data, with each weighted point as one more site."""
    if (weighted := data.weighted) is None:
        return sites, data
    source = np.r_[np.arange(len(sites.noise)), weighted.site]
    removed = np.r_[np.zeros_like(sites.noise), weighted.removed]
    noise = sites.noise[source] - removed
    places = Sites(
        mode=sites.mode[source],
        scale=sites.scale[source],
        noise=noise,
        gain_error=sites.gain_error[source] * noise / sites.noise[source],
        offset_error=sites.offset_error[source],
        modes=sites.modes,
        removed=removed,
    )
    readout = data.readout_covariance
    return places, Data(
        asked=data.asked[source],
        mean=np.r_[data.mean, weighted.mean],
        variance=np.diag(weighted.covariance),
        spread=data.spread[source],
        spread_known=data.spread_known[source],
        covariance=weighted.covariance,
        dof=np.broadcast_to(data.dof, data.mean.shape)[source],
        readout_covariance=None if readout is None else readout[np.ix_(source, source)],
    )
