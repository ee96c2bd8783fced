"""Draw the figures of a report, with other processes to help if they are many."""

import collections
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from typing import NamedTuple

from jaxvbgf.errors import warn
from jaxvbgf.progress import Progress, tracker
from jaxvbgf.report.blocks import Plan
from jaxvbgf.report.figures import workers
from jaxvbgf.report.figures.export import Images, export, filled, render
from jaxvbgf.runtime.threads import thread_count

_FIGURES_FOR_A_WORKER = 12  # fewer do not repay its start
_MOST_WORKERS = 2  # more would wait for the figures to be filled


class Picture(NamedTuple):
    """A figure, or why it could not be drawn."""

    plan: Plan
    images: Images | None
    failure: str = ""


def _picture(plan: Plan, images: Callable[[], Images]) -> Picture:
    try:
        return Picture(plan, images())
    except Exception as error:
        failure = f"The figure {plan.name} could not be drawn ({type(error).__name__}: {error})."
        warn(f"{failure} The rest of the report is complete.")
        return Picture(plan, None, failure)


def _pictures(plans: Sequence[Plan], count: int) -> Iterator[Picture]:
    """This process fills each figure. It also exports those that `count` workers have no time for, or fail at."""
    pending: collections.deque[tuple[Plan, Future[Images | None]]] = collections.deque()

    def begin(plan: Plan) -> Future[Images | None]:
        here: Future[Images | None] = Future()
        try:
            if elsewhere := submit(figure := filled(plan.draw)):
                return elsewhere
            here.set_result(export(figure))
        except Exception as error:
            here.set_exception(error)
        return here

    def oldest() -> Picture:
        plan, future = pending.popleft()
        return _picture(plan, lambda: future.result() or render(plan.draw))

    with workers.exporting(count) as submit:
        for plan in plans:
            pending.append((plan, begin(plan)))
            while pending and pending[0][1].done():
                yield oldest()
        while pending:
            yield oldest()


def draw_all(plans: Sequence[Plan], progress: Progress = None) -> list[Picture]:
    """A figure that cannot be drawn is warned of, and costs nothing else."""
    count, pictures = min(thread_count() - 1, len(plans) // _FIGURES_FOR_A_WORKER, _MOST_WORKERS), []
    with tracker(progress, "Drawing figures", len(plans)) as advance:
        for picture in _pictures(plans, count):
            pictures.append(picture)
            advance(1)
    if any(picture.images and picture.images.lacks_glyphs for picture in pictures):
        warn("Matplotlib's font lacks some letters of your labels, so the PNG figures show boxes. Use the SVG ones.")
    return pictures
