"""Seeds that differ from job to job.

A simulator with a fixed seed draws the same numbers for every job, and so does each copy of one in
a worker or a resumed run. Repeated shots would pass for new ones, and the error bar would lie.
"""

from collections.abc import Iterable

import numpy as np

from mitiq_mixed.backends._base import Stream


def job_seed(seed: int, streams: Iterable[Stream]) -> int:
    """Mix the streams of one job into the user's seed. Every simulator takes 31 bits."""
    key = [number for stream in streams for number in (len(stream), *stream)]
    return int(np.random.SeedSequence(seed % 2**64, spawn_key=key).generate_state(1)[0]) >> 1
