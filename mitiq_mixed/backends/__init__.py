"""Executors for real samplers, ready to put into a `Mode`."""

from mitiq_mixed.backends._cirq import CirqExecutor
from mitiq_mixed.backends._qiskit import QiskitExecutor

__all__ = ["CirqExecutor", "QiskitExecutor"]
