"""Shots of a circuit in which a few Pauli errors strike, with each pattern of them simulated once.

If V is the circuit up to an error P, the error amounts to V†PV acting on the initial state. So the
cost of a pattern is a product with a matrix for each of its errors, however many gates there
are, and all the patterns with an error at one place share that matrix.
"""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mitiq_mixed._arrays import Ints
from mitiq_mixed._device.pauli import Step
from mitiq_mixed._device.program import Program

MAX_QUBITS = 10
"""An error costs a product or two with a matrix of 4**qubits entries."""

_AMPLITUDES = 2**24
"""Patterns are simulated together up to so many amplitudes, which take 134 MB."""


def outcomes(
    program: Program,
    layers: Sequence[Sequence[Step]],
    shots: int,
    errors: tuple[Ints, Ints],
    random: np.random.Generator,
) -> Ints:
    """Return what each shot measures, as a number.

    Args:
        program: The circuit.
        layers: Its gates, in layers after each of which errors may strike.
        shots: How many there are.
        errors: The shot and the place of each error. Place (2·layer + z)·qubits + q is an X on
            qubit q if z is 0, and else a Z.
        random: Draws the outcomes.
    """
    width = len(program.labels)
    patterns, pattern_of_shot = _distinct(shots, *errors)
    found, step = np.empty(shots, dtype=np.int64), _AMPLITUDES >> width
    others = tuple(1 + axis for axis in range(width) if axis not in program.measured)
    for start in range(0, len(patterns), step):
        states = _final_states(patterns[start : start + step], layers, program.readout, width)
        chances = (np.abs(states) ** 2).reshape(-1, *[2] * width).sum(axis=others, dtype=float)
        # With each pattern's number added, one sorted table serves all the shots.
        below = chances.reshape(len(states), -1).cumsum(axis=1)
        below = below / below[:, -1:] + np.arange(len(states))[:, None]
        own = np.flatnonzero((start <= pattern_of_shot) & (pattern_of_shot < start + step))
        draws = pattern_of_shot[own] - start + random.random(len(own))
        found[own] = np.searchsorted(below.ravel(), draws, side="right") % below.shape[1]
    return found


def _distinct(shots: int, shot: Ints, place: Ints) -> tuple[Ints, Ints]:
    """Return a row of places for each pattern that occurs, filled with −1, and each shot's row."""
    size = place.max(initial=0) + 1
    errors, times = np.unique(shot * size + place, return_counts=True)
    shot, place = np.divmod(errors[times % 2 == 1], size)  # two equal errors at one place cancel
    column = np.arange(len(shot)) - np.searchsorted(shot, shot)
    table = np.full((shots, column.max(initial=0) + 1), -1, dtype=np.int32)
    table[shot, column] = place
    rows = table.view(f"V{table[0].nbytes}").ravel()
    _, first, same = np.unique(rows, return_index=True, return_inverse=True)
    return table[first].astype(np.int64), same


def _final_states(
    patterns: Ints, layers: Sequence[Sequence[Step]], readout: Sequence[Step], width: int
) -> NDArray[np.complex64]:
    """Return a row of amplitudes for each pattern."""
    states = np.zeros((len(patterns), 2**width), dtype=np.complex64)
    states[:, 0] = 1
    so_far, basis = np.eye(2**width, dtype=complex), np.arange(2**width)
    rows, columns = np.nonzero(patterns >= 0)
    order = np.argsort(patterns[rows, columns], kind="stable")
    places, starts = np.unique(patterns[rows, columns][order], return_index=True)
    done = 0
    for place, struck in zip(places.tolist(), np.split(rows[order], starts[1:]), strict=False):
        layer, is_z, qubit = np.unravel_index(place, (len(layers), 2, width))
        if done <= layer:
            so_far, done = _after(chain(*layers[done : layer + 1]), so_far, width), int(layer) + 1
            matrix = so_far.astype(np.complex64)
            undoing = matrix.conj()
        bit = 1 << (width - 1 - qubit)
        erring = np.where(basis[:, None] & bit, -matrix, matrix) if is_z else matrix[basis ^ bit]
        states[struck] = np.linalg.multi_dot([states[struck], erring.T, undoing])
    whole = _after(chain(*layers[done:], readout), so_far, width)
    return np.asarray(states @ whole.T.astype(np.complex64))


def _after(steps: Iterable[Step], matrix: NDArray[Any], width: int) -> NDArray[Any]:
    """Return the matrix of a circuit with more unitary steps at its end."""
    tensor = matrix.reshape(*[2] * width, -1)
    for channel, axes in steps:
        front = np.moveaxis(tensor, axes, range(len(axes)))
        turned = (channel.unitary @ front.reshape(2 ** len(axes), -1)).reshape(front.shape)
        tensor = np.moveaxis(turned, range(len(axes)), axes)
    return tensor.reshape(matrix.shape)
