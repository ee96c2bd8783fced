"""Other processes, for work that Python's global interpreter lock would keep on one core.

A worker is a fresh interpreter: it reads pickled requests from its standard input, and writes its answers to its
standard output. So nothing is forked, and the user's script is not run again. Threads at both ends keep the pipes
moving, so that a worker never waits for its next request.
"""

import contextlib
import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO, Any


def _send(message: object, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


class Worker:
    def __init__(self, module: str) -> None:
        """It runs the `serve` of that module, and searches for modules only where this process does."""
        program = f"import sys; sys.path[:] = sys.argv[1:]; from {module} import serve; serve()"
        self.process = subprocess.Popen(
            [sys.executable, "-c", program, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        self.sender, self.receiver = (ThreadPoolExecutor(1, "jaxvbgf-pipes") for _ in range(2))
        self.answers: list[Future[Any]] = []

    def waiting(self) -> int:
        return sum(not answer.done() for answer in self.answers)

    def submit(self, pickled: bytes) -> Future[Any]:
        """The answer is None if it failed."""
        assert self.process.stdin
        self.answers.append(self.receiver.submit(self._receive, self.sender.submit(_send, pickled, self.process.stdin)))
        return self.answers[-1]

    def _receive(self, sent: Future[None]) -> Any:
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
def started(module: str, count: int) -> Iterator[list[Worker]]:
    """So many workers, or as many as can be started."""
    workers: list[Worker] = []
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            while len(workers) < count and sys.executable and not getattr(sys, "frozen", False):
                workers.append(Worker(module))
                stack.callback(workers[-1].stop)
        yield workers


def answer_each(function: Callable[[Any], object]) -> None:
    """The life of a worker, which ends when its input does."""
    answers, sender = os.fdopen(os.dup(sys.stdout.fileno()), "wb"), ThreadPoolExecutor(1)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # so that nothing printed mingles with the answers
    gc.freeze()  # what was imported is never garbage
    gc.disable()  # and little else is until a request has been answered
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        pickled, answer = pickle.load(sys.stdin.buffer), None
        with contextlib.suppress(Exception):
            answer = function(pickle.loads(pickled))
        sender.submit(_send, answer, answers)
        gc.collect()
