"""What a run is expected to do."""

from dataclasses import dataclass

from mitiq_mixed._mode import ModeName
from mitiq_mixed._table import Table, Tabular, count


@dataclass(frozen=True)
class PlannedPoint:
    """The `shots` and device time (`runtime`) meant for one mode at one fold scale.

    `shots` is 0 for an exact value, and None where the executor decides.
    """

    mode: ModeName
    scale: float
    noise: float
    shots: int | None
    runtime: float


@dataclass(frozen=True, kw_only=True)
class Plan(Tabular):
    """A forecast of a run, made before any data. It prints as a table.

    Attributes:
        points: Where the shots are expected to go, logical points first.
        runtime: The device time that they would take.
        std_error: The expected shot noise; None where the executor decides the shots.
        error: The expected total error, or None likewise.
        notes: What the forecast assumes, and what the run would decline.
    """

    points: tuple[PlannedPoint, ...]
    runtime: float
    std_error: float | None
    error: float | None
    notes: tuple[str, ...]

    def _table(self) -> Table:
        heading = f"Plan for a device time of {self.runtime:.6g}"
        if self.error is not None:
            heading += f": expected error {self.error:.2g}, shot noise {self.std_error:.2g}"
        rows = [
            [
                point.mode,
                f"{point.scale:.4g}",
                f"{point.noise:.4g}",
                count(point.shots),
                f"{point.runtime:.4g}",
                f"{point.runtime / (self.runtime or 1):.1%}",
            ]
            for point in self.points
        ]
        columns = ["mode", "scale", "noise", "shots", "time", "share"]
        return Table([heading], columns, rows, self.notes)
