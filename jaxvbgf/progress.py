"""A progress bar on standard error, which appears only once a run has proved long."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any

# None: a bar in a terminal or notebook. True: a bar anywhere. False: none. A function gets (done, total).
Progress = bool | Callable[[int, int], None] | None

_PATIENCE = 1.0  # seconds


def _open_bar(progress: Progress) -> Any:
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    return bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
        bars.TextColumn("left"),
        console=console,
        transient=progress is None,
        redirect_stdout=False,
        disable=progress is None and not (console.is_terminal or console.is_jupyter),
    )


@contextlib.contextmanager
def tracker(progress: Progress, label: str, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each amount of work finished."""
    began, bar = time.monotonic(), None

    with contextlib.ExitStack() as stack:

        def advance(amount: int) -> None:
            nonlocal bar, done
            done += amount
            if callable(progress):
                progress(done, total)
            elif bar is not None:
                bar.advance(bar.task_ids[0], amount)
            elif progress is not False and done < total and time.monotonic() - began > _PATIENCE:
                bar = _open_bar(progress)
                bar.add_task(label, total=total, completed=done)
                if not bar.disable:
                    stack.enter_context(bar)

        yield advance
