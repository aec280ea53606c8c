"""The time of a job's shots, by its mode's `shot_time` function of the circuit that is sent.

A site's own `shot_time` is that of its bare fold. A job's circuit also has a change of basis, a
twirl and perhaps an encoding, so each job is charged by itself, and the planner gets an estimate.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from statistics import fmean
from typing import Any

import numpy as np

from mitiq_mixed._arrays import Floats
from mitiq_mixed._circuits.readout import Basis
from mitiq_mixed._executors.mode import ModeSpec
from mitiq_mixed._run.candidates import CandidatePoints

Build = Callable[[str, float, int, Basis | None, int], Any]
"""Returns the circuit of a job, from its mode, scale, repeat, basis and the seed of its twirl."""

_SAMPLES = 3
"""Times are estimated from so many of a mode's scales, and at each so many bases and twirls."""


class ShotTimes:
    """The times of one circuit's shots, overhead included.

    Args:
        candidates: Its sites.
        bases: The bases in which it is measured, or None if its executors do that.
        build: Builds its jobs.

    Attributes:
        vary: Whether any job may take another time than its site states.
    """

    def __init__(
        self, candidates: CandidatePoints, bases: Sequence[Basis] | None, build: Build
    ) -> None:
        self._candidates, self._build = candidates, build
        self._bases: Sequence[Basis | None] = list(bases or ()) or [None]
        self._timers = {
            name: timer for name in candidates.modes if (timer := _timer(candidates, name))
        }
        self._known: dict[tuple[int, int, Basis | None, int], float] = {}
        self.vary = bool(self._timers)

    def of_job(self, row: int, repeat: int, basis: Basis | None, seed: int) -> float:
        """Return the time of a job's shot, or its site's if the function cannot tell."""
        site = self._candidates.sites[row]
        if (timer := self._timers.get(site.mode)) is None:
            return site.shot_time
        mode = self._candidates.modes[site.mode]
        key = row, repeat, basis, seed if mode.twirl else 0
        if key not in self._known:
            time = None
            with suppress(TypeError, ValueError):  # which the checks before a round explain
                time = _time(timer, self._build(site.mode, site.scale, *key[1:]), mode)
            self._known[key] = site.shot_time if time is None else time
        return self._known[key]

    @cached_property
    def expected(self) -> Floats:
        """Each site's time. What sending adds is found at a few scales, and goes on in a line."""
        sites, scales = self._candidates.sites, self._candidates.axis.scale
        times = np.array([site.shot_time for site in sites])
        for name in self._timers:
            own = (row for row, site in enumerate(sites) if site.mode == name)
            rows = sorted(own, key=lambda row: scales[row])
            lowest, others = rows[:_SAMPLES], rows[_SAMPLES:]
            sent = np.array(list(map(self._sampled, lowest)))
            if others:
                added, last = sent - times[lowest], lowest[-1]
                slope = (added[-1] - added[-2]) / (np.ptp(scales[lowest[-2:]]) or np.inf)
                line = times[others] + added[-1] + slope * (scales[others] - scales[last])
                times[others] = np.maximum(line, sent[-1])
            times[lowest] = sent
        return times

    def expect_at_least(self, times: Mapping[int, float]) -> None:
        """Raise the estimates at some sites, whose jobs have turned out to take longer."""
        for row, time in times.items():
            self.expected[row] = max(self.expected[row], time)

    def _sampled(self, row: int) -> float:
        places = np.linspace(0, len(self._bases) - 1, _SAMPLES).round().astype(int)
        return fmean(self.of_job(row, 0, self._bases[k], seed) for seed, k in enumerate(places))


def _timer(candidates: CandidatePoints, name: str) -> Callable[[Any], float] | None:
    """Return a mode's function for the time of the circuits that it sends, if it has one."""
    stated = candidates.modes[name].shot_time
    if code := candidates.codes.get(name):
        return code.timer(stated)
    return stated if callable(stated) else None


def _time(timer: Callable[[Any], float], circuit: Any, mode: ModeSpec) -> float | None:
    """Time a circuit as it reaches the device or, if the function lacks those gates, as it is."""
    translated = mode._backend.translate(circuit) if mode._backend else circuit
    times = []
    for each in [circuit] if translated is circuit else [translated, circuit]:
        with suppress(Exception):  # it is the user's, and may know nothing but a fold's gates
            times.append(float(timer(each)))
            if 0 < times[-1] < math.inf:
                return mode.shot_overhead + times[-1]
    is_instant = times and not any(times)  # as a readout probe may be
    return mode.shot_overhead if is_instant and mode.shot_overhead else None
