"""Random numbers that depend only on (seed, replicate, fish).

The generator is SplitMix64 (Steele, Lea and Flood 2014), used as a counter: any draw can be computed
alone, the same in NumPy and in JAX.
"""

from typing import TypeVar

import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxvbgf.errors import whole_number
from jaxvbgf.runtime import elementary
from jaxvbgf.runtime.fusion import computed_once

SEED = 1  # where the user gives none
Bits = TypeVar("Bits", Array, np.ndarray)

_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))  # each shifts by so many bits, and then multiplies
_HALF = np.uint64(32)


def check_seed(seed: object, called: str = "The seed") -> int:
    return whole_number(called, seed, 0, 2**64 - 1)


def _distance(counter: Bits) -> Bits:
    return (counter.astype(np.uint64) + np.uint64(1)) * _GAMMA


def bits(key: Bits, counter: Bits) -> Bits:
    """Number `counter` of the stream that starts at `key`, as uint64. One of the two is an array."""
    z = key + _distance(counter)
    for shift, factor in _ROUNDS:
        z = (z ^ (z >> np.uint64(shift))) * np.uint64(factor)
    return z ^ (z >> np.uint64(31))


def pick(random: Bits, size: Bits | np.integer) -> Bits:
    """An index below `size`. No index is favoured by more than size/2³²."""
    return (((random >> _HALF) * size.astype(np.uint64)) >> _HALF).astype(np.int32)


def halves(number: Array) -> tuple[Array, Array]:
    """The high and the low 32 bits."""
    return (number >> _HALF).astype(np.uint32), number.astype(np.uint32)


def _high_product(left: Array, right: Array | np.uint32) -> Array:
    high, _ = halves(left.astype(np.uint64) * right.astype(np.uint64))
    return high


def pick_by_halves(key: tuple[Array, Array], counter: Array, size: Array) -> Array:
    """`pick(bits(key, counter), size)` from the key's `halves`, in the 32-bit arithmetic that all vectors have."""
    (key_high, key_low), (far_high, far_low) = key, halves(_distance(counter))
    low = key_low + far_low
    high = key_high + far_high + (low < far_low)
    for shift, factor in _ROUNDS:
        high, low = high ^ (high >> shift), low ^ (low >> shift) ^ (high << (32 - shift))
        factor_high, factor_low = map(np.uint32, divmod(factor, 2**32))
        high, low = _high_product(low, factor_low) + low * factor_high + high * factor_low, low * factor_low
    return _high_product(high ^ (high >> 31), size)


def stream(keys: np.ndarray, number: int, count: int) -> np.ndarray:
    """[key, draw]: the first bits of one of each key's independent streams."""
    return bits(bits(keys, np.array([number]))[:, None], np.arange(count))


def uniform(random: np.ndarray) -> np.ndarray:
    """Strictly between 0 and 1."""
    return ((random >> np.uint64(12)) + 0.5) * 2.0**-52


def surviving(share: np.ndarray, low: float, high: float, mortality: float) -> np.ndarray:
    """Times from `low` to `high`, for uniform shares. They thin out at that rate of mortality."""
    if not mortality:
        return low + share * (high - low)
    return low - np.log1p(share * np.expm1(-mortality * (high - low))) / mortality


def normal(random: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    return ndtri(uniform(random))


def traced_normal(random: Array) -> Array:
    """`normal` inside a kernel."""
    one_to_two = lax.bitcast_convert_type((random >> np.uint64(12)) | np.float64(1).view(np.uint64), np.float64)
    return elementary.normal_quantile(computed_once((one_to_two - 1) + 2.0**-53))


def replicate_keys(seeds: ArrayLike, replicates: slice) -> np.ndarray:
    """[seed, replicate]: where each replicate's own stream starts."""
    scrambled = bits(np.array(seeds, np.uint64).reshape(-1, 1), np.zeros(1))
    return bits(scrambled, np.arange(replicates.start, replicates.stop))


def jackknife_groups(units: np.ndarray, most: int = 2000) -> np.ndarray:
    """What a jackknife leaves out in turn: the units themselves, or if they are too many, random groups of them."""
    return units if units.max() < most else (np.random.default_rng(0).permutation(units.max() + 1) % most)[units]


def tally(keys: np.ndarray, first: np.ndarray, choices: np.ndarray, items: int | None = None) -> np.ndarray:
    """[replicate, item]: how often each item comes up, when draw i is among `choices[i]` items from `first[i]` on.

    By default there are as many items as draws.
    """
    count = len(first) if items is None else items
    chosen = first + pick(bits(keys[:, None], np.arange(len(first))), choices)
    counts = np.bincount((chosen + count * np.arange(len(keys))[:, None]).ravel(), minlength=count * len(keys))
    return counts.reshape(len(keys), count)


def one_fewer_in_each(keys: np.ndarray, stratum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A `tally` in which each stratum draws one item fewer than it has, or its only one; and how many each drew.

    Once it is scaled back up, that gives an unbiased variance (Rao and Wu's rescaling). Strata are numbered from 0.
    """
    sizes = np.bincount(stratum)
    drawn, first = np.maximum(sizes - 1, 1), np.cumsum(sizes) - sizes
    in_order_of_stratum = tally(keys, first.repeat(drawn), sizes.repeat(drawn), len(stratum))
    return in_order_of_stratum.take(np.argsort(np.argsort(stratum, kind="stable")), axis=1), drawn


def uniforms(keys: np.ndarray, number: int, count: int) -> np.ndarray:
    """[key, draw], from a `stream`."""
    return uniform(stream(keys, number, count))


def normals(keys: np.ndarray, number: int, count: int) -> np.ndarray:
    """[key, draw], from a `stream`."""
    return normal(stream(keys, number, count))


def gamma(keys: np.ndarray, number: int, shapes: np.ndarray) -> np.ndarray:
    """[key, ...]: a draw from the gamma law of each shape, from a `stream`. That of shape 0 is 0."""
    from scipy.special import gammaincinv

    shares = uniforms(keys, number, shapes.size).reshape(-1, *shapes.shape)
    return np.where(shapes > 0, gammaincinv(np.maximum(shapes, 1e-9), shares), 0)
