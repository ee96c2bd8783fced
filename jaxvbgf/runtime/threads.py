"""Share tasks among devices and the processor's cores."""

import collections
import contextlib
import itertools
import math
import os
import queue
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from jaxvbgf.errors import InputError
from jaxvbgf.runtime import blas, cgroups
from jaxvbgf.runtime.devices import Device

Task = TypeVar("Task")
Result = TypeVar("Result")

_worker = threading.local()


def thread_count() -> int:
    """JAXVBGF_THREADS if it is set, and otherwise the cores that this process may use, within any CPU quota."""
    setting = os.environ.get("JAXVBGF_THREADS", "").strip()
    if not setting:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return math.ceil(min(cores, cgroups.cpu_quota()))
    if not setting.isdecimal() or int(setting) < 1:
        raise InputError(f"JAXVBGF_THREADS is {setting!r}. Set it to a whole number from 1 up, or unset it.")
    return int(setting)


def own_device() -> Device | None:
    """That of the task of `spread` which this thread is working on, if it is."""
    return _worker.device if getattr(_worker, "stop", None) else None


def threads_at_hand() -> int:
    """How many `spread` would use on a CPU: one, inside one of its own tasks."""
    return 1 if getattr(_worker, "stop", None) else thread_count()


@contextlib.contextmanager
def one_thread(device: Device, stop: threading.Event | None = None) -> Iterator[None]:
    """Keep all work on this thread, as inside a task of `spread`."""
    _worker.device, _worker.stop = device, stop or threading.Event()
    try:
        yield
    finally:
        _worker.stop = None


@contextlib.contextmanager
def signal_to_stop() -> Iterator[threading.Event]:
    """For threads that work for this one: it is set when this one's caller gives up, or else as the block ends."""
    if inherited := getattr(_worker, "stop", None):
        yield inherited
        return
    stop = threading.Event()
    try:
        yield stop
    finally:
        stop.set()


def stop_if_given_up() -> None:
    """For a long task of `spread` to call now and then."""
    if (stop := getattr(_worker, "stop", None)) and stop.is_set():
        raise KeyboardInterrupt


def spread(
    work: Callable[[Task, Device], Result], tasks: Iterable[Task], devices: Sequence[Device], *, waits: bool = True
) -> Generator[Result, None, None]:
    """Run `work` on each task, on all cores and devices, and yield the results in order.

    Only a few tasks are under way at a time, which bounds memory. A task that spreads work of its own
    keeps it on its thread, and stops at the next of those when its caller gives up. The caller `waits` for that,
    unless the tasks change nothing outside themselves, and may be long in one call of a kernel.
    """
    if getattr(_worker, "stop", None):
        device = _worker.device if _worker.device in devices else devices[0]
        for task in tasks:
            stop_if_given_up()
            yield work(task, device)
        return

    # An accelerator needs at least two threads, to keep it fed while one of them is busy on the host.
    threads = max(thread_count(), len(devices) if devices[0].platform == "cpu" else 2 * len(devices))
    tasks = iter(tasks)
    head = list(itertools.islice(tasks, 2 * threads))
    if threads < len(head) < 2 * threads and not os.environ.get("JAXVBGF_THREADS"):
        threads = len(head)  # three models on two cores, compiled side by side, leave no core idle
    if threads == 1 or len(head) < 2:
        yield from (work(task, devices[0]) for task in itertools.chain(head, tasks))
        return

    seats: queue.SimpleQueue[Device] = queue.SimpleQueue()
    for device in itertools.islice(itertools.cycle(devices), threads):
        seats.put(device)
    stop = threading.Event()

    def sit() -> None:
        _worker.device, _worker.stop = seats.get(), stop

    pool = ThreadPoolExecutor(threads, "jaxvbgf", initializer=sit)
    pending: collections.deque[Future[Result]] = collections.deque()
    with blas.single_threaded():
        try:
            for task in itertools.chain(head, tasks):
                pending.append(pool.submit(lambda task: work(task, _worker.device), task))
                if len(pending) > 3 * threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            stop.set()
            pool.shutdown(wait=waits, cancel_futures=True)


@contextlib.contextmanager
def meanwhile(work: Callable[[], object] | None) -> Iterator[None]:
    """Do any work on a further thread during the block, unless there is to be only one. It can be left out."""
    if work is None or thread_count() == 1:
        yield
        return
    with ThreadPoolExecutor(1, "jaxvbgf") as pool:
        done = pool.submit(work)
        yield
    done.result()


def spans(total: int, size: int) -> list[slice]:
    """Cut `range(total)` into slices of at most `size`."""
    return [slice(first, min(first + size, total)) for first in range(0, total, size)]
