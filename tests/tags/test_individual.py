"""Individual growth: each animal has its own Linf, and an age that may be unknown."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxvbgf as vb
from jaxvbgf.tags.individual import nodes
from scripts.check_adults import brute_force, mostly_adults

CASES = Path(__file__).parents[1] / "cases"


def captures(seed=1, animals=120):
    """A row for each of an animal's two or three captures. Linf 100 with a CV of 15%, K 0.3, t0 −0.3, C 0.7, ts 0.6."""
    rng = np.random.default_rng(seed)
    tag = np.arange(animals).repeat(2 + np.arange(animals) % 2)
    born, linf = (2000.4 + rng.integers(3, size=animals))[tag], rng.normal(100, 15, animals)[tag]
    age = rng.uniform(1, 5, animals)[tag] + pd.Series(rng.uniform(0.2, 1.2, len(tag))).groupby(tag).cumsum()
    since = clock(born + age, 0.7, 0.6) - clock(born - 0.3, 0.7, 0.6)
    length = -linf * np.expm1(-0.3 * since) + rng.normal(0, 0.7, len(tag))
    return pd.DataFrame({"tag": tag, "date": born + age, "length": length, "years": age.where(tag % 3 == 0)})


def clock(time, c, ts):
    return time + c * np.sin(2 * np.pi * (time - ts)) / (2 * np.pi)


ROWS = captures()
OPTIONS = {"id": "tag", "l1": "length", "t1": "date", "method": "individual", "model": "somers"}


@pytest.fixture(scope="module")
def fit():
    return vb.fit_tags(ROWS, **OPTIONS)


def test_the_log_likelihood_is_the_double_integral(fit):
    """Over a fine grid of both the animal's Linf and its age, with nothing done in closed form."""
    p, log_age, z = fit.params, np.linspace(-2, 3.5, 1400)[:, None], np.linspace(-6, 6, 700)
    angle = np.arcsinh((log_age - np.log(p["release_age"])) / p["release_spread"])
    normal = (np.exp(p["old_cut"] * angle) - np.exp(-p["young_cut"] * angle)) / (p["old_cut"] + p["young_cut"])
    chance = np.gradient(special.ndtr(normal), axis=0) * stats.norm.pdf(z) * (z[1] - z[0])
    total = 0
    for _, rows in ROWS.groupby("tag"):
        density, readings = chance, clock(rows["date"].to_numpy(), p["C"], p["ts"])
        for since, length in zip(readings - readings[0], rows["length"], strict=True):
            mean = -p["Linf"] * (1 + p["Linf_cv"] * z) * np.expm1(-p["K"] * (np.exp(log_age) + since))
            density = density * np.exp(-(((length - mean) / p["s"]) ** 2) / 2) / (p["s"] * np.sqrt(2 * np.pi))
        total += np.log(density.sum())
    assert fit.loglik == pytest.approx(total, abs=0.02)


def test_it_finds_the_curve_of_ages_where_increments_do_not(fit):
    truth, limits = (
        pd.Series({"Linf": 100, "K": 0.3, "C": 0.7, "ts": 0.6, "Linf_cv": 0.15}),
        fit.bootstrap(99).confint(),
    )
    assert truth.between(limits["lower"][truth.index], limits["upper"][truth.index]).all()
    assert vb.fit_tags(ROWS, **OPTIONS | {"method": "increments"}).params["K"] < limits["lower"]["K"]
    assert (fit.flags, fit.n, len(fit.captures), "t0" in fit.params) == ((), 120, len(ROWS), False)


def test_rows_that_start_from_a_recapture_are_the_same_animals(fit):
    later = ROWS.groupby("tag").shift(-1)
    chained = ROWS.assign(l2=later["length"], t2=later["date"]).dropna(subset="l2")
    assert vb.fit_tags(chained, **OPTIONS, l2="l2", t2="t2").loglik == pytest.approx(fit.loglik, abs=1e-3)


def test_known_ages_give_t0():
    aged = vb.fit_tags(ROWS, **OPTIONS, age="years")
    limits = aged.bootstrap(60).confint(0.99)
    assert limits["lower"]["t0"] < -0.3 < limits["upper"]["t0"] < 0.3
    assert "40 of known age" in repr(aged)


def test_a_slipped_length_is_flagged():
    slipped = ROWS.assign(length=ROWS["length"].mask(ROWS.index == 3, ROWS["length"] * 0.6))
    assert "outliers" in {flag.code for flag in vb.fit_tags(slipped, **OPTIONS).flags}


def test_the_command_compares_curves_and_saves(cli, tmp_path):
    ROWS.to_csv(file := tmp_path / "tags.csv", index=False)
    run = cli("tags", file, "--id", "tag", "--method", "individual", "--bootstrap", 20, "--out", tmp_path / "out")
    assert run.status == 0 and "Growth is seasonal" in " ".join(run.out.split())
    assert vb.load(tmp_path / "out").table["model"].tolist() == ["typical", "somers", "pauly"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": ["nu"]}, "is for --method increments"),
        ({"method": "increments", "age": "years"}, "is for --method individual"),
        ({"where": "tag<8"}, "needs 12"),
        ({"age": "date"}, "not a possible age"),
        ({"model": "gompertz"}, "Choose from"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(vb.InputError, match=message):
        vb.fit_tags(ROWS, **OPTIONS | options)


def test_adults_do_not_draw_the_fit_to_an_error_of_its_integral():
    animals = pd.read_csv(CASES / "tags_mostly_adults.csv")
    fit = vb.fit_tags(animals, method="individual")
    assert fit.loglik == pytest.approx(brute_force(fit.params, *animals.to_numpy().T), abs=0.02)
    assert (fit.loglik, fit.params["K"]) == pytest.approx((-703.54, 0.446), abs=0.01)


def test_the_integral_holds_where_the_law_of_ages_is_a_spike():
    """These are the values to which an even rule let the fit run, and at which it gave −699.0."""
    spike = {"Linf": 101.87117, "K": 0.03284496, "Linf_cv": 0.04446953, "s": 3.311403, "release_age": 47.84519}
    spike |= {"release_spread": 0.03, "young_cut": 0.8997868, "old_cut": 10}
    fit = vb.fit_tags(CASES / "tags_mostly_adults.csv", method="individual", fixed=spike)
    assert fit.loglik == pytest.approx(-728.0, abs=0.05)


def test_a_rule_that_misses_gives_way_to_a_finer_one_or_is_flagged(monkeypatch, tmp_path):
    animals = pd.read_csv(CASES / "tags_mostly_adults.csv")
    sound = vb.fit_tags(animals, method="individual")
    in_pieces = nodes.Rule.in_pieces

    def cut_short(up_to):
        return lambda pieces: in_pieces(1)._replace(negligible=np.array(5.0)) if pieces <= up_to else in_pieces(pieces)

    monkeypatch.setattr(nodes.Rule, "in_pieces", staticmethod(cut_short(1)))
    refined = vb.fit_tags(animals, method="individual")
    assert (refined.loglik, refined.flags) == (pytest.approx(sound.loglik, abs=0.02), sound.flags)
    (loaded,) = vb.load(refined.save(tmp_path / "fit.json")).fits
    assert loaded.bootstrap(3).samples.equals(refined.bootstrap(3).samples)
    monkeypatch.setattr(nodes.Rule, "in_pieces", staticmethod(cut_short(6)))
    rough = vb.fit_tags(animals, method="individual")
    assert "inexact_integral" in {flag.code for flag in rough.flags}
    assert rough.loglik == pytest.approx(brute_force(rough.params, *animals.to_numpy().T), abs=0.02)


@pytest.mark.filterwarnings("ignore::jaxvbgf.DataWarning")
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("no_growth", "same length at release and at recapture"),
        ("swapped", "swapped"),
        ("same_day", "day of its release"),
    ],
)
def test_tags_that_cannot_show_growth_are_told_the_cause(name, cause, cli):
    run = cli("tags", CASES / f"tags_{name}.csv", "--method", "individual")
    assert (run.status, run.out) == (2, "") and cause in " ".join(run.err.split())
    with pytest.raises(vb.InputError, match=cause):
        vb.fit_joint(ages=CASES / "joint_ages.csv", tags=CASES / f"tags_{name}.csv")


def test_animals_that_only_seem_to_grow_are_flagged():
    rng = np.random.default_rng(3)
    linf = rng.normal(80, 4, 120)
    adults = {"l1": linf + rng.normal(0, 2, 120), "l2": linf + rng.normal(0, 2, 120), "dt": rng.uniform(0.5, 3, 120)}
    assert "no_progression" in {flag.code for flag in vb.fit_tags(adults, method="individual").flags}


def test_intervals_are_widened_only_where_a_few_young_animals_give_k():
    def share_of_replicates_within(animals):
        boot = vb.fit_tags(animals, method="individual").bootstrap(199)
        return boot.samples["K"].between(*boot.confint(0.8).loc["K"]).mean()

    assert 0.82 < share_of_replicates_within(mostly_adults("even", seed=1)) < 0.88
    assert share_of_replicates_within(vb.datasets.load("joint_tags")) == pytest.approx(0.8, abs=0.011)
