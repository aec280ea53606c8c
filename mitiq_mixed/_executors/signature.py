"""What an executor's signature suggests about it. What it returns has the last word."""

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import mitiq

from mitiq_mixed._executors.backend import backend_of
from mitiq_mixed._executors.call import SignatureMismatch
from mitiq_mixed._records import Kind

# Hints are matched as text, since they may be strings whose names cannot be resolved from here.
_SEQUENCE = re.compile(r"""['"]?(\w+\.)*(list|tuple|sequence|iterable|iterator)\b""", re.I)
_KINDS: dict[Kind, str] = {
    "float": r"(?<!dtype\[)\bfloat\b",
    "estimate": r"\bEstimate\b",
    "bitstrings": r"\b(MeasurementResult|BitArray|DecodedShots)\b",
    "counts": r"\bCounts\b",
    "density matrix": r"\b(ndarray|NDArray|DensityMatrix)\b",
}


@dataclass(frozen=True)
class ExecutorSignature:
    """How to call an executor, and what to expect of it.

    Attributes:
        batched: It takes a list of circuits.
        takes_shots: It takes `shots=`; None if only calling it can tell.
        needs_shots: It cannot do without `shots=`.
        kind: What it returns, if known.
        pools_shots: It processes or twirls a job's shots together, so they are not independent.
    """

    batched: bool = False
    takes_shots: bool | None = None
    needs_shots: bool = False
    kind: Kind | None = None
    pools_shots: bool = False

    def corrected(self, mismatch: SignatureMismatch) -> "ExecutorSignature":
        """Return the signature with what a call has shown."""
        if mismatch.fact == "takes no shots":
            return replace(self, takes_shots=False)
        return replace(self, kind="density matrix")


def signature_of(executor: Any) -> ExecutorSignature:
    """Inspect an executor without calling it."""
    if backend := backend_of(executor):
        pools_shots = not backend.independent_shots
        return ExecutorSignature(takes_shots=True, kind="counts", pools_shots=pools_shots)
    resamples = _mitigates_readout(executor)
    if isinstance(executor, mitiq.Executor):
        return ExecutorSignature(executor.can_batch, pools_shots=resamples)
    try:
        signature = _true_signature(executor)
    except ValueError:  # a compiled function
        return ExecutorSignature()

    shots = signature.parameters.get("shots")
    returns = _text(signature.return_annotation)
    batched = bool(_SEQUENCE.match(returns)) or (_takes_many(signature) and "|" not in returns)
    kinds = [kind for kind, pattern in _KINDS.items() if re.search(pattern, returns)]
    # `functools.wraps` copies hints, and Mitiq's wrappers change what is returned.
    trusted = len(kinds) == 1 and not hasattr(_innermost(executor), "__wrapped__")
    # An array from a batch may as well be its floats.
    trusted &= not (batched and kinds == ["density matrix"] and not _SEQUENCE.match(returns))
    kind = kinds[0] if trusted else None
    return ExecutorSignature(
        batched=batched,
        takes_shots=shots is not None or _takes_any_keyword(signature),
        needs_shots=shots is not None and shots.default is shots.empty,
        kind="bitstrings" if _is_from_rem(_innermost(executor)) else kind,
        pools_shots=resamples,
    )


def name_of(executor: Any) -> str:
    """Return a name for the executor that is the same in every process."""
    inner = _innermost(executor)
    return str(getattr(inner, "__name__", type(inner).__name__))


def _mitigates_readout(executor: Any) -> bool:
    """Whether Mitiq's readout mitigation, which draws a job's shots anew, is in an executor.

    On a `mitiq.Executor` only private attributes show it. A test watches them.
    """
    seen = set()
    while executor is not None and id(executor) not in seen:
        seen.add(id(executor))
        executor = _innermost(executor)
        if isinstance(executor, mitiq.Executor):
            hook, executor = (getattr(executor, name, None) for name in ("_post_run", "_executor"))
        else:
            hook, executor = executor, getattr(executor, "__wrapped__", None)
        if _is_from_rem(hook):
            return True
    return False


def _is_from_rem(function: Any) -> bool:
    # `functools.wraps` hides a wrapper's module, but not the globals that it runs in.
    return str(getattr(function, "__globals__", {}).get("__name__")).startswith("mitiq.rem.")


def _innermost(executor: Any) -> Any:
    while isinstance(executor, functools.partial):
        executor = executor.func
    return executor


def _true_signature(executor: Callable[..., Any]) -> inspect.Signature:
    """Return a wrapper's own signature, unless it hands everything on to what it wraps."""
    signature = inspect.signature(executor, follow_wrapped=False)
    return inspect.signature(executor) if _takes_any_keyword(signature) else signature


def _takes_any_keyword(signature: inspect.Signature) -> bool:
    return any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())


def _takes_many(signature: inspect.Signature) -> bool:
    first = next(iter(signature.parameters.values()), None)
    if first is None:
        return False
    if first.annotation is not first.empty:
        return bool(_SEQUENCE.match(_text(first.annotation)))
    return signature.return_annotation is signature.empty and first.name in ("circuits", "batch")


def _text(annotation: object) -> str:
    if annotation is inspect.Signature.empty:
        return ""
    return annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
