"""The file of a saved result. `docs/file-formats.md` describes it."""

import json
import os
import uuid
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from mitiq_mixed import _checks
from mitiq_mixed._point import Point
from mitiq_mixed._storage import text

FORMAT = "mitiq_mixed result"
VERSION = 1

_POINT_KEYS = ("mode", "scale", "noise", "value", "std_error", "shots", "runtime")


def save(path: object, fields: Mapping[str, Any]) -> None:
    """Write a result's fields beside `path`, and then move the file into place."""
    target = text.as_path("path", path)
    if target.exists() and _is_checkpoint(target.read_bytes()):
        raise ValueError(f"{target} is a checkpoint, and holds paid shots. Save to another path.")
    document = {"format": FORMAT, "version": VERSION}
    document |= {name.removeprefix("_"): value for name, value in fields.items()}
    document["points"] = [vars(point) for point in fields["points"]]
    content = json.dumps(document, indent=1, allow_nan=False) + "\n"

    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="ascii") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
    text.sync_folder(target.parent)


def load(path: object) -> dict[str, Any]:
    """Return a saved result's fields, checked."""
    source = text.as_path("path", path)
    content = source.read_bytes()
    if _is_checkpoint(content):
        raise ValueError(f"{source} is a checkpoint, not a result. Pass it as `checkpoint=`.")
    try:
        document = text.parse(content.decode(text.encoding_of(content)))
    except ValueError as error:
        raise ValueError(f"{source} is damaged, or is not a {FORMAT} file: {error}.") from None
    text.check_header(source, document, FORMAT, VERSION)
    try:
        return _fields(document)
    except KeyError as error:
        raise ValueError(f"{source} is damaged: it lacks the key {error}.") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{source} is damaged: {error}") from None


def _is_checkpoint(content: bytes) -> bool:
    start = content[:400].decode(text.encoding_of(content), errors="replace")
    return '"mitiq_mixed checkpoint"' in start


def _fields(document: Mapping[str, Any]) -> dict[str, Any]:
    def items(key: str) -> list[Any]:
        return _checks.listed(key, document[key], "[]")

    def rows(key: str, width: int) -> tuple[tuple[float, ...], ...]:
        table = tuple(tuple(_checks.finite(key, number) for number in row) for row in items(key))
        if len(table) < 2 or any(len(row) != width for row in table):
            raise ValueError(f"`{key}` must be rows of {width} numbers.")
        if any(above[0] >= below[0] for above, below in pairwise(table)):
            raise ValueError(f"the rows of `{key}` are out of order.")
        return table

    std_error = document["std_error"]
    return {
        "value": _checks.finite("value", document["value"]),
        "std_error": None if std_error is None else _checks.at_least("std_error", std_error, 0),
        "error": _checks.at_least("error", document["error"], 0),
        "runtime": _checks.at_least("runtime", document["runtime"], 0),
        "points": tuple(Point(*(point[key] for key in _POINT_KEYS)) for point in items("points")),
        "method": str(document["method"]),
        "warnings": tuple(map(str, items("warnings"))),
        "notes": tuple(map(str, items("notes"))),
        "_quantiles": rows("quantiles", 2),
        "_curve": rows("curve", 3),
    }
