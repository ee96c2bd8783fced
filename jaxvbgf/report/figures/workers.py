"""Turn figures into images in other processes, because Matplotlib can use only one core of each."""

import contextlib
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import Future

from matplotlib.figure import Figure

from jaxvbgf.report.figures.export import Images, export
from jaxvbgf.runtime.processes import Worker, answer_each, started

Submit = Callable[[Figure], Future[Images | None] | None]

_MOST_WAITING = 6  # figures for one worker: about as many as are filled while it starts


@contextlib.contextmanager
def exporting(count: int) -> Iterator[Submit]:
    """Gives a function that hands a figure to one of `count` workers.

    It returns None if none can take the figure now, and its future gives None if the worker failed. Either way the
    caller must export the figure itself.
    """

    def submit(figure: Figure) -> Future[Images | None] | None:
        if free := [worker for worker in workers if worker.process.poll() is None and worker.waiting() < _MOST_WAITING]:
            with contextlib.suppress(Exception):  # a figure may hold something that cannot be pickled
                return min(free, key=Worker.waiting).submit(pickle.dumps(figure))
        return None

    with started(__name__, count) as workers:
        yield submit


def serve() -> None:
    answer_each(export)
