"""The outcome of a sweep over circuits and observables."""

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, partial
from numbers import Integral
from typing import Any, Self

import numpy as np
from mitiq.zne.inference import ExtrapolationError

from mitiq_mixed import _checks
from mitiq_mixed._arrays import Floats
from mitiq_mixed._point import Point
from mitiq_mixed._result import MixedResult, NoFit
from mitiq_mixed._storage import sweep_file
from mitiq_mixed._table import Table, Tabular, to_precision

_SHOWN_VALUES = 20
_SHOWN_PARAMS = 3


@dataclass(frozen=True, init=False, repr=False)
class SweepResult(Tabular):
    """Zero-noise estimates, with a row for each circuit and a column for each observable.

    `result[i, j]` is one value's `MixedResult`. A value whose fit failed is NaN in the arrays, and
    indexing it raises an `ExtrapolationError` that gives the reason and has the `points`.

    It prints as a table, and `pandas.DataFrame(result)` has one of its `rows` for each value.

    Attributes:
        runtime: The device time that the whole sweep spent.
        method: The factory and its options.
        params: Each swept parameter's value in each circuit, by name.
        warnings: Reasons to distrust some of the values.
        notes: Decisions worth knowing of.
    """

    _results: tuple[tuple[MixedResult | NoFit, ...], ...]
    runtime: float
    method: str
    params: dict[str, tuple[float, ...]]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    def __init__(
        self,
        results: Sequence[Sequence[MixedResult | NoFit | str]],
        *,
        runtime: float,
        method: str,
        params: Mapping[str, Sequence[float]] | None = None,
        warnings: Sequence[str] = (),
        notes: Sequence[str] = (),
    ) -> None:
        table = tuple(tuple(NoFit(r) if isinstance(r, str) else r for r in row) for row in results)
        if len({len(row) for row in table}) != 1 or not table[0]:
            raise ValueError("`results` must be rows of one length, and not empty.")
        vars(self).update(
            _results=table,
            runtime=float(runtime),
            method=method,
            params={str(n): _param(n, values, len(table)) for n, values in (params or {}).items()},
            warnings=tuple(warnings),
            notes=tuple(notes),
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of circuits and of observables."""
        return len(self._results), len(self._results[0])

    @cached_property
    def values(self) -> Floats:
        """The estimates."""
        return self._array(lambda result: result.value)

    @cached_property
    def errors(self) -> Floats:
        """Their estimated RMS distance from the true values, as in `MixedResult.error`."""
        return self._array(lambda result: result.error)

    @cached_property
    def std_errors(self) -> Floats:
        """Their shot noise alone; NaN where the executor gave no way to know it."""
        return self._array(lambda result: result.std_error)

    def interval(self, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """Return arrays `(low, high)`. Each true value lies between them with this probability."""
        ends = np.full((2, *self.shape), np.nan)
        for i, j, result in self._fitted():
            ends[:, i, j] = result.interval(confidence)
        return ends[0], ends[1]

    @property
    def rows(self) -> tuple[dict[str, Any], ...]:
        """A dict for each value, circuit by circuit. A number that is not known is NaN.

        Its keys are the indices `circuit` and `observable`; the parameters; `value`, `error`,
        `std_error`, and `low` and `high` of the 95% interval; the unmitigated `physical` and
        `logical` values at scale 1, with `physical_std_error` and `logical_std_error`; `warnings`;
        and `failure`, which is None if there is a fit. Of several logical modes, the least noisy
        is shown.
        """
        return tuple(self)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return (self._row(i, j) for i, j in np.ndindex(self.shape))

    def __getitem__(self, place: tuple[int, int]) -> MixedResult:
        is_pair = isinstance(place, tuple) and len(place) == 2
        if not is_pair or not all(isinstance(index, Integral) for index in place):
            raise TypeError(
                f"A SweepResult takes a circuit and an observable, as in `result[3, 0]`, but got "
                f"{place!r}. For several values at once, index `values` and `errors`."
            )
        i, j = map(int, place)
        try:
            result = self._results[i][j]
        except IndexError:
            raise IndexError(f"[{i}, {j}] is outside a sweep of shape {self.shape}.") from None
        if isinstance(result, NoFit):
            error = ExtrapolationError(f"The value at [{i}, {j}] has no fit. {result.reason}")
            error.points = result.points
            raise error
        return result

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON. A crash leaves the old file or the new one, never a mix."""
        sweep_file.FORMAT.save(path, sweep_file.encode(vars(self)))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a result that this or any earlier release saved."""
        decode = partial(sweep_file.decode, result=MixedResult, failure=NoFit)
        return sweep_file.FORMAT.load(path, lambda stored: cls(**decode(stored)))

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        return f"SweepResult(shape={self.shape}, runtime={self.runtime!r}, method={self.method!r})"

    def _fitted(self) -> Iterator[tuple[int, int, MixedResult]]:
        for i, j in np.ndindex(self.shape):
            if isinstance(result := self._results[i][j], MixedResult):
                yield i, j, result

    def _array(self, member: Callable[[MixedResult], float | None]) -> Floats:
        array = np.full(self.shape, np.nan)
        for i, j, result in self._fitted():
            array[i, j] = member(result)
        array.flags.writeable = False
        return array

    def _row(self, i: int, j: int) -> dict[str, Any]:
        result = self._results[i][j]
        low, high = (math.nan, math.nan) if isinstance(result, NoFit) else result.interval()
        row = {
            "value": float(self.values[i, j]),
            "error": float(self.errors[i, j]),
            "std_error": float(self.std_errors[i, j]),
            "low": low,
            "high": high,
            **_unmitigated(result.points),
            "warnings": () if isinstance(result, NoFit) else result.warnings,
            "failure": result.reason if isinstance(result, NoFit) else None,
        }
        indices = {"circuit": i, "observable": j}
        params = {
            f"params.{name}" if name in row or name in indices else name: values[i]
            for name, values in self.params.items()
        }
        return indices | params | row

    def _table(self) -> Table:
        height, width = self.shape
        params = dict(list(self.params.items())[:_SHOWN_PARAMS])
        columns = ["circuit", *params, "observable"]
        columns += "value", "error", "95% interval", "raw physical", "raw logical"

        def cells(place: int) -> list[str]:
            i, j = divmod(place, width)
            labels = [str(i), *(f"{values[i]:.4g}" for values in params.values()), str(j)]
            return labels + _figures(self._row(i, j))

        size, half = height * width, _SHOWN_VALUES // 2
        remarks = [*self.notes, *(f"Warning: {warning}" for warning in self.warnings)]
        if size <= _SHOWN_VALUES:
            rows = [*map(cells, range(size))]
        else:
            gap = ["..."] * len(columns)
            rows = [*map(cells, range(half)), gap, *map(cells, range(size - half, size))]
            remarks.insert(0, f"`pandas.DataFrame(result)` holds all {size:,} values.")
        heading = [f"{_counted(height, 'circuit')} × {_counted(width, 'observable')}"]
        if failed := int(np.isnan(self.values).sum()):
            heading[0] += f", {_counted(failed, 'value')} with no fit"
        heading.append(f"device time {self.runtime:.6g}, {self.method}")
        return Table(heading, columns, rows, remarks)


def _param(name: str, values: Sequence[float], circuits: int) -> tuple[float, ...]:
    label = f"params[{name!r}]"
    numbers = tuple(_checks.finite(label, value) for value in _checks.listed(label, values, "[0]"))
    if len(numbers) != circuits:
        raise ValueError(f"`{label}` has {len(numbers)} values for {circuits} circuits.")
    return numbers


def _unmitigated(points: Sequence[Point]) -> dict[str, float]:
    """Return the values of the unfolded circuit in the physical and the best logical mode."""
    columns = dict.fromkeys(
        ("physical", "physical_std_error", "logical", "logical_std_error"), math.nan
    )
    for point in sorted(points, key=lambda point: -point.noise):
        if point.scale == 1:
            physical = point._context.physical if point._context else "physical"
            kind = "physical" if point.mode == physical else "logical"
            columns[kind] = point.value
            columns[f"{kind}_std_error"] = math.nan if point.std_error is None else point.std_error
    return columns


def _figures(row: Mapping[str, Any]) -> list[str]:
    def shown(key: str, error: str = "error") -> str:
        return "-" if math.isnan(row[key]) else to_precision(row[key], row[error])

    raw = [shown(kind, f"{kind}_std_error") for kind in ("physical", "logical")]
    if row["failure"] is not None:
        return ["no fit", "-", "-", *raw]
    return [shown("value"), shown("error"), f"[{shown('low')}, {shown('high')}]", *raw]


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
