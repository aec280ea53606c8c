"""A cache of arrays that is bounded in bytes and computes each one once, on any threads."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

from mitiq_mixed._arrays import Floats


@dataclass
class _Slot:
    lock: threading.Lock = field(default_factory=threading.Lock)
    array: Floats | None = None


class ArrayCache:
    """Keeps the most recently used arrays, up to `max_bytes` and `max_items`."""

    def __init__(self, max_bytes: int, max_items: int) -> None:
        self._max_bytes = max_bytes
        self._max_items = max_items
        self.clear()

    def clear(self) -> None:
        """Start afresh, locks included, as a forked process must."""
        self._lock = threading.Lock()
        self._slots: OrderedDict[Hashable, _Slot] = OrderedDict()

    def get(self, key: Hashable, compute: Callable[[], Floats]) -> Floats:
        """Return the read-only array for `key`. Only threads that want the same key wait."""
        with self._lock:
            slot = self._slots.setdefault(key, _Slot())
            self._slots.move_to_end(key)
        with slot.lock:
            if slot.array is None:
                try:
                    slot.array = compute()
                    slot.array.flags.writeable = False
                finally:
                    self._trim()
            return slot.array

    def _trim(self) -> None:
        with self._lock:
            while len(self._slots) > self._max_items or self._bytes() > self._max_bytes:
                self._slots.popitem(last=False)

    def _bytes(self) -> int:
        return sum(slot.array.nbytes for slot in self._slots.values() if slot.array is not None)
