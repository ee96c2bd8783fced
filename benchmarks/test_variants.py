"""The bootstrap at site 4 with other resampling, other likelihoods and other curves; and R's gnls beside it."""

import functools
import shutil
import subprocess
from pathlib import Path

import jax.numpy as jnp
import pandas as pd
import pytest
from jax import Array
from pytest_benchmark.fixture import BenchmarkFixture

import jaxvbgf as vb
from benchmarks.cases import HEADLINE, LIKELIHOODS, case, textbook
from benchmarks.conftest import Measure

SIZE, GNLS_SIZE = 100_000, 15
VARIANTS = [(model, variant) for model in ("somers", "pauly") for variant in ("residuals", *LIKELIHOODS)]
VARIANTS += [("pauly", "wild"), ("pauly", "log-normal"), ("richards", "residuals"), ("own", "residuals")]

pytestmark = pytest.mark.filterwarnings("ignore::jaxvbgf.DataWarning")


def own(t: Array, linf: Array, kpr: Array, t0: Array, ts: Array, ngt: Array) -> Array:
    return textbook(jnp, "pauly", (linf, kpr, t0, ts, ngt), t)


@functools.cache
def fitted(model: str, variant: str) -> vb.Fit:
    site = case(HEADLINE).fit.sample
    bounds = {"linf": (0, 200), "kpr": (0, 10), "t0": (-1, 1), "ts": (0, 1), "ngt": (0, 0.8)}
    return vb.fit(
        age=site.age,
        length=site.length,
        model=vb.custom_model(own, bounds=bounds) if model == "own" else model,
        error={"cv": "cv", "log-normal": "lognormal"}.get(variant, "normal"),
        random_effect=site.age if variant == "random effect" else None,
    )


@pytest.mark.parametrize(("model", "variant"), VARIANTS)
def test_variant(measure: Measure, benchmark: BenchmarkFixture, model: str, variant: str) -> None:
    """Each likelihood has its default resampling."""
    run = functools.partial(fitted(model, variant).bootstrap, resample="wild" if variant == "wild" else None)
    facts = {"model": model, "variant": variant, "size": SIZE}
    boot = measure("variants", lambda: run(SIZE, progress=False), rounds=2, warm=lambda: run(99), **facts)
    benchmark.extra_info["failed"] = boot.failed
    assert boot.failed < SIZE / 1000


@pytest.mark.parametrize("variant", LIKELIHOODS)
def test_gnls(benchmark: BenchmarkFixture, tmp_path: Path, variant: str) -> None:
    """On our first resamples, from our estimate. The time is R's own for its loop."""
    check = ["Rscript", "-e", "library(nlme)"]
    if not shutil.which("Rscript") or subprocess.run(check, capture_output=True, check=False).returncode:
        pytest.skip("R's nlme is not installed (Debian: apt-get install r-cran-nlme), so its rows are left out")
    fit = fitted("somers", variant)
    boot, file = fit.bootstrap(GNLS_SIZE), tmp_path / "resamples.csv"
    pd.concat([boot.data(number).assign(replicate=number) for number in range(GNLS_SIZE)]).to_csv(file, index=False)
    benchmark.group = "gnls"
    script = Path(__file__).parent / "peers" / "gnls_loop.R"
    command = ["Rscript", str(script), variant, str(file), *map(str, fit.params)]
    seconds, failed = benchmark.pedantic(lambda: subprocess.check_output(command, text=True), rounds=1).split()
    benchmark.extra_info.update(variant=variant, size=GNLS_SIZE, seconds=float(seconds), failed=int(failed))
    assert int(failed) < GNLS_SIZE
