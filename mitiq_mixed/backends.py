"""Executors for real samplers, ready to put into a `Mode`, and a Qiskit Estimator on the modes."""

import typing as _typing

from mitiq_mixed._cirq.executor import CirqExecutor
from mitiq_mixed._qiskit.executor import QiskitExecutor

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
            error.add_note("MixedEstimator needs Qiskit: pip install 'mitiq-mixed[qiskit]'")
            raise
        return MixedEstimator


__all__ = ["CirqExecutor", "QiskitExecutor"]
