"""A posterior does not depend on where a number's 0 is, and its observations stay in the rows' order."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxvbgf as vb

CASES = Path(__file__).parents[1] / "cases"
FISH = pd.read_csv(CASES / "covariates.csv")
ON_K = {"K": "lognormal(0.3, 0.5)"}


@pytest.fixture(scope="module")
def posterior():
    return vb.fit(FISH, covariates={"Linf": "sex + year"}, priors=ON_K).posterior(1000, seed=1)


def test_the_slope_of_a_raw_year_is_the_likelihoods(posterior):
    plain = posterior.fit.without_priors
    slopes = posterior.samples["Linf:year"]
    assert plain.params["Linf:year"] == pytest.approx(0.014, abs=0.0005)
    assert slopes.median() == pytest.approx(plain.params["Linf:year"], abs=0.2 * plain.stderr["Linf:year"])
    assert slopes.std() == pytest.approx(plain.stderr["Linf:year"], rel=0.15)
    assert not posterior.flags


def test_two_raw_years_are_not_taken_for_an_improper_posterior():
    fit = vb.fit(CASES / "two_years.csv", covariates={"Linf": "year"}, priors=ON_K)
    slope, plain = fit.posterior(400).samples["Linf:year"], fit.without_priors
    assert slope.median() == pytest.approx(plain.params["Linf:year"], abs=0.3 * plain.stderr["Linf:year"])


def test_a_prior_that_holds_at_year_0_is_said_to_bend_the_effect():
    with pytest.warns(vb.DataWarning, match=r"prior of Linf holds where year is 0.*center\(year\)"):
        vb.fit(FISH, covariates={"Linf": "sex + year"}, priors={"Linf": "normal(60, 10)"})


def test_arviz_gets_the_fish_in_the_rows_order(posterior, tmp_path):
    first = posterior.samples.iloc[0]
    linf = first["Linf"] * np.exp(first["Linf:sex[T.M]"] * (FISH["sex"] == "M") + first["Linf:year"] * FISH["year"])
    mean = vb.curve("typical", FISH["age"], {"Linf": linf, "K": first["K"], "t0": first["t0"]})
    (loaded,) = vb.load(posterior.save(tmp_path / "posterior.json")).posteriors
    for one in (posterior, loaded):
        found = one.to_arviz().log_likelihood["observed"][0, 0]
        np.testing.assert_allclose(found, stats.norm.logpdf(FISH["length"], mean, first["sigma"]), rtol=1e-6)
