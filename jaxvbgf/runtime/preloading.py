"""Load the kernels that a command used last time, on a spare core, while Python is still importing.

Loading one takes up to a fifth of a second. A wrong guess costs only that: a kernel is used only if its key matches.
"""

import atexit
import contextlib
import threading
from concurrent.futures import Future

from jaxvbgf.runtime import cache, stored_kernels
from jaxvbgf.runtime.compiler import Executable
from jaxvbgf.runtime.devices import Device, host
from jaxvbgf.runtime.threads import thread_count

_MOST_KERNELS = 24

_loading: dict[cache.Entry, Future[Executable | None]] = {}
_used: list[cache.Entry] = []
_started = False


def preload(command: str) -> None:
    """Start loading, and remember what this process goes on to use. Only a process's first call does anything."""
    global _started
    record = stored_kernels.find_record(f"the kernels last used by {command}")
    if _started or record is None or thread_count() == 1:
        return
    _started = True
    for name in (record.read() or b"").decode().split():
        _loading[cache.Entry(record.file.with_name(name))] = Future()
    threading.Thread(target=_load_in_turn, args=(dict(_loading),), name="jaxvbgf-preload").start()
    atexit.register(_remember, record)


def _load_in_turn(loading: dict[cache.Entry, Future[Executable | None]]) -> None:
    for entry, future in loading.items():
        if threading.main_thread().is_alive() and future.set_running_or_notify_cancel():
            executable = None
            with contextlib.suppress(Exception):  # whoever needs it will meet the same trouble, and deal with it
                executable = stored_kernels.read(entry, host())
            future.set_result(executable)


def _remember(record: cache.Entry) -> None:
    if _used:
        record.write("\n".join(entry.file.name for entry in _used[:_MOST_KERNELS]).encode())


def claim(entry: cache.Entry, device: Device) -> Executable | None:
    """The entry's executable, if it is loaded or on its way. Otherwise the caller loads it."""
    if not _started or device != host():
        return None
    _used.append(entry)
    future = _loading.pop(entry, None)
    return None if future is None or future.cancel() else future.result()
