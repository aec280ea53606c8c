"""Executors for real samplers, ready to put into a `Mode`, and a Qiskit Estimator on the modes.

These executors, and those of `Mode.from_backend`, keep to a device's limits, and refuse before the
first shot what its provider's client would refuse later. A provider's job holds at most 100
circuits and 100,000 shots. Called directly, as `executor(circuit, shots=1000)`, they return a
`MeasurementResult`, so Mitiq's other techniques can use them.

A restarted run finds a job by its id. If the script died before it learned the id, the run looks
for our name on the job at IBM, at Google, at IonQ through Cirq, and at Braket, where that needs the
right to tag tasks. Elsewhere it warns and sends the job again. A sampler of any other kind in Cirq,
or a subclass that overrides how circuits run, shows no jobs to find.

A seeded simulator gives the same run every time, and yet each job gets its own random numbers. A
sampler of your own can be reseeded if it keeps its seed in a public attribute: `seed` in Qiskit, or
a `RandomState` or a simulator in Cirq. A Qiskit sampler with a fixed seed is refused, and a Cirq
sampler with a private generator gets a warning, since it repeats its shots in another process.
"""

import typing as _typing
from collections.abc import Callable as _Callable
from importlib.util import find_spec as _find_spec

import cirq as _cirq

from mitiq_mixed._backend_executor import BackendExecutor as _BackendExecutor
from mitiq_mixed._cirq import providers as _cirq_providers
from mitiq_mixed._cirq.backends import CirqBackend as _CirqBackend

__all__ = ["CirqExecutor", "QiskitExecutor"]


class CirqExecutor(_BackendExecutor):
    """Runs circuits on a Cirq simulator or device, as the executor of a `Mode`.

    Google's and IonQ's samplers get a job for each circuit, which a restarted run finds again.
    Any other sampler that can take a batch gets a round's circuits together, each with its own
    repetitions. A seeded simulator stays reproducible, and gives each job its own random numbers.

    Args:
        sampler: Any `cirq.Sampler`.
        noise: A noise model, or a one-qubit channel to follow every moment. It is added after
            folding, so folded gates are noisy too.

    Examples:
        >>> import cirq
        >>> qubit = cirq.LineQubit(0)
        >>> executor = CirqExecutor(cirq.Simulator())
        >>> executor(cirq.Circuit(cirq.X(qubit), cirq.measure(qubit)), shots=10).get_counts()
        {'1': 10}
    """

    _backend: _CirqBackend

    def __init__(self, sampler: _typing.Any, noise: _typing.Any = None) -> None:
        backend = _cirq_providers.backend_for(sampler)
        try:
            backend.noise = None if noise is None else _cirq.NoiseModel.from_noise_model_like(noise)
        except (TypeError, ValueError):
            raise TypeError(
                "`noise` must be a cirq.NoiseModel or a one-qubit channel, such as "
                f"cirq.depolarize(0.01), but is {noise!r}."
            ) from None
        super().__init__(backend)

    def __repr__(self) -> str:
        noise = f", noise={self._backend.noise!r}" if self._backend.noise else ""
        return f"CirqExecutor({self._backend.name}{noise})"


class QiskitExecutor(_BackendExecutor):
    """Runs circuits on a Qiskit simulator or device, as the executor of a `Mode`.

    A round's circuits are submitted together, each with its own shots, in as few jobs as the
    device's limits allow. A circuit that the device can run is sent as it is. Any other is
    translated with no optimisation, so the folds survive. A seeded simulator stays reproducible,
    and gives each job its own random numbers.

    Args:
        backend: A `BackendV2` or a `BaseSamplerV2`.
        retrieve: Given a job's id, returns the provider's job, so that a restarted run can wait
            for it and need not pay again. Where the provider has such a call (`service.job`,
            `retrieve_job`), it is found without this.

    Examples:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_aer import AerSimulator
        >>> circuit = QuantumCircuit(2)
        >>> _ = circuit.x(0)
        >>> circuit.measure_all()
        >>> QiskitExecutor(AerSimulator())(circuit, shots=10).get_counts()  # qubit 0 comes first
        {'10': 10}
    """

    def __init__(
        self, backend: _typing.Any, *, retrieve: _Callable[[str], _typing.Any] | None = None
    ) -> None:
        if _find_spec("qiskit") is None:
            raise ImportError("QiskitExecutor needs Qiskit: pip install qiskit qiskit-aer")
        if retrieve is not None and not callable(retrieve):
            raise TypeError(
                "`retrieve` must be a function from a job's id to the job, such as `service.job`, "
                f"but is {retrieve!r}."
            )
        from mitiq_mixed._qiskit.providers import backend_for

        chosen = backend_for(backend)
        chosen.fetch = retrieve
        super().__init__(chosen)


if _typing.TYPE_CHECKING:
    from mitiq_mixed._estimator import MixedEstimator as MixedEstimator
else:
    # It subclasses a class of Qiskit, which is optional. For that reason `import *` leaves it out.

    def __getattr__(name: str) -> object:
        if name != "MixedEstimator":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        try:
            from mitiq_mixed._estimator import MixedEstimator
        except ModuleNotFoundError as error:
            error.add_note("MixedEstimator needs Qiskit: pip install qiskit")
            raise
        return MixedEstimator
