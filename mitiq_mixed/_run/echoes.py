"""Noticing bare floats that repeat, so that their scatter says nothing of shot noise."""

from collections import defaultdict

from mitiq_mixed._mode import MODE_NAMES, ModeName
from mitiq_mixed._run.records import Receipt

_TELLING = 3
"""Repeats, over two scales or more, that shot noise would hardly give."""


class Echoes:
    """Watches the jobs that returned a float with no variance."""

    def __init__(self) -> None:
        self._means: dict[ModeName, dict[tuple[float, int], float]] = defaultdict(dict)
        self._repeats: dict[ModeName, dict[float, int]] = defaultdict(lambda: defaultdict(int))
        self._varying: set[ModeName] = set()

    def add(self, receipt: Receipt) -> None:
        """Compare a job with the first of the same mode, scale and size."""
        mode, mean = receipt.mode, receipt.outcome.mean
        if receipt.asked is None or receipt.outcome.variance is not None or mode in self._varying:
            return
        means, key = self._means[mode], (receipt.scale, receipt.asked)
        if key not in means:
            means[key] = mean
        elif means[key] == mean:
            self._repeats[mode][receipt.scale] += 1
        else:
            self._varying.add(mode)

    def warnings(self) -> tuple[str, ...]:
        """Return a warning for each mode that may be a simulator with a fixed seed."""
        return tuple(
            f"The {mode} executor returned the same float on every call of one size, which hides "
            "its shot noise. If it is exact, give its Mode `shot_variance=0`. If it is a simulator "
            "with a fixed seed, the error is wrong: let the seed change from call to call."
            for mode in MODE_NAMES
            if self._repeats_itself(mode) and not self._is_exact(mode)
        )

    def _repeats_itself(self, mode: ModeName) -> bool:
        repeats = self._repeats[mode]
        return mode not in self._varying and len(repeats) > 1 and sum(repeats.values()) >= _TELLING

    def _is_exact(self, mode: ModeName) -> bool:
        """Whether jobs of different sizes agree as well, as seeded shots would not."""
        means = self._means[mode]
        scales = {scale for scale, _ in means}
        distinct = {(scale, mean) for (scale, _), mean in means.items()}
        return len(distinct) == len(scales) < len(means)
