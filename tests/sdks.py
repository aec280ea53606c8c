"""Shorthand for running a circuit from end to end, through Mitiq."""

import warnings

from mitiq import Observable, PauliString, zne
from mitiq.zne.inference import ExtrapolationWarning

from mitiq_mixed import DualExecutor, MixedRichardsonFactory, Mode


def paulis(**terms):
    """`paulis(ZI=1, IX=0.5)` is Mitiq's Z(0) + 0.5·X(1)."""
    return Observable(*(PauliString(word, coefficient) for word, coefficient in terms.items()))


def both_modes(executor, **options):
    return DualExecutor(
        logical=Mode(executor, noise=0.1, shot_time=1, **options),
        physical=Mode(executor, noise=1, shot_time=0.01, **options),
    )


def mitigate(circuit, executor, observable=None, *, shots=20, scales=(3,), **options):
    """Return the result of the anchor and some physical scales, on one executor for both modes."""
    factory = MixedRichardsonFactory([1], scales, shots=shots, pool=options.pop("pool", None))
    # Noiseless data is flat.
    with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
        zne.execute_with_zne(circuit, both_modes(executor), observable, factory=factory, **options)
    return factory.result


def circuits_run(circuit, scales, **options):
    """Return the circuits that an executor is given at each scale."""
    seen = []

    def record(circuit) -> float:
        seen.append(circuit)
        return 0.5

    factory = MixedRichardsonFactory([], scales)
    factory.run(circuit, both_modes(record), **options)
    return seen


def never(circuit, shots):
    raise AssertionError("A shot was spent.")
