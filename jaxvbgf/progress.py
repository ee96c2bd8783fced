"""A progress bar on standard error, which appears once a run has proved long, or has to compile."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import rich.progress

# None: a bar in a terminal or notebook. True: a bar anywhere. False: none. A function gets (done, total).
Progress = bool | Callable[[int, int], None] | None
Notify = Callable[[str], None]  # gets each note about what was guessed or chosen

_PATIENCE = 1.0  # seconds

_lock = threading.RLock()  # any thread may compile
_under_way: list["_Bar"] = []
_compilations = 0  # under way


class _Bar:
    def __init__(self, label: str, total: int, done: int, *, anywhere: bool) -> None:
        self.label, self.total, self.done, self.anywhere = label, total, done, anywhere
        self.began = time.monotonic()
        self.display: rich.progress.Progress | None = None

    def _open(self) -> "rich.progress.Progress":
        from rich import progress as bars
        from rich.console import Console

        console = Console(stderr=True)
        display = bars.Progress(
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            bars.TimeRemainingColumn(),
            bars.TextColumn("left"),
            console=console,
            transient=not self.anywhere,
            redirect_stdout=False,
            disable=not (self.anywhere or console.is_terminal or console.is_jupyter),
        )
        display.add_task(self.label, total=self.total, completed=self.done)
        if not display.disable:
            display.start()
        return display

    def update(self, amount: int = 0) -> None:
        with _lock:
            self.done += amount
            proved_long = time.monotonic() - self.began > _PATIENCE
            if self.display is None and self.done < self.total and (proved_long or _compilations):
                self.display = self._open()
            if self.display:
                label = f"{self.label} (compiling)" if _compilations else self.label
                self.display.update(self.display.task_ids[0], completed=self.done, description=label)

    def close(self) -> None:
        with _lock:
            _under_way.remove(self)
            if self.display and not self.display.disable:
                self.display.stop()


def _count_compilations(change: int) -> None:
    global _compilations
    with _lock:
        _compilations += change
        if _under_way:
            _under_way[0].update()


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Meanwhile the bar of the run that is under way says so."""
    _count_compilations(+1)
    try:
        yield
    finally:
        _count_compilations(-1)


@contextlib.contextmanager
def tracker(progress: Progress, label: str, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each amount of work finished."""

    def advance(amount: int) -> None:
        nonlocal done
        done += amount
        if callable(progress):
            progress(done, total)

    if callable(progress) or progress is False:
        yield advance
        return
    with contextlib.closing(_Bar(label, total, done, anywhere=progress is not None)) as bar:
        _under_way.append(bar)
        yield bar.update
