"""Covariates and varying parameters against R, TMB and integrals taken by brute force."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxvbgf as vb

TESTS = Path(__file__).parents[2]
REFERENCES = pd.read_csv(TESTS / "reference" / "varying.csv").dropna(subset="varying")
COLUMNS = {"Loblolly": {"age": "age", "length": "height"}, "Mosquitofish": {"age": "age2", "length": "sl"}}


def case(row):
    name = f"{row['data']} {row['varying']}"
    is_slow = name in ("Mosquitofish Linf K", "walleye_back_calculated Linf K")
    return pytest.param(row, id=name, marks=[pytest.mark.slow] if is_slow else [])


@pytest.mark.parametrize("row", [*map(case, REFERENCES.to_dict("records"))])
def test_varying_parameters_meet_their_references(row, data_dir):
    file = (TESTS / "cases" if row["data"] == "lakes" else data_dir) / f"{row['data']}.csv"
    varying = {row["unit"]: row["varying"].split()}
    fit = vb.fit(file, model=row["model"], varying=varying, **COLUMNS.get(row["data"], {}))
    assert fit.n == row["n"]
    assert fit.loglik == pytest.approx(row["loglik"], abs=0.05)
    assert [*fit.params, fit.sigma] == pytest.approx([row[name] for name in (*fit.params.index, "sigma")], rel=0.01)
    variation = fit.variation.set_index("parameter")
    assert list(variation["sd"]) == pytest.approx([row[f"sd_{name}"] for name in variation.index], rel=0.01)
    if "K" in variation.index:
        assert variation["cor_K"]["Linf"] == pytest.approx(row["cor_Linf_K"], abs=0.01)
    if row["data"].startswith("walleye") and "K" in variation.index:
        assert "quadrature" in fit.integration


@pytest.mark.slow
def test_walleye_by_fish_and_cohort_with_gear_meet_tmb(data_dir):
    varying = {"fish": ["Linf", "K"], "cohort": ["K"]}
    fit = vb.fit(data_dir / "walleye_back_calculated.csv", varying=varying, covariates={"Linf": "gear"})
    assert fit.loglik == pytest.approx(-27058.40, abs=1.5)
    assert [*fit.params[:3], fit.sigma] == pytest.approx([535.66, 0.27393, 0.3355, 18.399], rel=0.01)
    assert list(fit.variation["sd"]) == pytest.approx([0.2527, 0.4319, 0.1993], rel=0.05)
    assert fit.params["Linf:gear[T.E]"] == pytest.approx(-0.0054, abs=0.001)
    assert fit.integration == "Laplace's approximation"


def test_croaker_by_sex_meet_nls(data_dir):
    fit = vb.fit(data_dir / "Croaker2.csv", age="age", length="tl", covariates={"Linf": "sex", "K": "sex"})
    assert list(fit.params.index) == ["Linf", "K", "t0", "Linf:sex[T.M]", "K:sex[T.M]"]
    assert list(fit.params) == pytest.approx([437.5034, 0.2355543, -2.0924319, -0.1627432, 0.1745244], rel=1e-5)
    assert fit.loglik == pytest.approx(-1634.35268, abs=1e-4)
    assert fit.effects()[0] == "For sex M, Linf is 15% lower than for F."


@pytest.mark.parametrize("error", ["cv", "lognormal"])
def test_the_likelihood_under_relative_error_is_the_integral(error):
    lakes = pd.read_csv(TESTS / "cases" / "lakes.csv")
    fit = vb.fit(lakes, varying={"lake": "Linf"}, error=error)
    (linf, k, t0), z = fit.params, np.linspace(-7, 7, 4001)[:, None]
    total = 0
    for _, own in lakes.groupby("lake"):
        mean = linf * np.exp(fit.variation["sd"][0] * z) * -np.expm1(-k * (own["age"].to_numpy() - t0))
        law = stats.norm(mean, fit.sigma * mean) if error == "cv" else stats.lognorm(fit.sigma, scale=mean)
        total += special.logsumexp(
            law.logpdf(own["length"].to_numpy()).sum(axis=1) + stats.norm.logpdf(z[:, 0]), b=0.0035
        )
    assert fit.loglik == pytest.approx(total, abs=0.02)


@pytest.mark.slow
def test_nested_and_crossed_groupings_match_the_exact_likelihood_of_a_linear_model():
    """Where only the height of a line varies, lengths are jointly normal and Laplace's approximation is exact."""
    line = vb.custom_model(lambda t, a, b: a + b * t, bounds={"a": (-100, 100), "b": (-10, 10)})
    rng = np.random.default_rng(3)
    haul, age = np.arange(240) % 24, rng.integers(1, 9, 240)
    for region in (haul // 4, np.arange(240) // 48):
        length = 20 + 3 * age + rng.normal(0, 2, 24)[haul] + rng.normal(0, 4, 6)[region] + rng.normal(0, 1, 240)
        fish = pd.DataFrame({"haul": haul, "region": region, "age": age, "length": length})
        fit = vb.fit(fish, model=line, varying={"region": "a", "haul": "a"})
        sd = fit.variation.set_index("grouping")["sd"]
        shared = sum(sd[name] ** 2 * np.equal.outer(*[fish[name].to_numpy()] * 2) for name in sd.index)
        law = stats.multivariate_normal(fit.params["a"] + fit.params["b"] * age, shared + fit.sigma**2 * np.eye(240))
        assert fit.loglik == pytest.approx(law.logpdf(length), abs=1e-4)
        assert sd["haul"] == pytest.approx(2, rel=0.5)
