"""One job at each provider: how it is read, found again, and told from a lost connection."""

import cirq
import pytest
from clouds import PROVIDERS, Cloud, google_sampler

from mitiq_mixed.backends import CirqExecutor

pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore:Unable to retrieve", "ignore:Transpiler default"
)


@pytest.fixture(params=PROVIDERS)
def provider(request):
    connect, circuit = PROVIDERS[request.param]
    if isinstance(circuit, cirq.Circuit):
        return connect, circuit + cirq.measure(*sorted(circuit.all_qubits()), key="m")
    return connect, circuit.measure_all(inplace=False)


def submit(executor, circuit, name="mitiq-a"):
    executor._backend.check(circuit)
    return executor._backend.submit([circuit], [20], [(1,)], name)


def assert_all_ones(submission):
    [(place, bits)] = submission.results()
    assert (place, bits.table.tolist(), bits.repeats.tolist()) == (0, [[1, 1]], [20])


@pytest.mark.parametrize("event", ["poll 0", "download 0"])
def test_a_lost_connection_is_raised_with_the_id_and_the_job_can_be_read_again(provider, event):
    connect, circuit = provider
    cloud = Cloud(states={0: "queued"})
    submission = submit(connect(cloud), circuit)
    assert not submission.is_done()
    cloud.jobs[submission.id].state, cloud.trouble[event] = "done", ConnectionError()
    with pytest.raises(ConnectionError, match=submission.id):
        list(submission.results())
    assert submission.is_done()
    assert_all_ones(submission)


@pytest.mark.parametrize("state", ["failed", "queued"])
def test_a_failed_or_cancelled_job_is_a_reply_also_after_a_restart(provider, state):
    connect, circuit = provider
    cloud = Cloud(states={0: state})
    submission = submit(connect(cloud), circuit)
    if state == "queued":
        submission.cancel()
    again = connect(cloud)._backend.retrieve(submission.id, "mitiq-a", {0: circuit})
    for each in filter(None, (submission, again)):
        [(_, reply)] = each.results()
        assert isinstance(reply, Exception)
    assert cloud.billed == 0


def test_a_job_that_finished_before_its_cancellation_keeps_its_shots(provider):
    connect, circuit = provider
    cloud = Cloud()
    submission = submit(connect(cloud), circuit)
    with pytest.raises(Exception, match="be cancelled"):
        submission.cancel()
    assert_all_ones(submission)


def test_a_direct_call_keeps_the_jobs_that_came_back_and_cancels_on_ctrl_c():
    connect, circuit = PROVIDERS["qiskit-ionq"]
    circuit = circuit.measure_all(inplace=False)
    with pytest.warns(UserWarning, match="only the rest are counted"):
        assert connect(Cloud(states={0: "failed"}))(circuit, shots=12_000).shots == 6000
    cloud = Cloud(trouble={"download 0": KeyboardInterrupt()}, states={1: "queued"})
    with pytest.raises(KeyboardInterrupt):
        connect(cloud)(circuit, shots=12_000)
    assert cloud.jobs["job-1"].state == "cancelled"


def test_google_gets_no_more_jobs_at_once_than_the_sampler_allows():
    cloud = Cloud(trouble={"download 0": ConnectionError()})
    executor = CirqExecutor(google_sampler(cloud, max_concurrent_jobs=2))
    circuit = PROVIDERS["cirq-google"][1]
    circuit = circuit + cirq.measure(*circuit.all_qubits(), key="m")
    first, _ = (submit(executor, circuit, name) for name in ("mitiq-a", "mitiq-b"))
    with pytest.raises(ConnectionError):
        submit(executor, circuit, "mitiq-c")
    assert len(cloud.jobs) == 2
    submit(executor, circuit, "mitiq-d")
    assert_all_ones(first)
