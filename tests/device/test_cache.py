import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from mitiq_mixed._device.device import ArrayCache


def computed_keys(cache, keys):
    computed = []
    for key in keys:
        cache.get(key, lambda key=key: computed.append(key) or np.zeros(10))
    return "".join(computed)


@pytest.mark.parametrize("limits", [(160, 99), (10**6, 2)])
def test_the_least_recently_used_array_goes_first(limits):
    assert computed_keys(ArrayCache(*limits), "abacab") == "abcb"


def test_an_array_above_the_limit_is_returned_but_not_kept():
    assert computed_keys(ArrayCache(8, 9), "aa") == "aa"


def test_threads_compute_one_key_once_and_other_keys_meanwhile():
    cache, computed = ArrayCache(10**6, 9), []
    both_keys_running = threading.Barrier(2, timeout=20)

    def get(key):
        def compute():
            computed.append(key)
            both_keys_running.wait()
            return np.full(1, key)

        return cache.get(key, compute)[0]

    keys = [1, 1, 1, 2, 2, 2]
    with ThreadPoolExecutor(len(keys)) as pool:
        assert list(pool.map(get, keys)) == keys
    assert sorted(computed) == [1, 2]


def test_a_failure_is_not_cached():
    cache = ArrayCache(10**6, 9)
    with pytest.raises(ZeroDivisionError):
        cache.get("a", lambda: 1 / 0)
    assert computed_keys(cache, "aa") == "a"
