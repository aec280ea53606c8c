"""A checkpoint's records as lines of JSON. `docs/file-formats.md` describes them."""

import json
import zlib
from dataclasses import asdict
from typing import Any, get_args

from mitiq_mixed import _checks
from mitiq_mixed._executors.outcome import Kind, Outcome
from mitiq_mixed._mode import MODE_NAMES
from mitiq_mixed._run.records import Lane, Receipt, Record, Round


def encode(key: str, record: Record) -> str:
    """Return the line for a record of the run `key`, without its line break."""
    fields: dict[str, Any]
    if isinstance(record, Round):
        fields = {"record": "round", "run": key, "round": record.number}
        fields |= {"settings": record.settings, "executors": record.executors}
        fields["lanes"] = [asdict(lane) for lane in record.lanes]
    else:
        fields = {"record": "job", "run": key, "round": record.round, "job": record.number}
        fields |= {"mode": record.mode, "scale": record.scale, "group": record.group}
        fields |= {"asked": record.asked, "time": record.time, **asdict(record.outcome)}
    return json.dumps(fields | {"check": _checksum(fields)}, allow_nan=False)


def decode(fields: Any) -> tuple[str, Record]:
    """Return the run's key and the record in a parsed line, or raise a ValueError."""
    try:
        if fields.pop("check") != _checksum(fields):
            raise ValueError("its checksum does not match its content")
        is_round = _checks.one_of("record", fields["record"], ("round", "job")) == "round"
        return str(fields["run"]), _round(fields) if is_round else _receipt(fields)
    except (AttributeError, KeyError, TypeError, OverflowError):
        raise ValueError("it is not a record of a round or a job") from None


def _checksum(fields: dict[str, Any]) -> str:
    canonical = json.dumps(_as_floats(fields), sort_keys=True, separators=(",", ":"))
    return f"{zlib.crc32(canonical.encode()):08x}"


def _as_floats(item: Any) -> Any:
    """Tools that rewrite JSON turn 1.0 into 1 and -0.0 into 0, which changes no content."""
    if isinstance(item, dict):
        return {key: _as_floats(value) for key, value in item.items()}
    if isinstance(item, list):
        return [_as_floats(value) for value in item]
    return item + 0.0 if isinstance(item, int | float) else item


def _round(fields: dict[str, Any]) -> Round:
    lanes = tuple(
        Lane(
            mode=_checks.one_of("mode", lane["mode"], MODE_NAMES),
            scale=float(lane["scale"]),
            group=_whole_or_none(lane["group"]),
            repeat=int(lane["repeat"]),
            shots=_whole_or_none(lane["shots"]),
            jobs=_checks.whole("jobs", lane["jobs"]),
        )
        for lane in fields["lanes"]
    )
    return Round(int(fields["round"]), str(fields["settings"]), str(fields["executors"]), lanes)


def _receipt(fields: dict[str, Any]) -> Receipt:
    outcome = Outcome(
        kind=_checks.one_of("kind", fields["kind"], get_args(Kind)),
        shots=_whole_or_none(fields["shots"]),
        mean=float(fields["mean"]),
        variance=None if fields["variance"] is None else float(fields["variance"]),
    )
    return Receipt(
        round=int(fields["round"]),
        number=int(fields["job"]),
        mode=_checks.one_of("mode", fields["mode"], MODE_NAMES),
        scale=float(fields["scale"]),
        group=_whole_or_none(fields["group"]),
        asked=_whole_or_none(fields["asked"]),
        time=float(fields["time"]),
        outcome=outcome,
    )


def _whole_or_none(number: Any) -> int | None:
    return None if number is None else int(number)
