"""Gathering a round's jobs into executor calls."""

import gc
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, zip_longest

from mitiq_mixed._executors.backend import DEFAULT_SHOTS
from mitiq_mixed._executors.call import Call
from mitiq_mixed._limits import DEFAULT_BITSTRING_SHOTS
from mitiq_mixed._run.log import PlannedJob
from mitiq_mixed._run.run import Run

Batch = list[PlannedJob]

_MAX_CIRCUITS = 75
"""The size of a batch for a user's executor, which is Mitiq's default too."""

_MANY_GATES = 5000
"""From this size on, a call's circuits take far longer to build than young garbage to collect."""


def batches(run: Run, side_by_side: bool) -> Iterator[Batch]:
    """Yield the unsent jobs, one mode after the other, or in turns so that all stay busy."""
    jobs: defaultdict[str, Batch] = defaultdict(list)
    for job in run.unsent():
        jobs[run.mode_of(job)].append(job)

    def urgency(name: str) -> tuple[bool, bool]:
        # An executor that may yet turn out unusable goes first, before another has spent anything.
        # Then providers get their jobs, to wait in the queue while the rest is done.
        return run.signatures[name].takes_shots is not None, not has_queue(run, name)

    queues = [_of_mode(run, name, jobs[name]) for name in sorted(jobs, key=urgency)]
    if side_by_side:
        return filter(None, chain.from_iterable(zip_longest(*queues)))
    return chain.from_iterable(queues)


def has_queue(run: Run, mode: str) -> bool:
    """Whether a mode's jobs wait at a provider, where they have ids."""
    backend = run.mode(mode)._backend
    return backend is not None and backend.has_queue


def call_for(run: Run, batch: Batch) -> Call:
    """Build the circuits of a batch, and return the executor call that runs them."""
    name = run.mode_of(batch[0])
    gates = sum(run.circuits[j.circuit].candidates.circuits.gates * j.order.scale for j in batch)
    if gates > _MANY_GATES and gc.isenabled():
        # A Qiskit circuit refers to itself, and Python does not see how large it is. Left alone,
        # a hundred spent ones pile up.
        gc.collect(1)
    requests = [run.request(job) for job in batch]
    return Call(run.mode(name)._device, run.signatures[name].batched, requests)


def _of_mode(run: Run, name: str, jobs: Batch) -> Iterator[Batch]:
    signature = run.signatures[name]
    if backend := run.mode(name)._backend:
        for places in backend.pack([job.shots or DEFAULT_SHOTS for job in jobs]):
            yield [jobs[place] for place in places]
    elif not signature.batched:
        yield from ([job] for job in jobs)
    else:
        # A user's executor takes one `shots=` for the batch, and holds all its results at once.
        bulky = jobs[0].order.basis is not None and signature.kind != "counts"
        filling: dict[int | None, Batch] = {}
        for job in jobs:
            batch = filling.setdefault(job.shots, [])
            batch.append(job)
            shots = len(batch) * (job.shots or 0)
            if len(batch) == _MAX_CIRCUITS or (bulky and shots >= DEFAULT_BITSTRING_SHOTS):
                yield filling.pop(job.shots)
        yield from filling.values()
