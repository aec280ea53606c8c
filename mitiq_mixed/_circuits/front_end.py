"""What a run needs to know about a circuit, whichever SDK it was written in."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Set
from functools import cached_property
from random import Random
from typing import Any, NamedTuple

from mitiq_mixed._circuits.folding import Fold
from mitiq_mixed._circuits.observables import PauliSum, Terms
from mitiq_mixed._circuits.readout import Basis, Register
from mitiq_mixed._circuits.sdk import sdk_of_circuit

CHECKED_QUBITS = 8
"""Up to this width, a gate is simulated together with its inverse, in a few milliseconds."""


class Size(NamedTuple):
    """The gates of a circuit that entangle, and all that are not virtual rotations about Z."""

    entangling: int
    physical: int


class FrontEnd(ABC):
    """A private copy of the user's circuit, with the operations that depend on its SDK.

    Qubits are named by their labels, the numbers that `Counts` uses. A *draft* is a scaled circuit
    in whatever form the front end can best twirl and measure. It is shared, and has a `copy`.

    Attributes:
        gates: The number of gates, without measurements, barriers and delays.
        register: The circuit's qubits.
        is_rewritten_by_mitiq: Whether Mitiq's own scaling functions return it in other gates.
    """

    gates: int
    register: Register
    is_rewritten_by_mitiq = False

    @abstractmethod
    def copy(self) -> Any:
        """Return the circuit as it was given."""

    @abstractmethod
    def content(self) -> object:
        """Describe the circuit as it was given, in plain values. Checkpoints are keyed by it."""

    @abstractmethod
    def place(self, observable: PauliSum) -> Terms:
        """Return the observable's terms on the labels of the qubits that it means."""

    @abstractmethod
    def prepare_folding(self) -> None:
        """Find each gate's inverse, or raise a ValueError. It may split gates into their parts."""

    @abstractmethod
    def kinds(self) -> list[tuple[str, int]]:
        """Return the name and the number of qubits of each gate that is folded."""

    @abstractmethod
    def fold(self, fold: Fold) -> Any:
        """Return the folded circuit as a draft, with its final measurements still last."""

    @abstractmethod
    def mends_inverses(self) -> bool:
        """Whether `fold` does other than put the SDK's plain inverse after each gate."""

    @abstractmethod
    def mirror(self) -> Any:
        """Return the circuit without final measurements, followed by its inverse."""

    @abstractmethod
    def without_gates(self) -> Any:
        """Return a circuit that leaves the same qubits in 0, in the user's type and layout."""

    @abstractmethod
    def draft(self, scaled: Any) -> Any:
        """Return a circuit of the user's as a draft, or raise if it is not on the same qubits."""

    @abstractmethod
    def export(self, draft: Any) -> Any:
        """Return a draft in the user's type. It may be the draft itself."""

    @abstractmethod
    def twirler(self, draft: Any) -> Callable[[Random], Any]:
        """Return a function that draws twirled drafts, or raise if a gate cannot be twirled."""

    @abstractmethod
    def measure(self, draft: Any, basis: Mapping[int, str], flipped: Set[int]) -> Any:
        """Return a circuit with each qubit of `basis` measured in X, Y or Z, in order.

        The `flipped` qubits get an X just before their measurement. The draft may be changed.
        """

    def fold_mark(self) -> str:
        """Return what sets the names of its folds apart from wrong ones in older checkpoints."""
        return ""

    def scale_with(self, scale_noise: Callable[[Any, float], Any], scale: float) -> Any:
        """Return what a scaling function of the user's makes of the circuit."""
        return scale_noise(self.copy(), scale)

    def size(self, circuit: Any) -> Size:
        """Count the gates of a circuit that one of our executors has translated."""
        raise NotImplementedError

    def busy_qubits(self) -> list[int]:
        """Return the labels, without those of the idle qubits that pad a transpiled circuit."""
        return list(self.register.labels)


def front_end_of(circuit: Any) -> FrontEnd:
    """Wrap a circuit of any type that Mitiq knows."""
    front_end: FrontEnd = sdk_of_circuit(circuit).front_end(circuit)
    return front_end


def duplicate(circuit: Any) -> Any:
    """Return a copy of a circuit, or of whatever a user's function made, that may be edited."""
    return sdk_of_circuit(circuit).duplicate(circuit)


def unbound(names: Iterable[str], fix: str) -> ValueError:
    """Return the error for a circuit that still has symbols in it."""
    listed = sorted(names)
    shown = ", ".join(listed[:5]) + (", ..." if len(listed) > 5 else "")
    return ValueError(f"`circuit` has unbound parameters ({shown}). Bind them first, with {fix}.")


def unfoldable(what: str) -> ValueError:
    """Return the error for an operation that has no inverse."""
    return ValueError(
        f"`circuit` has {what}, which has no inverse and so cannot be folded. Move it into the "
        "executor, or give a `scale_noise` function of your own that leaves it alone."
    )


def lacking(missing: Iterable[object], present: str) -> ValueError:
    """Return the error for an observable on qubits that are not in the circuit."""
    return ValueError(
        f"`observable` acts on qubits that the circuit lacks: {', '.join(map(str, missing))}. "
        f"The circuit has {present}. Renumber the observable, or add the qubits to the circuit."
    )


def changed_qubits() -> ValueError:
    """Return the error for a scaled circuit on which the observable has lost its meaning."""
    return ValueError(
        "`scale_noise` returned a circuit on other qubits than it was given, so it cannot be "
        "measured or twirled. Keep the circuit's qubits."
    )


class Variants:
    """One scaled circuit, with the work that all its jobs share.

    Args:
        front_end: The unscaled circuit.
        made: What `front_end.fold` returned or, if `by_user`, a circuit of the user's type.
        by_user: Whether the user's own `scale_noise` made it.
    """

    def __init__(self, front_end: FrontEnd, made: Any, by_user: bool) -> None:
        self._front_end, self._made, self._by_user = front_end, made, by_user

    @cached_property
    def circuit(self) -> Any:
        """The scaled circuit in the user's type. It is shared, so do not change it."""
        return self._made if self._by_user else self._front_end.export(self._made)

    @cached_property
    def twirl(self) -> Callable[[Random], Any]:
        """Draws a twirl of the entangling gates, as a draft."""
        return self._front_end.twirler(self._draft)

    def build(self, basis: Basis | None, seed: int | None) -> tuple[Any, frozenset[int]]:
        """Return a new circuit, twirled if there is a seed, and the qubits read out flipped."""
        front_end = self._front_end
        if seed is None:
            if basis is None:
                return duplicate(self.circuit), frozenset()
            return front_end.measure(self._draft.copy(), dict(basis), frozenset()), frozenset()
        random = Random(int(seed))
        if basis is None:
            return duplicate(front_end.export(self.twirl(random))), frozenset()
        # These come first, and from the one method whose stream Python promises to keep, so that
        # a job that is fetched by a later process is read rightly whatever its gates were.
        flipped = frozenset(qubit for qubit, _ in basis if random.random() < 0.5)
        return front_end.measure(self.twirl(random), dict(basis), flipped), flipped

    @cached_property
    def _draft(self) -> Any:
        return self._front_end.draft(self._made) if self._by_user else self._made
