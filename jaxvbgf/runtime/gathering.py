"""Run several analyses in step, so that what each would ask of a kernel is asked once for all of them.

Each is written for one data set, and knows nothing of the others. It has a thread, but only one runs at a time. When it
comes to a call that can be `gathered`, it waits there. Once all are waiting or done, their calls are made as one batch.
"""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

from jaxvbgf.runtime import blas
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.threads import one_thread, signal_to_stop

Request = TypeVar("Request")
Result = TypeVar("Result")

_member = threading.local()


class _Waiting(NamedTuple):
    serve: Callable[[list[Any]], Sequence[Any]]
    request: Any
    answer: Future


class _Gathering:
    def __init__(self, members: int) -> None:
        self.turn, self.unfinished = threading.Lock(), members
        self.waiting: dict[int, _Waiting] = {}

    def serve_if_all_wait(self) -> None:
        """In the order of the members, whatever the order in which they came."""
        if len(self.waiting) < self.unfinished:
            return
        waiting, self.waiting = [one for _, one in sorted(self.waiting.items())], {}
        _member.gathering = None  # what a batch itself asks for is not gathered
        for serve in dict.fromkeys(one.serve for one in waiting):
            alike = [one for one in waiting if one.serve is serve]
            try:
                answers = serve([one.request for one in alike])
            except BaseException as error:  # each member raises it, and none is left waiting
                for one in alike:
                    one.answer.set_exception(error)
            else:
                for one, answer in zip(alike, answers, strict=True):
                    one.answer.set_result(answer)
        _member.gathering = self


def gathered(serve: Callable[[list[Request]], Sequence[Result]], request: Request) -> Result:
    """The answer to one request. `serve` answers any number, and is given those of all that run `in_step`."""
    gathering: _Gathering | None = getattr(_member, "gathering", None)
    if gathering is None:
        return serve([request])[0]
    answer = Future[Result]()
    gathering.waiting[_member.number] = _Waiting(serve, request, answer)
    gathering.serve_if_all_wait()
    gathering.turn.release()
    try:
        return answer.result()
    finally:
        gathering.turn.acquire()


def by_kind(
    serve: Callable[[list[Request]], Sequence[Result]], requests: Sequence[Request], kinds: Sequence[object]
) -> list[Result]:
    """The answers to some requests, of which those of equal kinds are served together. A kind need not be hashable."""
    firsts, found = [*map(kinds.index, kinds)], dict[int, Result]()
    for first in dict.fromkeys(firsts):
        numbers = [number for number, same in enumerate(firsts) if same == first]
        found |= zip(numbers, serve([requests[number] for number in numbers]), strict=True)
    return [found[number] for number in range(len(requests))]


def in_step(work: Callable[[int], Result], count: int, device: Device) -> list[Result]:
    """`work` of each number below `count`, on one core."""
    if count < 2:
        return [*map(work, range(count))]
    gathering = _Gathering(count)

    def member(number: int) -> Result:
        with one_thread(device, stop), gathering.turn:
            _member.gathering, _member.number = gathering, number
            try:
                return work(number)
            finally:
                gathering.unfinished -= 1
                gathering.serve_if_all_wait()
                _member.gathering = None

    with ThreadPoolExecutor(count, "jaxvbgf") as pool, blas.single_threaded(), signal_to_stop() as stop:
        with gathering.turn:  # none starts before all have their threads
            members = [pool.submit(member, number) for number in range(count)]
        return [one.result() for one in members]
