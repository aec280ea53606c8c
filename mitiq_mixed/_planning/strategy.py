"""What a run asks of the statistics: a model fits points, and a strategy buys them."""

from dataclasses import dataclass
from typing import Protocol

from mitiq_mixed._arrays import Floats, Ints
from mitiq_mixed._model.fit import Fit, FitError
from mitiq_mixed._planning.state import State, SweepState


@dataclass(frozen=True)
class Forecast:
    """A run as it is expected to go: each site's `shots`, `time` and `jobs`, and the errors."""

    shots: Ints
    time: Floats
    std_error: float
    error: float
    notes: tuple[str, ...] = ()
    jobs: Ints | None = None


class Strategy(Protocol):
    """A way to spend device time.

    Its answers depend on its options and the state alone, never on earlier calls. That is what
    lets a run resume in another process, stay finished, and grow when its budget does.
    """

    def next_shots(self, state: State) -> Ints:
        """Return the next round's order for each site; all zeros ends the run.

        Raises:
            ValueError: If nothing is spent yet and the limits allow no run at all.
        """

    def forecast(self, state: State) -> Forecast:
        """Return what a run from this state, which has no data, is expected to do."""

    def conclude(self, state: State) -> Fit:
        """Return the model's fit, with what there is to say about how the run ended."""


class SweepStrategy(Protocol):
    """A `Strategy` for many values under one limit. Each answer has an entry for each circuit."""

    def next_shots(self, state: SweepState) -> list[Ints]:
        """Return the next round's order for each site; all zeros ends the run.

        Raises:
            ValueError: If nothing is spent yet and the limits allow no run at all.
        """

    def forecast(self, state: SweepState) -> list[Forecast]:
        """Return what a run is expected to do. Errors are the RMS over a circuit's observables."""

    def conclude(self, state: SweepState) -> list[list[Fit | FitError]]:
        """Return each observable's fit, or why it has none."""


@dataclass(frozen=True)
class OneValue:
    """A `Strategy` as the `SweepStrategy` of one circuit and one observable."""

    strategy: Strategy

    def next_shots(self, state: SweepState) -> list[Ints]:
        """Return the next round's order."""
        return [self.strategy.next_shots(state.circuits[0].value(0))]

    def forecast(self, state: SweepState) -> list[Forecast]:
        """Return what the run is expected to do."""
        return [self.strategy.forecast(state.circuits[0].value(0))]

    def conclude(self, state: SweepState) -> list[list[Fit | FitError]]:
        """Return the fit, or why there is none."""
        try:
            return [[self.strategy.conclude(state.circuits[0].value(0))]]
        except FitError as error:
            return [[error]]
