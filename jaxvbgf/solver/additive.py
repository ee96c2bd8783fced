"""The solver's objective for any deviance that is a sum over observations, differentiated automatically."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from jaxvbgf.solver.observations import Block, Entries, Observations, Point, products, symmetric
from jaxvbgf.solver.step import Quadratic


@dataclass(frozen=True)
class Additive:
    """The curvature is the sum of the products of the observations' scores (Berndt, Hall, Hall and Hausman 1974).

    The cost is the equivalent RSS, which is not finite where the deviance is above 700 for each observation.
    """

    term: Callable[[Point, Block], Array]  # the deviance of an observation
    columns: tuple[str, ...]  # that it reads. The column "copies" says how often each observation counts.
    moving: int

    def of_one(self, *values: Array) -> Array:
        """`term`, of an observation's columns followed by the point."""
        return self.term(values[len(self.columns) :], dict(zip(self.columns, values, strict=False)))

    def linearise(self, x: Array, observations: Observations) -> tuple[Array, Quadratic]:
        def terms_at(point: Point) -> Callable[[Block], tuple[Entries, Array]]:
            def terms(block: Block) -> tuple[Entries, Array]:
                copies = block["copies"]
                each = [jnp.broadcast_to(coordinate, copies.shape) for coordinate in point]
                deviance, pull_back = jax.vjp(lambda *point: self.term(point, block), *each)
                scores = pull_back(jnp.full_like(deviance, -0.5))
                return products(copies, [*scores, jnp.ones_like(copies)]), copies * deviance

            return terms

        gram, deviance = observations.total(x, terms_at)
        summed = Quadratic.of(symmetric(gram))  # whose cost is the number of observations
        return x, summed.times(jnp.exp(deviance / summed.cost - 1) / (2 * math.pi))
