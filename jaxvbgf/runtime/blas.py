"""Keep NumPy's linear algebra on one thread while ours are at work.

After each product that it shares out, its own threads spin for a tenth of a second, on the cores that we need.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController

_lock = threading.RLock()  # the garbage collector may end an abandoned job on a thread that holds it
_users = 0
_restore = contextlib.ExitStack()


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """The setting belongs to the whole process, so the last caller to leave puts it back."""
    global _users
    with _lock:
        if not _users:
            _restore.enter_context(_libraries().limit(limits=1))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _restore.close()
