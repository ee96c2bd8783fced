"""Pack fits into calls of the compiled loop, and unpack what it gives. One call may hold several problems."""

import functools
import math
import operator
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from jaxvbgf.caching import cached_property
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.gathering import by_kind, gathered
from jaxvbgf.runtime.kernels import PyTree, aligned, bucket, fetch
from jaxvbgf.runtime.threads import spans, spread, threads_at_hand
from jaxvbgf.solver import dense_loop
from jaxvbgf.solver.dense_loop import REPORTED, Function, Problems, Program, Queue, Rules

STRICT = 1e-9  # the gain in deviance at which a search for modes stops, where curvature is to be measured
NUMBERS_IN_A_CALL = 2**20
_MOST_FITS, _MOST_PROBLEMS = 512, 32  # in a call on a CPU
_WIDER_ON_AN_ACCELERATOR = 32  # times
_WORK_IN_A_CALL = 2**19  # fits times the work of a point: about a tenth of a second
_WORTH_SHARING = 2**13  # likewise: less takes no longer than to start threads


def room_for(coordinates: int) -> int:
    """With padding, so that problems of about one size share their compiled code."""
    return max(-(-coordinates // 4) * 4, 8)


def _that_fit(numbers_in_each: int, most: int) -> int:
    """How many a call holds: a power of two."""
    return min(max(2 ** (NUMBERS_IN_A_CALL // max(numbers_in_each, 1)).bit_length() // 2, 1), most)


@dataclass(frozen=True, eq=False)
class Boxed:
    """A deviance over several data sets, and the box that it is minimised in.

    The points that its function is given are padded to `room_for` their coordinates.
    """

    function: Function
    arrays: PyTree  # what all data sets share
    drawn: PyTree  # each array has a row for each data set
    lower: np.ndarray
    upper: np.ndarray
    metric: np.ndarray  # as in `Problems`
    devices: Sequence[Device]
    work_of_a_point: int  # about how many terms an evaluation sums
    mode_count: int = 0
    tolerance_of_modes: float = STRICT

    @property
    def room(self) -> int:
        return room_for(len(self.lower))

    @cached_property
    def is_drawn_on_device(self) -> bool:
        """Its data sets then already have `rows_for` them."""
        return any(isinstance(array, jax.Array) for array in jax.tree.leaves(self.drawn))

    @cached_property
    def shapes(self) -> Hashable:
        """All that its compiled code depends on, but its function."""
        (arrays, layout), drawn = jax.tree.flatten(self.arrays), jax.tree.leaves(self.drawn)
        of_data = tuple(array.shape[1:] for array in drawn)
        return layout, tuple(array.shape for array in arrays), of_data, self.room, self.mode_count

    # What a call holds follows from those shapes alone, so that searches and bootstraps share their compiled code.

    @cached_property
    def _capacity(self) -> int:
        """How many fits, and how many data sets, on a CPU."""
        of_data = sum(math.prod(array.shape[1:]) for array in jax.tree.leaves(self.drawn))
        return _that_fit(of_data + self.room**2 + 2 * self.mode_count, _MOST_FITS)

    @cached_property
    def most_problems(self) -> int:
        return _that_fit(8 * (sum(array.size for array in jax.tree.leaves(self.arrays)) + self.room**2), _MOST_PROBLEMS)

    def rows_for(self, count: int, device: Device) -> int:
        """The length of a call's arrays. An accelerator steps every row, so there it rises with the need."""
        if device.platform == "cpu":
            return self._capacity
        return min(bucket(count, 16), _WIDER_ON_AN_ACCELERATOR * self._capacity)

    def in_a_call(self, count: int) -> int:
        """How many of so many fits to give each call, so that calls are short and all threads have one."""
        if self.devices[0].platform != "cpu":
            return _WIDER_ON_AN_ACCELERATOR * self._capacity
        most = max(min(self._capacity, _WORK_IN_A_CALL // self.work_of_a_point), 1)
        threads = threads_at_hand() if count * self.work_of_a_point > _WORTH_SHARING else 1
        calls = -(-count // (most * threads)) * threads
        return max(-(-count // max(calls, 1)), 1)

    @cached_property
    def as_a_problem(self) -> Problems:
        """Its one row."""
        size = len(self.lower)
        lower, upper, metric = np.zeros(self.room), np.zeros(self.room), np.eye(self.room)
        lower[:size], upper[:size], metric[:size, :size] = self.lower, self.upper, self.metric
        problem = Problems(self.arrays, lower, upper, metric, np.array(size, np.int32))
        return jax.tree.map(lambda array: np.asarray(array)[None], problem)  # type: ignore[no-any-return]


class Fits(NamedTuple):
    """A row for each."""

    x: np.ndarray
    sets: np.ndarray
    pinned: np.ndarray
    damping: np.ndarray
    modes: np.ndarray  # these two may have one row for all
    curvature: np.ndarray

    def take(self, rows: slice) -> "Fits":
        guesses = (one if len(one) == 1 else one[rows] for one in (self.modes, self.curvature))
        return Fits(self.x[rows], self.sets[rows], self.pinned[rows], self.damping[rows], *guesses)


class Ended(NamedTuple):
    """A row for each fit."""

    deviance: np.ndarray
    status: np.ndarray
    steps: np.ndarray
    damping: np.ndarray
    x: np.ndarray
    gradient: np.ndarray  # where each was last evaluated
    modes: np.ndarray


class _Request(NamedTuple):
    boxed: Boxed
    fits: Fits
    rules: Rules


def _in_rows(each: Sequence[np.ndarray], rows: int, *shape: int) -> np.ndarray:
    """One below another, as the first of so many rows, filled up to a shape with zeros. Spare rows are never read."""
    if len(each) == 1 and len(each[0]) == rows and not shape:
        return np.ascontiguousarray(each[0])
    out, first = aligned((rows, *(shape or each[0].shape[1:])), each[0].dtype), 0
    if shape:
        out[: sum(map(len, each))] = 0
    for values in each:
        out[(slice(first, first + len(values)), *map(slice, values.shape[1:]))] = values
        first += len(values)
    return out


def _arguments(requests: Sequence[_Request], device: Device) -> tuple[Program, Queue, PyTree, Problems, Rules]:
    """Of one call."""
    boxed, _, rules = requests[0]
    count, at_once = sum(len(request.fits.x) for request in requests), device.platform != "cpu"
    rows, room = boxed.rows_for(count, device), boxed.room
    drawn, sets, guesses, modes, curvatures = [], [], [], [], []
    sets_before, guesses_before = 0, 0
    for one, fits, _ in requests:
        if one.is_drawn_on_device:  # it has the call to itself
            drawn.append(one.drawn)
            sets.append(fits.sets)
        else:
            used, places = np.unique(fits.sets, return_inverse=True)
            are_the_first = not len(used) or used[-1] == len(used) - 1  # and so need no copy
            drawn.append(jax.tree.map(operator.itemgetter(slice(len(used)) if are_the_first else used), one.drawn))
            sets.append(sets_before + places)
            sets_before += len(used)
        own = max(len(fits.modes), len(fits.curvature))
        guesses.append(guesses_before + np.arange(len(fits.x)) % own)
        guesses_before += own
        modes.append(np.broadcast_to(fits.modes, (own, one.mode_count)))
        curvatures.append(np.broadcast_to(fits.curvature, (own, *one.metric.shape)))

    def numbers(each: Sequence[np.ndarray]) -> np.ndarray:
        return _in_rows([np.concatenate(each).astype(np.int32)], rows)

    queue = Queue(
        starts=_in_rows([request.fits.x for request in requests], rows, room),
        pinned=_in_rows([1.0 * request.fits.pinned for request in requests], rows, room),
        damping=_in_rows([request.fits.damping for request in requests], rows),
        problems=numbers([np.full(len(request.fits.x), number) for number, request in enumerate(requests)]),
        sets=numbers(sets),
        guesses=numbers(guesses),
        modes=_in_rows(modes, rows),
        curvature=_in_rows(curvatures, rows, room, room),
        length=np.array(count, np.int32),
    )
    data = drawn[0] if boxed.is_drawn_on_device else jax.tree.map(lambda *each: _in_rows(each, rows), *drawn)
    most = 1 if at_once and len(requests) == 1 else boxed.most_problems
    problems = jax.tree.map(lambda *each: _in_rows(each, most), *(request.boxed.as_a_problem for request in requests))
    return Program(boxed.function, at_once), queue, data, problems, rules


def _calls(requests: Sequence[_Request]) -> Iterator[list[tuple[int, _Request]]]:
    """Of requests that can share a kernel: each call's pieces of them, with their numbers."""
    boxed, call = requests[0].boxed, list[tuple[int, _Request]]()
    most = boxed.in_a_call(sum(len(request.fits.x) for request in requests))
    for number, request in enumerate(requests):
        for rows in spans(len(request.fits.x), most) or [slice(0, 0)]:
            is_full = sum(len(piece.fits.x) for _, piece in call) + rows.stop - rows.start > most
            if call and (is_full or len(call) == min(boxed.most_problems, most)):
                yield call
                call = []
            call.append((number, request._replace(fits=request.fits.take(rows))))
    yield call


def _rows_of_alike(requests: Sequence[_Request]) -> list[np.ndarray]:
    def work(call: list[tuple[int, _Request]], device: Device) -> list[tuple[int, np.ndarray]]:
        numbers, pieces = zip(*call, strict=True)
        rows = fetch(dense_loop.solve_queue(device, *_arguments(pieces, device)))
        ends = np.cumsum([len(piece.fits.x) for piece in pieces])
        return list(zip(numbers, np.split(rows, ends)[:-1], strict=True))

    found: list[list[np.ndarray]] = [[] for _ in requests]
    for pieces in spread(work, _calls(requests), requests[0].boxed.devices):
        for number, rows in pieces:
            found[number].append(rows)
    return [*map(np.concatenate, found)]


def _rows_of(requests: list[_Request]) -> list[np.ndarray]:
    """The kernel's, for each request."""
    if len(requests) == 1:
        return _rows_of_alike(requests)
    kinds = [(boxed.function, boxed.shapes, rules, boxed.devices) for boxed, _, rules in requests]
    return by_kind(_rows_of_alike, requests, kinds)


def _request(boxed: Boxed, fits: Fits, tolerance: float, max_steps: int, *, guided: bool) -> _Request:
    rules = Rules(np.float64(tolerance), np.float64(boxed.tolerance_of_modes), np.int32(max_steps), np.bool(guided))
    return _Request(boxed, fits, rules)


def through_the_loop(boxed: Boxed, fits: Fits, tolerance: float, max_steps: int, *, guided: bool) -> Ended:
    """The last three are as in `Rules`. The fits of analyses that run in step share their calls."""
    request = _request(boxed, fits, tolerance, max_steps, guided=guided)
    rows = _rows_of([request])[0] if boxed.is_drawn_on_device else gathered(_rows_of, request)
    (deviance, status, steps, damping), rest = rows[:, : len(REPORTED)].T, rows[:, len(REPORTED) :]
    x, gradient, modes = np.hsplit(rest, [boxed.room, 2 * boxed.room])
    size = len(boxed.lower)
    return Ended(
        deviance, status.astype(np.int8), steps.astype(np.int32), damping, x[:, :size], gradient[:, :size], modes
    )


def compile_for(boxed: Boxed) -> Callable[[], object] | None:
    """What would have its loop ready, by giving that no fits. None if it is, or if its shapes are not yet known."""
    none = np.empty((0, len(boxed.lower)))
    fits = Fits(none, np.empty(0, int), none, np.empty(0), np.zeros((1, boxed.mode_count)), boxed.metric[None])
    device = boxed.devices[0]
    arguments = _arguments([_request(boxed, fits, 0, 0, guided=False)], device)
    if device.platform != "cpu" or dense_loop.solve_queue.is_ready(device, *arguments):
        return None
    return functools.partial(dense_loop.solve_queue, device, *arguments)
