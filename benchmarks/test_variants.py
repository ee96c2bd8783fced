"""The pauly bootstrap at site 4 with each kind of resampling, log-normal error and a user's own model."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax import Array

import jaxvbgf as vb
from benchmarks.cases import HEADLINE, case, textbook
from benchmarks.conftest import Measure
from jaxvbgf.resampling.schemes import SCHEMES

SIZE = 100_000


def own(t: Array, linf: Array, kpr: Array, t0: Array, ts: Array, ngt: Array) -> Array:
    return textbook(jnp, "pauly", (linf, kpr, t0, ts, ngt), t)


@pytest.mark.filterwarnings("ignore::jaxvbgf.DataWarning")
@pytest.mark.parametrize("variant", [*SCHEMES, "log-normal error", "own model"])
def test_variant(measure: Measure, benchmark: object, variant: str) -> None:
    site = case(HEADLINE).fit
    bounds = {"linf": (0, 200), "kpr": (0, 10), "t0": (-1, 1), "ts": (0, 1), "ngt": (0, 0.8)}
    fit = vb.fit(
        age=site.sample.age,
        length=site.sample.length,
        cluster=np.arange(site.n) % 40,  # the file has no hauls, so these are made up
        model=vb.custom_model(own, bounds=bounds) if variant == "own model" else "pauly",
        error="lognormal" if variant == "log-normal error" else "normal",
    )
    kind = variant if variant in SCHEMES else "residuals"
    boot = measure("variants", lambda: fit.bootstrap(SIZE, resample=kind, progress=False), variant=variant, size=SIZE)
    benchmark.extra_info["failed"] = boot.failed  # type: ignore[attr-defined]
    assert boot.failed < SIZE / 1000
