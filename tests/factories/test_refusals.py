"""Arguments and devices that a factory refuses, or warns of, before any shot."""

import math

import cirq
import pytest
import toy
from mitiq.zne.inference import ExtrapolationWarning

from mitiq_mixed import (
    DualExecutor,
    MixedExpFactory,
    MixedFactory,
    MixedPolyFactory,
    MixedRichardsonFactory,
    Mode,
    Point,
)


@pytest.mark.parametrize(
    ("build", "named"),
    [
        (lambda: MixedRichardsonFactory([0.5], [1]), "logical_scales"),
        (lambda: MixedRichardsonFactory([1], [math.nan]), "physical_scales"),
        (lambda: MixedRichardsonFactory(1, [1, 3]), "logical_scales"),
        (lambda: MixedRichardsonFactory([1], [3, 3.0]), "physical_scales"),
        (lambda: MixedRichardsonFactory([1], []), "at least 2 points"),
        (lambda: MixedRichardsonFactory([], range(1, 999)), "at most 200"),
        (lambda: MixedPolyFactory([1], [1], 2), "at least 3 points"),
        (lambda: MixedPolyFactory([1], [1], -1), "order"),
        (lambda: MixedExpFactory([1], [1]), "at least 3 points"),
        (lambda: MixedExpFactory([1], [1], asymptote=math.nan), "asymptote"),
        (lambda: MixedRichardsonFactory([1], [1], budget=0), "budget"),
        (lambda: MixedRichardsonFactory([1], [1], budget=math.inf), "budget"),
        (lambda: MixedRichardsonFactory([1], [1], target_error=-1), "target_error"),
        (lambda: MixedRichardsonFactory([1], [1], shots=0), "shots"),
        (lambda: MixedRichardsonFactory([1], [1], shots=[9]), "shots"),
        (lambda: MixedRichardsonFactory([1], [1], shots=9, budget=9), "`budget` and `shots`"),
        (lambda: MixedRichardsonFactory([1], [1], shots=9, max_logical_shots=8), "max_logical"),
        (lambda: MixedRichardsonFactory([1], [1], allocation="best"), "allocation"),
        (lambda: MixedRichardsonFactory([1], [1], pool=4), "pool"),
        (lambda: MixedRichardsonFactory([1], [1], progress="yes"), "progress"),
        (lambda: MixedRichardsonFactory([1], [1], checkpoint=3), "checkpoint"),
        (lambda: MixedRichardsonFactory([1], [1], shot_list=[1, 2]), "shot_list"),
        (lambda: MixedRichardsonFactory.combine([(1, 0.5)]), "points"),
        (lambda: MixedRichardsonFactory.combine([Point("logical", 1, 1, 0.5)]), "points"),
        (lambda: MixedFactory(), "budget"),
        (lambda: MixedFactory(budget=1, bounds=(1, -1)), "bounds"),
        (lambda: MixedFactory(budget=1, bounds=(0, 1), asymptote=2), "asymptote"),
        (lambda: MixedFactory(budget=1, only="Logical"), "only"),
    ],
)
def test_bad_arguments_are_named(build, named):
    with pytest.raises((ValueError, TypeError), match=named):
        build()


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"noise": 1.0}, "same noise"),
        ({"max_scale": 2}, "max_scale"),
        ({"noise": lambda circuit: math.nan}, "noise"),
        ({"shot_time": 1e-12, "max_shots_per_job": 10}, "limit"),
    ],
)
def test_a_bad_layout_is_refused_before_any_call(options, named):
    device, calls = toy.exact_device(**options)
    with pytest.raises(ValueError, match=named):
        MixedRichardsonFactory([1], [1, 3], budget=100).run(toy.CIRCUIT, device)
    assert not calls


def test_a_plain_executor_has_no_logical_mode():
    with pytest.raises(ValueError, match="needs a mode named 'logical'"):
        MixedRichardsonFactory([1], [1, 3]).run(toy.CIRCUIT, lambda circuit: 1.0)


def test_a_sampler_in_place_of_a_device_is_pointed_to_from_backend():
    with pytest.raises(TypeError, match=r"Mode\.from_backend"):
        MixedRichardsonFactory([], [1, 3]).run(toy.CIRCUIT, cirq.Simulator())


def test_nearly_coincident_points_warn():
    with pytest.warns(ExtrapolationWarning, match="nearly coincide"):
        MixedRichardsonFactory([1], [1], shots=9).plan(
            toy.CIRCUIT,
            DualExecutor(
                logical=Mode(toy.Exact("logical"), noise=0.99, shot_time=1),
                physical=Mode(toy.Exact("physical"), noise=1, shot_time=1),
            ),
        )
