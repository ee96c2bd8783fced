"""Refits in the compiled loop: their draws, their accuracy, their ridge and their kernels."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxvbgf as vb
from jaxvbgf.models.catalogue import get_model
from jaxvbgf.resampling import draws
from jaxvbgf.runtime.devices import host
from jaxvbgf.runtime.kernels import fetch
from jaxvbgf.solver import dense_loop

CASES = Path(__file__).parents[2] / "cases"
BY_SEX = {"covariates": {"Linf": "sex", "K": "sex"}}

pytestmark = pytest.mark.filterwarnings("ignore::jaxvbgf.DataWarning")


@pytest.fixture(scope="module")
def bonito(data_dir):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAXVBGF_DATA_DIR", str(data_dir))
        return vb.datasets.load("bonito").rename(columns={"fl": "length"})


def refits(fit, count, **changes):
    fit, near = replace(fit), replace(fit.near, **changes)
    vars(fit)["near"] = near
    found = [one for _, one in fit.bootstrap_type.refits(fit, count, 1, fit.usual_starts())]
    return type(found[0]).join(found)


@pytest.mark.parametrize(
    ("file", "options", "resample"),
    [
        ("covariates.csv", BY_SEX, "cases"),
        ("covariates.csv", BY_SEX, "studentised"),
        ("lakes.csv", {"varying": {"lake": ["Linf"]}}, "studentised"),
    ],
)
def test_a_kernel_draws_the_resamples_of_the_host(file, options, resample):
    fish = pd.read_csv(CASES / file)
    fit = vb.fit(fish, weights=1 + fish.index % 3, **options)
    (scheme,), (keys,) = fit.bootstrap(2, resample=resample).schemes, draws.replicate_keys(7, slice(0, 5))
    on_host, on_device = scheme.draw(keys).drawn.table, fetch(scheme.draw_on(host(), 512, keys).drawn.table)[:5]
    present = on_host[:, -1:] > 0
    assert_allclose(on_device * present, on_host * present, rtol=1e-9, atol=1e-8)
    assert (on_device[:, -1] == on_host[:, -1]).all()


@pytest.mark.parametrize(
    ("file", "options"),
    [("covariates.csv", BY_SEX), ("readers.csv", {"readings": ["read1", "read2"], "error": "cv"})],
)
def test_a_replicate_is_the_same_whatever_the_total_and_the_threads(monkeypatch, file, options):
    fit = vb.fit(CASES / file, **options)
    many = fit.bootstrap(700).points
    monkeypatch.setenv("JAXVBGF_THREADS", "1")
    assert (fit.bootstrap(33).points == many[:33]).all()
    monkeypatch.setenv("JAXVBGF_THREADS", "3")
    assert (fit.bootstrap(601).points == many[:601]).all()


@pytest.mark.parametrize("options", [BY_SEX, {"robust": True}, {"error": "linear"}], ids=str)
def test_refits_on_a_ridge_take_few_steps_and_end_at_their_optima(bonito, options):
    fit = vb.fit(bonito, model="somers", **options)
    usual, tight = refits(fit, 3000), refits(fit, 3000, gain=1e-8)
    assert usual.converged.all() and usual.steps.mean() < 7
    assert np.mean(np.abs(usual.cost - tight.cost) / 2 <= 0.001) >= 0.998


def test_they_are_the_optima_of_the_resampled_fish(bonito):
    """Some are straight lines, which ln Linf and ln K never reach. One curve has an optimum of its own for each."""
    adults = bonito[bonito["sex"] != "Juvenile"]
    fit = vb.fit(adults, covariates={"Linf": "sex", "K": "sex", "t0": "sex"})
    boot, found = (
        fit.bootstrap(30, resample="parametric"),
        refits(replace(fit, problem=fit.problem.with_ages(resample="parametric")), 30),
    )
    for replicate in range(30):
        fish = boot.data(replicate)
        rss = sum(vb.fit(of_sex).rss for _, of_sex in fish.groupby("sex"))
        assert found.cost[replicate] == pytest.approx(len(fish) * (np.log(2 * np.pi * rss / len(fish)) + 1), abs=0.002)
    assert (boot.samples["Linf"] > 1e4).any()


@pytest.mark.parametrize("model", ["typical", "somers", "pauly"])
@pytest.mark.parametrize("parameters", [["Linf"], ["Linf", "K"], ["K"], ["Linf", "K", "t0", "ts", "C", "NGT"]], ids=str)
def test_the_ridge_has_the_same_deviance_in_other_coordinates(model, parameters):
    names = get_model(model).names
    covariates = {name: "sex" for name in names if name.removesuffix("pr") in parameters}
    fish = pd.read_csv(CASES / "covariates.csv")
    fit = vb.fit(fish.assign(age=fish["age"] + fish.index % 5 / 5), model=model, covariates=covariates)
    deviance, x, one = fit.deviance(), np.full_like(fit.points[:1], 0.03), np.zeros(1, int)
    curve = {"Linf": np.log(100), "K": -1.6, "Kpr": -1.2, "t0": -0.6, "C": 0.6, "ts": 0.27, "NGT": 0.25}
    x[0, : len(names)], x[0, -1] = [curve[name] for name in names], 2
    plain, straightened = deviance.solver(), deviance.solver(holds=False)
    ridge = straightened.coordinates
    assert ridge.is_straightened == ("Linf" in parameters)
    z = ridge.inward(x)
    at = straightened.evaluate(z, one, np.zeros(0))
    for points in (x, ridge.outward(z)):
        assert at.deviance == pytest.approx(plain.evaluate(points, one, np.zeros(0)).deviance, rel=1e-10)
    for solver, point in ((plain, x), (straightened, z)):
        nudges = 1e-6 * np.eye(deviance.size)
        found = solver.evaluate(
            np.vstack([point, point + nudges, point - nudges]), one.repeat(1 + 2 * len(nudges)), np.zeros(0)
        )
        assert_allclose(found.gradient[0], np.subtract(*found.deviance[1:].reshape(2, -1)) / 2e-6, rtol=1e-4, atol=1e-3)


def test_one_kernel_serves_the_three_curves_and_all_that_follows_a_fit():
    fish = pd.read_csv(CASES / "covariates.csv")
    fish["age"] += fish.index % 5 / 5
    vb.fit(fish, **BY_SEX)
    compiled = len(dense_loop.solve_queue._compiled)
    for model in ("typical", "somers", "pauly"):
        fit = vb.fit(fish, model=model, **BY_SEX)
        fit.bootstrap(20).confint(method="bca"), fit.bootstrap(600, resample="parametric"), fit.tests
        fit.profile({"Linf": [90.0]})
    assert len(dense_loop.solve_queue._compiled) == compiled
