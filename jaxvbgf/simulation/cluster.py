"""Run a study's blocks on Dask distributed. Designs and results travel by message: no disk is shared."""

import contextlib
import functools
import itertools
import logging
import queue
import uuid
from collections.abc import Collection, Generator, Iterator
from concurrent.futures import CancelledError
from typing import TYPE_CHECKING

from jaxvbgf.errors import InputError, warn
from jaxvbgf.runtime.devices import find_devices
from jaxvbgf.runtime.threads import one_thread
from jaxvbgf.simulation.blocks import Block
from jaxvbgf.simulation.kinds import AnyMethod, AnyScenario, Outcome
from jaxvbgf.simulation.study import Study
from jaxvbgf.version import __version__

if TYPE_CHECKING:
    from distributed import Client, Future

PATIENCE = 5.0  # seconds without a result, after which we ask the scheduler why
_RESUMES = "With --out (out= in Python), the finished blocks are saved, and the same command resumes."


@contextlib.contextmanager
def _quiet_once_lost(client: "Client") -> Iterator[None]:
    """Dask logs tracebacks while it tries to reach a lost scheduler. We tell of the loss in a sentence instead."""
    logger = logging.getLogger("distributed.client")

    def while_connected(_: logging.LogRecord) -> bool:
        return client.status == "running"

    logger.addFilter(while_connected)
    try:
        yield
    finally:
        logger.removeFilter(while_connected)


@contextlib.contextmanager
def connected(scheduler: "str | Client") -> Iterator["Client"]:
    """The user's own client, or one to an address that is closed afterwards."""
    if not isinstance(scheduler, str):
        if not hasattr(scheduler, "submit") or not hasattr(scheduler, "nthreads"):
            raise InputError(f"The scheduler is {scheduler!r}. Give an address, or a dask.distributed.Client.")
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Add the extra jaxvbgf[cluster] with: pip install 'dask[distributed]'"
        ) from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Check the address, and that it is running."
        ) from None
    with _quiet_once_lost(client), client:
        yield client


def _on_worker(version: str, method: AnyMethod, scenario: AnyScenario, block: Block, device: str | None) -> Outcome:
    if version != __version__:
        raise InputError(f"A worker has jaxvbgf {__version__}, and this machine {version}. Install the same on both.")
    with one_thread(find_devices(device)[0]):  # Dask decides how many blocks run at once
        return method.run(scenario, block.datasets, device)


def _why_waiting(client: "Client", keys: Collection[object]) -> str | None:
    """What keeps the workers from these tasks, or None if one of them is running."""
    if client.status != "running" or client.scheduler is None:
        raise ConnectionError
    workers = client.sync(client.scheduler.identity)["workers"]
    if not workers:
        return f"a worker, as the Dask scheduler has none. Start one with: dask worker {client.scheduler.address}"
    if all(worker.get("status") == "paused" for worker in workers.values()):
        return "a Dask worker to resume: all have paused for want of memory. Give them a higher --memory-limit."
    if not any(key in keys for tasks in client.processing().values() for key in tasks):
        return "a Dask worker that can take the work: all are busy with other work, or lack a resource asked for."
    return None


def _run(client: "Client", study: Study, blocks: list[Block], device: str | None) -> Iterator[tuple[Block, Outcome]]:
    unsent = iter(blocks)
    running: dict[Future, Block] = {}
    finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
    last_reason = None

    def top_up() -> None:
        room = 4 * max(sum(client.nthreads().values()), 4) - len(running)
        for block in itertools.islice(unsent, max(room, 0)):
            arguments = __version__, study.method, study.scenarios[block.scenario], block, device
            # As one opaque value, so that Dask does not look inside for tasks of its own.
            # A lambda makes it use cloudpickle, which also sends the modules that lie beside a user's file.
            task = functools.partial(lambda *given: _on_worker(*given), *arguments)
            future = client.submit(task, key=f"jaxvbgf-{uuid.uuid4().hex}")
            running[future] = block
            future.add_done_callback(finished.put)

    try:
        top_up()
        while running:
            try:
                future = finished.get(timeout=PATIENCE)
            except queue.Empty:
                reason = _why_waiting(client, {future.key for future in running})
                if reason and reason != last_reason and finished.empty():
                    warn(f"Waiting for {reason}")
                    last_reason = reason
                continue
            last_reason = None
            yield running[future], future.result()
            del running[future]
            future.release()
            top_up()
    finally:
        if running and client.status == "running":
            with contextlib.suppress(OSError):
                client.cancel(list(running))


def run_remotely(
    client: "Client", study: Study, blocks: list[Block], device: str | None
) -> Generator[tuple[Block, Outcome], None, None]:
    """Blocks as they finish. Dask itself runs again those that a lost worker held."""
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    address = getattr(client.scheduler, "address", "its address")
    try:
        yield from _run(client, study, blocks, device)
    except KilledWorker:
        raise RuntimeError(
            f"Each Dask worker that took one block died, most likely for want of memory. Give them more. {_RESUMES}"
        ) from None
    except Exception as error:
        # Dask shows a lost connection as one of several errors, depending on what it was doing at the time.
        if isinstance(error, CancelledError | CommClosedError | ConnectionError) or client.status != "running":
            raise ConnectionError(
                f"Lost the Dask scheduler at {address}, or it cancelled the work. {_RESUMES}"
            ) from None
        raise
