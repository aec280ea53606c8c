"""What differs at IBM and at IonQ, and the choice of a `Backend` for any of Qiskit's."""

import keyword
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from qiskit.primitives import BackendSamplerV2, BaseSamplerV2
from qiskit.providers import BackendV2

from mitiq_mixed._checks import warn
from mitiq_mixed._circuits.sdk import comes_from, is_method_of
from mitiq_mixed._executors.backend import Specification, Submission, options_set
from mitiq_mixed._executors.provider_job import ionq_specification, packed
from mitiq_mixed._qiskit import simulators
from mitiq_mixed._qiskit.backends import QiskitBackend, QiskitSampler, says_failed
from mitiq_mixed._qiskit.results import Clbits

_IBM, _IONQ = "qiskit_ibm_runtime", "qiskit_ionq"

_MAX_EXECUTIONS = 10_000_000
"""IBM's limit on one job's circuits times shots, from the page "Job limits" of its manual."""

_MAX_PAIRS, _MAX_DYNAMIC_PAIRS = 5_000_000, 100_000
"""Its limits on a circuit's two-qubit gates, without and with control flow. The same page's limits
on one-qubit gates lie beyond the largest fold that we build."""

_IBM_HARMLESS = re.compile(
    r"environment\.|max_execution_time|.*(randomization|warn_absent|scheduler_timing|stretch_values)"
    r"|twirling\.enable_|dynamical_decoupling\.(enable|sequence_type)|execution\.meas_type"
)
"""The options of IBM's samplers that leave the noise alone, or that their description holds."""

_PULSES = ("sx", "x", "rx")

_PULSES_PER_PAIR = 10
"""A two-qubit gate of IBM's has about the error of so many one-qubit pulses."""

_MERGED_SHARE = 0.05
"""Twirling may take this share of a circuit's noise out before that is worth a warning."""

_AUTO_SHOTS_PER_TWIRL = 64
"""The fewest shots that IBM gives each twirl when the choice is left to it."""


def backend_for(given: Any) -> QiskitBackend:
    """Choose how jobs get to a back end or a sampler."""
    if not isinstance(given, BackendV2 | BaseSamplerV2):
        raise TypeError(
            "`backend` must be a Qiskit BackendV2 or BaseSamplerV2, such as AerSimulator(), "
            f"but is {given!r}."
        )
    if is_method_of(given.run, _IBM, "IBMBackend"):  # which only raises
        from qiskit_ibm_runtime import SamplerV2

        given = SamplerV2(mode=given)
    if isinstance(given, BackendV2):
        backend, sampler = given, None
    elif comes_from(given, _IBM):
        return IBMSampler(given)
    elif type(given) is BackendSamplerV2 and "run" not in vars(given):
        # It only passes circuits on, and would hide the ids and the status of its back end's jobs.
        backend, sampler = given.backend, given
    else:
        return QiskitSampler(given)
    kind = QiskitIonQ if comes_from(backend, _IONQ) else QiskitBackend
    return kind(backend, sampler)


class IBMSampler(QiskitSampler):
    """A sampler of `qiskit_ibm_runtime`. Our name for a job becomes one of its tags."""

    @property
    def max_shots(self) -> int:
        """The shots that fixed twirling options make of every job, or else the device's limit."""
        twirls, shots = self._twirls()
        return twirls * shots or super().max_shots

    @property
    def min_shots(self) -> int | None:
        """The fewest shots that twirling makes of any job."""
        if self.independent_shots:
            return super().min_shots
        twirls, shots = self._twirls()
        return twirls * shots or twirls or shots or _AUTO_SHOTS_PER_TWIRL

    @property
    def independent_shots(self) -> bool:
        """Whether twirling is off. With it, many shots share each of a few random circuits."""
        return not (
            self._option("twirling.enable_gates") or self._option("twirling.enable_measure")
        )

    def _description(self) -> str:
        """Name the back end, and the options that change its noise."""
        switches = ("twirling.enable_gates", "twirling.enable_measure")
        parts = [super()._description(), *filter(self._option, switches)]
        if self._option("dynamical_decoupling.enable"):
            parts.append(f"decoupling {self._option('dynamical_decoupling.sequence_type') or 'XX'}")
        if layers := self._option("simulator.layer_noise_model"):
            parts.append(
                f"layer noise {simulators.short_hash([m.to_sparse_list() for _, m in layers])}"
            )
        return ", ".join(parts)

    def _changed_options(self) -> dict[str, Any]:
        off = ("twirling.",) * self.independent_shots
        off += ("dynamical_decoupling.",) * (not self._option("dynamical_decoupling.enable"))
        options = super()._changed_options()
        if calibration := getattr(self._backend, "calibration_id", None):  # not the daily one
            options["calibration_id"] = calibration
        return {
            name: value
            for name, value in options.items()
            if not (name.startswith(off) or _IBM_HARMLESS.match(name))
        }

    def _check_native(self, native: Any) -> None:
        """Raise what the sampler or the service would."""
        Clbits.of(native).check_registers()
        if self._is_remote() and getattr(self._backend.service, "is_local", False):
            self._refuse(
                "the device's service is local, so IBM would simulate it. Get the back end from "
                "a QiskitRuntimeService that is logged in."
            )
        if (kind := self._option("execution.meas_type")) not in (None, "classified"):
            self._refuse(f"its `meas_type` is {kind!r}, which gives no bits. Use 'classified'.")
        if self.max_shots > _MAX_EXECUTIONS:
            self._refuse(
                f"its twirling options make {self.max_shots:,} shots of each circuit, and a job "
                f"takes {_MAX_EXECUTIONS:,}. Lower them."
            )
        if "box" in native.count_ops():
            self._refuse("it takes no box. Leave the boxes out, or take their annotations off.")
        for register in native.cregs:
            name = register.name
            if not register.size or not name.isidentifier() or keyword.iskeyword(name):
                self._refuse(f"the register {name!r} needs a bit, and a name that Python allows.")
        if self._option("dynamical_decoupling.enable") and native.has_control_flow_op():
            self._refuse("dynamical decoupling does not go with control flow. Turn it off.")
        pairs = native.num_nonlocal_gates()
        most = _MAX_DYNAMIC_PAIRS if native.has_control_flow_op() else _MAX_PAIRS
        if self._is_remote() and pairs > most:
            self._refuse(
                f"it has {pairs:,} two-qubit gates, and IBM takes {most:,}. Give the mode a "
                "`max_scale`."
            )
        self._rehearse(native)
        if not self.independent_shots:
            merged = _merged_pulses(native, everywhere=bool(self._option("twirling.enable_gates")))
            pulses = sum(native.count_ops().get(name, 0) for name in _PULSES)
            if merged > _MERGED_SHARE * (pulses + _PULSES_PER_PAIR * pairs):
                warn(
                    f"The twirling of the sampler on {self.name} merges runs of one-qubit gates, "
                    "folds included, so this circuit's noise does not grow as the run counts it. "
                    "Turn the sampler's twirling off, and give the mode `twirl=True` in its place."
                )

    def _rehearse(self, native: Any) -> None:
        """Have the client-side sampler prepare a job, which costs nothing and may fail."""
        if not type(self._sampler).run.__module__.startswith(f"{_IBM}.executor_sampler"):
            return
        try:
            from qiskit_ibm_runtime.executor_sampler.prepare import prepare
        except ImportError:  # it is not among the names that IBM promises to keep
            return
        try:
            prepare([native], self._sampler.options, self.min_shots or 1, backend=self._backend)
        except Exception as error:  # each of the packages that it calls has errors of its own
            twirling = "" if self.independent_shots else " Try it without the sampler's twirling."
            self._refuse(f"preparing it fails with {error!r}.{twirling}")

    def _delay(self) -> float:
        return self._option("execution.rep_delay") or super()._delay()

    def _refuse(self, reason: str) -> None:
        raise ValueError(f"The sampler on {self.name} cannot run `circuit`: {reason}")

    def _needs_equal_shots(self) -> bool:
        return True

    def _run_options(self) -> dict[str, Any]:
        model = self._option("simulator.noise_model")
        return {"noise_model": model} if model else {}

    def _run(self, circuits: list[Any], shots: list[int], seed: int | None, name: str) -> Any:
        options = self._sampler.options
        tags = {"job_tags": [*(self._option("environment.job_tags") or ()), name]}
        with (
            options_set(options.environment, **(tags if self._is_remote() else {})),
            options_set(options.simulator, **({} if seed is None else {"seed_simulator": seed})),
        ):
            return super()._run(circuits, shots, None, name)

    def _find(self, name: str) -> Any:
        if not self._is_remote():
            return None
        # Unless told, the service searches the instance that it used last.
        instance = getattr(self._backend, "_instance", None)
        jobs = self._backend.service.jobs(job_tags=[name], limit=1, instance=instance)
        return next(iter(jobs), None)

    def _is_remote(self) -> bool:
        return comes_from(self._backend, _IBM, "IBMBackend")

    def _twirls(self) -> tuple[int, int]:
        """Return the twirls of a circuit and the shots of each; 0 where the user fixed none."""
        if self.independent_shots:
            return 0, 0
        twirls = self._option("twirling.num_randomizations")
        shots = self._option("twirling.shots_per_randomization")
        return twirls if isinstance(twirls, int) else 0, shots if isinstance(shots, int) else 0

    def _option(self, path: str) -> Any:
        """Return an option, or None if it is off, unset, or unknown to this sampler."""
        group, name = path.split(".")
        return getattr(getattr(self._sampler.options, group, None), name, None) or None


def _merged_pulses(circuit: Any, everywhere: bool) -> int:
    """Count the pulses that twirling drops. It makes two of any run, or only of the final ones."""
    runs: Counter[Any] = Counter()
    merged = 0
    for step in circuit.data:
        if step.name in _PULSES:
            runs[step.qubits[0]] += 1
        elif step.name == "measure" or (len(step.qubits) > 1 and step.name != "barrier"):
            ended = [runs.pop(qubit, 0) for qubit in step.qubits]
            if everywhere or step.name == "measure":
                merged += sum(max(run - 2, 0) for run in ended)
    return merged


class QiskitIonQ(QiskitBackend):
    """An IonQ device or cloud simulator. Its client cannot look for a job by name."""

    def __init__(self, backend: Any, sampler: Any) -> None:
        super().__init__(backend, sampler)
        self.measures_mid_circuit = None  # the target of every device has `reset`
        if self._is_qpu():  # its simulator declares one shot
            self._most_shots = getattr(backend, "_max_shots", None) or self._most_shots

    def specification(self) -> Specification:
        calibration = self._backend.calibration()
        if calibration is None:
            return Specification()
        return ionq_specification(calibration.fidelity, calibration.timing)

    def _description(self) -> str:
        """Name the back end, and its gate set: IonQ optimises all but native circuits."""
        return f"{super()._description()}, {self._backend.gateset()} gates"

    def _check_native(self, native: Any) -> None:
        """Raise what IonQ's serializer would."""
        from qiskit_ionq.exceptions import IonQError
        from qiskit_ionq.helpers import qiskit_to_ionq

        options = {**self._backend.options, **self._run_options()}
        if options.get("dry_run"):
            raise ValueError(f"{self.name} returns no shots under `dry_run`. Turn it off.")
        extras = options.get("extra_query_params"), options.get("extra_metadata")
        try:
            qiskit_to_ionq(native, self._backend, options, *extras)
        except IonQError as error:
            raise ValueError(f"{self.name} cannot run `circuit`: {error}") from None
        is_ideal = not self._is_qpu() and options.get("noise_model") == "ideal"
        if self._backend.gateset() != "native" and not is_ideal:
            warn(
                "IonQ optimises a circuit that is not in its native gates, which cancels the "
                f'folds. Get {self.name} with `gateset="native"`.'
            )

    def pack(self, shots: Sequence[int]) -> list[list[int]]:
        """Give each circuit a job: one of several takes no mid-circuit measurement or own seed."""
        return packed(shots, max_circuits=1)

    def retrieve(
        self, provider_id: str | None, name: str, circuits: Mapping[int, Any]
    ) -> Submission | None:
        """Return an earlier job, or None if it has failed: IonQ then raises in its place."""
        try:
            return super().retrieve(provider_id, name, circuits)
        except Exception as error:
            if says_failed(error):
                return None
            raise

    def _run(self, circuits: list[Any], shots: list[int], seed: int | None, name: str) -> Any:
        # The noisy simulator reads its seed from the back end, and not from the job.
        with options_set(self._backend.options, **({} if seed is None else {"sampler_seed": seed})):
            if not is_method_of(self._backend.run, _IONQ, "IonQBackend"):
                return super()._run(circuits, shots, None, name)
            options = {**self._run_options(), "shots": shots[0], "name": name}
            return self._backend.run(circuits[0], **options)

    def _is_qpu(self) -> bool:
        return comes_from(self._backend, _IONQ, "IonQQPUBackend")
