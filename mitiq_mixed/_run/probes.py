"""Readout probes: jobs without gates, at scale 0, which all the circuits of a run share."""

import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from random import Random
from typing import Any

import numpy as np

from mitiq_mixed._arrays import Ints
from mitiq_mixed._circuits.correction import ProbeJob, ReadoutErrors, can_be_corrected
from mitiq_mixed._circuits.measurement import Measurement
from mitiq_mixed._circuits.observables import ENUMERATED_QUBITS
from mitiq_mixed._circuits.probe import ProbeCircuits
from mitiq_mixed._circuits.readout import Basis, Register
from mitiq_mixed._executors.call import BasisReader, Reader
from mitiq_mixed._executors.signature import ExecutorSignature
from mitiq_mixed._planning.state import ProbeState
from mitiq_mixed._records import CircuitShots, Returned
from mitiq_mixed._reduce.summary import SiteFacts, Summary
from mitiq_mixed._run.candidates import CandidatePoints, Site
from mitiq_mixed._run.circuit_run import CircuitRun, Task
from mitiq_mixed._run.job_rules import Spending
from mitiq_mixed._run.log import PlannedJob

SCALE = 0.0
"""The scale of a probe, which holds no copy of the circuit."""


@dataclass(frozen=True)
class ProbeShots:
    """What a run's probes brought, for a later run on the same device to use again.

    Attributes:
        probed: The names and the basis of each set of qubits.
        jobs: The jobs, by mode and by set of qubits.
        asked: The shots that each mode was asked for.
    """

    probed: tuple[tuple[Mapping[int, Any], Basis], ...]
    jobs: Mapping[tuple[str, int], Sequence[ProbeJob]]
    asked: Mapping[str, int]


class ProbeRun(CircuitRun):
    """The probes of a run. An order's `repeat` is twice the set of qubits, plus the bit prepared.

    Circuits on the same qubits share a set, so there is usually one.

    Args:
        index: Its place in the run, after the circuits.
        circuits: Those that need shots in a mode with `correct_readout`.
        signatures: As for any circuit.
        spending: Likewise.
        settings: Likewise.

    Attributes:
        owners: For each set of qubits, the circuit whose register and gates its probes have.
    """

    def __init__(
        self,
        index: int,
        circuits: Sequence[CircuitRun],
        signatures: dict[str, ExecutorSignature],
        spending: Spending,
        settings: str,
    ) -> None:
        self.owners: list[CircuitRun] = []
        qubits: defaultdict[int, set[int]] = defaultdict(set)
        self._set_of: dict[int, int] = {}
        for circuit in sorted(circuits, key=lambda each: -len(_names(each))):
            fitting = (
                n for n, o in enumerate(self.owners) if _names(circuit).items() <= _names(o).items()
            )
            number = self._set_of[circuit.index] = next(fitting, len(self.owners))
            self.owners += [circuit] * (number == len(self.owners))
            qubits[number] |= _measured_qubits(circuit)
        self._bases = [tuple((qubit, "Z") for qubit in sorted(each)) for each in qubits.values()]
        probes = ProbeCircuits(circuits[0].candidates.circuits, self._bases)
        names = dict.fromkeys(name for circuit in circuits for name in corrected_modes(circuit))
        candidates = _ProbeSites(circuits, probes, list(names), 2 * len(self.owners))
        # Checkpoints file these shots under this observable, which nothing else uses.
        filed = Measurement.of_terms({self._bases[0]: 1.0}, _register(self.owners[0]))
        task = Task(candidates, filed)
        super().__init__(index, task, signatures, spending, settings)
        self._jobs: defaultdict[tuple[str, int], dict[Any, ProbeJob]] = defaultdict(dict)
        self._errors: dict[tuple[str, int], ReadoutErrors | None] = {}
        self._asked, self._count_of_jobs = np.zeros((2, len(names)), dtype=np.int64)

    def state(self) -> ProbeState:
        """Return what the planner sees."""
        state = self.view().state
        return ProbeState(state.sites.mode, state.sites.logical, state.prices, state.data.asked)

    def errors_for(self, circuit: CircuitRun) -> dict[str, ReadoutErrors]:
        """Return what is known of the readout of a circuit's qubits, by mode."""
        found = {}
        for name in corrected_modes(circuit):
            if (key := (name, self._set_of[circuit.index])) not in self._errors:
                jobs = [job for _, job in sorted(self._jobs[key].items())]
                twirled, encoded = self.candidates.modes[name].twirl, name in self.candidates.codes
                self._errors[key] = ReadoutErrors.of(jobs, twirled, encoded)
            if errors := self._errors[key]:
                found[name] = errors
        return found

    def shots(self) -> ProbeShots:
        """Return what the probes have brought, those that were taken over included."""
        jobs = {key: [job for _, job in sorted(each.items())] for key, each in self._jobs.items()}
        names = (site.mode for site in self.candidates.sites)
        return ProbeShots(self._probed, jobs, dict(zip(names, self._asked.tolist(), strict=True)))

    def take_over(self, earlier: ProbeShots | None) -> None:
        """Count an earlier run's probes as ours, at no cost, if they were of the same qubits."""
        if earlier is None or earlier.probed != self._probed:
            return
        for row, site in enumerate(self.candidates.sites):
            self._asked[row] += earlier.asked.get(site.mode, 0)
        for key, jobs in earlier.jobs.items():
            self._jobs[key] |= {(-1, number): job for number, job in enumerate(jobs)}
        self._errors.clear()
        self.forget_view()

    def orders(self, shots: Ints) -> Iterator[CircuitShots]:
        """Cut each mode's shots among the sets of qubits and the two bits."""
        return (replace(o, basis=self._bases[o.repeat // 2]) for o in super().orders(shots))

    def reader(self, job: PlannedJob) -> Reader:
        """Return a reader that gives a 1 for each wrong bit."""
        return self.build(job)[1]

    def build_at(
        self, name: str, scale: float, repeat: int, basis: Basis | None, seed: int, reader: Reader
    ) -> tuple[Any, Reader]:
        """Return a new probe. Under a twirl, the two bits get opposite flips for one `seed`."""
        number, bit = divmod(repeat, 2)
        candidates, basis = self.owners[number].candidates, self._bases[number]
        front_end, twirl = candidates.circuits.front_end, candidates.modes[name].twirl
        bare = front_end.without_gates()
        if code := candidates.codes.get(name):  # in which an X would cost entangling gates
            twirl_seed = seed + bit if twirl else None
            circuit, bits = code.encode(bare, basis, front_end.register, twirl_seed)
            return circuit, replace(reader, bits=bits)
        random = Random(seed)
        flips = frozenset(qubit for qubit, _ in basis if bit != (twirl and random.random() < 0.5))
        circuit = front_end.measure(front_end.draft(bare), dict(basis), flips)
        return circuit, replace(reader, bits=BasisReader(basis, front_end.register, flips))

    @property
    def _probed(self) -> tuple[tuple[Mapping[int, Any], Basis], ...]:
        return tuple(zip(map(_names, self.owners), self._bases, strict=True))

    def _seed(self, job: PlannedJob) -> int:
        return zlib.crc32(_twirl_of(job).encode()) >> 1

    def _count(self, job: PlannedJob, record: Returned) -> None:
        self.statistics.charge(job, record)
        self._asked[job.site] += max(job.shots or 1, record.outcome.shots or 0)
        self._count_of_jobs[job.site] += 1
        (number, bit), name = divmod(job.order.repeat, 2), self.mode_of(job)
        if (bits := record.outcome.bits) is not None:
            if code := self.owners[number].candidates.codes.get(name):
                bits = code.decode(bits, self._bases[number], _register(self.owners[number]))
            bits = replace(bits, expected_errors=None).merged()
            self._jobs[name, number][job.round_number, job.number] = ProbeJob(
                bit, _twirl_of(job), bits
            )
            self._errors.pop((name, number), None)

    def _summary(self, facts: SiteFacts) -> Summary:
        empty = super()._summary(facts)
        data = replace(empty.data, asked=self._asked.copy())
        return replace(empty, data=data, jobs=self._count_of_jobs.astype(float))


class _ProbeSites(CandidatePoints):
    """A site for each of the modes `names`, at which so many `probes` serve the `circuits`."""

    def __init__(
        self, circuits: Sequence[CircuitRun], probes: ProbeCircuits, names: list[str], count: int
    ) -> None:
        self._served = [circuit.candidates for circuit in circuits]
        scales = {name: [SCALE] for name in names}
        super().__init__(None, probes, self._served[0].modes, scales, count, None)

    def _unfolded(self, name: str, circuit: Any) -> float:
        return self._served[0].unfolded_noise[name]

    def _site(self, name: str, scale: float) -> Site:
        # A mode need not know the time of a circuit without gates, so it costs an unfolded shot.
        times = [
            min((site.shot_time for site in each.sites if site.mode == name), default=0.0)
            for each in self._served
        ]
        return Site(name, scale, 1.0, self.unfolded_noise[name], max(times))


def corrected_modes(circuit: CircuitRun) -> list[str]:
    """Return the modes with `correct_readout` in which a circuit may be measured."""
    names = dict.fromkeys(site.mode for site in circuit.candidates.sites)
    return [name for name in names if circuit.candidates.modes[name].correct_readout]


def _twirl_of(job: PlannedJob) -> str:
    """Name a job's twirl. The two bits' orders follow each other, so their jobs pair up."""
    return f"{job.round}-{job.site}-{job.order.repeat // 2}-{job.number % job.order.jobs}"


def _register(circuit: CircuitRun) -> Register:
    return circuit.candidates.circuits.register


def _names(circuit: CircuitRun) -> dict[int, Any]:
    """Return the qubit that each of a circuit's labels stands for."""
    register = _register(circuit)
    return dict(zip(register.labels, register.qubits or register.labels, strict=True))


def _measured_qubits(circuit: CircuitRun) -> set[int]:
    measurement = circuit.task.measurement
    assert measurement is not None
    for part in measurement.observables:
        if not can_be_corrected(part):
            raise ValueError(
                f"`correct_readout` corrects a `Diagonal` on at most {ENUMERATED_QUBITS} qubits. "
                "Write this one as a sum of Paulis or projectors, which may have any width, or "
                "give the mode `correct_readout=False`."
            )
    return {qubit for basis in measurement.bases for qubit, _ in basis}
