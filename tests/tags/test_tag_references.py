"""Fits to the public tagging data, against separate multi-start fits in SciPy that agree with R where R succeeds."""

import numpy as np
import pandas as pd
import pytest

import jaxvbgf as vb
from scripts import check_tags

FULL = {"model": "somers", "terms": ("nu", "m", "p"), "at": (35, 55)}
BEST = {"g_alpha": 11.0005, "g_beta": 7.4814, "s": 0.7571, "nu": 0.3532, "m": -0.7251, "C": 0.6598, "ts": 0.6528}
PAULY = {"g_alpha": 10.6809, "g_beta": 6.8066, "s": 0.7519, "nu": 0.3836, "m": -0.7290, "ts": 0.6598, "NGT": 0}
BONITO = [
    ("typical", (), 262.242084, {"g_alpha": 8.8145, "g_beta": 10.0347, "s": 1.6183}),
    ("somers", (), 257.046890, {"g_alpha": 9.4177, "g_beta": 9.1106, "s": 1.5585, "C": 0.4732, "ts": 0.6147}),
    ("typical", ("nu",), 227.303148, {"g_alpha": 8.6051, "g_beta": 6.1973, "s": 0.9906, "nu": 0.4396}),
    ("typical", ("nu", "m"), 217.428778, {"g_alpha": 11.051, "g_beta": 8.323, "s": 0.8055, "nu": 0.4275, "m": -0.5667}),
    ("somers", ("nu", "m"), 205.347274, BEST),
    ("somers", ("nu", "m", "p"), 205.347274, BEST | {"p": 0}),
    ("pauly", ("nu", "m"), 208.898741, PAULY),
]


@pytest.fixture(scope="module")
def bonito(data_dir):
    return pd.read_csv(data_dir / "tag_bonito.csv")


@pytest.fixture(scope="module")
def full(bonito):
    return vb.fit_tags(bonito, **FULL)


def codes(fit):
    return [flag.code for flag in fit.flags]


@pytest.mark.parametrize(("model", "terms", "cost", "params"), BONITO)
def test_bonito(bonito, model, terms, cost, params):
    fit = vb.fit_tags(bonito, l1="L1", l2="L2", t1="T1", t2="T2", model=model, terms=terms, at=(35, 55))
    assert fit.loglik == pytest.approx(-cost, abs=1e-6)
    assert fit.aic == pytest.approx(2 * cost + 2 * len(params), abs=1e-5)
    assert fit.params.drop(["Linf", "K"]).to_dict() == pytest.approx(params, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "cost", "linf", "k", "variance"),
    [("trout", 483.351896, 671.357, 0.271092, 764.797), ("abalone", 291.169106, 173.968, 0.265300, 12.8603)],
)
def test_fabens(data_dir, name, cost, linf, k, variance):
    """The abalone were all out equally long, which leaves grotag without a start."""
    fit = vb.fit_tags(data_dir / f"tag_{name}.csv", dt="dt")
    assert fit.loglik == pytest.approx(-cost, abs=1e-6)
    assert [fit.params["Linf"], fit.params["K"], fit.params["s"] ** 2] == pytest.approx([linf, k, variance], rel=1e-5)


@pytest.mark.parametrize("shift", [0.1, 0.25, 0.3472, 0.5, 0.75, 0.9, 1967.6])
def test_shifted_dates_move_the_season_and_nothing_else(bonito, full, shift):
    fit = vb.fit_tags(bonito.assign(T1=bonito["T1"] + shift, T2=bonito["T2"] + shift), **FULL)
    assert fit.loglik == pytest.approx(-205.347274, abs=1e-6)
    assert (fit.params["ts"] - full.params["ts"] - shift + 0.5) % 1 == pytest.approx(0.5, abs=1e-5)
    assert fit.params.drop("ts").to_dict() == pytest.approx(full.params.drop("ts").to_dict(), rel=1e-4)


def test_the_best_curve_keeps_shrinkers_and_the_fish_of_no_days(full):
    assert (full.n, np.sum(full.animals.increment < 0), np.sum(full.animals.liberty == 0)) == (138, 36, 1)
    assert [full.params["Linf"], full.params["K"]] == pytest.approx([97.518, 0.19353], rel=3e-5)
    assert full.calendar == {"fastest growth": "27 Aug", "slowest growth": "26 Feb"}


def test_least_squares_finds_no_asymptote_and_says_to_add_nu(bonito):
    fit = vb.fit_tags(bonito)
    assert (fit.params["Linf"], fit.params["K"]) == (np.inf, pytest.approx(-0.059, abs=5e-4))
    assert codes(fit) == ["no_asymptote"]
    assert "add the term nu" in fit.flags[0].message


def test_terms_that_end_on_zero_are_flagged(full, data_dir):
    trout = vb.fit_tags(data_dir / "tag_trout.csv", terms="nu")
    for fit, term in ((full, "p"), (trout, "nu")):
        assert (fit.params[term], codes(fit)) == (0, ["at_bound"])
        assert f"without {term} fits as well" in fit.flags[0].message
    assert trout.loglik == pytest.approx(-483.351896, abs=1e-6)


def test_no_resample_fails_or_falls_short_of_scipy(full):
    boot = full.bootstrap(1000)
    assert boot.failed == 0
    assert check_tags.shortfalls(boot, 3, starts=2).max() < check_tags.AS_GOOD
    # This one has a second, better optimum, with outliers, that a refit from the estimate alone misses.
    assert boot.samples["p"][567] > 0.01
    assert full.bootstrap(568, starts=1).samples["p"][567] == 0


def test_the_search_finds_optima_that_blame_another_error_term(data_dir):
    """The best fit of this resample has s near 0 and a large nu. One with a large s is 11 units worse."""
    trout = vb.fit_tags(data_dir / "tag_trout.csv", terms=("nu", "m"))
    animals = trout.bootstrap(77).data(76)
    fit = vb.fit_tags(animals, terms=("nu", "m"))
    assert fit.params["nu"] == pytest.approx(0.73, abs=0.01)
    assert fit.loglik > vb.fit_tags(animals, terms=("nu", "m"), bounds={"s": (10, None)}).loglik + 5


def test_the_comparison_of_bonito(bonito):
    results = vb.analyse_tags(bonito, bootstrap=0)
    assert len(results.table) == 12
    assert results.verdicts == ["The somers (s, nu, m) model fits best. Growth is seasonal (ΔAICc 19.8)."]


def test_abalone_get_the_models_that_they_can_show(data_dir):
    notes = []
    results = vb.analyse_tags(data_dir / "tag_abalone.csv", bootstrap=0, notify=notes.append)
    assert results.table["terms"].tolist() == ["none", "nu"]
    assert [skip.model for skip in results.skipped] == [
        "typical (s, nu, m)",
        "typical (s, nu, m, p)",
        "somers",
        "pauly",
    ]
    assert any("somers and pauly were not fitted. Seasons need dates" in note for note in notes)
