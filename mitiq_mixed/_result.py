"""The outcome of an extrapolation."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self

from scipy.special import ndtri

from mitiq_mixed import _checks
from mitiq_mixed._model.quantiles import quantile_at
from mitiq_mixed._point import Point
from mitiq_mixed._storage import result_file
from mitiq_mixed._table import Table, Tabular, count, to_precision


@dataclass(frozen=True, kw_only=True)
class MixedResult(Tabular):
    """A zero-noise estimate, with its error and the points behind it.

    It prints as a table, with `error` split into shot noise, extrapolation and calibration, and a
    word on which of them limits it. `pandas.DataFrame(result.points)` holds its points.

    Attributes:
        value: The estimate, as `execute_with_zne` returned it.
        std_error: Its shot noise alone; None if the executor gave no way to know it.
        error: Its estimated RMS distance from the true value: shot noise, extrapolation bias and
            calibration together.
        runtime: The device time spent, by the modes' cost model.
        points: What was measured, logical points first.
        method: The factory and its options.
        warnings: Reasons to distrust the estimate. Each was raised as an `ExtrapolationWarning`.
        notes: Decisions worth knowing of, such as a mode that did not pay.
    """

    value: float
    std_error: float | None
    error: float
    runtime: float
    points: tuple[Point, ...]
    method: str
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _quantiles: tuple[tuple[float, float], ...] = field(repr=False)  # (normal score, value)
    _curve: tuple[tuple[float, float, float], ...] = field(repr=False)  # (noise, fit, its error)
    # Shot noise, extrapolation and calibration, and the readout probes' share of the last.
    _parts: tuple[float, ...] = field(default=(), repr=False)

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Return `(low, high)`, between which the true value lies with this probability."""
        if not 0 < _checks.finite("confidence", confidence) < 1:
            raise ValueError(
                f"`confidence` must be between 0 and 1, but is {confidence}. For 95%, pass 0.95."
            )
        score = -float(ndtri((1 - confidence) / 2))
        low, high = quantile_at(-score, self._quantiles), quantile_at(score, self._quantiles)
        return min(low, self.value), max(high, self.value)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON. A crash leaves the old file or the new one, never a mix."""
        result_file.FORMAT.save(path, result_file.encode(vars(self)))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a result that this or any earlier release saved."""
        return cls(**result_file.FORMAT.load(path, result_file.decode))

    def _table(self) -> Table:
        def shown(value: float | None) -> str:
            return to_precision(value, self.error)

        low, high = self.interval()
        interval = f"95% interval [{shown(low)}, {shown(high)}]"
        heading = [
            f"{shown(self.value)} ± {shown(self.error)}, {interval}",
            ", ".join(f"{name} {shown(size)}" for name, size in self._named_parts().items()),
            f"device time {self.runtime:.6g}, {self.method}",
        ]
        rows = [
            [
                point.mode,
                f"{point.scale:.4g}",
                f"{point.noise:.4g}",
                to_precision(point.value, point.std_error),
                to_precision(point.std_error, point.std_error),
                count(point.shots),
                f"{point.runtime:.4g}",
            ]
            for point in self.points
        ]
        columns = ["mode", "scale", "noise", "value", "std error", "shots", "time"]
        remarks = [
            *self._beside_the_table(),
            *self._limit(),
            *self.notes,
            *(f"Warning: {warning}" for warning in self.warnings),
        ]
        return Table(heading, columns, rows, remarks)

    def _named_parts(self) -> dict[str, float | None]:
        """Return the parts of `error`. A result that an early release stored knows one alone."""
        others = zip(("extrapolation", "calibration"), self._parts[1:], strict=False)
        return {"shot noise": self.std_error, **dict(others)}

    def _beside_the_table(self) -> Iterator[str]:
        """Yield a sentence on each kind of measurement that has no row."""
        if weighted := [noise for point in self.points for noise, _, _ in point._weighted]:
            yield (
                f"The decoder's confidence gives {len(weighted)} more points, down to a noise of "
                f"{min(weighted):.2g}."
            )
        is_probed = any(p._context and "readout_corrected" in p._context.facts for p in self.points)
        rest = self.runtime - sum(point.runtime for point in self.points)
        if is_probed and rest > 1e-6 * self.runtime:
            yield f"The values are corrected for readout error, by probes that took {rest:.4g}."

    def _limit(self) -> Iterator[str]:
        """Yield a sentence on the largest part of the error, if there is any."""
        if not any(self._parts):
            return
        shot_noise, extrapolation, calibration, readout = self._parts
        if shot_noise >= max(extrapolation, calibration):
            yield "Shot noise limits the error: four times the device time would halve it."
        elif extrapolation >= calibration:
            yield f"The extrapolation limits the error. To lower it, {self._against_bias()}."
        elif 2 * readout**2 > calibration**2:
            yield "The readout's calibration limits the error: more device time would lower it."
        else:
            yield (
                "The calibration of the modes' noise limits the error: a longer `calibrate` would "
                "lower it."
            )

    def _against_bias(self) -> str:
        anchor = min(self.points, key=lambda point: point.noise)
        context = anchor._context
        if context is None:
            return "measure at lower noise, give `asymptote`, or state each point's `std_error`"
        if anchor.mode != context.physical:
            may_decode = not anchor._weighted and "post_selected" not in context.facts
            decoder = "return `DecodedShots`, " if may_decode else ""
            return f"{decoder}use a quieter logical mode, or shorten the circuit"
        fixes = "add a quiet logical mode, or shorten the circuit"
        if "readout_corrected" in context.facts:
            return fixes
        return f"have the executor return bits and give its `Mode` `correct_readout=True`, {fixes}"


@dataclass(frozen=True)
class NoFit:
    """Why one value of a sweep has no result, and what was measured for it."""

    reason: str
    points: tuple[Point, ...] = ()
