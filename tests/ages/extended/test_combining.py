"""Each option of aged fish is one factor of one likelihood, so the options combine."""

import itertools
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxvbgf as vb
from scripts.check_surveys import BY_SEX, Design

TESTS = Path(__file__).parents[2]
REFERENCE = pd.read_csv(TESTS / "reference" / "combined.csv")
pytestmark = pytest.mark.filterwarnings("ignore::jaxvbgf.DataWarning")


def codes(fit):
    return sorted(flag.code for flag in fit.flags)


@pytest.fixture(scope="module")
def survey():
    return pd.read_csv(TESTS / "cases" / "survey.csv")


@pytest.fixture(scope="module")
def whole_survey(survey):
    return vb.fit(survey, covariates=BY_SEX, error="linear", ageing_cv=0.1, length_bins=4, cluster="haul")


@pytest.mark.parametrize("row", REFERENCE.to_dict("records"), ids=REFERENCE.index.astype(str))
def test_the_survey_gives_the_reference_answers(survey, row):
    options = {name: row[name] for name in REFERENCE.columns[:5] if pd.notna(row[name])}
    fit = vb.fit(survey[survey["length"] >= options.get("min_length", 0)], covariates=BY_SEX, **options)
    assert fit.n == row["n"]
    assert fit.params.to_dict() == pytest.approx({name: row[name] for name in fit.params.index}, rel=0.01)
    assert np.isnan(row["loglik"]) or fit.loglik == pytest.approx(row["loglik"], abs=0.05)


def test_a_whole_survey_draws_its_hauls_and_has_the_face_of_any_fit(whole_survey, tmp_path):
    fit, male = whole_survey, {"sex": "M"}
    boot = fit.bootstrap(40)
    assert fit.flags == () and boot.resample == "clusters" and boot.failed == 0
    assert fit.predict(fit.age_at([50], at=male), at=male) == pytest.approx([50])
    linf, k = (fit.params[name] * np.exp(fit.params[f"{name}:sex[T.M]"]) for name in ("Linf", "K"))
    derived = boot.derived(at=male).loc["phi_prime"]
    assert derived["lower"] < derived["estimate"] == pytest.approx(np.log10(k * linf**2))
    for again in (vb.load(fit.save(tmp_path / "fit.json")).fits[0], pickle.loads(pickle.dumps(fit))):
        assert again.bootstrap(3).samples.to_numpy() == pytest.approx(boot.samples[:3].to_numpy(), rel=1e-6)


def test_hauls_widen_the_intervals_of_the_curve(survey):
    options = {"covariates": BY_SEX, "error": "linear", "length_bins": 4}
    bands = (vb.fit(survey, **options, cluster=cluster).bootstrap(400).band([5]) for cluster in ("haul", None))
    by_haul, by_fish = ((band["upper"] - band["lower"]).item() for band in bands)
    assert by_haul > 1.25 * by_fish


def test_flags_name_the_options_that_a_survey_needs(survey):
    said = {flag.code: flag.message for flag in vb.fit(survey, covariates=BY_SEX, error="linear").flags}
    assert "--length-bins" in said["length_stratified"] and "--cluster haul" in said["clustered"]
    plain = Design(among_hauls=0, aged_in_a_class=None, ageing_cv=None, in_a_haul=15).fish(1)
    assert codes(vb.fit(plain, covariates=BY_SEX, error="linear")) == []


# Each factor, against a likelihood that is written out here


def small_survey(seed=0):
    design = Design(hauls=12, in_a_haul=25, aged_in_a_class=None, ageing_cv=None)
    fish, rng = design.fish(seed), np.random.default_rng(seed)
    fish = fish[fish["length"] >= 30].assign(age=lambda fish: fish["age"].clip(upper=9))
    more = {"w": rng.choice([1.0, 2.5], len(fish)), "copies": rng.integers(1, 3, len(fish))}
    return fish.assign(**more).reset_index(drop=True)


def written_out(fit, fish, options):
    """The log-likelihood at the fit's own estimates."""
    male, params, length = (fish["sex"] == "M").to_numpy(), fit.params, fish["length"].to_numpy()
    linf = params["Linf"] * np.exp(params["Linf:sex[T.M]"] * male)
    law = stats.t(4) if options.get("robust") else stats.norm

    def log_density(age, offset=0.0):
        mean = linf * -np.expm1(-params["K"] * (age - params["t0"]))
        sd = fit.sd_line[0] + fit.sd_line[1] * mean if fit.sd_line else fit.sigma * np.ones(len(mean))
        mean = mean + offset * sd / fit.sigma
        sd = sd / np.sqrt(fish["w"].to_numpy() if "weights" in options else 1)
        kept = law.logsf((options.get("min_length", -np.inf) - mean) / sd)
        return law.logpdf((length - mean) / sd) - np.log(sd) - kept

    age, copies = fish["age"].to_numpy(), fish["copies"].to_numpy() if "count" in options else 1
    if "random_effect" in options:
        z = np.linspace(-7, 7, 281)
        of_hauls = np.array([np.bincount(fish["haul"], copies * log_density(age, fit.tau * one)) for one in z])
        return special.logsumexp(of_hauls, axis=0, b=(stats.norm.pdf(z) * (z[1] - z[0]))[:, None]).sum()
    if "ageing_cv" in options:
        true, shares = fit.problem.ages.true_ages, fit.points[0, fit.problem.share_places]
        sd = options["ageing_cv"] * true.scales[:, None]
        edges = np.where(age > 0, age - 0.5, -np.inf), age + 0.5
        reading = np.subtract(*(stats.norm.cdf(edge, true.ages[:, None], sd) for edge in edges[::-1]))
        with np.errstate(all="ignore"):
            density = np.nan_to_num(np.exp([log_density(one) for one in true.ages]))
        return np.sum(copies * np.log(shares @ (reading * density)))
    return np.sum(copies * log_density(age))


FACTORS = {
    "linear": {"error": "linear"},
    "robust": {"robust": True},
    "ageing_cv": {"ageing_cv": 0.1},
    "min_length": {"min_length": 30},
    "count": {"count": "copies"},
    "weights": {"weights": "w"},
    "random_effect": {"random_effect": "haul"},
}


@pytest.mark.parametrize(
    "names",
    ["robust min_length weights", "linear count random_effect", "ageing_cv min_length linear", "robust random_effect"],
)
def test_the_log_likelihood_is_the_product_of_its_factors(names):
    fish, options = small_survey(), {key: value for name in names.split() for key, value in FACTORS[name].items()}
    fit = vb.fit(fish, covariates={"Linf": "sex"}, **options)
    assert fit.loglik == pytest.approx(written_out(fit, fish, options), abs=0.02)


OPTIONS = FACTORS | {
    "covariates": {"covariates": {"Linf": "sex"}},
    "varying": {"varying": {"haul": "Linf"}},
    "cluster": {"cluster": "haul"},
    "length_bins": {"length_bins": 10},
}
REFUSED = [{"varying", other} for other in ("ageing_cv", "min_length", "length_bins")]


@pytest.mark.parametrize("pair", [*itertools.combinations(OPTIONS, 2)], ids="+".join)
def test_every_pair_of_options_is_fitted_or_refused_with_advice(pair):
    fish, options = small_survey(), OPTIONS[pair[0]] | OPTIONS[pair[1]]
    if "length_bins" in pair:
        fish["age"] = fish["age"].where(fish.groupby(fish["length"] // 10).cumcount() < 30)
    if set(pair) in REFUSED:
        with pytest.raises(vb.InputError, match=r"cannot be combined .*, as .* --cluster"):
            vb.fit(fish, **options)
        return
    fit = vb.fit(fish, **options)
    boot = fit.bootstrap(4)
    assert fit.converged and boot.failed == 0 and boot.samples["K"].nunique() == 4
    assert fit.predict(5.0) == pytest.approx(65, abs=6)


# An effect that is fixed at 0 changes nothing


def fish_with_trouble(seed):
    """In turn: none; a constant CV; ages that are alike; and a curve that shrinks in winter."""
    rng, kind = np.random.default_rng(seed), seed % 4
    step = rng.integers(3, 40, 400)
    age, season = step / 8, {"C": 1.9 if kind == 3 else 0.5, "ts": 0.3}
    mean = vb.curve("somers", age, {"Linf": 50, "K": 0.5, "t0": -0.4, **season})
    noise = rng.normal(0, 0.07 * mean if kind == 1 else 1.5, 400) + (kind == 2) * rng.normal(0, 1.2, 40)[step]
    return pd.DataFrame({"age": age, "length": mean + noise, "sex": rng.choice(["F", "M"], 400)})


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("error", ["normal", "auto"])
def test_an_effect_fixed_at_0_gives_the_plain_fit(error, seed):
    fish = fish_with_trouble(seed)
    plain = vb.fit(fish, model="somers", error=error)
    fit = vb.fit(fish, model="somers", error=error, covariates={"Linf": "sex"}, fixed={"Linf:sex[T.M]": 0})
    assert fit.loglik == pytest.approx(plain.loglik, abs=1e-3) and fit.aicc == pytest.approx(plain.aicc, abs=0.01)
    assert (codes(fit), fit.choice, fit.error) == (codes(plain), plain.choice, plain.error)
    assert fit.tau == pytest.approx(plain.tau, rel=0.01, abs=0.01)
    assert fit.stderr[plain.params.index].tolist() == pytest.approx(plain.stderr.tolist(), rel=0.12)
    assert fit.derived().to_dict() == pytest.approx(plain.derived().to_dict(), rel=2e-3, nan_ok=True)
    assert error == "auto" or codes(fit) == [[], ["unequal_spread"], ["clustered"], ["shrinks"]][seed % 4]


def test_l0_can_be_fixed_beside_covariates():
    fish = fish_with_trouble(0)
    fit = vb.fit(fish, model="somers", covariates=BY_SEX, fixed={"L0": 7})
    assert [fit.predict(0, at={"sex": sex}) for sex in "FM"] == pytest.approx([7, 7])
    assert fit.loglik >= vb.fit(fish, model="somers", fixed={"L0": 7}).loglik


@pytest.mark.parametrize(("depth", "is_seasonal"), [(0.0, False), (0.8, True)])
def test_seasons_are_tested_beside_covariates(depth, is_seasonal, tmp_path):
    rng = np.random.default_rng(2)
    age, male = rng.integers(3, 40, 300) / 8, rng.random(300) < 0.5
    mean = vb.curve("somers", age, {"Linf": 50 - 8 * male, "K": 0.5, "t0": -0.4, "C": depth, "ts": 0.3})
    fish = pd.DataFrame({"age": age, "length": rng.normal(mean, 1.5), "sex": np.where(male, "M", "F")})
    results = vb.analyse(fish, models="somers", covariates={"Linf": "sex"}, bootstrap=0, test=39, checks=True)
    (entry,) = vb.load(results.save(tmp_path / "results.json")).entries
    null = vb.fit(fish, covariates={"Linf": "sex"})
    assert (
        (entry.test.p <= 0.05) == is_seasonal
        and entry.test.failed == 0
        and entry.test.verdict in repr(results).replace("\n  ", " ")
    )
    assert entry.test.statistic == pytest.approx(2 * (entry.fit.loglik - null.loglik), abs=0.01)
    assert (entry.checks["p"] > 0.01).all()
