"""Telling Cirq's simulators apart, and keeping them from repeating their shots."""

import inspect
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

import cirq
import numpy as np

from mitiq_mixed._checks import warn
from mitiq_mixed._circuits.fingerprint import digest
from mitiq_mixed._circuits.sdk import comes_from
from mitiq_mixed._executors.backend import as_subclass_of, changed, options_set

_PROVIDER = re.compile(r"cirq_\w+\.|qsimcirq\.|[\w.]+\.cirq\.")
"""The modules of providers' samplers. A user's own class may count its calls in an argument."""


def samplers_in(sampler: Any, parents: tuple[Any, ...] = ()) -> Iterator[Any]:
    """Yield a sampler and those that it wraps. Few show them, so they are found by type."""
    yield sampler
    for held in _attributes(sampler).values():
        is_wrapped = isinstance(held, cirq.Sampler) or comes_from(
            held, "cirq_google", "AbstractProcessor"
        )
        if is_wrapped and not any(held is parent for parent in (*parents, sampler)):
            yield from samplers_in(held, (*parents, sampler))


def identity_of(sampler: Any) -> str:
    """Name a sampler, those that it wraps, and their noise models."""
    return " on ".join(
        type(each).__name__ + noise_name(getattr(each, "noise", None))
        for each in samplers_in(sampler)
    )


def provider_arguments(sampler: Any) -> dict[str, Any]:
    """Return the plain arguments, such as a target, of the providers' samplers within a sampler."""
    found: dict[str, Any] = {}
    for each in samplers_in(sampler):
        for kind in type(each).__mro__:
            if _PROVIDER.match(kind.__module__):
                given = _arguments(each, kind).items()
                plain = {name: value for name, value in given if isinstance(value, str | Real)}
                defaults = {n: p.default for n, p in inspect.signature(kind).parameters.items()}
                found |= changed(plain, defaults)
    return found


def noise_name(noise: Any) -> str:
    """Return a hash of a noise model, to go behind a name, or "" if there is no noise."""
    if not isinstance(noise, cirq.NoiseModel) or noise == cirq.NO_NOISE:
        return ""
    try:
        description = _with_sorted_mappings(json.loads(cirq.to_json(noise)))
    except (TypeError, ValueError):
        description = noise
    return f", noise {digest(description)[:16]}"


def seed_of(sampler: Any) -> int | None:
    """Draw a seed from a seeded sampler's generator. Cirq has no way to read the one it got."""
    if not _cirq_class(sampler) and not _seeded_options(sampler):
        warn_if_seeded(sampler)
        return None
    generators = [generator for each in samplers_in(sampler) for generator in _generators(each)]
    return int(generators[0].randint(2**31)) if generators else None


def warn_if_seeded(sampler: Any) -> None:
    """Warn if a sampler that cannot be reseeded has a generator of its own."""
    if any(map(_generators, samplers_in(sampler))):
        warn(
            f"The seed of {type(sampler).__name__} cannot be set, so a process pool or a restarted "
            "script would repeat its shots. For those, build it without a seed."
        )


@contextmanager
def reseeded(sampler: Any, seed: int | None) -> Iterator[Any]:
    """Give the sampler to use for one job: a new simulator, or the user's own around new ones."""
    if seed is None:
        yield sampler
    elif _cirq_class(sampler):
        yield _rebuilt(sampler, seed)
    else:
        held = enumerate(_seeded_options(sampler).items())
        with options_set(sampler, **{name: _rebuilt(each, seed + k) for k, (name, each) in held}):
            yield sampler


def _with_sorted_mappings(value: Any) -> Any:
    """Cirq's JSON has a mapping as a list of pairs, in an order that may vary by process."""
    if isinstance(value, dict):
        return {key: _with_sorted_mappings(item) for key, item in value.items()}
    if not isinstance(value, list):
        return value
    items = [_with_sorted_mappings(item) for item in value]
    is_mapping = all(
        isinstance(item, list) and len(item) == 2 and isinstance(item[0], str | dict)
        for item in items
    )
    return sorted(items, key=json.dumps) if is_mapping else items


def _rebuilt(seeded: Any, seed: int) -> Any:
    """Return a generator or one of Cirq's simulators, built anew with another seed."""
    if isinstance(seeded, np.random.RandomState):
        return np.random.RandomState(seed)
    kind = _cirq_class(seeded)
    return as_subclass_of(seeded, kind(**{**_arguments(seeded, kind), "seed": seed}))


def _arguments(sampler: Any, kind: type) -> dict[str, Any]:
    """Return a sampler's arguments, which it keeps under their names, though mostly private."""
    return {
        name: getattr(sampler, name, getattr(sampler, f"_{name}", parameter.default))
        for name, parameter in inspect.signature(kind).parameters.items()
    }


def _cirq_class(sampler: Any) -> Any:
    """Return the simulator class of Cirq's that a sampler is an instance of, if any."""
    kinds = (
        cirq.Simulator,
        cirq.DensityMatrixSimulator,
        cirq.CliffordSimulator,
        cirq.StabilizerSampler,
    )
    return next((kind for kind in kinds if isinstance(sampler, kind)), None)


def _seeded_options(sampler: Any) -> dict[str, Any]:
    """Return a sampler's public attributes that are generators or seeded simulators."""
    return {
        name: held
        for name, held in _attributes(sampler).items()
        if not name.startswith("_")
        and (isinstance(held, np.random.RandomState) or (_cirq_class(held) and _generators(held)))
    }


def _generators(sampler: Any) -> list[Any]:
    return [
        held for held in _attributes(sampler).values() if isinstance(held, np.random.RandomState)
    ]


def _attributes(sampler: Any) -> dict[str, Any]:
    return getattr(sampler, "__dict__", {})
