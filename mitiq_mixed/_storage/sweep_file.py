"""The fields of a saved sweep. `docs/file-formats.md` describes them."""

from collections.abc import Callable, Mapping
from typing import Any

from mitiq_mixed import _checks
from mitiq_mixed._limits import MAX_SWEEP_BYTES
from mitiq_mixed._storage import result_file, text
from mitiq_mixed._storage.document import Format

Make = Callable[..., Any]

FORMAT = Format(text.SWEEP, version=2, limit=MAX_SWEEP_BYTES)


def encode(members: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields for the members of a `SweepResult`."""
    results = members["_results"]
    return {
        "circuits": len(results),
        "observables": len(results[0]),
        **{key: members[key] for key in ("runtime", "method", "warnings", "notes")},
        "params": [{"name": name, "values": values} for name, values in members["params"].items()],
        "results": [_encode_value(vars(result)) for row in results for result in row],
    }


def decode(fields: Mapping[str, Any], result: Make, failure: Make) -> dict[str, Any]:
    """Return the arguments of a `SweepResult`, given the classes of its two kinds of entry."""
    height, width = (_checks.whole(key, fields[key]) for key in ("circuits", "observables"))
    stored = result_file.items(fields, "results")
    if len(stored) != height * width:
        raise ValueError(f"it holds {len(stored)} results, not {height} × {width}.")
    places = (divmod(place, width) for place in range(len(stored)))
    results = [_decode_value(*pair, result, failure) for pair in zip(stored, places, strict=True)]
    return {
        "results": [results[start : start + width] for start in range(0, len(results), width)],
        "params": {param["name"]: param["values"] for param in result_file.items(fields, "params")},
        **result_file.decode_summary(fields),
    }


def _encode_value(members: Mapping[str, Any]) -> dict[str, Any]:
    if "reason" in members:
        return {
            "failure": members["reason"],
            "points": result_file.encode_points(members["points"]),
        }
    return result_file.encode(members)


def _decode_value(
    fields: Mapping[str, Any], place: tuple[int, int], result: Make, failure: Make
) -> Any:
    try:
        if "failure" in fields:
            return failure(str(fields["failure"]), result_file.decode_points(fields))
        return result(**result_file.decode(fields))
    except KeyError as error:
        raise ValueError(f"the result at {[*place]} lacks the key {error}.") from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"in the result at {[*place]}, {error}") from None
