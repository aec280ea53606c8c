"""A hash of values and functions that is the same in every process.

Checkpoints are keyed by it, so a change here orphans the shots that users have paid for.
"""

import dis
import enum
import functools
import hashlib
import json
import re
import site
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping, Set
from numbers import Complex, Real
from typing import Any

import numpy as np

_INSTALLED = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
_OPERATOR = re.compile("Observable|Pauli")
_MUTATORS = frozenset(
    [
        "add",
        "append",
        "appendleft",
        "clear",
        "discard",
        "extend",
        "insert",
        "pop",
        "put",
        "remove",
        "setdefault",
        "update",
        "write",
    ]
)


def digest(value: object) -> str:
    """Return a hex hash of the content of nested values, functions and objects."""
    return hashlib.sha256(json.dumps(_plain(value, (), frozenset())).encode()).hexdigest()


def constants_of(function: object) -> list[object]:
    """Return the numbers, strings, arrays and operators that a callable holds or refers to.

    Unlike `digest`, this leaves out its code and its containers, such as a log of calls.
    """
    written, found = _written_names(function), []

    def search(held: Any) -> None:
        for item in held.values() if isinstance(held, Mapping) else held or ():
            if isinstance(item, str | Complex | np.ndarray) or _OPERATOR.search(
                type(item).__name__
            ):
                found.append(item)

    while isinstance(function, functools.partial):
        search(function.args)
        search(function.keywords)
        function = function.func
    if isinstance(function, types.MethodType):
        function = function.__self__
    if not _is_installed(function):
        for part in _parts(function, written)[1:]:
            if isinstance(part, Mapping | tuple):
                search(dict(sorted(part.items())) if isinstance(part, Mapping) else part)
    return found


def _plain(value: Any, parents: tuple[int, ...], written: frozenset[str]) -> Any:
    """Turn a value into JSON data.

    Args:
        value: Anything.
        parents: The ids of the objects that hold it, to stop at a cycle.
        written: Names that the function being described writes to. They are its bookkeeping.
    """
    if isinstance(value, enum.Enum):
        return [type(value).__name__, value.name]
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, Real):
        return int(number) if (number := float(value)).is_integer() else number
    if isinstance(value, Complex):
        return [float(value.real) + 0.0, float(value.imag) + 0.0]  # adding 0 turns -0.0 into 0.0
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        entries = (np.ascontiguousarray(value, "<c16") + 0.0).tobytes()
        return [value.shape, hashlib.sha256(entries).hexdigest()]
    if id(value) in parents:
        return "cycle"
    parents = (*parents, id(value))
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item, parents, written) for item in value]
    if isinstance(value, Set | Mapping):
        items = value.items() if isinstance(value, Mapping) else value
        return {"set": sorted(json.dumps(_plain(item, parents, written)) for item in items)}
    written |= _written_names(value)
    return {"object": _plain(_parts(value, written), parents, written)}


def _parts(value: Any, written: frozenset[str]) -> Any:
    """Return what sets a function or other object apart from the next."""

    def settings(named: Mapping[str, object]) -> dict[str, object]:
        return {name: item for name, item in named.items() if name not in written}

    if isinstance(value, functools.partial):
        code = _code_of(value.func)
        names = code.co_varnames[: code.co_argcount] if code else ()
        kept = [arg for k, arg in enumerate(value.args) if not written & set(names[k : k + 1])]
        return value.func, kept, settings(value.keywords)
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, types.CodeType):
        return value.co_code.hex(), value.co_consts, value.co_names
    if isinstance(value, types.ModuleType | type):
        return value.__name__
    if _is_installed(value) and hasattr(value, "__wrapped__"):
        return value.__wrapped__
    if isinstance(value, types.FunctionType):
        cells = zip(value.__code__.co_freevars, value.__closure__ or (), strict=True)
        scope = {name: cell.cell_contents for name, cell in cells if cell != types.CellType()}
        if _is_installed(value):  # its code changes from release to release, its meaning does not
            return value.__module__.partition(".")[0], value.__qualname__, settings(scope)
        used = {i.argval for i in _instructions(value.__code__) if i.opname == "LOAD_GLOBAL"}
        scope |= {name: value.__globals__[name] for name in used & value.__globals__.keys()}
        return value.__code__, value.__defaults__, value.__kwdefaults__, settings(scope)
    if not _is_installed(value):
        slots = {name: getattr(value, name, None) for name in getattr(value, "__slots__", ())}
        state = settings({**slots, **getattr(value, "__dict__", {})})
        return type(value).__name__, type(value).__call__ if callable(value) else None, state
    return type(value).__name__, re.sub(r" at 0x[0-9A-Fa-f]+", "", repr(value))


def _is_installed(value: object) -> bool:
    """Whether a function, or an object's class, comes from a library and not from the user."""
    if isinstance(value, types.FunctionType):
        return value.__code__.co_filename.startswith((*_INSTALLED, "<frozen"))
    name = type(value).__module__
    path = getattr(sys.modules.get(name), "__file__", None)
    return path.startswith(_INSTALLED) if path else name in sys.builtin_module_names


def _code_of(value: Any) -> types.CodeType | None:
    """Return the code that runs when a value is called, if it is written in Python."""
    if isinstance(value, functools.partial):
        return _code_of(value.func)
    function = value if hasattr(value, "__code__") else type(value).__call__
    code = getattr(function, "__code__", None)
    return code if isinstance(code, types.CodeType) else None


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _written_names(value: object) -> frozenset[str]:
    """Find the variables and attributes that a callable changes: `n += 1`, `self.calls.append`."""
    code = _code_of(value)
    if code is None or code.co_filename.startswith(_INSTALLED):
        return frozenset()
    written = set()
    # An expression and the name it starts with begin at the same place in the source.
    last_name_at: dict[object, str] = {}
    for step in _instructions(code):
        start = step.positions and (step.positions.lineno, step.positions.col_offset)
        attribute = step.opname in ("LOAD_ATTR", "LOAD_METHOD")
        if step.opname in ("STORE_ATTR", "STORE_GLOBAL") or (
            step.opname == "STORE_DEREF" and step.argval in code.co_freevars
        ):
            written.add(step.argval)
        elif step.opname == "STORE_SUBSCR" or (attribute and step.argval in _MUTATORS):
            written.add(last_name_at.get(start, ""))
        elif attribute or step.opname in ("LOAD_DEREF", "LOAD_FAST", "LOAD_GLOBAL"):
            last_name_at[start] = step.argval
    return frozenset(written)
