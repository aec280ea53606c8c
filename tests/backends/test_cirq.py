import multiprocessing
import pickle
import signal
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import cirq
import cirq_google
import numpy as np
import pytest
from mitiq import zne
from sdks import both_modes, mitigate, paulis

from mitiq_mixed import MixedRichardsonFactory
from mitiq_mixed._cirq.simulators import reseeded
from mitiq_mixed._run.direct import sample
from mitiq_mixed.backends import CirqExecutor

A, B = cirq.LineQubit.range(2)
FLIP = cirq.Circuit([cirq.X(A)] * 3)
COIN = cirq.Circuit(cirq.H(A))


class Batching(cirq.Sampler):
    """A sampler with a batch of its own, which hands its results to `spoil`."""

    def __init__(self, spoil=lambda results: results):
        self.batches, self.spoil = [], spoil

    def run_sweep(self, program, params, repetitions=1):
        return cirq.Simulator(seed=1).run_sweep(program, params, repetitions)

    def run_batch(self, programs, params_list=None, repetitions=1):
        self.batches.append(repetitions)
        return self.spoil(super().run_batch(programs, params_list, repetitions))


def test_noise_follows_the_folded_moments():
    executor = CirqExecutor(cirq.DensityMatrixSimulator(seed=1), noise=cirq.bit_flip(0.03))
    result = mitigate(FLIP, executor, paulis(Z=1), shots=20_000, scales=[3, 5])
    expected = [-(0.94 ** (3 * scale)) for scale in (1, 3, 5)]
    assert [point.value for point in result.points] == pytest.approx(expected, abs=0.035)  # 5σ


def test_it_is_an_ordinary_mitiq_executor_too():
    executor = CirqExecutor(cirq.Simulator(seed=1))
    circuit = cirq.Circuit(cirq.Z(A), cirq.X(B))
    assert paulis(IZ=1).expectation(circuit, executor) == -1
    measured = circuit + cirq.Circuit(cirq.measure(B), cirq.measure(A))
    assert executor(measured).get_counts() == {"01": 1000}


def test_a_round_goes_in_one_batch_with_each_circuits_own_shots():
    sampler = Batching()
    mitigate(FLIP, CirqExecutor(sampler), paulis(Z=1), shots=[10, 20, 30], scales=[1, 3])
    assert sampler.batches == [[10], [20, 30]]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda results: [], "0 results for 1 circuits"),
        (lambda _: [[cirq.ResultDict(measurements={"q(0)": np.ones((9, 2))})]], "wrong width"),
    ],
)
def test_a_faulty_reply_is_an_error(spoil, cause):
    with pytest.raises(ValueError, match=cause):
        mitigate(FLIP, CirqExecutor(Batching(spoil)), paulis(Z=1))


def test_fewer_shots_are_weighted_by_what_came_back():
    few = cirq.ResultDict(measurements={"q(0)": np.array([[0], [1]] * 50)})
    result = mitigate(FLIP, CirqExecutor(Batching(lambda _: [[few]])), paulis(Z=1), shots=10_000)
    assert [point.std_error for point in result.points] == pytest.approx([0.1, 0.1], rel=0.02)


def test_a_failing_circuit_does_not_take_its_batch_along():
    class Remote(cirq.Sampler):
        async def run_sweep_async(self, program, params, repetitions=1):
            if len(program) == 10:
                raise ConnectionError("lost")
            return cirq.Simulator(seed=1).run_sweep(program, params, repetitions)

    factory = MixedRichardsonFactory([], [1, 3, 5], shots=10)
    with pytest.raises(ConnectionError):
        zne.execute_with_zne(FLIP, both_modes(CirqExecutor(Remote())), paulis(Z=1), factory=factory)
    assert [point.scale for point in factory.points] == [1, 5]


def test_an_interrupt_keeps_the_finished_circuits():
    def impatient(results):
        if len(sampler.batches) == 2:
            signal.default_int_handler(signal.SIGINT, None)
        return results

    sampler = Batching(impatient)
    factory = MixedRichardsonFactory([], [1, 3], shots=60_000)
    with pytest.raises(KeyboardInterrupt):
        zne.execute_with_zne(FLIP, both_modes(CirqExecutor(sampler)), paulis(Z=1), factory=factory)
    assert [(point.scale, point.shots) for point in factory.points] == [(1, 60_000)]


def coin_values(pool=None, seed=1):
    executor = CirqExecutor(cirq.Simulator(seed=seed))
    result = mitigate(COIN, executor, paulis(Z=1), shots=20_000, scales=[1, 3], pool=pool)
    return [point.value for point in result.points]


def test_a_seed_fixes_the_run_wherever_it_happens_and_no_job_repeats_another():
    values = coin_values()
    assert len({*values, *coin_values(seed=2)}) == 6
    with ThreadPoolExecutor(2) as pool:
        assert coin_values(pool) == values
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        assert coin_values(pool) == values


def test_successive_calls_and_forks_differ():
    executor = CirqExecutor(cirq.Simulator(seed=1))
    twins = [executor, executor, executor._fork(), executor._fork(), executor]
    circuit = COIN + cirq.Circuit(cirq.measure(A))
    assert len({twin(circuit, shots=64).asarray.tobytes() for twin in twins}) == 5


class Wrapper(cirq.Sampler):
    def __init__(self, seed):
        self.simulator, self.calls = cirq.Simulator(seed=seed), 0

    def run_sweep(self, program, params, repetitions=1):
        self.calls += 1
        return self.simulator.run_sweep(program, params, repetitions)


class Subclass(cirq.DensityMatrixSimulator):
    def __init__(self, seed):
        super().__init__(seed=seed, noise=cirq.bit_flip(0.1))


@pytest.mark.parametrize(
    "kind", [cirq.Simulator, cirq.CliffordSimulator, cirq.StabilizerSampler, Subclass, Wrapper]
)
def test_a_copy_in_another_process_draws_its_own_shots_and_the_simulator_is_left_alone(kind):
    sampler = kind(seed=1)
    executor = CirqExecutor(sampler)
    before = pickle.dumps(getattr(sampler, "simulator", sampler))
    twins = [pickle.loads(pickle.dumps(executor._fork())) for _ in range(2)]
    wide = cirq.Circuit(cirq.H.on_each(cirq.LineQubit.range(5)), cirq.M(cirq.LineQubit.range(5)))
    assert len({str(each(wide, shots=30).get_counts()) for each in (*twins, executor)}) == 3
    assert pickle.dumps(getattr(sampler, "simulator", sampler)) == before
    assert getattr(sampler, "calls", 1) == 1


def test_a_simulator_is_rebuilt_with_all_its_arguments():
    """Cirq keeps most of them private, so this watches their names."""
    noise = cirq.ConstantQubitNoiseModel(cirq.bit_flip(0.1))
    given = cirq.Simulator(dtype=np.complex128, noise=noise, seed=1, split_untangled_states=False)
    with reseeded(given, 2) as rebuilt:
        assert [k for k, v in vars(given).items() if vars(rebuilt)[k] is not v] == ["_prng"]


def test_a_seed_that_cannot_be_set_is_warned_about():
    seeded = cirq.Simulator(seed=1)
    virtual = cirq_google.engine.SimulatedLocalProcessor(processor_id="p", sampler=seeded)
    for sampler in (cirq_google.ValidatingSampler(sampler=seeded), virtual.get_sampler()):
        with pytest.warns(UserWarning, match="without a seed"):
            CirqExecutor(sampler)


def test_every_measurement_has_a_column():
    circuit = cirq.Circuit(cirq.M(B, key="k"), cirq.X(B), cirq.M(B, key="k"), cirq.M(A, B, key="m"))
    bits = sample(CirqExecutor(cirq.Simulator(seed=1)), circuit, 5)
    assert (bits.qubits, bits.table.tolist()) == ((1, 1, 0, 1), [[0, 1, 0, 1]])


def test_memory_does_not_grow_with_shots():
    class Coins(Batching):
        def run_sweep(self, program, params, repetitions=1):
            return [cirq.ResultDict(measurements={"q(0)": np.ones((repetitions, 1), np.int8)})]

    def peak(shots):
        tracemalloc.start()
        mitigate(FLIP, CirqExecutor(Coins()), paulis(Z=1), shots=shots // 2)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(10**7) < 1.2 * peak(10**6)


def test_bad_input():
    class Small(cirq.Device):
        def validate_operation(self, operation):
            raise ValueError("Qubit not on device.")

    with pytest.raises(TypeError, match="`sampler`"):
        CirqExecutor(cirq.Simulator)
    with pytest.raises(TypeError, match="`noise`"):
        CirqExecutor(cirq.Simulator(), noise=0.01)
    sampler = Batching()
    with pytest.raises(ValueError, match="measures nothing"):
        CirqExecutor(sampler)(FLIP)
    sampler.device = Small()
    with pytest.raises(ValueError, match="not on device"):
        mitigate(FLIP, CirqExecutor(sampler), paulis(Z=1))
    assert sampler.batches == []
