"""The fields of a saved result. `docs/file-formats.md` describes them.

Each version only adds keys to the one before, so one reader serves all.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from mitiq_mixed import _checks
from mitiq_mixed._limits import MAX_RESULT_BYTES
from mitiq_mixed._point import MODE_FACTS, JointErrors, Point, PointContext, with_faults
from mitiq_mixed._storage import text
from mitiq_mixed._storage.document import Format

T = TypeVar("T")

FORMAT = Format(text.RESULT, version=3, limit=MAX_RESULT_BYTES)

_POINT_KEYS = ("mode", "scale", "noise", "value", "std_error", "shots", "runtime")


def encode(members: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields for the members of a `MixedResult`."""
    fields = {name.removeprefix("_"): value for name, value in members.items()}
    return fields | {"points": encode_points(members["points"])}


def decode(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return the members of a `MixedResult`, checked."""
    return {
        "value": _checks.finite("value", fields["value"]),
        "std_error": _checks.optional(_not_negative, "std_error", fields["std_error"]),
        "error": _not_negative("error", fields["error"]),
        "points": decode_points(fields),
        "_quantiles": _rows(fields, "quantiles", 2),
        "_curve": _rows(fields, "curve", 3),
        "_parts": _parts("parts", fields.get("parts", ())),
        **decode_summary(fields),
    }


def decode_summary(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return the members that a sweep has too."""
    return {
        "runtime": _not_negative("runtime", fields["runtime"]),
        "method": str(fields["method"]),
        "warnings": tuple(map(str, items(fields, "warnings"))),
        "notes": tuple(map(str, items(fields, "notes"))),
    }


def encode_points(points: Sequence[Point]) -> list[dict[str, Any]]:
    """Return the fields of each point."""
    return [
        {key: getattr(point, key) for key in _POINT_KEYS} | {"context": _context(point._context)}
        for point in points
    ]


def decode_points(fields: Mapping[str, Any]) -> tuple[Point, ...]:
    """Return the points under the key `points`."""
    return tuple(map(_point, items(fields, "points")))


def items(fields: Mapping[str, Any], key: str) -> list[Any]:
    """Return the list under a key."""
    return _checks.listed(key, fields[key], "[]")


def _point(fields: Mapping[str, Any]) -> Point:
    point = Point(*(fields[key] for key in _POINT_KEYS))
    if (context := fields.get("context")) is None:
        return point
    stated = with_faults(_SINCE_VERSION_3 | context)
    members = {key: check(key, stated[key]) for key, check in _CONTEXT_CHECKS.items()}
    return point._with_context(PointContext(**members))


def _context(context: PointContext | None) -> dict[str, Any] | None:
    if context is None:
        return None
    return {key: _for_json(getattr(context, key)) for key in _CONTEXT_CHECKS}


def _for_json(value: Any) -> Any:
    """JSON has no infinity and no NaN. In a context both mean that nothing is known."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, JointErrors):
        return vars(value)
    if isinstance(value, tuple):
        return list(map(_for_json, value))
    return float(value) if math.isfinite(value) else None


def _bounds(name: str, value: object) -> tuple[float, float]:
    sides = _checks.listed(name, value, "[-1, 1]")
    if len(sides) != 2:
        raise ValueError(f"`{name}` must be two numbers.")
    low, high = (_checks.optional(_checks.finite, name, side) for side in sides)
    return -math.inf if low is None else low, math.inf if high is None else high


def _list_of(check: Callable[[str, Any], T]) -> Callable[[str, Any], tuple[T, ...]]:
    return lambda name, value: tuple(
        check(name, item) for item in _checks.listed(name, value, "[]")
    )


def _parts(name: str, value: object) -> tuple[float, ...]:
    if len(parts := _list_of(_not_negative)(name, value)) not in (0, 4):
        raise ValueError(f"`{name}` must be four numbers.")
    return parts


def _joint(name: str, fields: Mapping[str, Any]) -> JointErrors:
    numbers = _list_of(_checks.finite)
    joint = JointErrors(
        group=_checks.text("group", fields["group"]),
        places=_list_of(partial(_checks.whole, lowest=0))("places", fields["places"]),
        covariance=_list_of(numbers)("covariance", fields["covariance"]),
        **{key: numbers(key, fields[key]) for key in ("values", "removed", "readout")},
        bias=_not_negative("bias", fields["bias"]),
        shot_share=_not_negative("shot_share", fields["shot_share"]),
    )
    lengths = {len(joint.places), len(joint.values), len(joint.covariance), len(joint.removed) + 1}
    if len(lengths) > 1 or any(len(row) <= max(joint.places) for row in joint.covariance):
        raise ValueError(f"the lists in `{name}` do not fit together.")
    return joint


def _rows(fields: Mapping[str, Any], key: str, width: int) -> tuple[tuple[float, ...], ...]:
    rows = items(fields, key)
    has_shape = len(rows) > 1 and all(type(row) is list and len(row) == width for row in rows)
    if not has_shape or {type(number) for row in rows for number in row} - {int, float}:
        raise ValueError(f"`{key}` must be rows of {width} numbers.")
    table = np.array(rows, dtype=float)
    if not np.isfinite(table).all():
        raise ValueError(f"`{key}` must hold finite numbers.")
    if (table[:-1, 0] >= table[1:, 0]).any():
        raise ValueError(f"the rows of `{key}` are out of order.")
    return tuple(map(tuple, table.tolist()))


_not_negative = partial(_checks.at_least, lowest=0)

_CONTEXT_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "unit": _checks.positive,
    "physical": _checks.mode_name,
    "mismatch": partial(_checks.optional, _not_negative),
    "faults": partial(_checks.optional, _checks.positive),
    "constant": partial(_checks.optional, _checks.finite),
    "bounds": partial(_checks.optional, _bounds),
    "gain_error": _checks.finite,
    "offset_error": _checks.finite,
    "spread": partial(_checks.optional, _not_negative),
    "dof": partial(_checks.optional, _not_negative),
    "modes": _list_of(_checks.mode_name),
    "facts": _list_of(partial(_checks.one_of, choices=MODE_FACTS)),
    "readout_loss": _checks.finite,
    "extrapolated": partial(_checks.one_of, choices=(True, False)),
    "joint": partial(_checks.optional, _joint),
}
_SINCE_VERSION_3 = {
    field.name: field.default
    for field in dataclasses.fields(PointContext)
    if field.default is not dataclasses.MISSING
}
