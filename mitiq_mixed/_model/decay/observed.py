"""The measured points, in units that make no size or offset of the observable special."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from mitiq_mixed._arrays import Bools, Floats, Ints
from mitiq_mixed._model.points import Data, Sites

Asymptote = Literal["free", "likely", "known"]


@dataclass(frozen=True)
class Observed:
    """The measured points, as (value − `centre`)/`unit`. Nothing here depends on other sites.

    Attributes:
        index: Which sites they are.
        sites: Those sites.
        values: Their values.
        covariance: The covariance of their shot noise, as far as it is known.
        unstated: Which of them have an unknown shot noise.
        dof: The degrees of freedom of the least noisy one's variance.
        asymptote: What is known of the value at infinite noise.
        centre: That value, or the middle of the points if it is free.
        unit: The larger of `signal` and `precision`, in the observable's units.
        signal: The range of the values and the centre, less what shot noise explains.
        precision: The least standard error of a point.
        shot_std: The spread of one shot, or 0 if it is unknown.
        bias: The size of an error that the physical points are known to have in common.
        from_run: Whether a run of ours measured them, and so checked the folds and their noise.
        reference: The mode whose curve the others are compared with: the physical one, or the
            noisiest if that is not measured.
    """

    index: Ints
    sites: Sites
    values: Floats
    covariance: Floats
    unstated: Bools
    dof: float
    asymptote: Asymptote
    centre: float
    unit: float
    signal: float
    precision: float
    shot_std: float
    bias: float
    from_run: bool
    reference: int

    @classmethod
    def of(
        cls, sites: Sites, data: Data, asymptote: Asymptote, level: float | None, bias: float
    ) -> Self:
        """Take the sites that have a value. With none, the size is the spread expected of shots."""
        index = np.flatnonzero(data.measured)
        seen, values, variance = _take(sites, index), data.mean[index], data.variance[index]
        unstated = np.isnan(variance)
        variance = np.where(unstated, 0.0, variance)
        covariance = np.diag(variance)
        if data.covariance is not None:
            covariance = np.nan_to_num(data.covariance[np.ix_(index, index)])

        centre, signal, precision, reference = level or 0.0, 0.0, 0.0, sites.modes.physical
        if len(index):
            std = np.sqrt(variance)
            top, bottom = float(np.max(values - std)), float(np.min(values + std))
            if level is not None:
                top, bottom = max(top, level), min(bottom, level)
            centre = (top + bottom) / 2 if level is None else level
            signal, precision = max(top - bottom, 0.0), float(std.min())
            if not (signal or precision):  # equal exact values show no size
                signal = float(std.max()) or abs(centre) or 1.0
            per_fold = np.where(seen.logical, seen.noise / seen.scale, np.inf)
            reference = int(seen.mode[per_fold.argmax()])
            # Rejected shots swell the spread of deep folds, so the least folded point counts.
            usable = data.spread_known[index] & (data.spread[index] > 0) & (variance > 0)
            first = np.lexsort((seen.noise, seen.mode != reference, ~usable))[0]
            shot_std = float(data.spread[index[first]]) if usable[first] else 0.0
        else:
            shot_std = float(np.nan_to_num(data.spread[sites.scale.argmin()])) or 1.0

        unit = max(signal, precision) or shot_std
        return cls(
            index=index,
            sites=seen,
            values=(values - centre) / unit,
            covariance=covariance / unit**2,
            unstated=unstated,
            dof=data.anchor_dof(sites),
            asymptote=asymptote,
            centre=centre,
            unit=unit,
            signal=signal / unit,
            precision=precision / unit,
            shot_std=shot_std / unit,
            bias=bias / unit,
            from_run=bool(data.spread_known[index].any() or not len(index)),
            reference=reference,
        )


def _take(sites: Sites, index: Ints) -> Sites:
    return Sites(
        sites.mode[index],
        sites.scale[index],
        sites.noise[index],
        sites.gain_error[index],
        sites.offset_error[index],
        sites.modes,
    )
