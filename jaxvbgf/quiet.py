"""Silence a library's warnings in one thread.

`warnings.catch_warnings` swaps the filters of the whole process. Meanwhile other threads lose their warnings, and two
threads that overlap put back each other's filters.
"""

import contextlib
import threading
import warnings
from collections.abc import Iterator


class _ThisThread:
    """Stands where a filter has its pattern, and matches any message of the thread that made it."""

    def __init__(self) -> None:
        self.thread: int | None = threading.get_ident()

    def match(self, _: str) -> bool:
        return threading.get_ident() == self.thread


@contextlib.contextmanager
def ignoring(category: type[Warning] = Warning) -> Iterator[None]:
    pattern, filters = _ThisThread(), warnings.filters
    assert isinstance(filters, list)
    filters.insert(0, rule := ("ignore", pattern, category, None, 0))
    try:
        yield
    finally:
        pattern.thread = None  # another thread may have copied the filters
        with contextlib.suppress(ValueError):  # or reset them
            filters.remove(rule)
