"""What happens in a run: a round is planned, and its jobs are sent and come back.

A run is nothing but the sum of its records, so a checkpoint is a list of them. They say what was
really sent and what came back. Noise, observables and fits are views of them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from mitiq_mixed._circuits.readout import Basis, Bitstrings

Kind = Literal["float", "estimate", "bitstrings", "counts", "density matrix"]
"""What an executor returns."""


@dataclass(frozen=True, slots=True)
class Device:
    """What tells one mode's shots from another's.

    Attributes:
        label: The user's name for it, if any. It outranks the rest.
        noise: The stated noise of the unfolded circuit.
        offset: The stated offset.
        backend: For one of our own executors, its back end and noise model; else empty.
        executor: The executor's name and settings. A change here only warns.
    """

    label: str | None
    noise: float
    offset: float
    backend: str
    executor: str


@dataclass(frozen=True, slots=True)
class CircuitShots:
    """The share of a round that goes to one folded and measured circuit.

    Attributes:
        mode: Where it runs.
        scale: The fold scale that was asked for.
        repeat: Which of the `num_to_average` folds it is.
        fold: Names the circuit that folding made.
        basis: The measurement that was added, if any.
        shots: The shots of all its jobs together; None if the executor decides or needs none.
        jobs: How many jobs share those shots, as evenly as they can, the larger ones first.
    """

    mode: str
    scale: float
    repeat: int
    fold: str
    basis: Basis | None
    shots: int | None
    jobs: int


@dataclass(frozen=True, slots=True)
class Round:
    """One circuit's jobs that were planned together. They are numbered from 0 through `orders`.

    Attributes:
        id: Its name among the rounds of this circuit. A job's id is this, a dash and its number.
        observables: A hash of what was to be measured.
        folding: The name of the user's `scale_noise`, which identifies folds that are random.
        settings: The options and prices behind the plan. Under others, only the jobs that were
            handed out are waited for, and the rest is planned anew.
        devices: The modes, by name.
        orders: The work.
    """

    id: str
    observables: str
    folding: str
    settings: str
    devices: Mapping[str, Device]
    orders: tuple[CircuitShots, ...]


@dataclass(frozen=True, slots=True)
class Sent:
    """Jobs that were handed out. Their time is reserved until they return or fail.

    A provider's job is recorded twice: before it is submitted, and again with its id.

    Attributes:
        round: The id of their round.
        jobs: Their numbers in it.
        by_hand: Whether they went to the user, who will bring the outcomes.
        submission: Our name for the provider's job that holds them, and perhaps other rounds' too.
        provider_id: The provider's name for it.
        places: Each one's place in the provider's job.
    """

    round: str
    jobs: tuple[int, ...]
    by_hand: bool = False
    submission: str | None = None
    provider_id: str | None = None
    places: tuple[int, ...] = ()


@dataclass(frozen=True, slots=True)
class Failed:
    """Jobs that are known to bring no outcome. They are not charged, and may be sent again."""

    round: str
    jobs: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Outcome:
    """What a job brought: `bits`, or else `means`.

    Attributes:
        kind: What the executor returned.
        shots: The shots that it returned, if known.
        bits: Every outcome, those that a built-in code will reject included.
        means: The mean of each observable, without its constant term.
        variance: The variance of one shot, or of the mean if `shots` is unknown; None if unknown.
        flaw: What was wrong with the rest of the result. It is raised once the outcome is logged.
    """

    kind: Kind
    shots: int | None
    bits: Bitstrings | None = None
    means: tuple[float, ...] = ()
    variance: float | None = None
    flaw: str = field(default="", compare=False)


@dataclass(frozen=True, slots=True)
class Returned:
    """A finished job, with the device time that it took. `mode` and `scale` repeat its round's."""

    round: str
    job: int
    mode: str
    scale: float
    time: float
    outcome: Outcome


Record = Round | Sent | Failed | Returned
