"""Run NumPyro's NUTS from each mode of a posterior."""

import importlib.util
import time
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.bayes.density import Law
from jaxvbgf.bayes.target import Shape, Target, deviance
from jaxvbgf.errors import InputError
from jaxvbgf.resampling import draws
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.kernels import Kernel, PyTree, fetch
from jaxvbgf.runtime.threads import spans, spread, stop_if_given_up
from jaxvbgf.solver.dense import positive_definite

WARM_UP, PILOT = 150, 100  # iterations; a chain warms up twice
_IN_A_RUN = 256  # iterations, which share a key
_SECONDS_OF_A_CALL = 0.25
_KEYS = "threefry2x32"
_ACCEPTANCE, _DEEPEST_TREE = 0.9, 9
_WIDEST = 1.5  # SD of a coordinate in the first guess, which a flat top would make infinite


def require(library: str) -> None:
    if importlib.util.find_spec(library) is None:
        raise InputError(
            f"A posterior needs {library}, which is not installed. Install it with: pip install 'jaxvbgf[bayes]'"
        )


class Frame(NamedTuple):
    """NUTS runs in coordinates u in which the posterior is roughly round: z = centre + root·u."""

    centre: np.ndarray
    root: np.ndarray


class _Run(NamedTuple):
    """Where a chain stands, and what it is to do next."""

    key: np.ndarray
    u: np.ndarray
    step_size: np.ndarray
    variances: np.ndarray  # the inverse of the mass matrix, which is diagonal
    first: np.ndarray  # 0 to warm up, or else `WARM_UP`


class _Pause(NamedTuple):
    """A run is cut into short calls, so that Ctrl-C is soon answered. Where it is cut changes no draw."""

    resumes: np.ndarray  # one number: whether the run has begun
    state: np.ndarray  # NumPyro's, flattened and padded
    iterations: np.ndarray  # to make before the next pause


def _room_for_state(size: int) -> int:
    return 16 * size + 64


@Kernel
def _advance(law: Law, run: _Run, pause: _Pause, frame: Frame, arrays: PyTree, shape: Shape) -> Array:
    """The state, and then a row for each iteration, all flattened.

    A row has u, the variances, the step size, the deviance, the energy and any divergence.
    """
    from numpyro.infer.hmc import hmc

    @jax.jit
    def potential(u: Array) -> Array:
        return deviance(law, frame.centre + jnp.sum(frame.root * u, axis=1), arrays, shape) / 2

    def add_row(i: Array, carried: tuple[PyTree, Array]) -> tuple[PyTree, Array]:
        state = sample(carried[0])
        adapted, numbers = state.adapt_state, [2 * state.potential_energy, state.energy, state.diverging]
        row = jnp.concatenate([state.z, adapted.inverse_mass_matrix, jnp.stack([adapted.step_size, *numbers])])
        return state, lax.dynamic_update_index_in_dim(carried[1], row, i, 0)

    with jax.numpy_rank_promotion("allow"):
        start, sample = hmc(potential, algo="NUTS")
        settings = {"target_accept_prob": _ACCEPTANCE, "max_tree_depth": _DEEPEST_TREE, "trajectory_length": None}
        key = jax.random.wrap_key_data(jnp.asarray(run.key), impl=_KEYS)
        state = start(
            run.u, WARM_UP, step_size=run.step_size, inverse_mass_matrix=run.variances, rng_key=key, **settings
        )
        begun, restored = _flattened(state._replace(i=run.first.astype(state.i.dtype)))
        state = restored(jnp.where(pause.resumes, pause.state[: len(begun)], begun))
        state, rows = lax.fori_loop(0, pause.iterations, add_row, (state, jnp.zeros((_IN_A_RUN, 2 * len(run.u) + 4))))
        return jnp.append(jnp.pad(_flattened(state)[0], (0, len(pause.state) - len(begun))), rows)


def _flattened(state: PyTree) -> tuple[Array, Callable[[Array], PyTree]]:
    """As floats, which hold its counts and keys exactly; and the way back."""
    leaves, structure = jax.tree.flatten(state)
    is_key = [jnp.issubdtype(jnp.result_type(leaf), jax.dtypes.prng_key) for leaf in leaves]
    leaves = [jax.random.key_data(leaf) if key else jnp.asarray(leaf) for leaf, key in zip(leaves, is_key, strict=True)]

    def restored(flat: Array) -> PyTree:
        found, pieces = [], jnp.split(flat, np.cumsum([leaf.size for leaf in leaves[:-1]]))
        for piece, leaf, key in zip(pieces, leaves, is_key, strict=True):
            piece = piece.reshape(leaf.shape).astype(leaf.dtype)
            found.append(jax.random.wrap_key_data(piece, impl=_KEYS) if key else piece)
        return jax.tree.unflatten(structure, found)

    return jnp.concatenate([leaf.astype(np.float64).ravel() for leaf in leaves]), restored


class _Pace:
    """How many iterations a chain makes in one call."""

    def __init__(self) -> None:
        self.iterations = 1

    def learn(self, iterations: int, seconds: float) -> None:
        """It rises by steps, as iterations differ widely in their cost."""
        affordable = int(_SECONDS_OF_A_CALL * iterations / max(seconds, 1e-6))
        self.iterations = int(np.clip(affordable, 1, min(4 * self.iterations, _IN_A_RUN)))


class Chains(NamedTuple):
    """[chain, draw, ...]."""

    z: np.ndarray
    deviance: np.ndarray
    energy: np.ndarray
    diverged: np.ndarray


def laplace(target: Target, modes: np.ndarray) -> list[Frame]:
    """The normal law that has the curvature of each mode."""
    hessians = target.solver.hessian(modes, np.zeros(len(modes), int), target.evaluate(modes))
    precisions = positive_definite(hessians / 2, np.ones(modes.shape, bool)) + np.eye(modes.shape[1]) / _WIDEST**2
    return [*map(Frame, modes, np.linalg.cholesky(np.linalg.inv(precisions)))]


def run_chains(
    target: Target, frames: list[Frame], homes: np.ndarray, length: int, seed: int, advance: Callable[[int], None]
) -> Chains:
    """Chain i starts in frame `homes[i]`. After a pilot run, the chains of a frame set it anew from their draws."""
    (keys,), size = draws.replicate_keys(seed, slice(0, len(homes))), len(frames[0].centre)

    paces = [_Pace() for _ in homes]

    def rows_of(run: _Run, count: int, frame: Frame, pace: _Pace, device: Device) -> np.ndarray:
        state, rows, done = np.zeros(_room_for_state(size)), np.empty((count, 2 * size + 4)), 0
        while done < count:
            stop_if_given_up()
            iterations, began = min(pace.iterations, count - done), time.monotonic()
            pause = _Pause(np.array(done > 0), state, np.array(iterations, np.int32))
            found = fetch(_advance(device, target.density.law, run, pause, frame, target.density.arrays, target.shape))
            pace.learn(iterations, time.monotonic() - began)
            state = found[: len(state)].copy()
            rows[done : done + iterations] = found[len(state) :].reshape(_IN_A_RUN, -1)[:iterations]
            done += iterations
            stop_if_given_up()
            advance(iterations)
        return rows

    def chain(number: int, stage: int, frame: Frame, z: np.ndarray, length: int, device: Device) -> Chains:
        u, variances, step_size, blocks = np.linalg.solve(frame.root, z - frame.centre), np.ones(size), 0.3, []
        for count, span in enumerate([slice(0, WARM_UP), *spans(length, _IN_A_RUN)]):
            key = draws.stream(keys[[number]], stage, count + 1)[0, -1:].view(np.uint32)
            run = _Run(key, u, np.array(step_size), variances, np.array(WARM_UP if count else 0, np.int32))
            blocks.append(rows_of(run, span.stop - span.start, frame, paces[number], device))
            u, variances, (step_size, *_) = np.split(blocks[-1][-1].copy(), [size, 2 * size])
        rows = np.concatenate(blocks[1:])
        return Chains(frame.centre + rows[:, :size] @ frame.root.T, rows[:, -3], rows[:, -2], rows[:, -1] > 0)

    def all_chains(stage: int, frames: list[Frame], starts: np.ndarray, length: int) -> Chains:
        def work(number: int, device: Device) -> Chains:
            return chain(number, stage, frames[homes[number]], starts[number], length, device)

        return Chains(*map(np.array, zip(*spread(work, range(len(homes)), [target.device], waits=False), strict=True)))

    scatter = draws.normals(keys, 0, size)
    starts = np.array(
        [frames[home].centre + frames[home].root @ offset for home, offset in zip(homes, scatter, strict=True)]
    )
    allowed = np.isfinite(target.evaluate(starts).deviance)
    pilot = all_chains(1, frames, np.where(allowed[:, None], starts, [frames[home].centre for home in homes]), PILOT)
    frames = [_reframed(frame, pilot.z[homes == number]) for number, frame in enumerate(frames)]
    every = target.density.thinning
    found = all_chains(2, frames, pilot.z[:, -1], length * every)
    kept = Chains(*(column[:, every - 1 :: every] for column in found))
    return kept._replace(diverged=found.diverged.reshape(len(homes), length, every).max(axis=2))


def _reframed(frame: Frame, z: np.ndarray) -> Frame:
    """By the covariance within chains [chain, draw, coordinate]. The old frame counts as a few draws for each."""
    deviations = (z - z.mean(axis=1, keepdims=True)).reshape(-1, z.shape[-1])
    trust = 3 * z.shape[-1]
    covariance = (deviations.T @ deviations + trust * frame.root @ frame.root.T) / (len(deviations) + trust)
    return Frame(frame.centre, np.linalg.cholesky(covariance))
