"""A lone `Mode`, or a plain Mitiq executor, wherever a device goes."""

import math

import mitiq
import numpy as np
import pytest
import toy
from mitiq import zne

from mitiq_mixed import (
    Estimate,
    MixedFactory,
    MixedRichardsonFactory,
    Mode,
    MultiExecutor,
    calibrate,
    compare,
)


def plain(seed=0):
    return toy.Sampled("physical", np.random.default_rng(seed))


def test_a_plain_executor_is_a_mode_whose_budget_counts_unfolded_shots():
    def result(executor):
        factory = MixedFactory(budget=1e5)
        zne.execute_with_zne(toy.CIRCUIT, executor, factory=factory)
        return factory.result

    found = result(executor := plain())
    assert found.runtime == sum(scale * shots for _, scale, shots in executor.calls) <= 1e5
    assert {point.mode for point in found.points} == {"physical"}
    assert abs(found.value - 1) < 3 * found.error
    assert np.median([result(plain(seed)).error for seed in range(5)]) < (1 - toy.response(1)) / 2
    assert found == result(Mode(plain(), noise=1, shot_time=1))
    assert found == result(MultiExecutor({"physical": Mode(plain(), noise=1, shot_time=1)}))


def test_mitiqs_executor_and_its_wrapper_take_it():
    factory = MixedRichardsonFactory([], [1, 3], shots=100)
    expected = toy.lagrange_at_zero([1, 3], [toy.response(1), toy.response(3)])

    def run(circuit, shots):
        return toy.Exact("physical")(circuit, shots)

    assert zne.mitigate_executor(run, factory=factory)(toy.CIRCUIT) == pytest.approx(expected)
    assert factory.run(toy.CIRCUIT, mitiq.Executor(run)).reduce() == pytest.approx(expected)


def test_every_tool_takes_it():
    factory = MixedFactory(budget=2e4)
    assert factory.plan(toy.CIRCUIT, plain()).runtime <= 2e4
    assert factory.sweep([toy.CIRCUIT] * 2, plain()).values == pytest.approx(1, abs=0.25)
    assert {job.mode for job in factory.by_hand(toy.CIRCUIT, plain()).jobs()} == {"physical"}
    assert calibrate(toy.CIRCUIT, plain(), budget=1e5, ideal=1).noise == pytest.approx(0.5, rel=0.2)
    table = compare(toy.CIRCUIT, plain(), budget=1e4, repeats=2, announce=str)
    raw = next(row for row in table.rows if row.name == "unmitigated (physical)")
    assert raw.value == pytest.approx(toy.response(1), abs=0.03)


def test_an_executor_without_shots_is_told_what_to_state():
    with pytest.raises(ValueError, match=r"Mode\(executor, noise=1, shot_time=1, shots_per_call"):
        MixedFactory(budget=1e4).run(toy.CIRCUIT, lambda circuit: pytest.fail("It was called."))


@pytest.mark.parametrize("outcome", [1e200, -1e60, Estimate(1e200, 1), Estimate(1, 1e200)])
def test_a_huge_value_is_refused_by_name(outcome):
    with pytest.raises(
        ValueError, match=r"physical executor at scale 1.*above the limit of 1e\+50"
    ):
        MixedFactory(budget=1e4).run(toy.CIRCUIT, lambda circuit, shots: outcome)


@pytest.mark.parametrize("unit", [1e-50, 9e49])
def test_the_largest_and_smallest_values_are_fitted(unit):
    def run(circuit, shots) -> Estimate:
        return Estimate(unit * toy.response(toy.scale_of(circuit)), unit / math.sqrt(shots))

    assert MixedFactory(budget=1e5).run(toy.CIRCUIT, run).reduce() / unit == pytest.approx(
        1, abs=0.1
    )
