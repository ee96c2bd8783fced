"""Turn figures into images in other processes, because Matplotlib can use only one core of each.

A worker is a fresh interpreter that runs this module: it reads pickled figures from its standard input, and writes
their images to its standard output. So nothing is forked, and the user's script is not run again.
"""

import contextlib
import gc
import os
import pickle
import queue
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from matplotlib.figure import Figure

from jaxvbgf.report.figures.export import Images, export

Worker = subprocess.Popen[bytes]
Submit = Callable[[Figure], Future[Images | None]]


def _start() -> Worker:
    """It searches for modules only where this process does."""
    program = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
    return subprocess.Popen(
        [sys.executable, "-c", program, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )


def _stop(worker: Worker) -> None:
    worker.kill()
    with contextlib.suppress(OSError), worker:  # closes its pipes, and waits for it
        pass


@contextlib.contextmanager
def exporting(count: int) -> Iterator[Submit]:
    """Gives a function that hands a figure to one of `count` workers.

    Its result is None if no worker could export the figure, which the caller must then do itself.
    """
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()

    def exchange(pickled: bytes) -> Images | None:
        worker = idle.get()
        assert worker.stdin and worker.stdout
        try:
            pickle.dump(pickled, worker.stdin)
            worker.stdin.flush()
            return pickle.load(worker.stdout)
        except Exception:
            worker.kill()  # what it sends next could be out of step
            return None
        finally:
            idle.put(worker)

    def submit(figure: Figure) -> Future[Images | None]:
        if started:
            with contextlib.suppress(Exception):  # a figure may hold something that cannot be pickled
                return threads.submit(exchange, pickle.dumps(figure))
        return threads.submit(lambda: None)

    with contextlib.ExitStack() as stack:
        threads, started = ThreadPoolExecutor(max(count, 1), "jaxvbgf-figures"), 0
        stack.callback(threads.shutdown, cancel_futures=True)
        with contextlib.suppress(OSError):
            while started < count and sys.executable and not getattr(sys, "frozen", False):
                stack.callback(_stop, worker := _start())
                idle.put(worker)
                started += 1
        yield submit


def serve() -> None:
    """The life of a worker, which ends when its input does."""
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # so that nothing printed mingles with the answers
    gc.freeze()  # what was imported is never garbage
    gc.disable()  # and a figure is none until it has been exported
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        pickled, images = pickle.load(sys.stdin.buffer), None
        with contextlib.suppress(Exception):
            images = export(pickle.loads(pickled))
        pickle.dump(images, answers)
        answers.flush()
        gc.collect()
