"""Running contenders against each other. Each is something that turns a budget into a value."""

import copy
import math
import operator
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from mitiq.zne import inference
from mitiq.zne.scaling import fold_gates_at_random

from mitiq_mixed import _checks
from mitiq_mixed._circuits.measurement import Measurement
from mitiq_mixed._circuits.scaling import ScaledCircuits
from mitiq_mixed._comparison.table import Comparison, Row, Trial
from mitiq_mixed._executors.mode import EncodedExecutor
from mitiq_mixed._factories.adaptive import MixedFactory
from mitiq_mixed._factories.base import BaseFactory, ExecutorOption
from mitiq_mixed._factories.classic import MixedPolyFactory, MixedRichardsonFactory
from mitiq_mixed._model.points import ModeTable
from mitiq_mixed._multi_executor import MultiExecutor, as_device
from mitiq_mixed._run.candidates import CandidatePoints
from mitiq_mixed._run.progress import progress_bar
from mitiq_mixed._run.reseeding import ReseededCall
from mitiq_mixed._run.tasks import ScaleNoise


@dataclass(frozen=True)
class Contender:
    """A factory that measures, given a budget, and the way from its points to a value."""

    factory: Callable[[float], BaseFactory]
    extrapolate: Callable[[BaseFactory], float] = BaseFactory.reduce


def compare(
    circuit: Any,
    executor: ExecutorOption,
    observable: Any = None,
    *,
    budget: float | Iterable[float],
    true_value: float | None = None,
    repeats: int = 10,
    contenders: Iterable[str] | None = None,
    factories: Mapping[str, Any] | None = None,
    asymptote: float | None = None,
    scale_noise: ScaleNoise = fold_gates_at_random,
    pool: Executor | None = None,
    progress: bool | None = None,
    announce: Callable[[str], object] = print,
) -> Comparison:
    """Run one circuit under several ways to extrapolate, each with the same device time.

    Mitiq's linear factory runs the scales 1 and 3, its Richardson and exponential ones 1, 3 and 5,
    and its polynomial of order 2 also 7. The paper's design is Richardson on the logical scale 1
    and the physical scales 1 and 3, at optimal shots. A fit that fails is counted in its row.

    Args:
        circuit: The circuit.
        executor: The device, with any number of modes; or one `Mode`, or a plain executor.
        observable: What to measure, if the executor does not know.
        budget: The device time of each run, or a list of such budgets.
        true_value: The noiseless value, if you know it. It adds bias and RMSE.
        repeats: The runs of each contender at each budget.
        contenders: Names to run; all by default. They are "MixedFactory", "paper's design", and
            with a mode added as in " (physical)", "unmitigated", "LinearFactory",
            "RichardsonFactory", "PolyFactory", "ExpFactory" and "MixedFactory". With several
            logical modes, the paper's design names its anchor: "paper's design with d3".
        factories: More contenders, by name. A Mitiq factory runs in each mode; a mixed one is
            given as a function from the budget to the factory.
        asymptote: The value at infinite noise, for `ExpFactory` and `MixedFactory` alike.
        scale_noise: The folding, as in `execute_with_zne`.
        pool: A `concurrent.futures.Executor`, on which whole runs go side by side.
        progress: Whether to show a bar. By default, if it takes long and someone is watching.
        announce: Is told the total cost before anything is spent. `input` waits for a key.
    """
    executor = as_device(executor)
    modes = dict(executor.modes)
    circuits = ScaledCircuits(circuit, scale_noise)  # bad input is an error, not a row of failures
    if observable is not None:
        Measurement.of([observable], circuits.front_end)
    modes = {name: mode._for_circuit(circuit) for name, mode in modes.items()}
    table = CandidatePoints(circuit, circuits, modes, {}, 1, executor.mismatch).axis.modes
    given = list(budget) if isinstance(budget, Iterable) else [budget]
    budgets = [_checks.positive("budget", amount) for amount in given]
    repeats = _checks.whole("repeats", repeats)
    truth = _checks.optional(_checks.finite, "true_value", true_value)
    _checks.pool(pool)
    chosen = _chosen(table, contenders, _checks.optional(_checks.finite, "asymptote", asymptote))
    chosen |= _users(table, {} if factories is None else factories)

    task = _Contest(circuit, executor, observable, scale_noise)
    trials: dict[tuple[str, float], list[Trial]] = {}
    for amount in budgets:
        for name, contender in chosen.items():
            trials[name, amount] = task.refusals(contender, amount) * repeats
    runs = [entry for entry, refused in trials.items() if not refused for _ in range(repeats)]
    if not runs:
        reasons = [refused[0].failure for refused in trials.values()]
        raise ValueError(reasons[0] if reasons else "`contenders` or `budget` is empty. Give one.")
    cost = sum(amount for _, amount in runs)
    announce(f"This comparison takes {len(runs)} runs, and at most {cost:.6g} of device time.")

    work = [partial(task.forked().trial, chosen[name], amount) for name, amount in runs]
    with warnings.catch_warnings(), progress_bar(cost, progress) as bar:
        try:
            for entry, trial in zip(runs, _outcomes(work, pool), strict=True):
                trials[entry].append(trial)
                bar.update(entry[1])
        except BaseException as error:
            error.add_note(f"The comparison so far:\n{_comparison(trials, truth, table)}")
            raise
    return _comparison(trials, truth, table)


@dataclass(frozen=True)
class _Contest:
    """What every contender is given."""

    circuit: Any
    executor: MultiExecutor
    observable: Any
    scale_noise: ScaleNoise

    def refusals(self, contender: Contender, budget: float) -> list[Trial]:
        """Return the failure of a contender that cannot even be planned, or nothing."""
        factory = contender.factory(budget)
        if not isinstance(factory, BaseFactory) or factory._budget != budget:
            raise TypeError(
                "A function in `factories` must return a mixed factory with the budget that it "
                f"is given, but returned {factory!r} for {budget:g}."
            )
        try:
            factory.plan(self.circuit, self.executor, self.observable, scale_noise=self.scale_noise)
        except ValueError as error:
            return [Trial(0.0, failure=str(error))]
        return []

    def forked(self) -> "_Contest":
        """Return the task with random streams of its own, wherever and whenever it runs."""
        modes = dict(self.executor.modes)
        for name, mode in modes.items():
            if mode._backend is not None:
                twin = mode._device._fork()
                if isinstance(mode.executor, EncodedExecutor):
                    twin = mode.executor.with_device(twin)
                modes[name] = replace(mode, executor=twin)
        return replace(self, executor=self.executor._with_modes(modes))

    def trial(self, contender: Contender, budget: float) -> Trial:
        """Run a contender once. A failed fit is a result; a failed executor is not."""
        factory = contender.factory(budget).reset()  # so that no run learns from another
        factory._progress = False
        # `catch_warnings` is not safe in threads, but `compare` restores the filters in the end.
        with warnings.catch_warnings(action="ignore"):
            factory.run(self.circuit, self.executor, self.observable, self.scale_noise)
            runtime = factory._last.finished().state.spent
            try:
                return Trial(runtime, contender.extrapolate(factory))
            except Exception as error:
                return Trial(runtime, failure=str(error))


def _chosen(
    modes: ModeTable, names: Iterable[str] | None, asymptote: float | None
) -> dict[str, Contender]:
    known = _standard(modes, asymptote)
    if names is None:
        return known
    wanted = _checks.listed("contenders", names, '["MixedFactory"]')
    return {name: known[_checks.one_of("contenders", name, tuple(known))] for name in wanted}


def _outcomes(work: Sequence[Callable[[], Trial]], pool: Executor | None) -> Iterator[Trial]:
    if pool is None:
        yield from map(operator.call, work)
        return
    futures = [pool.submit(operator.call, ReseededCall(trial)) for trial in work]
    try:
        yield from (future.result() for future in futures)
    finally:
        for future in futures:
            future.cancel()


def _comparison(
    trials: Mapping[tuple[str, float], list[Trial]], truth: float | None, modes: ModeTable
) -> Comparison:
    rows = tuple(Row._of(*entry, done, truth) for entry, done in trials.items() if done)
    runtime = sum(trial.runtime for done in trials.values() for trial in done)
    return Comparison(rows, truth, runtime, modes.names)


def _standard(modes: ModeTable, asymptote: float | None) -> dict[str, Contender]:
    """Return the contenders that `compare` knows by name."""
    built_in = [
        inference.LinearFactory([1, 3]),
        inference.RichardsonFactory([1, 3, 5]),
        inference.PolyFactory([1, 3, 5, 7], order=2),
        inference.ExpFactory([1, 3, 5], asymptote=asymptote),
    ]
    contenders = {}
    for mode in modes.names:
        contenders[f"unmitigated ({mode})"] = Contender(partial(_equal_shots, mode, [1]), _raw)
        for factory in built_in:
            contenders[f"{type(factory).__name__} ({mode})"] = _of_mitiq(factory, mode)
        contenders[f"MixedFactory ({mode})"] = Contender(partial(_adaptive, asymptote, mode))
    physical = modes.names[modes.physical]
    anchors = [mode for mode in modes.names if mode != physical]
    for anchor in anchors:
        name = "paper's design" if len(anchors) == 1 else f"paper's design with {anchor}"
        contenders[name] = Contender(partial(_papers_design, anchor, physical))
    contenders["MixedFactory"] = Contender(partial(_adaptive, asymptote, None))
    return contenders


def _users(modes: ModeTable, factories: object) -> dict[str, Contender]:
    """Return contenders for a user's own factories."""
    if not isinstance(factories, Mapping):
        raise TypeError(f"`factories` must be a dict of factories by name, but is {factories!r}.")
    contenders: dict[str, Contender] = {}
    for name, factory in factories.items():
        if isinstance(factory, inference.BatchedFactory):
            contenders |= {f"{name} ({mode})": _of_mitiq(factory, mode) for mode in modes.names}
        elif callable(factory):
            contenders[str(name)] = Contender(factory)
        else:
            raise TypeError(
                f"`factories[{name!r}]` cannot be held to a budget. Give one of Mitiq's factories "
                "with fixed scale factors, or a function from a budget to a mixed factory, such "
                "as `lambda budget: MixedExpFactory([1], [1, 3], budget=budget)`."
            )
    return contenders


def _of_mitiq(factory: Any, mode: str) -> Contender:
    """Measure at a Mitiq factory's scale factors, with equal shots, and let it fit the values.

    Our run does the measuring, so the budget holds and every method gets the same circuits.
    """
    scales = list(factory.get_scale_factors())
    return Contender(partial(_equal_shots, mode, scales), partial(_mitiqs_fit, factory, scales))


def _equal_shots(mode: str, scales: list[float], budget: float) -> BaseFactory:
    factory = MixedPolyFactory([], scales, order=0, budget=budget, allocation="equal")
    return factory._in_modes({"physical": mode})


def _papers_design(anchor: str, physical: str, budget: float) -> BaseFactory:
    factory = MixedRichardsonFactory([1], [1, 3], budget=budget)
    return factory._in_modes({"logical": anchor, "physical": physical})


def _adaptive(asymptote: float | None, only: str | None, budget: float) -> BaseFactory:
    return MixedFactory(budget=budget, asymptote=asymptote, only=only)


def _raw(measured: BaseFactory) -> float:
    return _values(measured, [1])[1]


def _mitiqs_fit(factory: Any, scales: list[float], measured: BaseFactory) -> float:
    values = _values(measured, scales)
    fresh = copy.deepcopy(factory)
    value = float(fresh.run_classical(lambda scale, **_: values[scale]).reduce())
    if not math.isfinite(value):
        raise inference.ExtrapolationError(f"The fit gave {value}.")
    return value


def _values(measured: BaseFactory, scales: list[float]) -> dict[float, float]:
    if len(measured.points) < len(scales):
        raise inference.ExtrapolationError("A point has no value: none of its shots was kept.")
    return dict(zip(scales, measured.get_expectation_values(), strict=True))
