"""Run a study's blocks on Dask distributed. Designs and results travel by message: no disk is shared."""

import contextlib
import functools
import itertools
import uuid
from collections.abc import Iterator
from typing import Any

from jaxvbgf.errors import InputError
from jaxvbgf.runtime.devices import find_devices
from jaxvbgf.runtime.threads import one_thread
from jaxvbgf.simulation.blocks import Block, Outcome, run_block
from jaxvbgf.simulation.study import Method, Scenario, Study
from jaxvbgf.version import __version__


@contextlib.contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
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
    with client:
        yield client


def _on_worker(version: str, method: Method, scenario: Scenario, block: Block, device: str | None) -> Outcome:
    if version != __version__:
        raise InputError(f"A worker has jaxvbgf {__version__}, and this machine {version}. Install the same on both.")
    with one_thread(find_devices(device)[0]):  # Dask decides how many blocks run at once
        return run_block(method, scenario, block, device)


def run_remotely(client: Any, study: Study, blocks: list[Block], device: str | None) -> Iterator[tuple[Block, Outcome]]:
    """Blocks as they finish. Dask itself runs again those that a lost worker held."""
    from distributed import as_completed

    waiting, finished = iter(blocks), as_completed(loop=client.loop)
    running: dict[Any, Block] = {}

    def top_up() -> None:
        room = 4 * max(sum(client.nthreads().values()), 4) - len(running)
        for block in itertools.islice(waiting, max(room, 0)):
            arguments = __version__, study.method, study.scenarios[block.scenario], block, device
            # As one opaque value, so that Dask does not look inside for tasks of its own.
            future = client.submit(functools.partial(_on_worker, *arguments), key=f"jaxvbgf-{uuid.uuid4().hex}")
            running[future] = block
            finished.add(future)

    try:
        top_up()
        for future in finished:
            yield running[future], future.result()
            del running[future]
            future.release()
            top_up()
    finally:
        with contextlib.suppress(OSError):
            client.cancel(list(running))
