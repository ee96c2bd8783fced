"""What every fit obeys, tried on simulated fish from a few seeds.

- Shifting or scaling a covariate, or renaming its levels, changes no curve, flag, test or kind of resampling.
- A whole turn of ts changes nothing, and ts is reported in [0, 1).
- The log-likelihood that is reported is that of a far finer integral.

That no option is ignored in silence is tried in cli/test_every_option.py.
"""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxvbgf as vb
from scripts.check_adults import DESIGNS, brute_force, mostly_adults

seeds = pytest.mark.parametrize("seed", range(3))
AGES = np.array([0.6, 1.3, 2.9, 7.0])
VAGUE = {"K": "lognormal(0.4, 2)"}
SITE_NAMES = {"a": "west", "b": "east", "c": "north"}  # which gives another reference level


def fish_of_lakes(seed, ts=0.5, count=300):
    """Twelve lakes differ in Linf, which also depends on the site and the depth."""
    rng = np.random.default_rng(seed)
    age, lake, site = rng.integers(4, 60, count) / 12, np.arange(count) % 12, rng.integers(0, 3, count)
    depth = rng.uniform(5, 50, count)
    linf = 50 * np.exp(rng.normal(0, 0.04, 12)[lake] + 0.06 * site + 0.002 * depth)
    mean = vb.curve("somers", age, {"Linf": linf, "K": 0.6, "t0": -0.2, "C": 0.9, "ts": ts})
    table = {"age": age, "length": rng.normal(mean, 1.5), "lake": lake, "depth": depth}
    return pd.DataFrame(table).assign(site=np.array([*SITE_NAMES])[site])


def tagged(seed, ts, count=120):
    rng = np.random.default_rng(seed)
    age, liberty = rng.uniform(0.5, 3, count), rng.uniform(0.2, 1.5, count)
    curve = {"Linf": rng.normal(53, 2.5, count), "K": 0.6, "t0": -0.2, "C": 0.9, "ts": ts}
    l1, l2 = (rng.normal(vb.curve("somers", years, curve), 0.5) for years in (age, age + liberty))
    return pd.DataFrame({"l1": l1, "l2": l2, "t1": 2015 + age, "t2": 2015 + age + liberty})


def codes(fit):
    return sorted(flag.code for flag in fit.flags)


# Shifting, scaling and renaming


def recoded(fish, seed):
    """The same fish in other words, and the factor on their depths."""
    rng = np.random.default_rng(seed)
    scale, shift = rng.choice([-1, 1]) * 10 ** rng.uniform(-2, 2), rng.uniform(-3000, 3000)
    lakes = dict(enumerate(rng.permutation([*"ABCDEFGHIJKL"])))
    other = {"depth": scale * (fish["depth"] + shift), "site": fish["site"].map(SITE_NAMES)}
    return fish.assign(**other, lake=fish["lake"].map(lakes)), scale


@seeds
@pytest.mark.parametrize("varying", [None, {"lake": ["Linf"]}], ids=["covariates", "units"])
def test_a_covariates_origin_scale_and_names_change_nothing(varying, seed):
    fish, options = fish_of_lakes(seed), {"covariates": {"Linf": "site + depth"}, "varying": varying}
    other, scale = recoded(fish, seed)
    fit, twin = vb.fit(fish, **options), vb.fit(other, **options)
    assert twin.loglik == pytest.approx(fit.loglik, abs=1e-4)
    assert twin.fitted == pytest.approx(fit.fitted, rel=1e-4)
    assert twin.predict(AGES, at={"site": "north"}) == pytest.approx(fit.predict(AGES, at={"site": "c"}), rel=1e-4)
    assert scale * twin.params["Linf:depth"] == pytest.approx(fit.params["Linf:depth"], rel=1e-3)
    assert abs(scale) * twin.stderr["Linf:depth"] == pytest.approx(fit.stderr["Linf:depth"], rel=1e-2)
    assert list(twin.tests["lr"]) == pytest.approx(list(fit.tests["lr"]), abs=0.01)
    assert codes(twin) == codes(fit)
    assert twin.bootstrap(3).resample == fit.bootstrap(3).resample


@seeds
def test_nor_do_they_change_the_posterior_of_a_slope(seed):
    fish = fish_of_lakes(seed)
    other, scale = recoded(fish, seed)
    one, twin = (
        vb.fit(table, covariates={"Linf": "site + depth"}, priors=VAGUE).posterior(600).samples["Linf:depth"]
        for table in (fish, other)
    )
    assert (scale * twin).mean() == pytest.approx(one.mean(), abs=0.25 * one.std())
    assert (scale * twin).std() == pytest.approx(one.std(), rel=0.2)


@seeds
@pytest.mark.parametrize("kind", ["increments", "individual", "joint"])
def test_the_year_of_tags_and_the_order_of_their_rows_change_nothing(kind, seed):
    tags, years = tagged(seed, ts=0.5), np.random.default_rng(seed).integers(-40, 9)
    other = tags.assign(t1=tags["t1"] + years, t2=tags["t2"] + years).sample(frac=1, random_state=seed)
    fit, twin = (fit_to_tags(kind, table, seed, ts=0.5) for table in (tags, other))
    assert twin.loglik == pytest.approx(fit.loglik, abs=0.01)
    assert list(twin.params[["Linf", "K", "ts"]]) == pytest.approx(list(fit.params[["Linf", "K", "ts"]]), rel=2e-3)
    assert codes(twin) == codes(fit)


# A whole turn of ts


def fit_to_tags(kind, tags, seed, ts, **options):
    if kind != "joint":
        return vb.fit_tags(tags, method=kind, model="somers", **options)
    ages = fish_of_lakes(seed, ts, count=120)[["age", "length"]]
    return vb.fit_joint(ages=ages, tags=tags, ages_options={"birthday": "01-01"}, model="somers", **options)


def seasonal_fit(kind, seed, ts, **options):
    of_ages = {
        "covariates": {"model": "pauly", "covariates": {"Linf": "site", "NGT": "site", "ts": "site"}},
        "units": {"model": "somers", "varying": {"lake": ["Linf"]}},
        "posterior": {"model": "somers", "priors": VAGUE},
    }
    if kind in of_ages:
        return vb.fit(fish_of_lakes(seed, ts), **of_ages[kind], **options)
    return fit_to_tags(kind, tagged(seed, ts), seed, ts, **options)


@pytest.mark.parametrize(
    ("kind", "seed"),
    [*itertools.product(["covariates", "increments", "individual", "joint", "posterior"], range(3)), ("units", 0)],
)
def test_ts_is_within_the_year_and_a_whole_turn_changes_nothing(kind, seed):
    truth = (0.002, 0.998, 0.4)[seed]
    fit = seasonal_fit(kind, seed, truth)
    ts, turns = fit.params["ts"], (1, -2, 3)[seed]
    assert 0 <= ts < 1 and abs((ts - truth + 0.5) % 1 - 0.5) < 0.08
    turned = seasonal_fit(kind, seed, truth, bounds={"ts": (ts + turns - 0.3, ts + turns + 0.3)})
    assert turned.loglik == pytest.approx(fit.loglik, abs=0.01)
    assert turned.params["ts"] - turns == pytest.approx(ts, abs=2e-3)
    assert turned.params["Linf"] == pytest.approx(fit.params["Linf"], rel=2e-3)


# Integrals


@pytest.mark.parametrize("kind", ["covariates", "individual"])
def test_half_a_turn_of_ts_is_another_curve(kind):
    fit = seasonal_fit(kind, 0, 0.5)
    assert fit.profile({"ts": [fit.params["ts"] + 0.5]})["delta_aic"].item() > 10


def over_the_units(fish, params, sd, sigma):
    """The log-likelihood where Linf varies, as a sum over 4,001 values of each unit's."""
    scores, step = np.linspace(-9, 9, 4001, retstep=True)
    means = np.exp(sd * scores)[:, None] * vb.curve("typical", fish["age"], params[["Linf", "K", "t0"]])
    of_units = pd.DataFrame(stats.norm.logpdf(fish["length"], means, sigma).T).groupby(fish["lake"].to_numpy()).sum()
    return special.logsumexp(of_units + stats.norm.logpdf(scores), axis=1, b=step).sum()


def sparse_units(seed, count=300):
    """Each has two lengths, which say little of its Linf."""
    rng = np.random.default_rng(seed)
    age, lake = rng.integers(1, 9, count), np.arange(count) // 2
    linf = 60 * np.exp(rng.normal(0, 0.5, count // 2))[lake]
    length = np.abs(rng.normal(vb.curve("typical", age, {"Linf": linf, "K": 0.3, "t0": -0.8}), 8))
    return pd.DataFrame({"age": age, "length": length, "lake": lake})


@seeds
@pytest.mark.filterwarnings("ignore:Far from the other fish")
def test_the_integral_over_units_is_that_of_a_far_finer_rule(seed):
    fish = sparse_units(seed)
    fit = vb.fit(fish, varying={"lake": ["Linf"]})
    assert fit.loglik == pytest.approx(over_the_units(fish, fit.params, fit.variation["sd"][0], fit.sigma), abs=0.02)
    assert "inexact_integral" not in codes(fit)


@pytest.mark.filterwarnings("ignore:Far from the other fish")
def test_a_rule_over_units_that_cannot_be_made_finer_is_flagged(monkeypatch):
    monkeypatch.setattr("jaxvbgf.ages.extended.cells.rules_for", lambda axes: [1])
    fish = sparse_units(0)
    fit = vb.fit(fish, varying={"lake": ["Linf"]})
    assert "inexact_integral" in codes(fit)
    assert fit.loglik == pytest.approx(over_the_units(fish, fit.params, fit.variation["sd"][0], fit.sigma), abs=0.02)


@pytest.mark.parametrize(("seed", "design"), list(enumerate(DESIGNS)))
@pytest.mark.parametrize("kind", ["tags", "joint", "posterior"])
def test_the_integral_over_ages_at_release_is_that_of_a_far_finer_rule(kind, design, seed):
    tags, of_ages = mostly_adults(design, seed), 0.0
    if kind == "tags":
        fit = vb.fit_tags(tags, method="individual")
    else:
        rng = np.random.default_rng(seed)
        age = rng.integers(1, 12, 120)
        ages = pd.DataFrame({"age": age, "length": rng.normal(-80 * np.expm1(-0.7 * age), 4)})
        fit = vb.fit_joint(ages=ages, tags=tags, priors=VAGUE if kind == "posterior" else None)
        mean = vb.curve("typical", age, fit.params[["Linf", "K", "t0"]])
        sd = np.hypot(fit.params["aged_sd"], fit.params["aged_cv"] * mean)
        of_ages = stats.norm.logpdf(ages["length"], mean, sd).sum()
    assert fit.loglik == pytest.approx(of_ages + brute_force(fit.params, *tags.to_numpy().T), abs=0.02)
