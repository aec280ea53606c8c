"""The providers' real classes, each on a mock of its network client. Nothing leaves the process."""

import json
from dataclasses import dataclass, field
from functools import cache
from typing import Any
from unittest import mock

import cirq
import cirq_google
import cirq_ionq
import duet
import numpy as np
import qiskit_ibm_runtime as ibm
from cirq_google.api import v2
from cirq_google.cloud import quantum
from cirq_google.engine import util, virtual_engine_factory
from cirq_google.engine.engine import EngineContext
from google.api_core.exceptions import NotFound
from ibm_quantum_schemas.executor.version_2_0 import models
from qiskit import QuantumCircuit
from qiskit.circuit.library import XGate
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Statevector
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.json import RuntimeEncoder
from qiskit_ibm_runtime.quantum_program.converters.converters_2_0 import quantum_program_from_2_0
from qiskit_ibm_runtime.server_side import Sampler as ServerSideSampler
from qiskit_ionq import GPIGate, helpers, ionq_backend
from qiskit_ionq.ionq_client import Characterization

from mitiq_mixed.backends import CirqExecutor, QiskitExecutor


@dataclass
class CloudJob:
    name: str
    circuits: list
    shots: int
    request: Any
    state: str


@dataclass
class Cloud:
    """A provider's side of things, which outlives the user's script.

    Attributes:
        trouble: What to raise, once, at an event such as "poll 2", for the third job. The events
            are "submit", "answer" (to a job that was accepted), "poll" and "download".
        states: The state of the jobs with these numbers: "queued" or "failed". Others are "done".
    """

    trouble: dict = field(default_factory=dict)
    states: dict = field(default_factory=dict)
    jobs: dict = field(default_factory=dict)

    @property
    def billed(self):
        return sum(j.shots * len(j.circuits) for j in self.jobs.values() if j.state == "done")

    def accept(self, name, circuits, shots, request, job_id=None):
        number = len(self.jobs)
        self._meet(f"submit {number}")
        job_id = job_id or f"job-{number}"
        assert job_id not in self.jobs
        self.jobs[job_id] = CloudJob(
            name, circuits, shots, request, self.states.get(number, "done")
        )
        self._meet(f"answer {number}")
        return job_id

    def visit(self, event, job_id):
        job = self.jobs[job_id]
        self._meet(f"{event} {list(self.jobs).index(job_id)}")
        return job

    def cancel(self, job_id):
        if self.jobs[job_id].state == "queued":
            self.jobs[job_id].state = "cancelled"

    def _meet(self, event):
        if event in self.trouble:
            raise self.trouble.pop(event)


class IBMClient:
    def __init__(self, cloud, instance=None):
        self.cloud, self._instance = cloud, instance

    def job_cancel(self, job_id):
        if self.cloud.jobs[job_id].state != "queued":
            raise RequestsApiError("The job has ended.", status_code=409)
        self.cloud.cancel(job_id)

    def cloud_usage(self):
        return {}

    def backend_status(self, name):
        return {
            **{"backend_name": name, "backend_version": "1.0.0", "pending_jobs": 0},
            **{"operational": True, "status_msg": "active"},
        }

    def program_run(self, program_id, backend_name, params, job_tags, **_):
        if program_id == "sampler":
            circuits, shots = [pub.circuit for pub in params["pubs"]], params["pubs"][0].shots
            program = None
        else:
            program, _ = quantum_program_from_2_0(models.ParamsModel(**params))
            circuits, shots = [item.circuit for item in program.items], program.shots
        request = {"program_id": program_id, "program": program, "tags": job_tags}
        job_id = self.cloud.accept(job_tags[-1], circuits, shots, request)
        return {"id": job_id, "backend": backend_name}

    def job_get(self, job_id, **_):
        job = self.cloud.visit("poll", job_id)
        state = {"status": {"done": "completed"}.get(job.state, job.state)}
        return {"id": job_id, "program": {"id": job.request["program_id"]}, "state": state}

    def jobs_get(self, job_tags, **_):
        found = [self.job_get(k) for k, job in self.cloud.jobs.items() if job.name in job_tags]
        return {"jobs": found, "count": len(found)}

    def job_results(self, job_id):
        job = self.cloud.visit("download", job_id)
        sampler = StatevectorSampler(seed=np.random.default_rng(list(job_id.encode())))
        result = sampler.run(job.circuits, shots=job.shots).result()
        if (program := job.request["program"]) is None:
            return json.dumps(result, cls=RuntimeEncoder)
        tensor = models.CompressedTensorModel.from_numpy
        data = [
            {
                "results": {k: tensor(v.to_bool_array("little")) for k, v in pub.data.items()},
                "metadata": {},
            }
            for pub in result
        ]
        return models.QuantumProgramResultModel(
            data=data,
            metadata={"chunk_timing": []},
            passthrough_data=program.passthrough_data,
            semantic_role="sampler_v2",
        ).model_dump_json()


def ibm_backend(cloud, fake=None, instance=None):
    fake, client = fake or FakeManilaV2(), IBMClient(cloud, instance)
    service = object.__new__(ibm.QiskitRuntimeService)  # its constructor logs in
    service._active_api_client, service._api_clients = client, {instance: client}
    service._channel = "ibm_quantum_platform"
    backend = ibm.IBMBackend(fake.configuration(), service, client, instance)
    backend._properties = fake.properties()
    service.backend = lambda name: backend
    return backend


def drawn(probabilities, shots, job_id):
    """Return the share of each outcome among some shots, as IonQ does."""
    counts = np.random.default_rng(list(job_id.encode())).multinomial(shots, probabilities)
    return {str(outcome): count / shots for outcome, count in enumerate(counts) if count}


IONQ_CALIBRATION = {
    **{"target": "qpu.aria-1", "qubits": 6},
    "fidelity": {"1q": {"mean": 0.9998}, "2q": {"mean": 0.995}, "spam": {"mean": 0.996}},
    "timing": {"1q": 1e-4, "2q": 6e-4, "readout": 3e-4, "reset": 2e-5},
}
IONQ_STATES = {"done": "completed", "queued": "ready", "cancelled": "canceled", "failed": "failed"}


class QiskitIonQClient:
    def __init__(self, cloud):
        self.cloud, self.cancel_job = cloud, cloud.cancel

    def get_latest_calibration(self, backend_name):
        return Characterization(IONQ_CALIBRATION)

    def submit_job(self, job):
        request = json.loads(helpers.qiskit_to_ionq(job.circuit, job.backend(), job._passed_args))
        return {"id": self.cloud.accept(request["name"], [job.circuit], request["shots"], request)}

    def retrieve_job(self, job_id):
        job = self.cloud.visit("poll", job_id)
        return {
            "status": IONQ_STATES[job.state],
            "metadata": job.request["metadata"],
            "results": {"probabilities": {"url": job_id}},
        }

    def get_results(self, results_url, **_):
        job = self.cloud.visit("download", results_url)
        state = Statevector(job.circuits[0].remove_final_measurements(inplace=False))
        exact = state.probabilities().round(12)
        if job.request["backend"] == "simulator":
            return {str(outcome): each for outcome, each in enumerate(exact) if each}
        return drawn(exact / exact.sum(), job.shots, results_url)


def ionq_backend_of(cloud, kind=ionq_backend.IonQQPUBackend, name="ionq_qpu.aria-1", **options):
    with mock.patch.object(ionq_backend, "get_n_qubits", return_value=6):  # which asks IonQ
        backend = kind(None, name, **options)
    backend._client = QiskitIonQClient(cloud)
    return backend


class CirqIonQClient:
    def __init__(self, cloud):
        self.cloud = cloud

    def get_current_calibration(self):
        return IONQ_CALIBRATION

    def create_job(self, serialized_program, repetitions, target, name, **_):
        metadata = {**serialized_program.metadata, "shots": str(repetitions)}
        body = serialized_program.body
        request = {"target": target, "name": name, "metadata": metadata, "qubits": body["qubits"]}
        return {"id": self.cloud.accept(name, [body], repetitions, request)}

    def get_job(self, job_id):
        job = self.cloud.visit("poll", job_id)
        return {"id": job_id, "status": IONQ_STATES[job.state], **job.request}

    def list_jobs(self, **_):
        return [self.get_job(job_id) for job_id in self.cloud.jobs]

    def cancel_job(self, job_id):
        self.cloud.cancel(job_id)
        return self.get_job(job_id)

    def get_results(self, job_id, **_):
        job = self.cloud.visit("download", job_id)
        [body] = job.circuits
        qubits = cirq.LineQubit.range(body["qubits"])
        circuit = cirq.Circuit(_native_operation(gate, qubits) for gate in body["circuit"])
        state = circuit.final_state_vector(qubit_order=qubits[::-1], dtype=complex)
        exact = (abs(state) ** 2).round(12)
        if job.request["target"] == "simulator":
            return {str(outcome): each for outcome, each in enumerate(exact) if each}
        return drawn(exact / exact.sum(), job.shots, job_id)


def _native_operation(gate, qubits):
    if gate["gate"] == "ms":
        phi0, phi1 = gate["phases"]
        ms = cirq_ionq.MSGate(phi0=phi0, phi1=phi1, theta=gate["angle"])
        return ms(*(qubits[k] for k in gate["targets"]))
    kind = {"gpi": cirq_ionq.GPIGate, "gpi2": cirq_ionq.GPI2Gate}[gate["gate"]]
    return kind(phi=gate["phase"])(qubits[gate["target"]])


def ionq_sampler(cloud, target="qpu", seed=None, **settings):
    client = CirqIonQClient(cloud)
    service = cirq_ionq.Service(remote_host="http://unused.invalid", api_key="unused", **settings)
    vars(service._client).update(
        {name: getattr(client, name) for name in dir(client) if name[0] != "_"}
    )
    return service.sampler(target, seed=seed)


@cache
def _sycamore():
    return util.pack_any(virtual_engine_factory.create_device_spec_from_processor_id("weber"))


class GoogleClient:
    def __init__(self, cloud):
        self.cloud = cloud

    def get_processor(self, project_id, processor_id):
        return quantum.QuantumProcessor(device_spec=_sycamore())

    def run_job_over_stream(self, code, run_context, job_id, **request):
        circuit = cirq_google.CIRCUIT_SERIALIZER.deserialize(
            util.unpack_any(code, v2.program_pb2.Program())
        )
        [sweep] = util.unpack_any(run_context, v2.run_context_pb2.RunContext()).parameter_sweeps
        self.cloud.accept(job_id, [circuit], sweep.repetitions, request, job_id)
        return _Stream(self, job_id)

    async def get_job_async(self, project_id, program_id, job_id, return_run_context):
        if job_id not in self.cloud.jobs:
            raise cirq_google.engine.EngineException("No such job.") from NotFound(job_id)
        states = {"done": "SUCCESS", "queued": "READY", "failed": "FAILURE"}
        state = states.get(self.cloud.visit("poll", job_id).state, "CANCELLED")
        return quantum.QuantumJob(name=job_id, execution_status={"state": state})

    async def get_job_results_async(self, project_id, program_id, job_id):
        job = self.cloud.visit("download", job_id)
        simulator = cirq.Simulator(seed=list(self.cloud.jobs).index(job_id))
        result = simulator.run(job.circuits[0], repetitions=job.shots)
        proto = v2.results_to_proto([[result]], v2.find_measurements(job.circuits[0]))
        return quantum.QuantumResult(result=util.pack_any(proto))

    def cancel_job(self, project_id, program_id, job_id):
        self.cloud.cancel(job_id)


class _Stream:
    """The future of a job that was sent over a stream. Once it has failed, it stays so."""

    def __init__(self, client, job_id):
        self.client, self.ids, self.error = client, (None, None, job_id), None

    def __await__(self):
        return self._answer().__await__()

    async def _answer(self):
        if self.error is None:
            try:
                while (job := await self._job()).execution_status.state.name == "READY":
                    await duet.sleep(0.01)
                if job.execution_status.state.name != "SUCCESS":
                    return job
                return await self.client.get_job_results_async(*self.ids)
            except OSError as error:
                self.error = error
        raise self.error

    def _job(self):
        return self.client.get_job_async(*self.ids, False)


def google_sampler(cloud, run_name="monday", **options):
    engine = cirq_google.Engine("project", context=EngineContext(client=GoogleClient(cloud)))
    return engine.get_sampler("weber", run_name=run_name, device_config_name="all", **options)


def _flipping(gate):
    circuit = QuantumCircuit(2)
    circuit.append(gate, [0])
    circuit.append(gate, [1])
    return circuit


def _providers():
    grid, line = cirq.GridQubit.rect(1, 2, 4, 4), cirq.LineQubit.range(2)
    return {
        "IBMBackend": (lambda cloud: QiskitExecutor(ibm_backend(cloud)), _flipping(XGate())),
        "IBM's server-side sampler": (
            lambda cloud: QiskitExecutor(ServerSideSampler(ibm_backend(cloud))),
            _flipping(XGate()),
        ),
        "qiskit-ionq": (
            lambda cloud: QiskitExecutor(ionq_backend_of(cloud, gateset="native")),
            _flipping(GPIGate(0.1)),
        ),
        "cirq-ionq": (
            lambda cloud: CirqExecutor(ionq_sampler(cloud)),
            cirq.Circuit(cirq_ionq.GPIGate(phi=0.1).on_each(line)),
        ),
        "cirq-google": (
            lambda cloud: CirqExecutor(google_sampler(cloud)),
            cirq.Circuit(cirq.X.on_each(grid), cirq.SQRT_ISWAP(*grid)),
        ),
    }


PROVIDERS = _providers()
"""For each provider: its executor on a `Cloud`, and a circuit in its own gates that makes |11⟩."""
