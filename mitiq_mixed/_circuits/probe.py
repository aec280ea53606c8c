"""The kinds of job that are no fold of the user's circuit: mirrors, and readout probes."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from mitiq_mixed._circuits.correction import can_be_corrected
from mitiq_mixed._circuits.fingerprint import digest
from mitiq_mixed._circuits.front_end import FrontEnd, Variants, front_end_of
from mitiq_mixed._circuits.groups import Part
from mitiq_mixed._circuits.measurement import Measurement
from mitiq_mixed._circuits.observables import Terms
from mitiq_mixed._circuits.pricing import Translate
from mitiq_mixed._circuits.readout import Basis
from mitiq_mixed._circuits.scaling import ScaledCircuits, check_foldable

BARE = 1.0
"""The scale that stands for no gates at all. Mirrors leave it free: they are at even scales."""


class MirrorCircuits(ScaledCircuits):
    """A circuit and its inverse, read so as to give 1 without noise and 0 when fully mixed.

    Scales count in copies of the circuit, so that a mode's times and limits apply as they are:
    scale 2M is the mirror scaled by M.

    Attributes:
        single: The user's circuit.
        terms: What to measure, on the circuit's labels.
        bare: The circuit at scale `BARE`.
        can_be_corrected: Whether probes could remove the readout error from the observables.
    """

    def __init__(
        self, circuit: Any, observables: Sequence[Any], scale_noise: Callable[[Any, float], Any]
    ) -> None:
        self.single = front_end_of(circuit)
        check_foldable(self.single)
        super().__init__(self.single.mirror(), scale_noise)
        parts = Measurement.of(observables, self.front_end).observables if observables else ()
        self.terms = _all_zeros_terms(self.front_end, parts)
        self.can_be_corrected = all(map(can_be_corrected, parts))
        self.bare = self.front_end.without_gates()

    def fingerprint(self) -> str:
        """Return a hash unlike that of a run on the same mirror, whose scales mean other things."""
        return digest(("mirror", super().fingerprint()))

    def realised(self, scale: float, repeat: int = 0, translate: Translate | None = None) -> float:
        """Return the scale itself: calibration asks only for whole folds."""
        return scale

    def evaluate(
        self,
        function: Callable[[Any], float],
        scale: float,
        repeat: int = 0,
        translate: Translate | None = None,
        twirled: bool = False,
    ) -> float:
        """Return a function at one depth. A bare readout is charged as one copy of the circuit."""
        if scale == BARE:
            return function(self.single.copy())
        return super().evaluate(function, scale / 2, repeat, translate, twirled)

    def identity(self, scale: float, repeat: int = 0) -> str:
        """Return a name for the circuit that holds `scale` copies of the user's."""
        return "bare" if scale == BARE else super().identity(scale / 2, repeat)

    def is_random(self, scale: float) -> bool:
        """Whether a user's `scale_noise` gives different circuits from call to call."""
        return scale != BARE and super().is_random(scale / 2)

    def scaled(self, scale: float, repeat: int = 0) -> Any:
        """Return the circuit that holds `scale` copies of the user's, or none at `BARE`."""
        return self.bare if scale == BARE else super().scaled(scale / 2, repeat)

    def build(
        self, scale: float, repeat: int, basis: Basis | None, twirl_seed: int | None = None
    ) -> tuple[Any, frozenset[int]]:
        """Return a new circuit for one job, and the qubits whose bit its twirl has flipped."""
        if scale == BARE:
            return Variants(self.front_end, self.bare, by_user=True).build(basis, twirl_seed)
        return super().build(scale / 2, repeat, basis, twirl_seed)


class ProbeCircuits(ScaledCircuits):
    """The readout probes in some `bases`. A checkpoint names them after a run's `first` circuit."""

    def __init__(self, first: ScaledCircuits, bases: Sequence[Basis]) -> None:
        super().__init__(first.front_end.copy(), lambda *_: first.front_end.without_gates())
        self.gates, self.name = 0, ""
        self._first, self._bases = first, tuple(bases)

    def fingerprint(self) -> str:
        """Return a hash of the circuit and the qubits, so that other runs keep their own probes."""
        return digest(("readout probes", self._first.fingerprint(), self._bases))

    def identity(self, scale: float, repeat: int = 0) -> str:
        """Return a name for one probe."""
        return f"probe {repeat}"

    def is_random(self, scale: float) -> bool:
        """Return False."""
        return False

    def scaled(self, scale: float, repeat: int = 0) -> Any:
        """Return the circuit without its gates."""
        return self.front_end.without_gates()

    def check_twirl(self) -> None:
        """Accept: a probe has no gate to twirl."""


def _all_zeros_terms(front_end: FrontEnd, observables: Sequence[Part]) -> Terms:
    """Return Z on the qubits of each of the observables' terms, which feels readout as they do."""
    given: list[tuple[Sequence[int], float]] = []
    for part in observables:
        if isinstance(part, dict):
            given += (([label for label, _ in word], abs(c)) for word, c in part.items() if word)
        else:
            given += (([label], 1.0) for label in part.qubits)
    if not observables:
        given = [([label], 1.0) for label in front_end.busy_qubits()]
    elif not given:
        raise ValueError("`observable` is a constant, which feels no noise. Give none.")
    total = sum(size for _, size in given)
    terms: Terms = defaultdict(float)
    for labels, size in given:
        terms[tuple((label, "Z") for label in labels)] += size / total
    return terms
