"""Measuring each mode's noise on circuits whose answer is known."""

import math
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from mitiq.zne.inference import ExtrapolationError, ExtrapolationWarning
from mitiq.zne.scaling import fold_global
from numpy.typing import ArrayLike

from mitiq_mixed import _checks
from mitiq_mixed._circuits.front_end import front_end_of
from mitiq_mixed._circuits.measurement import Measurement
from mitiq_mixed._circuits.pricing import FunctionOfSum
from mitiq_mixed._circuits.probe import BARE, MirrorCircuits
from mitiq_mixed._circuits.scaling import ScaledCircuits
from mitiq_mixed._executors.call import REFUSES_OBSERVABLE
from mitiq_mixed._factories.base import PathOption
from mitiq_mixed._mode import Mode
from mitiq_mixed._model.calibration.fit import CalibrationFit
from mitiq_mixed._model.fit import FitError
from mitiq_mixed._multi_executor import MultiExecutor, as_device
from mitiq_mixed._planning.calibration import CalibrationStrategy
from mitiq_mixed._run.candidates import CandidatePoints, translation_of
from mitiq_mixed._run.circuit_run import Task
from mitiq_mixed._run.driver import Driver
from mitiq_mixed._run.experiment import Experiment, one_or_many
from mitiq_mixed._run.job_checks import NO_SHOT_KEPT
from mitiq_mixed._run.job_rules import Spending
from mitiq_mixed._run.layout import laid_out
from mitiq_mixed._run.progress import ProgressOption, reporting
from mitiq_mixed._run.run import Run
from mitiq_mixed._run.tasks import ScaleNoise
from mitiq_mixed._storage.checkpoint import Checkpoint
from mitiq_mixed._storage.text import as_path

_FOLDS = (1, 3, 5, 7, 11, 15, 23, 35, 51, 75, 111, 165, 245)
"""Odd, so that every folding method realises them, and about half as deep again each time."""

_MAX_GATES = 100_000
"""Folds beyond the first two are kept below this size, for the classical time that they take."""

_MIRROR_OFFSET_ERROR = 0.35
"""Relative. A mirror feels its readout as the circuit does, but its gates more or less."""

_CLEAR_OFFSET, _LEAST_OFFSET = 3.0, 1e-3
"""An offset shows a readout error if it is so many standard deviations, and at least so large."""

_NEEDS_IDEAL = (
    "`executor` returns expectation values, but a mirror is read from bitstrings, `Counts` or a "
    "density matrix. Calibrate on a circuit whose answer you know, and give that as `ideal`."
)


def calibrate(
    circuit: Any,
    executor: Any,
    observable: Any = None,
    *,
    budget: float,
    params: Any = None,
    ideal: ArrayLike | None = None,
    asymptote: float | None = None,
    scale_noise: ScaleNoise = fold_global,
    checkpoint: PathOption = None,
    pool: Executor | None = None,
    progress: ProgressOption = None,
) -> Any:
    """Measure each mode's noise and offset, and return the device with them filled in.

    It runs the circuit followed by its inverse, ever deeper, and watches how fast each mode loses
    the initial state. Given `ideal`, it folds the circuit itself instead.

    γ is only as precise as the number of logical errors seen, so a short circuit on a good code
    needs a large budget. A relative uncertainty above 0.3 draws a warning, and a mode that shows
    too few errors gets only an upper bound. The measured `noise` is a rate of fading, not n·p, so
    never set it beside a `noise` from elsewhere. A mirror undoes some coherent errors unless the
    mode twirls, and no uncertainty covers drift after the calibration. A mode that post-selects is
    calibrated on the shots that it keeps.

    Args:
        circuit: The circuit to be mitigated. If `noise` is a function, any of the same gates. Of
            a sweep's list, the one of middling length is run.
        executor: The device, with any number of modes. Their `noise` is only a first guess.
        observable: What will be measured, or a sweep's list. A mirror is read on the qubits of
            their terms, or else on all qubits.
        budget: The device time to spend, at most.
        params: The values of the circuit's parameters, as for a sweep.
        ideal: The noiseless value of `circuit`. Executors that return floats need it. For a sweep,
            an array with a row for each circuit and a column for each observable.
        asymptote: With `ideal`, roughly the value at infinite noise. The default is the
            observable's constant term, or 0.
        scale_noise: How to make the circuit deeper.
        checkpoint: A file that keeps every finished job. A larger budget adds to it.
        pool: A `concurrent.futures.Executor`, on which a round's jobs run side by side.
        progress: As for the factories. The estimate that it shows is the first logical mode's γ.

    Returns:
        The same kind of device (a `Mode` for a plain executor), with a new `noise`, `noise_offset`,
        `noise_uncertainty` and `offset_uncertainty` in each mode. A `noise` that was a number is
        now that of `circuit`. One that was a function is rescaled, and so serves other circuits
        too. A logical mode's γ is its noise over the physical mode's, and the relative standard
        deviation of that is their two `noise_uncertainty` in quadrature. It is the γ of the
        circuits that were run. An observable may feel another, which the device's `mismatch` allows
        for. That is kept.

        An offset shifts the noise, which removes only a part of a readout error. So a mode whose
        mirrors show one comes back with `correct_readout=True`, and its runs measure it themselves.

    Raises:
        ExtrapolationError: If the data does not determine γ. Like any exception from the run, it
            has the measurements in its `points`.
    """
    device = as_device(executor)
    budget = _checks.positive("budget", budget)
    asymptote = _checks.optional(_checks.finite, "asymptote", asymptote)
    file = None if checkpoint is None else Checkpoint(as_path("checkpoint", checkpoint))
    pool = _checks.pool(pool)
    progress = _checks.progress(progress)

    experiment = laid_out(one_or_many(circuit, observable, params), device.modes, file)
    index = _typical_circuit(experiment)
    circuit = experiment.circuits[index]
    observables = experiment.observables[index] if experiment.observables else []
    if ideal is not None:
        circuits, copies = ScaledCircuits(circuit, scale_noise), 1
        ideals = _ideals(ideal, experiment)[index]
        measurement, levels = _strongest_signal(circuits, observables, ideals, asymptote)
    elif asymptote is None:
        circuits = mirrors = MirrorCircuits(circuit, observables, scale_noise)
        measurement = Measurement.of_terms(mirrors.terms, mirrors.register)
        copies, levels = 2, (1.0, 0.0)
    else:
        raise ValueError("`asymptote` goes with `ideal`: a mirror has its own. Give both or none.")

    fitted = {name: mode._for_circuit(circuit) for name, mode in device.modes.items()}
    # The offset is a part of what is fitted, so no probe removes it here.
    modes = {name: replace(mode, correct_readout=False) for name, mode in fitted.items()}
    candidates = _candidates(circuit, circuits, modes, copies, device.mismatch)
    scale = candidates.axis.scale
    depth = [  # the scale, but for a built-in code whose noise grows faster
        (site.noise - modes[site.mode].noise_offset) / candidates.unfolded_noise[site.mode]
        for site in candidates.sites
    ]
    depths = np.where(scale < copies, 0.0, depth)  # a bare readout has depth 0
    strategy = CalibrationStrategy(depths, *levels, max(circuits.gates // copies, 1), budget)

    try:
        task, method = Task(candidates, measurement), f"calibrate(budget={budget!r})"
        run = Run([task], lambda _: strategy, Spending(budget=budget), method)
        found = _measure(run, file, pool, progress)
    except ValueError as error:
        if ideal is None and REFUSES_OBSERVABLE in str(error):
            error.args = (_NEEDS_IDEAL,)
        raise
    for message in found.warnings:
        # Finding the depth at which post-selection keeps nothing is part of the search.
        if not message.startswith(NO_SHOT_KEPT.partition("{")[0]):
            warnings.warn(message, ExtrapolationWarning, stacklevel=2)

    mirror_error = found.offset * (_MIRROR_OFFSET_ERROR if ideal is None else 0.0)
    unmirrored = circuits if copies == 1 else ScaledCircuits(circuit, scale_noise)
    is_clear = found.offset > np.maximum(_CLEAR_OFFSET * found.offset_uncertainty, _LEAST_OFFSET)
    is_clear &= ideal is None and mirrors.can_be_corrected
    calibrated = {
        name: replace(
            mode,
            noise=_rescaled(mode, unmirrored, float(found.noise[index])),
            noise_uncertainty=found.noise_uncertainty[index],
            noise_offset=found.offset[index],
            offset_uncertainty=math.hypot(found.offset_uncertainty[index], mirror_error[index]),
            correct_readout=mode.correct_readout
            or bool(is_clear[index] and run.signatures[name].kind in ("bitstrings", "counts")),
        )
        for index, (name, mode) in enumerate(fitted.items())
    }
    if isinstance(executor, MultiExecutor):
        return executor._with_modes(calibrated)
    return calibrated["physical"]


def _typical_circuit(experiment: Experiment) -> int:
    """Return the index of the circuit of median length, among those that have gates."""
    if len(experiment.circuits) == 1:
        return 0
    gates = [front_end_of(circuit).gates for circuit in experiment.circuits]
    ranked = sorted((count, index) for index, count in enumerate(gates) if count)
    return ranked[len(ranked) // 2][1] if ranked else 0


def _ideals(ideal: Any, experiment: Experiment) -> list[list[float]]:
    """Return the noiseless values by circuit and observable."""
    if not experiment.is_sweep:
        return [[_checks.finite("ideal", ideal)]]
    shape = (
        len(experiment.circuits),
        len(experiment.observables[0]) if experiment.observables else 1,
    )
    if np.shape(ideal) != shape and (np.size(ideal) != math.prod(shape) or min(shape) > 1):
        raise ValueError(
            f"`ideal` has the shape {np.shape(ideal)}, but the sweep has {shape[0]} circuits and "
            f"{shape[1]} observables. Give a row for each circuit, or calibrate on one value."
        )
    return [[_checks.finite("ideal", x) for x in row] for row in np.reshape(ideal, shape).tolist()]


def _strongest_signal(
    circuits: ScaledCircuits, observables: Sequence[Any], ideals: list[float], level: float | None
) -> tuple[Measurement | None, tuple[float, float]]:
    """Return the observable that has most to lose, and the values between which it fades."""
    if not observables:
        return None, _levels(None, ideals[0], level)
    every = Measurement.of(observables, circuits.front_end)
    signal = np.abs(ideals - (every.constants if level is None else np.array(level)))
    column = int(np.argmax(signal / np.fmax(every.weights.sum(axis=0), signal + 1e-300)))
    measurement = Measurement.of([observables[column]], circuits.front_end)
    return measurement, _levels(measurement, ideals[column], level)


@dataclass(frozen=True)
class _Rescaled:
    """A noise function times a factor. Unlike a closure, it can be pickled for a pool."""

    noise: Callable[[Any], float]
    factor: float

    def __call__(self, circuit: Any) -> float:
        return self.factor * self.noise(circuit)

    @property
    def _multiple_of(self) -> Callable[[Any], float]:
        return self.noise


def _rescaled(mode: Mode, circuits: ScaledCircuits, measured: float) -> float | _Rescaled:
    """Return a `noise` of the mode's kind by which a run gives the circuit the measured value."""
    if not callable(mode.noise):
        return measured
    guess = circuits.evaluate(mode.noise, 1, 0, translation_of(mode), mode.twirl)
    return _Rescaled(mode.noise, measured / guess)


def _levels(
    measurement: Measurement | None, ideal: float, asymptote: float | None
) -> tuple[float, float]:
    """Return the values between which the signal fades."""
    if measurement is not None:
        low, high = measurement.bounds[0]
        if low == high:
            raise ValueError("`observable` is a constant, which feels no noise. Give another.")
        if max(low - ideal, ideal - high) > 1e-6 * (high - low) / 2:
            raise ValueError(f"`ideal` is {ideal:g}, outside the observable's [{low:g}, {high:g}].")
    if asymptote is None:
        asymptote = float(measurement.constants[0]) if measurement else 0.0
    if ideal == asymptote:
        raise ValueError(
            f"`ideal` and `asymptote` are both {ideal:g}, so noise would change nothing. Give the "
            "value at infinite noise as `asymptote`, or use a circuit with another answer."
        )
    return ideal, asymptote


def _candidates(
    circuit: Any,
    circuits: ScaledCircuits,
    modes: dict[str, Mode],
    copies: int,
    mismatch: float | None,
) -> CandidatePoints:
    """Lay out the depths on offer, for `circuits` that fold so many `copies` of the circuit."""
    ladder = [
        float(copies * fold)
        for fold in _FOLDS
        if fold <= _FOLDS[1] or fold * circuits.gates <= _MAX_GATES
    ]
    if isinstance(circuits, MirrorCircuits):
        ladder.insert(0, BARE)

    def for_calibration(name: str, mode: Mode) -> Mode:
        # A first guess needs no precision, and a function would have every depth built for it.
        if not callable(mode.noise) or isinstance(mode.noise, FunctionOfSum):
            return mode
        return replace(mode, noise=_checks.positive(f"noise({name} circuit)", mode.noise(circuit)))

    scales = {}
    for name, mode in modes.items():
        scales[name] = [scale for scale in ladder if scale <= (mode.max_scale or math.inf)]
        if len(scales[name]) < 2:
            raise ValueError(
                f"The {name} `max_scale` is {mode.max_scale:g}, but calibration needs scale "
                f"{ladder[1]:g}. Calibrate on a shorter circuit, with a `max_scale` to match."
            )
    guesses = {name: for_calibration(name, mode) for name, mode in modes.items()}
    return CandidatePoints(circuit, circuits, guesses, scales, repeats=1, mismatch=mismatch)


def _measure(
    run: Run, file: Checkpoint | None, pool: Executor | None, progress: ProgressOption
) -> CalibrationFit:
    """Finish a run and fit it. Whatever stops either takes the measurements with it."""
    try:
        with run.saved_in(file), reporting(run, progress) as report:
            Driver(run, pool).drive(report)
        [[fit]] = run.findings().fits()
        if isinstance(fit, FitError):
            raise ExtrapolationError(str(fit))
        return cast(CalibrationFit, fit)
    except BaseException as error:
        if (points := run.findings().values[0][0].points) or run.spent:
            vars(error)["points"] = points
            again = "With a `checkpoint`," if file is None else f"They are in {file.path} too, and"
            error.add_note(
                f"The measurements so far are in this exception's `points`. {again} the same call "
                "carries on from them, with the same `budget` or a larger one."
            )
        raise
