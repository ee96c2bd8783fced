"""Evaluate many curves at many ages. Unlike `pointwise`, this prepares a curve once for a whole line of ages."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.runtime.devices import host
from jaxvbgf.runtime.fusion import computed_once
from jaxvbgf.runtime.indexing import put
from jaxvbgf.runtime.kernels import Kernel, ScalarFunction, bucket, fetch, padded
from jaxvbgf.runtime.threads import spans

AGES_IN_A_LINE = 24  # fewer ages cost as much as these
_LINES_IN_A_PART, _LINES_IN_A_CALL = 16, 768


@Kernel
def _lines(function: ScalarFunction, ages: Array, curves: Array, count: np.int32) -> Array:
    """[line, age], for at least the first `count` lines. `curves` is [line, coordinate]."""

    def line(ages_of_line: Array, curve: Array) -> Array:
        return jax.vmap(lambda age: function(age, *curve))(ages_of_line)  # type: ignore[return-value]

    def add_part(number: Array, out: Array) -> Array:
        first = number * _LINES_IN_A_PART
        ages_and_curves = (
            lax.dynamic_slice_in_dim(a, first, _LINES_IN_A_PART, allow_negative_indices=False) for a in (ages, curves)
        )
        return put(out, computed_once(jax.vmap(line)(*ages_and_curves).astype(np.float64)), first)

    return lax.fori_loop(jnp.int32(0), -(-count // _LINES_IN_A_PART), add_part, jnp.zeros(ages.shape))


def tabulate(function: ScalarFunction, ages: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """[curve, age]: `function(age, *curve)`, of ages [curve or 1, age] and curves [curve, coordinate]."""
    count, width = len(curves), ages.shape[1]
    lines = -(-width // AGES_IN_A_LINE)  # of each curve
    filled = np.empty((len(ages), lines * AGES_IN_A_LINE))
    filled[:, :width], filled[:, width:] = ages, ages[:, -1:]
    cut, out = filled.reshape(-1, AGES_IN_A_LINE), np.empty((count * lines, AGES_IN_A_LINE))
    device = host()
    size = _LINES_IN_A_CALL if device.platform == "cpu" else min(bucket(len(out), 64), _LINES_IN_A_CALL)
    for part in spans(len(out), size):
        numbers = np.arange(part.start, part.stop)
        arrays = (padded(a, size) for a in (cut[numbers % len(cut)], curves[numbers // lines].astype(np.float64)))
        out[part] = fetch(_lines(device, function, *arrays, np.int32(len(numbers))))[: len(numbers)]
    return out.reshape(count, lines * AGES_IN_A_LINE)[:, :width]
