"""What `calibrate` refuses, and what it keeps when it fails."""

import math

import cirq
import pytest
from calibration_devices import (
    FLIPS,
    A,
    B,
    coins,
    gamma_of,
)
from mitiq.zne.inference import ExtrapolationError, ExtrapolationWarning

from mitiq_mixed import (
    DualExecutor,
    Mode,
    calibrate,
)


def test_a_logical_mode_too_good_to_measure_gets_an_upper_bound():
    with pytest.warns(ExtrapolationWarning, match="only between"):
        gamma, std = gamma_of(calibrate(FLIPS, coins(logical=1e-9), budget=3000))
    assert gamma - 2 * std <= 0 < gamma < 0.02


@pytest.mark.parametrize(
    ("rates", "cause"),
    [
        ({"physical": 5}, "physical mode's signal is gone"),
        ({"logical": 5}, "logical mode's signal is gone"),
        ({"logical": 0, "physical": 0}, "does not measurably fade"),
        ({"physical": 0}, "physical mode's signal does not measurably fade"),
    ],
)
def test_a_failure_says_why_and_keeps_the_data(rates, cause):
    device = coins(**rates)
    with pytest.raises(ExtrapolationError, match=cause) as failure:
        calibrate(FLIPS, device, budget=1000)
    jobs = device.logical.executor.jobs + device.physical.executor.jobs
    assert sum(point.shots for point in failure.value.points) == sum(shots for _, shots in jobs)


def test_an_executors_error_comes_through_with_the_data():
    def broken(circuit, shots):
        raise ConnectionError("queue closed")

    device = DualExecutor(logical=coins().logical, physical=Mode(broken, noise=1, shot_time=1e-3))
    with pytest.raises(ConnectionError, match="queue closed") as failure:
        calibrate(FLIPS, device, budget=1000)
    paid = sum(shots for _, shots in device.logical.executor.jobs)
    assert sum(point.shots for point in failure.value.points) == paid > 0


def test_floats_need_a_known_answer():
    with pytest.raises(ValueError, match="give that as `ideal`"):
        calibrate(FLIPS, coins("float"), budget=1000)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"budget": -1}, "`budget` must be positive"),
        ({"budget": 0.1}, "smallest budget that works is 0.606"),
        ({"ideal": math.nan}, "`ideal`"),
        ({"ideal": 0}, "noise would change nothing"),
        ({"ideal": 2, "observable": cirq.Z(A)}, "outside the observable's"),
        ({"asymptote": 0.5}, "goes with `ideal`"),
        ({"observable": cirq.Z(A) - cirq.Z(A)}, "is a constant"),
        ({"observable": cirq.Z(A) - cirq.Z(A), "ideal": 1}, "is a constant"),
        ({"observable": cirq.Z(B)}, "lacks"),
        ({"circuit": FLIPS + cirq.reset(A)}, "reset"),
        ({"circuit": cirq.Circuit()}, "no gates"),
        ({"executor": coins(max_scale=1)}, "`max_scale` is 1"),
        ({"executor": "aer"}, "must be a function of a circuit, a Mode"),
        ({"progress": "yes"}, "`progress`"),
    ],
)
def test_bad_input_is_refused_before_any_shot(arguments, cause):
    device = coins()
    with pytest.raises((TypeError, ValueError), match=cause):
        calibrate(**{"circuit": FLIPS, "executor": device, "budget": 100, **arguments})
    assert not device.logical.executor.jobs + device.physical.executor.jobs
