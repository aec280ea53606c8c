"""The one interface to an SDK, and how an object's SDK is found.

`_sdks.py` lists the SDKs. Everything else calls `sdk_of(thing)` and asks what it returns, without
knowing which SDK that is. What concerns one circuit is asked of its `FrontEnd`.
"""

import functools
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set, Sized
from typing import Any, Generic, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from mitiq_mixed._circuits.gates import Gate

Value = TypeVar("Value")

Bits = tuple[NDArray[Any], NDArray[np.int64]]
"""A table of 0 and 1, and the number of shots that each of its outcomes stands for."""

GateUse = tuple[list[Any], tuple[Any, ...], int]
"""The keys of a table that fit a gate, best first; its qubits; and how often it stands there."""

HasRate = Callable[[list[Any], tuple[Any, ...]], bool]
"""Whether a table has a rate for a gate's keys on its qubits."""

RawTerms = Iterable[tuple[Iterable[tuple[Any, str]], Any]]
"""The (qubit, letter) pairs and the coefficient of each term of an observable."""


class Operation(NamedTuple):
    """One step of a circuit, as a simulator needs it. Equal steps may be one object.

    Attributes:
        role: "readout" is a change of basis that we added, and "twirl" a Pauli likewise, if the
            SDK can tell them from the user's gates.
        qubits: Its labels, that of the highest bit first.
        kraus: Returns its Kraus operators, or raises an error that says why it has none.
        source: The SDK's own object, for messages.
    """

    role: Literal["gate", "twirl", "readout", "measure"]
    qubits: tuple[int, ...]
    kraus: Callable[[], Sequence[NDArray[Any]]]
    source: Any


class Sdk(ABC):
    """Reads the objects of one SDK, and writes its circuits.

    A method that reads returns None for an object of another kind. An SDK overrides those for
    which it has types of its own.

    Attributes:
        circuit_type: The class of its circuits.
        bit_types: The classes of its results that hold bitstrings.
        list_types: Those of its lists of observables, as opposed to their sums.
    """

    circuit_type: type
    bit_types: tuple[type, ...] = ()
    list_types: tuple[type, ...] = ()

    # Circuits

    @abstractmethod
    def front_end(self, circuit: Any) -> Any:
        """Return a circuit's `FrontEnd`, or raise an error that says why it cannot be run."""

    def duplicate(self, circuit: Any) -> Any:
        """Return a copy of a circuit that an executor may edit."""
        return circuit.copy()

    def with_qubits_of(self, circuit: Any, others: Sequence[Any]) -> Any:
        """Give a circuit that is too empty to have qubits those of some others."""
        return circuit

    def count_points(self, params: Any) -> int:
        """Return the number of a sweep's points if that can be told at once, and else 0."""
        return len(params) if isinstance(params, Sized) and np.iterable(params) else 0

    def points(self, circuit: Any, params: Any) -> Iterator[dict[str, Any]]:
        """Check a sweep's points one by one, and yield the value of each parameter by its name."""
        raise _needs_parameters(circuit)

    def bound(self, circuit: Any, point: Mapping[str, Any]) -> Any:
        """Return a circuit at one of its `points`."""
        raise _needs_parameters(circuit)

    # Observables and results

    def terms(self, observable: Any) -> tuple[RawTerms, int | None] | None:
        """Return an observable's terms, and the number of qubits that it states, if any."""
        return None

    def place_of(self, qubit: Any) -> Any:
        """Return a qubit's number if it has one, and else the qubit."""
        return qubit

    def bits(self, result: Any, skipped: Set[str]) -> Bits:
        """Return a result's bits in the order of measurement, without the `skipped` keys."""
        raise NotImplementedError

    def density_matrix(self, result: object) -> NDArray[Any] | None:
        """Return the entries of a density matrix that has qubit 0 as its lowest bit."""
        return None

    # Devices

    def backend(self, device: object, /) -> Any:
        """Return the `Backend` that drives one of the SDK's devices or samplers."""
        raise TypeError(
            "`backend` must be a Qiskit back end or sampler, a Cirq sampler or a Braket device, "
            f"but is {device!r}. For a function of your own, use `Mode(function, ...)`."
        )

    # The simulated devices

    def operations(self, circuit: Any) -> tuple[Sequence[int], Iterator[Operation]]:
        """Return the labels of a circuit's qubits, and what acts on them, in order."""
        kind = f"{type(circuit).__module__}.{type(circuit).__qualname__}"
        raise TypeError(
            f"The simulated devices run Cirq and Qiskit circuits, but `circuit` is a {kind}. "
            "Convert it with `mitiq.interface.convert_to_mitiq`."
        )

    # Error rates

    @abstractmethod
    def gate_uses(self, circuit: Any, has_rate: HasRate, by_value: bool) -> Iterator[GateUse]:
        """Yield a circuit's gates, as a table of error rates knows them.

        `by_value` says that the table has gates themselves among its keys.
        """

    def error_rates(self, source: object) -> Mapping[Any, float] | None:
        """Return the table of error rates that the description of a device holds."""
        return None

    def is_rate_key(self, key: object) -> bool:
        """Whether a gate or a class of gates can be a key of such a table."""
        return False

    # Codes

    def logical_gates(self, circuit: Any) -> list[Gate]:
        """Return a circuit as a code's logical gates, waits, barriers, resets and measurements."""
        raise _needs_encoding(circuit)

    def gate_names(self, example: Any) -> dict[str, str]:
        """Map each gate that can be written in a circuit's own gates to the one that makes it."""
        raise _needs_encoding(example)

    def written(self, gates: Sequence[Gate], width: int, names: Mapping[str, str]) -> Any:
        """Return a circuit of these gates that ends by measuring every qubit, in order."""
        raise NotImplementedError

    def pulses(self, circuit: Any) -> Iterator[Sequence[Any]]:
        """Yield the qubits of each gate that takes time, in order."""
        raise _needs_encoding(circuit)

    def entangling_part(self, circuit: Any) -> Any:
        """Return a circuit with only its gates on several qubits."""
        raise _needs_encoding(circuit)


class ByIdentity(Generic[Value]):
    """A function that is worked out once for each object that it is given first.

    Folds repeat the same few objects. To hash those is slow, and not safe: `cirq_ionq.MSGate`
    equals itself at any other angle.
    """

    def __init__(self, function: Callable[..., Value]) -> None:
        self._function = function
        self._known: dict[int, tuple[object, Value]] = {}  # an object that is held keeps its id

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_known": {}}

    def __call__(self, given: object, *others: Any) -> Value:
        if id(given) not in self._known:
            self._known[id(given)] = given, self._function(given, *others)
        return self._known[id(given)][1]


CLASS_PATHS: dict[str | None, str] = {}
"""Where the `Sdk` of each package's objects is, and under None that of all other objects."""


def sdk_of(value: object) -> Sdk:
    """Return the SDK that an object or a class comes from, which is imported if it is new."""
    return _sdk_for(home_of(value))


def sdk_of_circuit(circuit: object) -> Sdk:
    """Return the SDK that reads a circuit. For anything else it is one that says what is wrong."""
    sdk = sdk_of(circuit)
    return sdk if isinstance(circuit, sdk.circuit_type) else _sdk_for(None)


def home_of(value: object) -> str:
    """Name the SDK's package that an object or a class derives from, or else its own package."""
    return _package_of_class(value if isinstance(value, type) else type(value))


@functools.lru_cache(maxsize=256)
def _package_of_class(kind: type) -> str:
    packages = [base.__module__.partition(".")[0] for base in kind.__mro__]
    return next((package for package in packages if package in CLASS_PATHS), packages[0])


@functools.cache
def _sdk_for(package: str | None) -> Sdk:
    sdk: Sdk = pkgutil.resolve_name(CLASS_PATHS.get(package, CLASS_PATHS[None]))()
    return sdk


def comes_from(value: object, package: str, *class_names: str) -> bool:
    """Whether `value` is an instance of one of a package's named classes, or of any if none is."""
    return any(
        cls.__module__.partition(".")[0] == package
        and (not class_names or cls.__name__ in class_names)
        for cls in type(value).__mro__
    )


def is_method_of(method: object, package: str, *class_names: str) -> bool:
    """Whether a method is that of one of a package's named classes, and not an override."""
    owner = getattr(method, "__qualname__", "").partition(".")[0]
    module = getattr(method, "__module__", None) or ""
    return module.partition(".")[0] == package and owner in class_names


def _needs_parameters(circuit: object) -> TypeError:
    return TypeError(
        f"`params` needs a Cirq or Qiskit circuit, but this is a {type(circuit).__name__}. "
        "Bind the parameters yourself, and give a list of circuits."
    )


def _needs_encoding(circuit: object) -> TypeError:
    return TypeError(
        f"`codes.iceberg` encodes Cirq and Qiskit circuits, but `circuit` is a "
        f"{type(circuit).__name__}. Convert it with `mitiq.interface.convert_to_mitiq`, and let "
        "the executor convert the encoded circuit back."
    )
