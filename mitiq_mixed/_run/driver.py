"""Carrying a run's jobs to their executors and back, so that no finished job is lost."""

import operator
from collections.abc import Callable, Iterable
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)

from mitiq_mixed._checks import warn
from mitiq_mixed._executors.call import Call, Reply, SignatureMismatch
from mitiq_mixed._records import Outcome
from mitiq_mixed._run.batches import Batch, batches, call_for, has_queue
from mitiq_mixed._run.log import PlannedJob
from mitiq_mixed._run.provider_queue import ProviderQueue, is_done
from mitiq_mixed._run.reseeding import ReseededCall
from mitiq_mixed._run.run import Run

_POOL_WINDOW = 256
"""Calls handed to a pool at once. After a failure, these finish and no more are started."""


class Driver:
    """Does all of a run's jobs. No job is ever retried.

    Attributes:
        pool: Where calls run, or None for in line. It is None too once the pool has died.
    """

    def __init__(self, run: Run, pool: Executor | None) -> None:
        self._run, self.pool = run, pool
        self._report: Callable[[], None] = lambda: None
        self._queue = ProviderQueue(run)
        self._running: dict[Future[list[tuple[int, Reply]]], Batch] = {}
        self._failures: list[BaseException] = []
        self._mismatches: dict[str, SignatureMismatch] = {}

    def drive(self, report: Callable[[], None]) -> None:
        """Run to the end, and `report` after each call.

        The first failure is raised once the jobs that are under way are in.
        """
        self._report = report
        if lost := self._queue.reattach():
            self._give_up(lost)
        while self._run.advance():
            self._finish_round()
            while self._mismatches:
                self._run.correct(*self._mismatches.popitem())
            if self._failures:
                raise self._failures[0]

    def _give_up(self, lost: Batch) -> None:
        by_hand = self._run.out()[lost[0]].by_hand
        warn(
            f"{len(lost)} jobs in the checkpoint, such as {lost[0].id}, "
            + ("were handed out by hand" if by_hand else "were under way when a run was stopped")
            + " and have no outcome. This run goes on without them. If the device did run them, "
            "their time comes on top of the budget."
        )
        self._run.release(lost)

    def _finish_round(self) -> None:
        unsent = batches(self._run, side_by_side=self.pool is not None)
        while True:
            try:
                has_room = len(self._running) < _POOL_WINDOW
                may_start = has_room and not (self._failures or self._mismatches)
                if may_start and (batch := next(unsent, None)):
                    self._start(batch)
                elif self._running:
                    self._collect_from_pool()
                elif self._queue.waiting:
                    self._collect_from_provider()
                else:
                    return
            except KeyboardInterrupt as interrupt:
                if self._interrupted:
                    raise  # pressed twice: stop waiting for the jobs that are running
                self._failures.insert(0, interrupt)
                self._cancel_unstarted()
            except Exception as error:
                self._failures.append(error)

    def _start(self, batch: Batch) -> None:
        run = self._run
        if has_queue(run, run.mode_of(batch[0])):
            try:
                self._queue.submit(batch)
            except Exception as error:
                self._fail(error, batch)
            return
        call = call_for(run, batch)
        try:
            run.send(batch)
            if self.pool is None:
                self._take((batch[place], reply) for place, reply in call.replies())
            else:
                self._hand_to_pool(self.pool, call, batch)
        except BaseException as error:
            self._note(error, batch)
            self._release(batch)
            raise

    def _hand_to_pool(self, pool: Executor, call: Call, batch: Batch) -> None:
        try:
            self._running[pool.submit(operator.call, ReseededCall(call))] = batch
        except Exception:  # it is broken, or shut down
            self.pool = None
            raise

    def _collect_from_pool(self) -> None:
        done, _ = wait(self._running, return_when=FIRST_COMPLETED)
        for future in done:
            batch = self._running[future]
            cancelled = RuntimeError("The pool cancelled a job.") if future.cancelled() else None
            if error := cancelled or future.exception():
                self.pool = None if isinstance(error, BrokenExecutor) else self.pool
                self._fail(error, batch)
                self._release(batch)
            else:
                self._take((batch[place], reply) for place, reply in future.result())
            # Last, so that an interrupt above leaves it to be taken again.
            del self._running[future]

    def _collect_from_provider(self) -> None:
        queued = self._queue.next()
        if self._interrupted and not is_done(queued.submission):
            self._queue.cancel(queued)
        else:
            self._take(self._queue.replies(queued))

    def _take(self, replies: Iterable[tuple[PlannedJob, Reply]]) -> None:
        """Log each reply the moment that it is there, whatever became of those before it."""
        for job, reply in replies:
            if isinstance(reply, Outcome):
                self._attempt(self._run.record, job, reply)
                continue
            if isinstance(reply, SignatureMismatch):
                self._mismatches[self._run.mode_of(job)] = reply
            else:
                self._fail(reply, [job])
            self._release([job])
        if not self._failures:
            self._attempt(self._report)

    def _release(self, batch: Batch) -> None:
        logs = [circuit.log for circuit in self._run.circuits]
        self._attempt(self._run.release, [job for job in batch if job in logs[job.circuit].out])

    def _attempt(self, step: Callable[..., object], *arguments: object) -> None:
        try:
            step(*arguments)
        except Exception as error:  # as from a full disk; memory still holds the record
            self._failures.append(error)

    def _fail(self, error: BaseException, batch: Batch) -> None:
        self._note(error, batch)
        self._failures.append(error)

    def _note(self, error: BaseException, batch: Batch) -> None:
        if not self._failures:
            scales = ", ".join(f"{scale:g}" for scale in sorted({j.order.scale for j in batch}))
            circuit = f", for circuit {batch[0].circuit}" * (len(self._run.circuits) > 1)
            mode = self._run.mode_of(batch[0])
            error.add_note(f"This was in the {mode} mode, at scale {scales}{circuit}.")

    @property
    def _interrupted(self) -> bool:
        return any(isinstance(failure, KeyboardInterrupt) for failure in self._failures)

    def _cancel_unstarted(self) -> None:
        # Other pools, Dask's among them, would also cancel a running job and drop its result.
        if isinstance(self.pool, ThreadPoolExecutor | ProcessPoolExecutor):
            for future in [future for future in self._running if future.cancel()]:
                self._release(self._running.pop(future))
        # Providers' jobs come before the wait for the pool, which a second Ctrl-C may cut short.
        while self._queue.waiting:
            self._attempt(self._collect_from_provider)
