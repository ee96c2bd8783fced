"""Turn figures into images in other processes, because Matplotlib can use only one core of each.

A worker is a fresh interpreter that runs this module: it reads pickled figures from its standard input, and writes
their images to its standard output. So nothing is forked, and the user's script is not run again. Threads at both
ends keep the pipes moving, so that a worker never waits for its next figure.
"""

import contextlib
import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO

from matplotlib.figure import Figure

from jaxvbgf.report.figures.export import Images, export

Submit = Callable[[Figure], Future[Images | None] | None]

_MOST_WAITING = 6  # figures for one worker: about as many as are filled while it starts


def _send(message: object, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


class _Worker:
    def __init__(self) -> None:
        """It searches for modules only where this process does."""
        program = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
        self.process = subprocess.Popen(
            [sys.executable, "-c", program, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        self.sender, self.receiver = (ThreadPoolExecutor(1, "jaxvbgf-figures") for _ in range(2))
        self.answers: list[Future[Images | None]] = []

    def waiting(self) -> int:
        return sum(not answer.done() for answer in self.answers)

    def submit(self, pickled: bytes) -> Future[Images | None]:
        assert self.process.stdin
        self.answers.append(self.receiver.submit(self._receive, self.sender.submit(_send, pickled, self.process.stdin)))
        return self.answers[-1]

    def _receive(self, sent: Future[None]) -> Images | None:
        assert self.process.stdout
        try:
            sent.result()
            return pickle.load(self.process.stdout)
        except Exception:
            self.process.kill()  # what it sends next could be out of step
            return None

    def stop(self) -> None:
        self.process.kill()
        self.sender.shutdown()
        self.receiver.shutdown()
        with contextlib.suppress(OSError), self.process:  # closes its pipes, and waits for it
            pass


@contextlib.contextmanager
def exporting(count: int) -> Iterator[Submit]:
    """Gives a function that hands a figure to one of `count` workers.

    It returns None if none can take the figure now, and its future gives None if the worker failed. Either way the
    caller must export the figure itself.
    """
    workers: list[_Worker] = []

    def submit(figure: Figure) -> Future[Images | None] | None:
        if free := [worker for worker in workers if worker.process.poll() is None and worker.waiting() < _MOST_WAITING]:
            with contextlib.suppress(Exception):  # a figure may hold something that cannot be pickled
                return min(free, key=_Worker.waiting).submit(pickle.dumps(figure))
        return None

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            while len(workers) < count and sys.executable and not getattr(sys, "frozen", False):
                workers.append(_Worker())
                stack.callback(workers[-1].stop)
        yield submit


def serve() -> None:
    """The life of a worker, which ends when its input does."""
    answers, sender = os.fdopen(os.dup(sys.stdout.fileno()), "wb"), ThreadPoolExecutor(1)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # so that nothing printed mingles with the answers
    gc.freeze()  # what was imported is never garbage
    gc.disable()  # and a figure is none until it has been exported
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        pickled, images = pickle.load(sys.stdin.buffer), None
        with contextlib.suppress(Exception):
            images = export(pickle.loads(pickled))
        sender.submit(_send, images, answers)
        gc.collect()
