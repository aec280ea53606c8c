"""Where the classes that users' pickles name have gone."""

import importlib
import sys
from functools import partial
from types import ModuleType
from typing import Any

_MOVED = {
    "_circuits.counts.Counts": "_circuits.readout.Counts",
    "_cirq.encoding.CirqConverter": "_cirq.sdk.CirqSdk",
    "_codes.executor.IcebergExecutor": "codes._iceberg.IcebergExecutor",
    "_codes.executor.OfCircuit": "codes._iceberg.OfCircuit",
    "_codes.executor._OfFold": "codes._iceberg._OfFold",
    "_codes.forecast.Cost": "_codes.fitted.Cost",
    "_codes.forecast.Forecast": "_codes.fitted.CodeForecast",
    "_codes.gates.Gate": "_circuits.gates.Gate",
    "_qiskit.encoding.QiskitConverter": "_qiskit.sdk.QiskitSdk",
    "_cirq.devices.SamplerDevice": "_cirq.backends.CirqSampler",
    "_cirq.executor.CirqExecutor": "backends.CirqExecutor",
    "_cirq.google.Processor": "_cirq.providers.GoogleProcessor",
    "_cirq.ionq.Target": "_cirq.providers.CirqIonQ",
    "_qiskit.devices.BackendDevice": "_qiskit.backends.QiskitBackend",
    "_qiskit.devices.SamplerDevice": "_qiskit.backends.QiskitSampler",
    "_qiskit.executor.QiskitExecutor": "backends.QiskitExecutor",
    "_qiskit.ibm.IBMSampler": "_qiskit.providers.IBMSampler",
    "_qiskit.ionq.IonQBackend": "_qiskit.providers.QiskitIonQ",
    "_dual_executor.DualExecutor": "_multi_executor.DualExecutor",
}
"""Each class's place in a release, and its place now. The old module must no longer exist."""


def answer_to_old_paths() -> None:
    """Let `pickle` import each old module. Its classes are looked up only when it asks for them."""
    for module in {old.rpartition(".")[0] for old in _MOVED}:
        stand_in = sys.modules[f"mitiq_mixed.{module}"] = ModuleType(f"mitiq_mixed.{module}")
        vars(stand_in)["__getattr__"] = partial(_find, module)


def executor_state(old: dict[str, Any]) -> dict[str, Any]:
    """Convert a pickled executor of release 0.1, which held some of its back end's attributes."""
    backend = old["_device"]
    held = vars(backend) | old
    held.setdefault("name", type(held.get("_sampler")).__name__)
    renamed = {"_found_seed": "_seed", "_fetch": "fetch", "_noise": "noise"}
    for name in ("name", "_seed", "_lineage", "_streams_given", *renamed):
        if name in held:
            setattr(backend, renamed.get(name, name), held[name])
    return {"_backend": backend}


def _find(module: str, name: str) -> object:
    if (new := _MOVED.get(f"{module}.{name}")) is None:
        raise AttributeError(f"module 'mitiq_mixed.{module}' has no attribute {name!r}")
    home, _, new_name = new.rpartition(".")
    return getattr(importlib.import_module(f"mitiq_mixed.{home}"), new_name)
