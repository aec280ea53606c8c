"""The two modes of one device."""

from typing import Any, NoReturn

import mitiq

from mitiq_mixed._mode import Mode


class DualExecutor(mitiq.Executor):  # type: ignore[misc]
    """A logical and a physical `Mode`, which go to Mitiq in the place of one executor.

    Only a mixed factory can choose between the two. For Mitiq's own factories, pass `.logical`
    or `.physical`.
    """

    # `mitigate_executor` copies an executor's annotations onto its wrapper, so this class has
    # none, and the wrapper goes on promising a float.

    def __init__(self, *, logical: Mode, physical: Mode) -> None:
        for name, mode in (("logical", logical), ("physical", physical)):
            if not isinstance(mode, Mode):
                raise TypeError(
                    f"`{name}` must be a Mode, but is {mode!r}. "
                    f"Pass {name}=Mode(executor, noise=..., shot_time=...)."
                )
        self._logical, self._physical = logical, physical

    @property
    def logical(self) -> Mode:
        """The error-corrected mode: little noise, slow."""
        return self._logical

    @property
    def physical(self) -> Mode:
        """The unencoded mode: noisy, fast."""
        return self._physical

    def __repr__(self) -> str:
        return f"DualExecutor(logical={self.logical!r}, physical={self.physical!r})"

    def __call__(self, circuit: Any, **options: Any) -> float:
        """Refuse, since a circuit alone does not say in which mode to run."""
        self.run(circuit)

    def run(self, *arguments: Any, **options: Any) -> NoReturn:
        """Refuse, since a circuit alone does not say in which mode to run."""
        raise TypeError(
            "`executor` is a DualExecutor, which needs a mixed factory, such as "
            "`factory=MixedFactory(budget=...)`. To run one mode, with Mitiq's own factories or "
            "by itself, pass `executor.logical` or `executor.physical`."
        )

    evaluate = run
    can_batch = False
