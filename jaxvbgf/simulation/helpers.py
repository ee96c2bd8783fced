"""Run a study's blocks on this machine. Where each data set has its own flags and tables, other processes help.

Most of that work is Python's, which threads cannot share. The results are the same whoever makes them.
"""

import contextlib
import pickle
import queue
from collections.abc import Generator
from concurrent.futures import wait

from jaxvbgf.runtime import blas
from jaxvbgf.runtime.cache import private_folder
from jaxvbgf.runtime.devices import Device, find_devices
from jaxvbgf.runtime.memory import available_bytes
from jaxvbgf.runtime.processes import Worker, answer_each, started
from jaxvbgf.runtime.threads import one_thread, spread, stop_if_given_up, thread_count
from jaxvbgf.simulation.blocks import Block
from jaxvbgf.simulation.kinds import AnyMethod, AnyScenario, Outcome
from jaxvbgf.simulation.one_by_one import OneByOne
from jaxvbgf.simulation.study import Study

_FITS_FOR_A_HELPER = 150  # they take about twice as long as it does to start
_BYTES_OF_A_HELPER = 10**9


def _outcome(request: tuple[AnyMethod, AnyScenario, slice, str | None]) -> Outcome:
    method, scenario, datasets, device = request
    with one_thread(find_devices(device)[0]), blas.single_threaded():
        return method.run(scenario, datasets, device)


def serve() -> None:
    answer_each(_outcome)


def _most_helpers(study: Study, devices: list[Device]) -> int:
    """A helper reads the compiled code from the cache, which never holds a user's own."""
    if not isinstance(study.method, OneByOne) or devices[0].platform != "cpu" or private_folder() is None:
        return 0
    if any(study.method.own_code(study.scenarios)):
        return 0
    return int(min(thread_count() - 1, available_bytes() // _BYTES_OF_A_HELPER))


def _from_helper(helper: Worker, request: tuple) -> Outcome | None:
    """None if it failed. The caller then makes the block itself, and so meets any error itself."""
    try:
        answer = helper.submit(pickle.dumps(request))
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    while not wait([answer], 0.1).done:
        stop_if_given_up()
    return answer.result()  # type: ignore[no-any-return]


def run_here(study: Study, blocks: list[Block], device: str | None) -> Generator[tuple[Block, Outcome], None, None]:
    """The blocks, in order."""
    devices, idle = find_devices(device), queue.SimpleQueue[Worker]()
    fits = len(study.models) * sum(block.stop - block.start for block in blocks)

    def work(block: Block, _: Device) -> tuple[Block, Outcome]:
        scenario = study.scenarios[block.scenario]
        with contextlib.suppress(queue.Empty):
            helper = idle.get_nowait()
            if (outcome := _from_helper(helper, (study.method, scenario, block.datasets, device))) is not None:
                idle.put(helper)
                return block, outcome
        return block, study.method.run(scenario, block.datasets, device)

    with started(__name__, min(_most_helpers(study, devices), fits // _FITS_FOR_A_HELPER)) as helpers:
        for helper in helpers:
            idle.put(helper)
        yield from spread(work, blocks, devices)
