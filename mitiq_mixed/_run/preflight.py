"""Finding out what a device would refuse before a round's first shot is paid for, in any mode."""

from collections.abc import Iterable, Iterator, Sequence

from mitiq_mixed._circuits.readout import Basis
from mitiq_mixed._executors.call import Reader
from mitiq_mixed._records import CircuitShots
from mitiq_mixed._run.circuit_run import CircuitRun


class Preflight:
    """Checks each fold of one circuit once. A basis is checked on the shallowest fold alone."""

    def __init__(self, circuit: CircuitRun) -> None:
        self._circuit = circuit
        self._folds: set[tuple[str, float, int]] = set()

    def check(self, orders: Iterable[CircuitShots]) -> None:
        """Raise if a circuit of a round cannot be built or run."""
        if not self._folds:
            self._check_modes()
        for order in orders:
            self._check_fold(order.mode, order.scale, order.repeat, [order.basis])

    def _check_modes(self) -> None:
        """Try every mode, as a later round may turn to one that the first leaves out."""
        candidates, rules = self._circuit.candidates, self._circuit.view().rules
        for name, mode in candidates.modes.items():
            own = sorted((r for r in rules if r.site.mode == name), key=lambda r: r.site.scale)
            if own and mode.twirl:
                candidates.circuits.check_twirl()
            if own and name in candidates.codes:
                scaled = candidates.circuits.scaled(own[0].site.scale, 0)
                candidates.codes[name].check(scaled, candidates.circuits.register)
            # The second is the first that has inverse gates.
            for place, each in enumerate(own[: 2 if mode._backend else 0]):
                bases = each.bases[:1] if place else list(_each_pauli_once(each.bases))
                self._check_fold(name, each.site.scale, 0, bases)

    def _check_fold(
        self, name: str, scale: float, repeat: int, bases: Sequence[Basis | None]
    ) -> None:
        if (name, scale, repeat) in self._folds:
            return
        candidates = self._circuit.candidates
        mode, circuits = candidates.modes[name], candidates.circuits
        # A user's own executor cannot be asked, and our own folds need no trial.
        for basis in bases if mode._backend or circuits.name else ():
            circuit, _ = self._circuit.build_at(name, scale, repeat, basis, 0, Reader("", None))
            if mode._backend:
                mode._backend.check(circuit)
        self._folds.add((name, scale, repeat))


def _each_pauli_once(bases: Iterable[Basis | None]) -> Iterator[Basis | None]:
    """Yield the bases that measure some qubit in a Pauli that none before them does."""
    seen: set[tuple[int, str]] = set()
    for basis in bases:
        if not basis or not seen.issuperset(basis):
            seen.update(basis or ())
            yield basis
