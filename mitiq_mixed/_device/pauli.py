"""Noisy evolution in the Pauli basis, on NumPy alone.

An operator on n qubits is a real tensor of shape (4,) * n, indexed by I, X, Y, Z. A state holds
the expectation value of each Pauli string, and an observable its coefficient. A gate is then a real
matrix, depolarizing noise only shrinks entries, and the transposed matrices in reverse order evolve
an observable instead of a state.
"""

import functools
import hashlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mitiq_mixed._arrays import Floats

Axes = tuple[int, ...]

_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_TO_ENTRIES = _PAULIS.reshape(4, 4).T / 2
_FROM_ENTRIES = _PAULIS.reshape(4, 4).conj()
_SIGNS = np.array([[1.0, 1.0], [1.0, -1.0]])
_I_AND_Z = slice(0, 4, 3)

_MAX_MATRIX_QUBITS = 4
"""The matrix of a wider gate would take 8 MB or more, so such a gate acts without one."""


class Channel:
    """What a gate does before its noise.

    Args:
        kraus: Its Kraus operators; for a unitary gate, the unitary alone.
        noisy: Whether noise follows it.
    """

    def __init__(self, kraus: Sequence[NDArray[Any]], noisy: bool = True) -> None:
        self.noisy = noisy
        self._kraus = np.array(kraus, dtype=complex)
        self.width = self._kraus.shape[-1].bit_length() - 1
        content = bytes([self.width, noisy]) + self._kraus.tobytes()
        self.digest = hashlib.blake2b(content, digest_size=16).digest()

    @property
    def unitary(self) -> NDArray[np.complex128] | None:
        """Its matrix, unless it has several Kraus operators."""
        return self._kraus[0] if len(self._kraus) == 1 else None

    @functools.cached_property
    def is_clifford(self) -> bool:
        """Whether it turns each Pauli string into a single one. A wide gate is taken not to."""
        return self.width <= _MAX_MATRIX_QUBITS and np.allclose(self._matrix, self._matrix.round())

    def act(self, tensor: Floats, adjoint: bool) -> Floats:
        """Apply the channel, or its adjoint, to each column of a (4**width, m) array."""
        if self.width > _MAX_MATRIX_QUBITS:
            return self._act_by_kraus(tensor, adjoint)
        return (self._matrix.T if adjoint else self._matrix) @ tensor

    @functools.cached_property
    def _matrix(self) -> Floats:
        return self._act_by_kraus(np.eye(4**self.width), adjoint=False)

    def _act_by_kraus(self, tensor: Floats, adjoint: bool) -> Floats:
        width, columns = self.width, tensor.shape[1]
        kraus = self._kraus.conj().transpose(0, 2, 1) if adjoint else self._kraus
        # Each qubit's (row, column) bits are neighbours in the tensor, and apart in a matrix.
        apart = [2 * width, *range(0, 2 * width, 2), *range(1, 2 * width, 2)]
        bits = _on_each(_TO_ENTRIES, tensor, width).reshape((2,) * (2 * width) + (columns,))
        before = bits.transpose(apart).reshape(columns, 2**width, 2**width)
        after = np.zeros_like(before)
        for operator in kraus:
            after += operator @ before @ operator.conj().T
        bits = after.reshape((columns,) + (2,) * (2 * width)).transpose(np.argsort(apart))
        return np.ascontiguousarray(_on_each(_FROM_ENTRIES, bits, width).real).reshape(-1, columns)


Step = tuple[Channel, Axes]
"""A gate and the qubits that it acts on."""


def zero_state(width: int) -> Floats:
    """Return |0...0⟩, in which every string of I and Z has the value 1."""
    state = np.zeros((4,) * width)
    state[(_I_AND_Z,) * width] = 1.0
    return state


def evolve(tensor: Floats, steps: Sequence[Step], error: float, adjoint: bool = False) -> Floats:
    """Return a state after the steps or, if `adjoint`, an observable before them.

    After each step its qubits are replaced by the maximally mixed state with probability `error`.
    """

    @functools.lru_cache(maxsize=4096)  # folds and Trotter steps repeat a few blocks
    def fused(width: int, block: tuple[Step, ...]) -> Floats:
        matrix = np.eye(4**width).reshape((4,) * width + (-1,))
        for step in block:
            matrix = _apply(matrix, step, error, adjoint=False)
        return matrix.reshape(4**width, -1)

    blocks = _blocks(steps)
    for axes, block in reversed(blocks) if adjoint else blocks:
        if len(block) == 1:
            tensor = _apply(tensor, (block[0][0], axes), error, adjoint)
        else:
            matrix = fused(len(axes), tuple(block))
            columns = (matrix.T if adjoint else matrix) @ _to_columns(tensor, axes)
            tensor = _from_columns(columns, axes, tensor.shape)
    return tensor


def probabilities(state: Floats, measured: Axes, flip: float) -> Floats:
    """Return the chance of each bitstring of the `measured` qubits, given in rising order.

    Each bit is misread with probability `flip`.
    """
    strings = state[tuple(_I_AND_Z if axis in measured else 0 for axis in range(state.ndim))]
    chances = _on_each(_SIGNS * [1, 1 - 2 * flip], strings, len(measured))
    chances = chances.clip(min=0)  # rounding leaves impossible outcomes near -1e-16
    return np.ravel(chances / chances.sum())


def diagonal(observable: Floats) -> Floats:
    """Return an observable's value in each computational basis state."""
    width = observable.ndim
    return _on_each(_SIGNS, observable[(_I_AND_Z,) * width], width).ravel()


def _blocks(steps: Iterable[Step]) -> list[tuple[Axes, list[Step]]]:
    """Merge each step into the latest block on its qubits, if that has them all and at most two.

    Within a block, qubits are numbered by their position in the block's axes.
    """
    blocks: list[tuple[Axes, list[Step]]] = []
    latest: dict[int, int] = {}
    for channel, axes in steps:
        index = latest.get(axes[0])
        if index is None or len(blocks[index][0]) > 2 or any(latest.get(a) != index for a in axes):
            index = len(blocks)
            blocks.append((axes, []))
            latest.update(dict.fromkeys(axes, index))
        block_axes, block = blocks[index]
        block.append((channel, tuple(map(block_axes.index, axes))))
    return blocks


def _apply(tensor: Floats, step: Step, error: float, adjoint: bool) -> Floats:
    channel, axes = step
    kept = np.full((4**channel.width, 1), 1 - error * channel.noisy)
    kept[0] = 1.0
    columns = _to_columns(tensor, axes)
    columns = channel.act(kept * columns, True) if adjoint else kept * channel.act(columns, False)
    return _from_columns(columns, axes, tensor.shape)


@functools.lru_cache(maxsize=4096)
def _orders(axes: Axes, ndim: int) -> tuple[Axes, Axes]:
    """Return the transposition that brings `axes` to the front, and its inverse."""
    order = (*axes, *(axis for axis in range(ndim) if axis not in axes))
    return order, tuple(map(order.index, range(ndim)))


def _to_columns(tensor: Floats, axes: Axes) -> Floats:
    return tensor.transpose(_orders(axes, tensor.ndim)[0]).reshape(4 ** len(axes), -1)


def _from_columns(columns: Floats, axes: Axes, shape: Axes) -> Floats:
    # Only axes of length 4 ever move, so the transposed shape is the same.
    return columns.reshape(shape).transpose(_orders(axes, len(shape))[1])


def _on_each(matrix: NDArray[Any], tensor: NDArray[Any], width: int) -> NDArray[Any]:
    """Apply a one-qubit matrix to each of the first `width` qubits. The result is not reshaped."""
    size = len(matrix)
    for qubit in range(width):
        tensor = matrix @ tensor.reshape(size**qubit, size, -1)
    return tensor
