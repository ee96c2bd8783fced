"""Run NumPyro's NUTS from each mode of a posterior."""

import importlib.util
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
from jaxvbgf.runtime.threads import spans, spread
from jaxvbgf.solver.dense import positive_definite

WARM_UP, PILOT = 150, 100  # iterations; a chain warms up twice
_IN_A_CALL = 256  # iterations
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
    iterations: np.ndarray


@Kernel
def _advance(law: Law, run: _Run, frame: Frame, arrays: PyTree, shape: Shape) -> Array:
    """A row for each iteration: u, the variances, the step size, the deviance, the energy and any divergence."""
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
        key = jax.random.wrap_key_data(jnp.asarray(run.key), impl="threefry2x32")
        state = start(
            run.u, WARM_UP, step_size=run.step_size, inverse_mass_matrix=run.variances, rng_key=key, **settings
        )
        rows = jnp.zeros((_IN_A_CALL, 2 * len(run.u) + 4))
        return lax.fori_loop(0, run.iterations, add_row, (state._replace(i=run.first.astype(state.i.dtype)), rows))[1]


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

    def chain(number: int, stage: int, frame: Frame, z: np.ndarray, length: int, device: Device) -> Chains:
        run, blocks = (
            _Run(keys, np.linalg.solve(frame.root, z - frame.centre), np.array(0.3), np.ones(size), *np.zeros(2)),
            [],
        )
        for call, span in enumerate([slice(0, WARM_UP), *spans(length, _IN_A_CALL)]):
            key, count = draws.stream(keys[[number]], stage, call + 1)[0, -1:].view(np.uint32), span.stop - span.start
            run = run._replace(key=key, first=np.int32(WARM_UP * bool(call)), iterations=np.int32(count))  # type: ignore[arg-type]
            blocks.append(
                fetch(_advance(device, target.density.law, run, frame, target.density.arrays, target.shape))[:count]
            )
            u, variances, (step_size, *_) = np.split(blocks[-1][-1].copy(), [size, 2 * size])
            run = run._replace(u=u, variances=variances, step_size=np.array(step_size))
            advance(count)
        rows = np.concatenate(blocks[1:])
        return Chains(frame.centre + rows[:, :size] @ frame.root.T, rows[:, -3], rows[:, -2], rows[:, -1] > 0)

    def all_chains(stage: int, frames: list[Frame], starts: np.ndarray, length: int) -> Chains:
        def work(number: int, device: Device) -> Chains:
            return chain(number, stage, frames[homes[number]], starts[number], length, device)

        return Chains(*map(np.array, zip(*spread(work, range(len(homes)), [target.device]), strict=True)))

    scatter = draws.normals(keys, 0, size)
    starts = np.array([frames[home].centre + frames[home].root @ own for home, own in zip(homes, scatter, strict=True)])
    allowed = np.isfinite(target.evaluate(starts).deviance)
    pilot = all_chains(1, frames, np.where(allowed[:, None], starts, [frames[home].centre for home in homes]), PILOT)
    frames = [_reframed(frame, pilot.z[homes == number]) for number, frame in enumerate(frames)]
    every = target.density.thinning
    found = all_chains(2, frames, pilot.z[:, -1], length * every)
    kept = Chains(*(own[:, every - 1 :: every] for own in found))
    return kept._replace(diverged=found.diverged.reshape(len(homes), length, every).max(axis=2))


def _reframed(frame: Frame, z: np.ndarray) -> Frame:
    """By the covariance within chains [chain, draw, coordinate]. The old frame counts as a few draws for each."""
    deviations = (z - z.mean(axis=1, keepdims=True)).reshape(-1, z.shape[-1])
    trust = 3 * z.shape[-1]
    covariance = (deviations.T @ deviations + trust * frame.root @ frame.root.T) / (len(deviations) + trust)
    return Frame(frame.centre, np.linalg.cholesky(covariance))
