"""Braket's real classes on mocks of its two network clients. No AWS session is ever opened."""

import io
import json
from types import SimpleNamespace
from unittest import mock

from botocore.exceptions import ClientError
from braket.aws import AwsDevice, AwsSession
from braket.circuits import Circuit
from braket.ir.openqasm import Program
from clouds import drawn

STATES = {"done": "COMPLETED", "queued": "QUEUED", "failed": "FAILED", "cancelled": "CANCELLED"}
OPENQASM = "braket.ir.openqasm.program"
LINE = {"1": ["2"], "2": ["3"], "3": ["4"]}


def header(name, version="1"):
    return {"braketSchemaHeader": {"name": f"braket.{name}", "version": version}}


def fidelity(kind, value, **more):
    return {"fidelityType": {"name": kind}, "fidelity": value, **more}


def superconducting(gate):
    """Return the errors of a line of four qubits, whose first pair is dead and last is best."""
    time = {"value": 1e-4, "standardError": None, "unit": "S"}
    single = [fidelity("RANDOMIZED_BENCHMARKING", 0.999), fidelity("READOUT", 0.97)]
    pairs = {"1-2": 0.5, "2-3": 0.95, "3-4": 0.99}
    return header("device_schema.standardized_gate_model_qpu_device_properties") | {
        "oneQubitProperties": {
            qubit: {"T1": time, "T2": time, "oneQubitFidelity": single} for qubit in "1234"
        },
        "twoQubitProperties": {
            pair: {"twoQubitGateFidelity": [fidelity("INTERLEAVED", value, gateName=gate)]}
            for pair, value in pairs.items()
        },
    }


IONQ = header("device_schema.ionq.ionq_provider_properties") | {
    "fidelity": {"1Q": {"mean": 0.9998}, "2Q": {"mean": 0.995}, "spam": {"mean": 0.996}},
    "timing": {"T1": 10, "T2": 1, "1Q": 1e-4, "2Q": 6e-4, "readout": 3e-4, "reset": 2e-5},
}
AQT = header("device_schema.standardized_gate_model_qpu_device_properties", "3") | {
    "singleQubitFidelity": [{"fidelity": 0.999, "unit": "fraction"}],
    "twoQubitGateFidelity": [{"fidelity": 0.98, "unit": "fraction"}],
    "readoutFidelity": [{"fidelity": 0.99, "unit": "fraction"}],
    "singleQubitGateDuration": {"value": 50, "unit": "us"},
    "twoQubitGateDuration": {"value": 300, "unit": "us"},
    "readoutDuration": {"value": 1.5, "unit": "ms"},
}
AQT_OWN = {  # which its schema demands, and we do not read
    "single_qubit_gate_fidelity": {},
    "updated_at": "2026-01-01T00:00:00",
    **{
        name: {"value": 1, "uncertainty": 0}
        for name in ("mean_two_qubit_gate_fidelity", "t1_s", "t2_coherence_time_s")
    },
    **dict.fromkeys(("spam_fidelity_lower_bound", "readout_time_micros"), 1),
    **{f"{width}_qubit_gate_duration_micros": 1 for width in ("single", "two")},
}
MAKERS = {
    "AQT": (["prx", "rz", "xx"], {}, {"standardized": AQT, "provider": {"properties": AQT_OWN}}),
    "IQM": (["cz", "prx"], LINE, {"standardized": superconducting("CZ")}),
    "Rigetti": (["rx", "rz", "iswap"], LINE, {"standardized": superconducting("ISWAP")}),
    "IonQ": (["GPI", "GPI2", "MS"], {}, {"provider": IONQ}),
}


def capabilities(maker):
    native, graph, errors = MAKERS[maker]
    action = {
        "actionType": OPENQASM,
        "version": ["1"],
        "supportedOperations": ["h", "cnot"],
        "supportedPragmas": ["verbatim"],
        "supportedResultTypes": [{"name": "Probability"}],
        "disabledQubitRewiringSupported": bool(graph),
    }
    connectivity = {"fullyConnected": not graph, "connectivityGraph": graph}
    return header(f"device_schema.{maker.lower()}.{maker.lower()}_device_capabilities") | {
        "service": {
            "executionWindows": [],
            "shotsRange": [10, 5000],
            "getTaskPollIntervalMillis": 1,
        },
        "action": {OPENQASM: action},
        "paradigm": {"qubitCount": 4, "nativeGateSet": native, "connectivity": connectivity},
        "deviceParameters": {},
        **errors,
    }


class BraketClient:
    """Stands for the clients of Braket and of S3. A task's circuit runs without noise."""

    _client_config = None

    def __init__(self, cloud, maker):
        self.cloud, self.maker = cloud, maker
        self.meta = SimpleNamespace(region_name="us-east-1", events=mock.Mock())

    def get_device(self, deviceArn):
        return {
            **{"deviceName": f"{self.maker} One", "providerName": self.maker, "deviceType": "QPU"},
            "deviceCapabilities": json.dumps(capabilities(self.maker)),
        }

    def create_quantum_task(self, **request):
        source = Program.parse_raw(request["action"]).source
        [name] = request["tags"].values()
        return {"quantumTaskArn": self.cloud.accept(name, [source], request["shots"], request)}

    def get_quantum_task(self, quantumTaskArn, **_):
        return {
            **{"quantumTaskArn": quantumTaskArn, "actionMetadata": {"actionType": OPENQASM}},
            **{"outputS3Bucket": "bucket", "outputS3Directory": quantumTaskArn},
            "status": STATES[self.cloud.visit("poll", quantumTaskArn).state],
        }

    def cancel_quantum_task(self, quantumTaskArn):
        self.cloud.cancel(quantumTaskArn)
        return {"cancellationStatus": "CANCELLING"}

    def search_quantum_tasks(self, filters, maxResults, nextToken="0"):
        """Give one task on each page."""
        tasks = [
            {"quantumTaskArn": arn, "tags": job.request["tags"]}
            for arn, job in self.cloud.jobs.items()
        ]
        following = int(nextToken) + 1
        more = {"nextToken": str(following)} if following < len(tasks) else {}
        return {"quantumTasks": tasks[following - 1 : following], **more}

    def Object(self, bucket, key):
        return SimpleNamespace(get=lambda: {"Body": io.BytesIO(self._result(key.split("/")[0]))})

    def _result(self, arn):
        job = self.cloud.visit("download", arn)
        steps = Circuit.from_ir(job.circuits[0]).instructions
        gates = Circuit(step for step in steps if hasattr(step.operator, "to_matrix"))
        exact = abs(gates.to_unitary()[:, 0]) ** 2
        shares = drawn(exact / exact.sum(), job.shots, arn)
        result = header("task_result.gate_model_task_result") | {
            "measurementProbabilities": {
                f"{int(outcome):0{gates.qubit_count}b}": share for outcome, share in shares.items()
            },
            "measuredQubits": sorted(map(int, gates.qubits)),
            "taskMetadata": {"id": arn, "shots": job.shots, "deviceId": "device"},
            "additionalMetadata": {"action": json.loads(job.request["action"])},
        }
        return json.dumps(result).encode()


def no_such_key():
    response = {"Error": {"Code": "NoSuchKey"}, "ResponseMetadata": {"HTTPStatusCode": 404}}
    return ClientError(response, "GetObject")


def aws_device(cloud, maker="IQM"):
    client = BraketClient(cloud, maker)
    boto = SimpleNamespace(region_name="us-east-1", resource=lambda *_, **__: client)
    session = AwsSession(boto_session=boto, braket_client=client, default_bucket="bucket")
    return AwsDevice(f"arn:aws:braket:us-east-1::device/qpu/{maker.lower()}/One", session)
