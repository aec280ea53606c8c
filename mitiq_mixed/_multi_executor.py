"""The modes of one device, by name."""

import inspect
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NoReturn, Self, cast

import mitiq

from mitiq_mixed import _checks
from mitiq_mixed._limits import MAX_MODES
from mitiq_mixed._mode import Mode


class MultiExecutor(mitiq.Executor):  # type: ignore[misc]
    """Any number of `Mode`s, which go to Mitiq in the place of one executor.

    The mode named "physical", or else the noisiest, is taken to be the unencoded one. The others
    are logical. Only a mixed factory can choose among them: for Mitiq's own factories, pass one of
    `.modes`. The factories with given points need modes named "logical" and "physical".

    Args:
        modes: The modes by name, such as a bare circuit and code distances 3, 5 and 7.
        mismatch: How far the ratio of noise that the observable feels in two modes may be from the
            stated one, as a relative standard deviation. None is the default for a real code. 0
            says that all modes follow one curve, as in the paper.

    Example:
        >>> def run(circuit, shots): ...
        >>> device = MultiExecutor({
        ...     "bare": Mode(run, noise=1.0, shot_time=0.001),
        ...     "d3": Mode(run, noise=0.2, shot_time=0.03),
        ...     "d5": Mode(run, noise=0.04, shot_time=0.1),
        ... })
        >>> device.modes["d5"].noise
        0.04
    """

    # `mitigate_executor` copies an executor's annotations onto its wrapper, so this class has
    # none, and the wrapper goes on promising a float.

    def __init__(self, modes: Mapping[str, Mode], *, mismatch: float | None = None) -> None:
        if not isinstance(modes, Mapping):
            raise TypeError(
                f"`modes` must map names to Modes, but is {modes!r}. "
                'Pass {"bare": Mode(...), "d3": Mode(...)}.'
            )
        if not 1 <= len(modes) <= MAX_MODES:
            raise ValueError(f"`modes` must hold 1 to {MAX_MODES} modes, but holds {len(modes)}.")
        for name, mode in modes.items():
            if not isinstance(mode, Mode):
                raise TypeError(
                    f"`{name}` must be a Mode, but is {mode!r}. "
                    f"Pass {name}=Mode(executor, noise=..., shot_time=...)."
                )
        self._modes = {_checks.mode_name("modes", name): mode for name, mode in modes.items()}
        self._mismatch = _checks.optional(_checks.at_least, "mismatch", mismatch, lowest=0)

    @property
    def modes(self) -> Mapping[str, Mode]:
        """The modes by name."""
        return MappingProxyType(self._modes)

    @property
    def mismatch(self) -> float | None:
        """How far the modes may be from sharing one curve."""
        return self._mismatch

    def _with_modes(self, modes: Mapping[str, Mode]) -> Self:
        """Return the same kind of device, with other modes under the same names."""
        device = object.__new__(type(self))
        device.__dict__.update(vars(self), _modes=dict(modes))
        return device

    def __repr__(self) -> str:
        return f"MultiExecutor({self._modes!r}, mismatch={self.mismatch!r})"

    def __call__(self, circuit: Any, **options: Any) -> float:
        """Refuse, since a circuit alone does not say in which mode to run."""
        self.run(circuit)

    def run(self, *arguments: Any, **options: Any) -> NoReturn:
        """Refuse, since a circuit alone does not say in which mode to run."""
        raise TypeError(
            f"`executor` is a {type(self).__name__}, which needs a mixed factory, such as "
            "`factory=MixedFactory(budget=...)`. To run one mode, with Mitiq's own factories or "
            f"by itself, pass {self._one_mode}."
        )

    _one_mode = "`executor.modes[name]`"
    evaluate = run
    can_batch = False


class DualExecutor(MultiExecutor):
    """A logical and a physical `Mode`, which go to Mitiq in the place of one executor.

    Only a mixed factory can choose between the two. For Mitiq's own factories, pass `.logical`
    or `.physical`.

    Args:
        logical: The error-corrected mode.
        physical: The unencoded mode.
        mismatch: How far the ratio of noise that the observable feels may be from the stated γ, as
            a relative standard deviation. None is the default for a real code. 0 says that both
            modes follow one curve, as in the paper, which gives too small an error on a real code.
            Unlike `noise_uncertainty`, it does not shrink with a longer calibration.
    """

    def __init__(self, *, logical: Mode, physical: Mode, mismatch: float | None = None) -> None:
        super().__init__({"logical": logical, "physical": physical}, mismatch=mismatch)

    @property
    def logical(self) -> Mode:
        """The error-corrected mode: little noise, slow."""
        return self._modes["logical"]

    @property
    def physical(self) -> Mode:
        """The unencoded mode: noisy, fast."""
        return self._modes["physical"]

    def __repr__(self) -> str:
        mismatch = "" if self.mismatch is None else f", mismatch={self.mismatch!r}"
        return f"DualExecutor(logical={self.logical!r}, physical={self.physical!r}{mismatch})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_logical" in state:  # as release 0.1 pickled it, say after `calibrate`
            modes = {"logical": state["_logical"], "physical": state["_physical"]}
            state = {"_modes": modes, "_mismatch": None}
        self.__dict__.update(state)

    _one_mode = "`executor.logical` or `executor.physical`"


def as_device(executor: object) -> MultiExecutor:
    """Return the device that a user's `executor` argument stands for.

    A lone mode is the physical one. A plain executor gets `noise=1` and `shot_time=1`, so that a
    budget counts its unfolded shots.
    """
    if isinstance(executor, MultiExecutor):
        return executor
    if isinstance(executor, Mode):
        return MultiExecutor({"physical": executor})
    if isinstance(inspect.unwrap(cast(Any, executor)), MultiExecutor):
        raise TypeError(
            "`executor` must be a DualExecutor or a MultiExecutor itself, but is a function that "
            "wraps one and hides its modes. Wrap each mode's executor instead."
        )
    if callable(executor) or isinstance(executor, mitiq.Executor):
        return as_device(Mode(executor, noise=1, shot_time=1))
    raise TypeError(
        "`executor` must be a function of a circuit, a Mode, a DualExecutor or a MultiExecutor, "
        f"but is a {type(executor).__name__}. For a back end or a sampler, pass "
        "`Mode.from_backend(backend)`."
    )
