"""How many shots the readout probes get."""

import re

import cirq
import numpy as np
import pytest
from misreading import IDEAL, Misreading, circuit_on

from mitiq_mixed import DualExecutor, MixedFactory, MixedRichardsonFactory

pytestmark = pytest.mark.filterwarnings("ignore::mitiq.zne.inference.ExtrapolationWarning")

QUBIT = cirq.LineQubit(0)
CIRCUIT, OBSERVABLE = circuit_on([QUBIT]), cirq.Z(QUBIT)
FACTORIES = [MixedFactory, lambda **limits: MixedRichardsonFactory([1], [1, 3], **limits)]


def two_modes():
    logical, physical = Misreading(seed=1), Misreading(seed=2)
    device = DualExecutor(logical=logical.mode(noise=0.1, shot_time=10), physical=physical.mode())
    return device, logical, physical


@pytest.mark.parametrize("limit", [{"budget": 2e5}, {"target_error": 0.008}])
def test_given_points_and_probes_share_shots_as_the_paper_would_have_it(limit):
    up, down, scales, weights = 0.02, 0.08, np.array([1, 3]), np.array([1.5, -0.5])
    z = IDEAL * np.exp(-scales / 5)
    read, value = (1 - up - down) * z + down - up, weights @ z
    # Half of the probes prepare each bit. A common factor of 1/(1 − up − down) is left out.
    of_probes = np.sqrt(
        2 * (1 + value) ** 2 * up * (1 - up) + 2 * (1 - value) ** 2 * down * (1 - down)
    )
    of_points = np.abs(weights) * np.sqrt(1 - read**2) @ np.sqrt(scales)

    device = Misreading(up, down)
    factory = MixedRichardsonFactory([], scales, **limit)
    result = factory.run(CIRCUIT, device.mode(), OBSERVABLE).result
    share = of_probes / (of_probes + of_points)
    assert device.probe_shots() / result.runtime == pytest.approx(share, rel=0.15)
    if "target_error" in limit:
        least = ((of_probes + of_points) / (1 - up - down) / 0.008) ** 2
        assert 0.95 * least < result.runtime < 1.2 * least


def test_the_adaptive_plan_buys_more_probes_for_a_worse_readout():
    def probe_shots(rate):
        device = Misreading(rate, rate)
        MixedFactory(budget=2e5).run(CIRCUIT, device.mode(), OBSERVABLE)
        return device.probe_shots()

    assert probe_shots(0.15) > 2 * probe_shots(0.001)


def test_given_shots_get_a_quarter_more_for_probes():
    device = Misreading()
    MixedRichardsonFactory([], [1, 3], shots=[3000, 1000]).run(CIRCUIT, device.mode(), OBSERVABLE)
    assert device.probe_shots() == 1000


@pytest.mark.parametrize("factory", FACTORIES)
@pytest.mark.parametrize("limit", [{"budget": 1e5}, {"target_error": 0.02}])
def test_logical_probes_count_as_logical_shots(factory, limit):
    device, logical, _ = two_modes()
    factory(max_logical_shots=500, **limit).run(CIRCUIT, device, OBSERVABLE)
    assert logical.probe_shots() > 0
    assert sum(shots for _, shots in logical.calls) <= 500


@pytest.mark.parametrize("factory", FACTORIES)
@pytest.mark.parametrize("more", [1, 1.5, 4])
def test_the_smallest_budget_pays_for_the_probes_of_each_mode_in_use(factory, more):
    device, *modes = two_modes()
    with pytest.raises(ValueError, match="smallest budget") as refusal:
        factory(budget=1).run(CIRCUIT, device, OBSERVABLE)
    budget = more * float(re.search(r"works is (\S+)\.$", str(refusal.value))[1])
    assert factory(budget=budget).run(CIRCUIT, device, OBSERVABLE).points
    assert all(mode.probe_shots() > 0 for mode in modes if mode.calls)
    times = [sum(max(scale, 1) * shots for scale, shots in mode.calls) for mode in modes]
    assert 10 * times[0] + times[1] <= budget
