"""Driving a run to its end, in line or on a pool, so that no finished job is lost."""

import operator
from collections.abc import Callable
from concurrent.futures import (
    FIRST_COMPLETED,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from itertools import islice

from mitiq_mixed._executors.call import Reply
from mitiq_mixed._executors.outcome import Outcome, Surprise
from mitiq_mixed._mode import ModeName
from mitiq_mixed._run.batches import Batch, batches, call_for
from mitiq_mixed._run.machine import Run
from mitiq_mixed._run.parcel import Parcel

_POOL_WINDOW = 256
"""Calls handed to a pool at once. After a failure, these finish and no more are started."""


def drive(run: Run, pool: Executor | None, report: Callable[[], None]) -> None:
    """Do all of a run's jobs, and `report` after each call. No job is ever retried."""
    while run.advance():
        _Shift(run, pool, report).work()


class _Shift:
    """The work on one round. In line, it is a pool that takes one call at a time."""

    def __init__(self, run: Run, pool: Executor | None, report: Callable[[], None]) -> None:
        self._run, self._pool, self._report = run, pool, report
        self._waiting = batches(run, side_by_side=pool is not None)
        self._flying: dict[Future[list[Reply]], Batch] = {}
        self._failures: list[BaseException] = []
        self._surprises: dict[ModeName, Surprise] = {}

    def work(self) -> None:
        """Run the round until it is done or disturbed. Raise its first failure, if any."""
        while True:
            try:
                if not (self._failures or self._surprises):
                    self._start()
                if not self._flying:
                    break
                self._collect()
            except KeyboardInterrupt as interrupt:
                if any(isinstance(failure, KeyboardInterrupt) for failure in self._failures):
                    raise  # pressed twice: stop waiting for the jobs that are running
                self._failures.insert(0, interrupt)
                self._cancel_unstarted()
            except Exception as error:
                self._failures.append(error)
        for mode, surprise in self._surprises.items():
            self._run.learn(mode, surprise)
        if self._failures:
            raise self._failures[0]

    def _start(self) -> None:
        window = 1 if self._pool is None else _POOL_WINDOW
        for batch in islice(self._waiting, window - len(self._flying)):
            call = call_for(self._run, batch)
            if self._pool is not None:
                self._flying[self._pool.submit(operator.call, Parcel(call))] = batch
                continue
            future: Future[list[Reply]] = Future()
            try:
                future.set_result(call())
            except BaseException as error:
                future.set_exception(error)
            self._flying[future] = batch

    def _collect(self) -> None:
        done, _ = wait(self._flying, return_when=FIRST_COMPLETED)
        for future in done:
            batch = self._flying[future]
            if future.cancelled():
                self._fail(RuntimeError("The pool cancelled a job."), batch)
            elif (error := future.exception()) is not None:
                self._fail(error, batch)
            else:
                self._take(batch, future.result())
            del self._flying[future]  # last, so that an interrupt above leaves it to be taken again
        if not self._failures:
            self._report()

    def _take(self, batch: Batch, replies: list[Reply]) -> None:
        for job, reply in zip(batch, replies, strict=True):
            if isinstance(reply, Outcome):
                try:
                    self._run.record(job, reply)
                except OSError as error:  # of the checkpoint; memory still holds the outcome
                    self._failures.append(error)
            elif isinstance(reply, Surprise):
                self._surprises[job.lane.mode] = reply
            else:
                self._fail(reply, [job])

    def _fail(self, error: BaseException, batch: Batch) -> None:
        if not self._failures:
            scales = ", ".join(f"{scale:g}" for scale in sorted({job.lane.scale for job in batch}))
            error.add_note(f"This was in the {batch[0].lane.mode} mode, at scale {scales}.")
        self._failures.append(error)

    def _cancel_unstarted(self) -> None:
        # Other pools, Dask's among them, would also cancel a running job and drop its result.
        if isinstance(self._pool, ThreadPoolExecutor | ProcessPoolExecutor):
            self._flying = {f: batch for f, batch in self._flying.items() if not f.cancel()}
