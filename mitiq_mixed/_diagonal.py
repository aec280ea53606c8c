"""An observable that is any function of one shot's bits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike, NDArray

from mitiq_mixed import _checks


@dataclass(frozen=True)
class Diagonal:
    """The mean over shots of a function of the bits, which are measured in the Z basis.

    Noise can give any bitstring, so the function must be finite for each. On up to 14 qubits, the
    fit learns its range and its value in the fully mixed state. On more, give the factory `bounds`
    and `asymptote` if you know them. A statistic of all shots together, such as CVaR, is no
    observable: return it from the executor as a float.

    Args:
        function: Takes an integer array of 0 and 1, with a row for each shot and a column for
            each of `qubits`, and returns a real number for each row. A row's number must depend
            on that row alone. The function is tried on made-up bits before any shot is spent.
        qubits: The qubits to measure, numbered as in `Counts`.

    Examples:
        The probability that most of three qubits are 1:

        >>> majority = Diagonal(lambda bits: bits.sum(axis=1) >= 2, qubits=range(3))
        >>> majority.qubits
        (0, 1, 2)
    """

    function: Callable[[NDArray[Any]], ArrayLike]
    qubits: Sequence[int]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(
                "`function` must be a function of an array of bits, such as "
                f"`lambda bits: bits.sum(axis=1)`, but is {self.function!r}."
            )
        if not (qubits := _checks.qubits(self.qubits)):
            raise ValueError("`qubits` must name one qubit or more, each once, but is empty.")
        object.__setattr__(self, "qubits", qubits)
