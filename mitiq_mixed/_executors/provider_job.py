"""What the jobs of all providers share: their size, and the difference between lost and failed."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from mitiq_mixed._circuits.readout import Bitstrings
from mitiq_mixed._circuits.sdk import comes_from
from mitiq_mixed._executors.backend import Replies, Specification, Submission
from mitiq_mixed._limits import DEFAULT_BITSTRING_SHOTS, MAX_CIRCUITS_PER_JOB


def packed(
    shots: Sequence[int],
    *,
    max_circuits: int | None = None,
    equal_shots: bool = False,
    alone_above: int = DEFAULT_BITSTRING_SHOTS,
) -> list[list[int]]:
    """Gather circuits into few jobs, none of which takes much memory.

    Args:
        shots: The shots of each circuit.
        max_circuits: The device's limit for one job.
        equal_shots: Whether all the circuits of a job must have the same shots.
        alone_above: A circuit with more shots than this gets a job to itself.
    """
    most = min(max_circuits or MAX_CIRCUITS_PER_JOB, MAX_CIRCUITS_PER_JOB)
    jobs: list[list[int]] = []
    filling: dict[int, tuple[list[int], int]] = {}
    for index, count in enumerate(shots):
        if count > alone_above:
            jobs.append([index])
            continue
        kind = count if equal_shots else 0
        job, total = filling.get(kind, ([], 0))
        if not job or len(job) == most or total + count > DEFAULT_BITSTRING_SHOTS:
            jobs.append(job := [])
            total = 0
        job.append(index)
        filling[kind] = job, total + count
    return jobs


def ionq_specification(fidelity: Mapping[str, Any], timing: Mapping[str, float]) -> Specification:
    """Read a calibration of IonQ's, which has the same form in every SDK."""
    fidelities = {name.lower(): figures for name, figures in fidelity.items()}
    seconds = {name.lower(): time for name, time in timing.items()}
    errors = {
        width: 1 - typical
        for width in (1, 2)
        if (figures := fidelities.get(f"{width}q"))
        and (typical := figures.get("mean", figures.get("median")))
    }
    durations = {width: seconds[f"{width}q"] for width in (1, 2) if seconds.get(f"{width}q")}
    return Specification(
        errors if len(errors) == 2 else None,
        durations if len(durations) == 2 else None,
        seconds.get("readout", 0.0) + seconds.get("reset", 0.0),
    )


def is_not_found(error: BaseException | None) -> bool:
    """Whether an error, or one behind it, is a provider's answer that it has no such thing."""
    if error is None:
        return False
    response = getattr(error, "response", None)
    if isinstance(response, Mapping):  # as in botocore
        status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    else:
        status = getattr(error, "status_code", getattr(response, "status_code", None))
    is_googles = comes_from(error, "google", "NotFound")
    return status in (404, 410) or is_googles or is_not_found(error.__cause__)


class _NoResult(RuntimeError):
    """Stands for the None that some SDKs return in place of a result."""


class ProviderJob(Submission):
    """An SDK's own job object, whose circuits all come back at once.

    Args:
        job: The SDK's job.
        provider_id: The provider's name for it.
        readouts: What it takes to read each circuit's bits, by its place in the job.
    """

    def __init__(self, job: Any, provider_id: str | None, readouts: Mapping[int, Any]) -> None:
        self.id = provider_id
        self._job = job
        self._readouts = readouts
        self._replies: dict[int, Bitstrings | Exception] | None = None

    def results(self) -> Replies:
        """Wait for the job, and yield each circuit's reply."""
        yield from self.wait().items()

    def wait(self) -> dict[int, Bitstrings | Exception]:
        """Wait for the job, and keep only its replies: the SDK's object holds every shot."""
        if self._replies is None:
            try:
                result = self._result()
                if result is None:
                    raise _NoResult("The provider returned no result.")
            except Exception as error:
                if not self._is_final(error):
                    raise
                self._replies = dict.fromkeys(self._readouts, error)
            else:
                self._replies = {place: self._reply(result, place) for place in self._readouts}
            self._job = None
        return self._replies

    def is_done(self) -> bool:
        """Whether the provider says that it has ended, well or not."""
        return self._replies is not None or self._has_ended()

    def cancel(self) -> None:
        """Ask the provider to stop it, and raise if it will bring its shots all the same."""
        self._job.cancel()
        too_late = RuntimeError(f"The job {self.id} finished before it could be cancelled.")
        if self._has_ended() and not self._has_failed(too_late):
            raise too_late

    def _is_final(self, error: Exception) -> bool:
        """Whether waiting again is of no use, given what it raised. The error gets a note."""
        try:
            has_failed = self._has_failed(error)
            has_finished = not has_failed and self._has_ended()
        except Exception:  # the provider is still out of reach
            has_failed = has_finished = False
        is_gone = has_finished and (isinstance(error, _NoResult) or is_not_found(error))
        if has_failed:
            fate = "has failed or was cancelled."
        elif is_gone:
            fate = (
                "has finished, but its result is gone. A resumed run sends its circuits again, and "
                "its time comes on top of the budget."
            )
        else:
            fate = (
                "has finished, but could not be read." if has_finished else "may still be running."
            )
        if self.id or not has_failed:
            error.add_note(f"The job {self.id or '(no id)'} {fate}")
        return has_failed or is_gone

    def _reply(self, result: Any, place: int) -> Bitstrings | Exception:
        try:
            return self._bits(result, place)
        except Exception as error:
            return error

    @abstractmethod
    def _result(self) -> Any:
        """Wait for the SDK's result, which is None if it has none."""

    @abstractmethod
    def _bits(self, result: Any, place: int) -> Bitstrings: ...

    @abstractmethod
    def _has_ended(self) -> bool: ...

    @abstractmethod
    def _has_failed(self, error: Exception) -> bool:
        """Whether the job itself failed or was cancelled, given what waiting for it raised."""
