"""One way to run a circuit, with its noise and its cost."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NoReturn, Self

import mitiq

from mitiq_mixed._backend_executor import BackendExecutor, mode_arguments
from mitiq_mixed._executors.mode import EncodedExecutor, ModeSpec
from mitiq_mixed._run import direct


@dataclass(frozen=True)
class Mode(ModeSpec, mitiq.Executor):  # type: ignore[misc]
    """One way to run a circuit, such as bare or in a code, with its noise and its cost.

    At fold scale M it sits at noise `noise_offset + M * noise`, and a job of N shots costs
    `job_overhead + N * (shot_overhead + M * shot_time)`. It is a `mitiq.Executor` as well, so
    Mitiq's own factories can run it. It is frozen, so change one with `dataclasses.replace`.

    Attributes:
        executor: A function, callable object or `mitiq.Executor`, serial or batched. It gets
            `shots=`, and returns a float, an `Estimate`, a `MeasurementResult`, `Counts`,
            `DecodedShots` or a density matrix.
        noise: The paper's λ = n·p for the unfolded circuit, in any unit that all modes share.
            Or a function that returns the λ of a scaled circuit, such as `GateNoise`.
        shot_time: The paper's τ, the time of one unfolded shot, in the budget's unit. Or a
            function that returns the time of one shot of a circuit as it is sent: folded, twirled
            and measured. With 0 here and a `shot_overhead` of 1, a budget counts shots, however
            deep their circuits are.
        noise_offset: Noise that folding does not amplify, as of preparation and readout.
        noise_uncertainty: The relative standard deviation of `noise`.
        offset_uncertainty: The standard deviation of `noise_offset`, in its own unit.
        shot_overhead: Time for each shot that folding does not stretch.
        job_overhead: Time for each job, whatever its shots. A job is one circuit, even where a
            provider takes several at once.
        shot_variance: σ² of one shot, for an executor that returns bare floats; 0 if they are
            exact. Without it, a point's shots are spread over enough calls to estimate it.
        shots_per_call: For an executor with no `shots` argument, the shots that one call takes.
        max_shots_per_job: The device's limit. Larger orders are split.
        max_scale: The deepest fold that the device can run.
        batched: Whether the executor takes a list of circuits, if its signature does not say.
        min_shots_per_job: The device's smallest job.
        label: The device's identity. In a checkpoint, shots belong to the label and survive a
            change of `noise`. With no label, a changed `noise` starts afresh.
        twirl: Whether each job gets a fresh Pauli twirl of its entangling gates and its readout.
            Shots are then spread over 32 jobs a point, or fewer if jobs are dear, and their scatter
            counts as variance. Errors of one-qubit gates are not twirled, and a gate in control
            flow is refused. With an executor of your own, `np.random.seed` repeats the twirls.
        independent_shots: False if a job's shots share something, such as one twirl, so that the
            error must come from the scatter between jobs. None recognises IBM's twirling and
            Mitiq's readout mitigation, and otherwise watches for scatter beyond the shot noise.
        correct_readout: Whether a run measures this mode's readout error, within its budget, and
            removes it. It does so with circuits that have no gates, or only an X on each qubit, so
            the executor must return bits, and must keep each qubit in its place on the device.
            Such probes measure all that `noise_offset` stands for, which is then not used, and
            count the X gate's own error as readout error. Qubits are taken to err independently,
            unless the mode twirls. Pauli sums and projectors may have any width, and a `Diagonal`
            up to 14 qubits. With a factory's `shots`, the probes come on top.
    """

    @classmethod
    def from_backend(cls, backend: Any, **options: Any) -> Self:
        """Return the mode of a device, with all that the device states filled in.

        That is its gate errors as `noise`; its durations as `shot_time`; its readout and the delay
        between shots as `shot_overhead`; its limits on a job; and its name as `label`. Times are in
        seconds. `correct_readout` is on.

        A run lays a circuit out on good qubits and compiles it once, before folding, unless it is
        compiled for the device already. Its entangling gates all stay, and runs of one-qubit gates
        are merged. Write observables for the circuit as you give it: they follow their qubits. A
        device's other modes get the compiled circuit too. Mitiq's own factories fold before the
        mode sees a circuit, so compile it yourself for those.

        A checkpoint's shots survive a recalibration, but not a change of the options or the noise
        model that the device runs with.

        Args:
            backend: A Qiskit `BackendV2` or `BaseSamplerV2`, a `cirq.Sampler` or a Braket device.
                Or a `QiskitExecutor` or `CirqExecutor`, for the sake of its arguments.
            **options: Any of `Mode`'s. They outrank what was read. `shot_time=0, shot_overhead=1`
                makes a budget count shots.

        Raises:
            ValueError: If the device states no `noise` or no `shot_time`, and you give none.

        Examples:
            >>> from qiskit.providers.fake_provider import GenericBackendV2
            >>> mode = Mode.from_backend(GenericBackendV2(3), max_scale=9)
            >>> mode.label, mode.correct_readout
            ('generic_backend_3q', True)
        """
        return cls(**mode_arguments(backend, options))

    def evaluate(
        self,
        circuits: Any,
        observable: Any = None,
        force_run_all: bool = True,
        shots: int | None = None,
    ) -> list[float]:
        """Return each circuit's expectation value.

        As in Mitiq, each measurement group gets all `shots`. With `correct_readout`, the probes
        get as many again, once for all the circuits.
        """
        circuits = circuits if isinstance(circuits, list) else [circuits]
        return direct.evaluate(self, circuits, observable, shots)

    def run(self, circuits: Any, force_run_all: bool = True, **options: Any) -> Sequence[Any]:
        """Return the executor's own result for each circuit."""
        circuits = circuits if isinstance(circuits, list | tuple) else [circuits]
        if isinstance(self.executor, mitiq.Executor):
            return list(self.executor.run(circuits, force_run_all, **options))
        if self._signature.batched and not isinstance(
            self.executor, BackendExecutor | EncodedExecutor
        ):
            return list(self.executor(circuits, **options))
        return [self.executor(circuit, **options) for circuit in circuits]

    def __call__(self, circuit: Any, **options: Any) -> Any:
        """Return the executor's own result for one circuit."""
        return self.run([circuit], **options)[0]

    def _no_record(self) -> NoReturn:
        raise AttributeError(
            "A Mode keeps no record of calls. Give it a `mitiq.Executor` that does."
        )

    can_batch = False
    calls_to_executor = executed_circuits = quantum_results = property(_no_record)
