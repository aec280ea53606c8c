import dataclasses
import inspect
import math
import pickle

import cirq
import mitiq
import numpy as np
import pytest
import toy
from mitiq import Observable, PauliString, zne

from mitiq_mixed import DualExecutor, Estimate, MixedRichardsonFactory, Mode, Point


@pytest.mark.parametrize("value", [-1, 0, math.nan, math.inf, "1", True])
@pytest.mark.parametrize(
    "name", ["noise", "shot_time", "shots_per_call", "max_shots_per_job", "max_scale"]
)
def test_a_bad_positive_argument_is_named(name, value):
    with pytest.raises((ValueError, TypeError), match=f"`{name}`"):
        Mode(print, **{"noise": 1, "shot_time": 1, name: value})


@pytest.mark.parametrize("value", [-1, math.nan, math.inf, "0"])
@pytest.mark.parametrize(
    "name",
    [
        "noise_offset",
        "noise_uncertainty",
        "offset_uncertainty",
        "shot_overhead",
        "job_overhead",
        "shot_variance",
    ],
)
def test_a_bad_non_negative_argument_is_named(name, value):
    with pytest.raises((ValueError, TypeError), match=f"`{name}`"):
        Mode(print, noise=1, shot_time=1, **{name: value})


def test_a_sampler_is_pointed_to_the_backends():
    with pytest.raises(TypeError, match="CirqExecutor"):
        Mode(cirq.Simulator(), noise=1, shot_time=1)


def test_a_function_in_place_of_a_mode_is_refused():
    with pytest.raises(TypeError, match=r"logical=Mode\("):
        DualExecutor(logical=print, physical=Mode(print, noise=1, shot_time=1))


def test_a_mode_is_a_frozen_value():
    mode = Mode(toy.Exact("logical"), noise=np.float32(0.5), shot_time=1)
    assert type(mode.noise) is float
    assert pickle.loads(pickle.dumps(mode)) == mode
    assert dataclasses.replace(mode, noise=2).noise == 2
    with pytest.raises(dataclasses.FrozenInstanceError):
        mode.noise = -1


@pytest.mark.parametrize("observable", [None, Observable(PauliString("Z"))])
@pytest.mark.parametrize(
    "factory", [None, zne.LinearFactory([1, 3]), zne.AdaExpFactory(steps=4, asymptote=0.0)]
)
def test_mitiqs_factories_are_pointed_to_one_mode(factory, observable):
    device, calls = toy.exact_device()
    with pytest.raises(TypeError, match=r"\.logical.*\.physical"):
        zne.execute_with_zne(toy.CIRCUIT, device, observable, factory=factory)
    assert not calls


def test_one_mode_works_with_mitiqs_factories():
    device, calls = toy.exact_device(max_shots_per_job=60)
    factory = zne.LinearFactory([1, 3], shot_list=[100, 50])
    value = zne.mitigate_executor(device.physical, factory=factory)(toy.CIRCUIT)
    assert value == pytest.approx(1.5 * toy.response(1) - 0.5 * toy.response(3))
    assert calls == [("physical", 1, 50), ("physical", 1, 50), ("physical", 3, 50)]


def test_one_mode_pairs_each_group_with_its_own_circuit():
    simulator = cirq.Simulator(seed=1)

    def run(circuit, shots):
        [bits] = simulator.run(circuit, repetitions=shots).measurements.values()
        return mitiq.MeasurementResult(bits)

    circuit = cirq.Circuit([cirq.Z(cirq.q(0))] * 6)
    observable = Observable(PauliString("Z"), PauliString("X", coeff=0.25))
    factory = zne.RichardsonFactory([1, 3, 5], shot_list=[4000] * 3)
    mode = Mode(run, noise=1, shot_time=1)
    assert zne.execute_with_zne(circuit, mode, observable, factory=factory) == pytest.approx(
        1, abs=0.04
    )


def test_a_mitigated_executor_promises_a_float():
    device, _ = toy.exact_device()
    wrapper = zne.mitigate_executor(device, factory=MixedRichardsonFactory([1], [1, 3], shots=10))
    assert inspect.signature(wrapper).return_annotation is float
    assert mitiq.Executor(wrapper).evaluate(toy.CIRCUIT) == pytest.approx([toy.PAPER_VALUE])


def test_estimates_and_points_refuse_nonsense():
    with pytest.raises(ValueError, match="std_error"):
        Estimate(1.0, -0.1)
    with pytest.raises(ValueError, match="shots"):
        Estimate(1.0, 0.1, shots=2.5)
    with pytest.raises(ValueError, match="mode"):
        Point("Logical", 1, 1, 0.5, 0.1, 10)
    with pytest.raises(ValueError, match="value"):
        Point("logical", 1, 1, math.nan, 0.1, 10)
