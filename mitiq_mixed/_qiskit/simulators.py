"""Telling Qiskit's simulators from devices and from each other, and giving each job a seed.

In each function either `backend` or `sampler` may be None.
"""

import copy
import hashlib
from collections.abc import Collection, Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from qiskit.circuit import CONTROL_FLOW_OP_NAMES
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.quantum_info import Kraus, Pauli, SuperOp, average_gate_fidelity

from mitiq_mixed._circuits.sdk import comes_from, is_method_of
from mitiq_mixed._executors.backend import as_subclass_of
from mitiq_mixed._limits import DEFAULT_BITSTRING_SHOTS
from mitiq_mixed._qiskit.gates import made

_AER, _IBM = "qiskit_aer", "qiskit_ibm_runtime"

_AER_SEED_STEP = 2113
"""Aer seeds each circuit of a job this far above the last, and each noisy shot one further."""

_AER_APPROXIMATIONS = ("matrix_product_state_", "extended_stabilizer_")

_MAX_STATEVECTOR_QUBITS = 32
"""A state of this width takes 64 GB."""

_SEED_OPTIONS = ("seed_simulator", "sampler_seed", "seed")
"""What back ends call their seed."""

_DIGITS = 10
"""Decimals kept of a probability or a matrix, so that another machine's rounding does not count."""

_UNORDERED = ("errors", "operations", "gate_qubits")
"""The lists in Aer's description of a noise model whose order means nothing."""


def is_local(backend: Any, sampler: Any) -> bool:
    """Whether jobs go through the `run` of known simulators alone. Any other may have a queue."""
    known = {
        "qiskit": ("BasicSimulator", "GenericBackendV2", "BackendSamplerV2", "StatevectorSampler"),
        _AER: ("AerBackend", "AerSimulator", "SamplerV2"),
        _IBM: ("FakeBackendV2", "Sampler", "SamplerV2"),
    }
    return all(
        any(is_method_of(each.run, package, *names) for package, names in known.items())
        for each in (backend, sampler)
        if each is not None
    )


def is_fake_device(backend: Any) -> bool:
    """Whether it simulates the errors that its target states."""
    generic = comes_from(backend, "qiskit", "GenericBackendV2")
    return generic or comes_from(backend, _IBM, "FakeBackendV2")


def shots_apart(backend: Any) -> int:
    """Return how many shots the circuits of one job can take before they replay each other's."""
    return _AER_SEED_STEP if _runs_on_aer(backend) else DEFAULT_BITSTRING_SHOTS


def varies_seed(backend: Any, sampler: Any) -> bool:
    """Whether the circuits of one seeded job are known to get different random numbers."""
    if comes_from(sampler, _IBM):  # its local mode starts each circuit from the job's seed
        return False
    known = isinstance(sampler, StatevectorSampler) or isinstance(backend, BasicSimulator)
    return known or _runs_on_aer(backend)


def seed_option(backend: Any) -> str:
    """Return the name of the option that seeds a back end."""
    given = (name for name in _SEED_OPTIONS if getattr(backend.options, name, None) is not None)
    return next(given, _SEED_OPTIONS[0])


def seed_of(backend: Any, sampler: Any) -> int | None:
    """Return the seed of a simulator, wherever it was given."""
    if comes_from(backend, _IBM, "IBMBackend"):  # a seed left over from a rehearsal does nothing
        return None
    options = getattr(sampler, "options", None)
    if isinstance(sampler, BackendSamplerV2):
        seeds = [sampler.options.seed_simulator]
    elif comes_from(sampler, _IBM):
        seeds = [getattr(getattr(options, "simulator", None), "seed_simulator", None)]
    elif hasattr(sampler, "seed"):
        seeds = [sampler.seed, (getattr(options, "run_options", None) or {}).get("seed_simulator")]
    elif sampler is None:
        seeds = []
    else:
        return None
    seeds.append(getattr(backend.options, seed_option(backend), None) if backend else None)
    for seed in seeds:
        if isinstance(seed, np.random.Generator):
            return int(seed.integers(2**31))
        if isinstance(seed, Integral):
            return int(seed)
    return None


def reseeded(sampler: Any, backend: Any, seed: int) -> Any:
    """Return a copy of a simulating sampler with another seed, since it takes none with a job."""
    if isinstance(sampler, StatevectorSampler):
        # Given a number, it would start again from that for each circuit.
        rebuilt = StatevectorSampler(seed=np.random.default_rng(seed))
    elif isinstance(sampler, BackendSamplerV2):
        options = {**vars(sampler.options), "seed_simulator": seed}
        rebuilt = BackendSamplerV2(backend=backend, options=options)
    elif comes_from(sampler, _AER, "SamplerV2"):
        from qiskit_aer.primitives import SamplerV2

        options = {"run_options": sampler.options.run_options}
        rebuilt = SamplerV2.from_backend(backend, seed=seed, options=options)
    else:
        twin = copy.copy(sampler)
        try:
            twin.seed = seed
        except AttributeError:
            raise TypeError(
                f"The seed of {type(sampler).__name__} cannot be set, so every job would repeat "
                "the same shots. Build it without a seed."
            ) from None
        return twin
    return as_subclass_of(sampler, rebuilt)


def check_for_statevector(circuit: Any) -> None:
    """Raise if `StatevectorSampler`, which has no target to say so, cannot run a circuit."""
    if circuit.num_qubits > _MAX_STATEVECTOR_QUBITS:
        raise ValueError(
            f"`circuit` is too wide for StatevectorSampler: it has {circuit.num_qubits} qubits. "
            "Use AerSimulator, which leaves out the idle ones."
        )
    if "measure" in circuit.remove_final_measurements(inplace=False).count_ops():
        raise ValueError(
            "StatevectorSampler cannot run `circuit`, which has a mid-circuit measurement. "
            "Use AerSimulator."
        )


def without_tuning(backend: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out Aer's options for speed. Only those of its approximate methods change a result."""
    return {
        name: value
        for name, value in options.items()
        if not _runs_on_aer(backend) or name.startswith(_AER_APPROXIMATIONS)
    }


def gate_errors(model: Any, native: Collection[str]) -> dict[Any, float] | None:
    """Return the average infidelity of each gate in Aer's noise model, as a `Target` states it.

    The simulator's other `native` gates have none. A gate that it lacks gets no rate at all, since
    it has the errors of the gates that it is translated to. A model that goes by gates' labels,
    which a table of names cannot follow, states nothing.
    """
    if set(model.noise_instructions) - {*model.basis_gates, "measure", "reset", *native}:
        return None
    errors: dict[Any, float] = {
        (name, tuple(place)) if place else name: _infidelity(error)
        for error in model.to_dict()["errors"]
        if error["type"] == "qerror"
        for name in set(error["operations"]) - {"measure", "reset"}
        for place in error.get("gate_qubits", [()])
    }
    free = dict.fromkeys(sorted(set(native) - CONTROL_FLOW_OP_NAMES) or (1, 2, 3), 0.0)
    return {**free, **errors} if errors else None


def readout_errors(model: Any, qubits: Iterable[int]) -> dict[int, float]:
    """Return the chance that Aer's noise model misreads each qubit, averaged over 0 and 1."""
    errors = {
        tuple(place): 1 - np.trace(error["probabilities"]) / len(error["probabilities"])
        for error in model.to_dict()["errors"]
        if error["type"] == "roerror"
        for place in error.get("gate_qubits", [()])
    }
    stated = {qubit: errors.get((qubit,), errors.get(())) for qubit in qubits}
    return {qubit: float(error) for qubit, error in stated.items() if error}


def noise_of(backend: Any, model: Any, from_target: bool) -> str:
    """Return a hash of the noise that a back end simulates, or "" if it simulates none.

    Args:
        backend: A back end, or None.
        model: The noise model that it was given, or its name, or None.
        from_target: Whether a fake device's stated errors count. A real one's change daily.
    """
    if is_fake_device(backend):  # it makes its noise model from its target, in its first job
        return short_hash(_stated_errors(backend.target)) if from_target else ""
    if hasattr(model, "to_dict"):
        return "" if model.is_ideal() else short_hash(model.to_dict())
    return model if isinstance(model, str) else ""


def short_hash(description: Any) -> str:
    """Hash nested lists, mappings, arrays and numbers."""
    return hashlib.sha256(_text(description).encode()).hexdigest()[:16]


def _runs_on_aer(backend: Any) -> bool:
    return comes_from(backend, _AER) or is_fake_device(backend)


def _infidelity(error: Mapping[str, Any]) -> float:
    """Work it out from Aer's description of an error: circuits, each with its probability."""
    circuits = error["instructions"]
    width = 1 + max(qubit for steps in circuits for step in steps for qubit in step["qubits"])
    fidelity = 0.0
    for probability, steps in zip(error["probabilities"], circuits, strict=True):
        channel = SuperOp(np.eye(4**width))
        for step in steps:
            name, params = step["name"], step.get("params", [])
            if name in ("kraus", "unitary", "pauli"):
                part = Pauli(params[0]) if name == "pauli" else Kraus(list(params))
            else:
                part = made(name, params)
            channel = channel.compose(SuperOp(part), step["qubits"])
        fidelity += probability * average_gate_fidelity(channel)
    return max(1 - fidelity, 0.0)


def _stated_errors(target: Any) -> list[str]:
    gates = [
        f"{name} {qubits} {stated.error} {stated.duration}"
        for name, placed in target.items()
        for qubits, stated in placed.items()
        if stated is not None
    ]
    qubits = [f"{each.t1} {each.t2}" for each in target.qubit_properties or () if each]
    return [*sorted(gates), *qubits]


def _text(value: Any, ordered: bool = True) -> str:
    if isinstance(value, Mapping):
        keys = sorted(value.keys() - {"id"})  # each of Aer's errors has a random id
        return "{" + ",".join(f"{k}:{_text(value[k], k not in _UNORDERED)}" for k in keys) + "}"
    if isinstance(value, list | tuple):
        items = [_text(item) for item in value]
        return "[" + ",".join(items if ordered else sorted(items)) + "]"
    if isinstance(value, np.ndarray):
        return (np.round(value, _DIGITS) + 0.0).astype("<c16").tobytes().hex()  # + 0.0 undoes -0.0
    return str(round(float(value), _DIGITS) + 0.0 if isinstance(value, float) else value)
