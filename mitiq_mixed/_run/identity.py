"""Which of a checkpoint's shots belong to a run.

Records are filed by the user's circuit. A job counts for a run if it ran on the same device, if
folding made the same circuit for it, and if it measured what the run's observables need.
"""

import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cached_property

from mitiq_mixed._circuits.fingerprint import constants_of, digest
from mitiq_mixed._circuits.measurement import Measurement
from mitiq_mixed._circuits.readout import Basis
from mitiq_mixed._executors.backend import DEFAULT_OPTIONS
from mitiq_mixed._executors.mode import EncodedExecutor
from mitiq_mixed._executors.signature import name_of
from mitiq_mixed._records import CircuitShots, Device, Round
from mitiq_mixed._run.candidates import CandidatePoints


class Identity:
    """The names under which one circuit's shots are filed.

    Args:
        candidates: The circuit and the device.
        measurement: The observables.
        occurrence: How often the same circuit stands earlier in the run. Each gets its own shots.
        backends: Each mode's back end and noise model, which can take seconds to name.

    Attributes:
        key: The name of the circuit.
        observables: The name of the observables.
        adopts: Whether shots that were taken for other observables serve these.
    """

    def __init__(
        self,
        candidates: CandidatePoints,
        measurement: Measurement | None,
        occurrence: int,
        backends: Mapping[str, str],
    ) -> None:
        self._backends = backends
        self._candidates, self._measurement = candidates, measurement
        self.key = digest((candidates.circuits.fingerprint(), occurrence))[:32]
        self.observables = "" if measurement is None else measurement.fingerprint()[:32]
        self.adopts = False

    @cached_property
    def devices(self) -> dict[str, Device]:
        """The modes, as a checkpoint tells them apart."""
        modes, devices = self._candidates.modes, {}
        labels = Counter(mode.label for mode in modes.values())
        for name, mode in modes.items():
            executor = name_of(mode._device)
            if self._measurement is None:  # it holds its own observable, so its settings matter too
                executor += f", settings {digest(constants_of(mode._device))[:8]}"
            is_shared = mode.label is not None and labels[mode.label] > 1
            devices[name] = Device(
                label=f"{mode.label} ({name})" if is_shared else mode.label,
                noise=float(f"{self._candidates.unfolded_noise[name]:.12g}"),
                offset=float(f"{mode.noise_offset:.12g}"),
                backend=self._backends.get(name, ""),
                executor=executor,
            )
        return devices

    def fold(self, mode: str, scale: float, repeat: int) -> str:
        """Name the circuit that goes to a mode, apart from its measurement."""
        return self._candidates.circuits.identity(scale, repeat) + self._treatment(mode)

    def name_of(self, record: Round, twirl_seed: int) -> str:
        """Return a short hash of a round's work, so that no other run's jobs have the same ids."""
        return hashlib.sha256(repr((self.key, record, twirl_seed)).encode()).hexdigest()[:8]

    def sites(self, record: Round) -> list[int | None]:
        """Return the site of each of a round's orders, or None where its shots are not ours."""
        modes, is_own = self.modes(record.devices), record.observables == self.observables
        folds: dict[tuple[str, float, int], bool] = {}

        def site(order: CircuitShots) -> int | None:
            mode = modes.get(order.mode, "")
            row = self._candidates.rows.get((mode, order.scale))
            if row is None or not (is_own or (self.adopts and order.basis is not None)):
                return None
            if (key := (mode, order.scale, order.repeat)) not in folds:
                folds[key] = self._is_our_fold(record, order, mode)
            return row if folds[key] else None

        return [site(order) for order in record.orders]

    def modes(self, stored: Mapping[str, Device]) -> dict[str, str]:
        """Return our name for each of the stored modes that is one of ours.

        A label of the user's is all that counts, and one of ours goes with its back end. The modes
        without one go by their names, noise and back ends, and stand or fall together.
        """
        ours = self.devices
        by_label = {device.label: name for name, device in ours.items() if device.label}
        found = {name: by_label[d.label] for name, d in stored.items() if d.label in by_label}
        found = {
            old: new
            for old, new in found.items()
            if not self._is_named_by_us(new) or self._has_backend(stored[old], new)
        }
        unlabelled = [name for name, device in stored.items() if device.label is None]
        if all(name in ours and self._is_same(stored[name], name) for name in unlabelled):
            found |= {name: name for name in unlabelled if name not in found.values()}
        return found

    def adopt(self, rounds: Iterable[Round]) -> Measurement | None:
        """Decide whether earlier runs have measured all that the observables need.

        Only rounds before this run's first count, so that a resumed run decides as it did at first.

        Returns:
            The observables, regrouped into those runs' bases if they serve.
        """
        bases: dict[Basis, None] = {}
        self.adopts = True  # for `sites` to consider other observables' shots
        for record in rounds if self._measurement is not None else ():
            pairs = zip(record.orders, self.sites(record), strict=True)
            ours = [order.basis for order, site in pairs if site is not None]
            if ours and record.observables == self.observables:
                break
            bases |= dict.fromkeys(filter(None, ours))
        regrouped = (
            self._measurement.regrouped(list(bases)) if self._measurement and bases else None
        )
        self.adopts = regrouped is not None
        return regrouped or self._measurement

    def changes(self, record: Round) -> set[str]:
        """Describe the executors that have changed in the modes whose shots are used."""
        pairs = [
            (record.devices[old], self.devices[new])
            for old, new in self.modes(record.devices).items()
        ]
        return {
            f"{_executor(old)}; now {_executor(new)}"
            for old, new in pairs
            if old.executor != new.executor
            or old.backend not in (new.backend, new.backend.removesuffix(DEFAULT_OPTIONS))
        }

    def differences(self, record: Round) -> set[str]:
        """Say why a round's shots are not used, for the modes whose lack of a label is to blame."""
        found, reasons = self.modes(record.devices), set()
        for name, old in record.devices.items():
            new = self.devices.get(name)
            if new is None or name in found or (old.label and new.label not in (None, old.label)):
                continue
            if not self._has_backend(old, name):
                reasons.add(
                    f"from other executors ({name}: {_executor(old)}; now {_executor(new)})"
                )
            elif not self._is_same(old, name):
                reasons.add(f"under other noise values ({name}: {_noise(old)}; now {_noise(new)})")
            elif old.label:
                reasons.add(f"under a label ({name}: {old.label!r}; now none)")
        return reasons

    def _is_named_by_us(self, name: str) -> bool:
        """Whether a mode's label is the device's name, as `Mode.from_backend` has read it."""
        mode = self._candidates.modes[name]
        backend = mode._backend
        return backend is not None and backend.lays_out and backend.name in (mode.label or "")

    def _is_same(self, stored: Device, name: str) -> bool:
        ours = self.devices[name]
        has_noise = (stored.noise, stored.offset) == (ours.noise, ours.offset)
        return has_noise and self._has_backend(stored, name)

    def _has_backend(self, stored: Device, name: str) -> bool:
        """Whether a stored mode may have run on the back end of ours.

        Release 0.1 did not record every option. Its shots are used, and `changes` tells of that.
        """
        ours, backend = self.devices[name].backend, self._candidates.modes[name]._backend
        former = backend.former_names if backend else ()
        return stored.backend in (ours, ours.partition("; ")[0], *former)

    def _is_our_fold(self, record: Round, order: CircuitShots, mode: str) -> bool:
        if order.fold == self.fold(mode, order.scale, order.repeat):
            return True
        # A function that folds at random makes another circuit in each process: all are as good.
        circuits = self._candidates.circuits
        treated_alike = "".join(order.fold.partition(" + ")[1:]) == self._treatment(mode)
        is_same_function = bool(circuits.name) and record.folding == circuits.name
        return treated_alike and is_same_function and circuits.is_random(order.scale)

    def _treatment(self, name: str) -> str:
        """Name what is done to a circuit after folding."""
        mode = self._candidates.modes[name]
        code = mode.executor.identity() if isinstance(mode.executor, EncodedExecutor) else ""
        return "".join(f" + {step}" for step in (code, "twirl" * mode.twirl) if step)


def _executor(device: Device) -> str:
    return f"{device.executor} on {device.backend}" if device.backend else device.executor


def _noise(device: Device) -> str:
    return f"{device.noise:.6g}" + f" with offset {device.offset:.6g}" * bool(device.offset)
