"""The strategy of `calibrate`."""

from dataclasses import dataclass, replace

import numpy as np

from mitiq_mixed._arrays import Ints
from mitiq_mixed._model.calibration.fit import Calibration, calibration_of
from mitiq_mixed._model.fit import Z_SCORES
from mitiq_mixed._model.quantiles import with_student_tails
from mitiq_mixed._planning.calibration.planner import CalibrationPlanner, Probe
from mitiq_mixed._planning.state import State
from mitiq_mixed._planning.strategy import Forecast


@dataclass(frozen=True)
class CalibrationStrategy:
    """Spends `budget` on learning each γ and offset from `probe`, which has so many `gates`."""

    probe: Probe
    gates: int
    budget: float

    def next_shots(self, state: State) -> Ints:
        """Return the next round's order for each site; all zeros ends the run."""
        return CalibrationPlanner(self.probe, self.budget, state).next_shots()

    def forecast(self, state: State) -> Forecast:
        """Return the pilot, stretched to the whole budget. No error can be foreseen."""
        planner = CalibrationPlanner(self.probe, self.budget, state)
        shots = planner.allocator.in_proportion(planner.next_shots(), self.budget)
        return Forecast(shots, state.prices.time(shots), np.nan, np.nan)

    def conclude(self, state: State) -> Calibration:
        """Return what the data says of the modes."""
        found, data = calibration_of(self.probe.decay(state), self.gates), state.data
        # Two standard deviations must hold 95% even if the variances rest on a few bare floats.
        dof = np.broadcast_to(data.dof, data.mean.shape)[data.measured].sum()
        tails = np.interp(2, Z_SCORES, with_student_tails(Z_SCORES, 1.0, dof)) / 2
        return replace(
            found,
            noise_uncertainty=tails * found.noise_uncertainty,
            offset_uncertainty=tails * found.offset_uncertainty,
        )
