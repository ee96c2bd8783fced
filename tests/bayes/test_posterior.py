"""Draws from the posterior, their flags, and the report."""

import importlib.util
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxvbgf as vb
from jaxvbgf.bayes import weighing
from jaxvbgf.bayes.chains import Chains, Frame
from jaxvbgf.solver.dense import Evaluation

PRIORS = {"Linf": "normal(70, 10)", "K": "lognormal(0.3, 0.5)", "t0": "normal(-1, 1)"}
# Quantiles by a dense grid, with a flat prior on ln σ.
REFERENCE = pd.DataFrame(
    [(60.47, 70.67, 85.14), (0.1766, 0.2676, 0.4159), (-2.571, -2.034, -1.522)],
    list(PRIORS),
    ["lower", "estimate", "upper"],
)


@pytest.fixture(scope="module")
def bonito(data_dir):
    return {"data": data_dir / "Bonito.csv", "age": "age", "length": "fl"}


@pytest.fixture(scope="module")
def posterior(bonito):
    return vb.fit(**bonito, priors=PRIORS).posterior(8000, seed=1)


def flags(result):
    return {flag.code: flag.message for flag in result.flags}


def test_bonito_matches_the_grid(posterior):
    summary = posterior.summary().loc[list(PRIORS)]
    errors = (summary[REFERENCE.columns] - REFERENCE).div(REFERENCE["upper"] - REFERENCE["lower"], axis=0)
    assert errors.abs().max(axis=None) < 0.03
    assert summary["effective"].min() > 4000 and summary["rhat"].max() < 1.01
    assert flags(posterior).keys() == {"prior_sets_answer", "clustered", "unequal_spread"}
    assert "no upper limit to Linf" in flags(posterior)["prior_sets_answer"]


def test_a_seed_repeats(posterior):
    first, again, other = (posterior.fit.posterior(101, seed=seed) for seed in (3, 3, 4))
    assert len(first.samples) == 101 and first.samples.equals(again.samples) and not first.samples.equals(other.samples)
    assert "few_effective_draws" in flags(first)


def test_bands_and_derived_quantities_are_quantiles_of_the_draws(posterior):
    lengths = vb.curve("typical", 2.0, {name: posterior.samples[name] for name in PRIORS})
    band, wider = posterior.band([2]), posterior.band([2], kind="prediction")
    np.testing.assert_allclose(band[["lower", "upper"]].iloc[0], np.quantile(lengths, [0.025, 0.975]))
    assert (wider["upper"] - wider["lower"])[0] == pytest.approx(2 * 1.96 * posterior.samples["sigma"].mean(), rel=0.05)
    omega = posterior.samples["Linf"] * posterior.samples["K"]
    assert posterior.derived(0.5, age_at=[50])["upper"]["omega"] == pytest.approx(omega.quantile(0.75))


def test_arviz_gets_each_fishs_log_likelihood(posterior):
    short = posterior.fit.posterior(1000)
    data, sample, first = short.to_arviz(), short.fit.without_priors.sample, short.samples.iloc[0]
    expected = stats.norm.logpdf(sample.length, vb.curve("typical", sample.age, first[list(PRIORS)]), first["sigma"])
    np.testing.assert_allclose(data.log_likelihood["observed"][0, 0], expected)
    import arviz

    loo = arviz.loo(data)
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(short.fit.loglik - 4, abs=2)
    assert np.asarray(data.log_likelihood["observed"]).shape == (4, 250, 251)


def test_a_flat_linf_on_a_ridge_is_refused(bonito):
    with pytest.raises(vb.InputError, match=r"no upper limit to Linf.*improper.*--prior"):
        vb.fit(**bonito).posterior()


def test_a_conflict_is_flagged_and_agreement_is_not(bonito):
    assert "prior_conflict" in flags(vb.fit(**bonito, priors=PRIORS | {"t0": "normal(0.5, 0.3)"}).posterior(400))
    fish = vb.read_table(bonito["data"])
    length = 55 * -np.expm1(-1.2 * (fish["age"] + 0.2)) + np.random.default_rng(1).normal(0, 2, len(fish))
    sure = vb.fit(age=fish["age"], length=length, priors=PRIORS | {"K": "lognormal(1, 0.5)"})
    assert not sure.posterior(1000).flags and not sure.without_priors.posterior(1000).flags


def test_pauly_at_site_9_visits_both_modes(data_dir):
    options = {"age": "age2", "length": "sl", "where": {"sitenum": 9}, "model": "pauly"}
    fit = vb.fit(data_dir / "Mosquitofish.csv", **options, priors={"Linf": "normal(45, 15)"})
    assert fit.optima["ts"][:2].tolist() == pytest.approx([0.61, 0.75], abs=0.01)
    assert 0.005 < (fit.posterior(1200).samples["ts"] > 0.7).mean() < 0.5


def test_chains_that_never_cross_are_weighed_by_the_mass_of_their_modes():
    class TwoModes:
        """A fifth of the mass is in the narrow mode, which is the higher."""

        def evaluate(self, z):
            density = 0.2 * stats.norm.pdf(z, 0, 0.1).prod(axis=-1) + 0.8 * stats.norm.pdf(z, 10, 1).prod(axis=-1)
            return Evaluation(-2 * np.log(density + 1e-300), z, z)

    rng, target = np.random.default_rng(0), TwoModes()
    z = np.concatenate([rng.normal(0, 0.1, (4, 500, 2)), rng.normal(10, 1, (2, 500, 2))])
    chains = Chains(z, target.evaluate(z).deviance, z[..., 0], z[..., 0] > 99)
    weighed = weighing.weigh(target, chains, [Frame(np.zeros(2), np.eye(2) / 10), Frame(np.full(2, 10), np.eye(2))], 1)
    assert (weighed.chains.z[..., 0] > 5).mean() == pytest.approx(0.8, abs=0.02)
    assert weighed.rhat.max() < 1.02 and 800 < weighed.effective.min() < 2000


def test_the_command_samples_reports_and_reloads(cli, bonito, tmp_path):
    given = [word for name, prior in PRIORS.items() for word in ("--prior", f"{name}={prior}")]
    arguments = [bonito["data"], "--length", "fl", "--model", "typical", *given, "--draws", 400]
    run = cli("fit", *arguments, "--predict", 2, "--derived", "--out", tmp_path, "--save-replicates")
    assert run.status == 0 and "credible" in run.out and "confidence" not in run.out
    assert "no upper limit to Linf" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "figures" / "priors.svg").is_file() and len(pd.read_csv(tmp_path / "replicates.csv")) == 400
    (loaded,) = vb.load(tmp_path).posteriors
    assert loaded.samples.equals(vb.fit(**bonito, priors=PRIORS).posterior(400).samples)
    assert pickle.loads(pickle.dumps(loaded)).band([1]).equals(loaded.band([1]))
    (printed,) = json.loads(cli("fit", *arguments, "--out", tmp_path, "--format", "json").out)["fits"]
    assert printed["priors"] == PRIORS and printed["estimates"]["Linf"]["upper"] == loaded.confint()["upper"]["Linf"]


def test_without_the_extra_the_error_says_what_to_install(cli, bonito, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name, *rest: None if name == "numpyro" else find(name, *rest)
    )
    run = cli("fit", bonito["data"], "--prior", "Linf=normal(70, 10)")
    assert run.status == 2 and "jaxvbgf[bayes]" in run.err
    assert vb.fit(**bonito, priors=PRIORS).params["Linf"] == pytest.approx(71, abs=0.1)
