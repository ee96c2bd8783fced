"""The search of every fit: the laws that only a global one obeys, the user's own starts, and what is told of it."""

import itertools
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxvbgf as vb
from jaxvbgf.summed.related import carried_over
from scripts import search_designs
from scripts.search_at_random import best_at_random, share_at_their_optima

CLOSE = 0.01  # in log-likelihood
PARAMETERS = {
    "typical": ["Linf", "K", "t0"],
    "somers": ["Linf", "K", "t0", "C", "ts"],
    "pauly": ["Linf", "Kpr", "t0", "ts", "NGT"],
}
EXAMPLES = Path(vb.__file__).parent / "data"
pytestmark = pytest.mark.filterwarnings("ignore::jaxvbgf.DataWarning")


def two_sites(seed):
    """Simulated, with few visits, and seasons that may be weak."""
    stock = search_designs.Stock(9, seed, (2, 5))
    site, age = np.arange(160) % 2, stock.ages(160)
    lengths = stock.length(age, 0.1 * site, -0.2 * site, stock.rng.uniform(0, 0.5) * site, -0.5 * site)
    return pd.DataFrame({"age": age, "length": stock.measured(lengths, 5), "site": np.array(["a", "b"])[site]})


@pytest.fixture(scope="module")
def mosquitofish(data_dir):
    fish = vb.datasets.load("mosquitofish")
    return pd.DataFrame({"age": fish["age2"], "length": fish["sl"], "site": fish["sitenum"].map("site {}".format)})


def by_site(fish, model, names=None, **options):
    return vb.fit(fish, model=model, covariates=dict.fromkeys(names or PARAMETERS[model], "site"), **options)


def behind_the_separate_fits(fit, separate):
    return fit.n / 2 * np.log(np.sum((fit.data.length - fit.fitted) ** 2) / sum(one.rss for one in separate))


def assert_nested(*fits):
    """Each is nested in the next."""
    assert np.diff([fit.loglik for fit in fits]).min() > -CLOSE, [fit.loglik for fit in fits]


def codes(fit):
    return [flag.code for flag in fit.flags]


# A factor on every parameter gives the separate fits


@pytest.mark.parametrize("model", PARAMETERS)
@pytest.mark.parametrize("seed", range(4))
def test_a_factor_on_every_parameter_gives_the_separate_fits(model, seed):
    fish = two_sites(seed)
    separate = [vb.fit(of_site, model=model) for _, of_site in fish.groupby("site")]
    assert behind_the_separate_fits(by_site(fish, model), separate) == pytest.approx(0, abs=CLOSE)


@pytest.mark.parametrize("model", PARAMETERS)
def test_so_it_does_for_all_ten_mosquitofish_sites_and_for_every_pair(mosquitofish, model):
    alone = {site: vb.fit(fish, model=model) for site, fish in mosquitofish.groupby("site")}
    for sites in [tuple(alone), *itertools.combinations(alone, 2)]:
        fit = by_site(mosquitofish[mosquitofish["site"].isin(sites)], model)
        assert behind_the_separate_fits(fit, map(alone.get, sites)) == pytest.approx(0, abs=CLOSE), sites


# No model ends below one that is nested in it


def assert_the_models_of_sites_are_nested(fish):
    """Each is a call of its own, so that none knows of the others."""
    size, own_times = ["Linf", "K"], ["Linf", "K", "ts"]
    stopping, slowing = by_site(fish, "pauly", own_times), by_site(fish, "somers", own_times)
    no_stop, at_1 = (
        by_site(fish, "pauly", own_times, fixed={"NGT": 0}),
        by_site(fish, "somers", own_times, fixed={"C": 1}),
    )
    assert no_stop.loglik == pytest.approx(at_1.loglik, abs=CLOSE)
    assert_nested(at_1, slowing)
    assert_nested(by_site(fish, "typical", size), by_site(fish, "somers", size), slowing, by_site(fish, "somers"))
    assert_nested(vb.fit(fish, model="pauly"), by_site(fish, "pauly", size), stopping, by_site(fish, "pauly"))
    assert_nested(no_stop, stopping)


@pytest.mark.parametrize("seed", range(4))
def test_no_model_with_covariates_ends_below_one_nested_in_it(seed):
    assert_the_models_of_sites_are_nested(two_sites(seed))


def test_nor_does_one_of_the_ten_mosquitofish_sites(mosquitofish):
    assert_the_models_of_sites_are_nested(mosquitofish)


@pytest.mark.parametrize("first", [1, *(pytest.param(site, marks=pytest.mark.slow) for site in range(2, 10))])
def test_nor_does_one_of_any_pair_of_them(mosquitofish, first):
    for second in range(first + 1, 11):
        assert_the_models_of_sites_are_nested(
            mosquitofish[mosquitofish["site"].isin([f"site {first}", f"site {second}"])]
        )


@pytest.mark.parametrize(
    ("kind", "seed"), [*itertools.product(["robust", "francis", "individual"], range(2)), ("mixture", 0)]
)
def test_no_seasonal_curve_ends_below_one_nested_in_it(kind, seed):
    fit = getattr(search_designs, kind)(seed).fit
    no_stop = fit(model="pauly", fixed={"NGT": 0})
    assert_nested(fit(model="typical"), somers := fit(model="somers"))
    assert_nested(no_stop, somers)
    assert_nested(no_stop, fit(model="pauly"))


@pytest.mark.parametrize("seed", range(3))
def test_the_default_search_is_as_good_as_a_larger_one_from_random_starts(seed):
    fit = search_designs.robust(seed).fit(model="pauly")
    assert best_at_random(fit, 10 * fit.tried, seed).loglik < fit.loglik + CLOSE


# Models lend each other their optima


def test_the_optimum_of_a_nested_model_is_carried_over_exactly():
    fish, names = two_sites(1), ["Linf", "K", "ts"]
    pairs = [
        (by_site(fish, "typical", names[:2]), by_site(fish, "somers", names)),
        (by_site(fish, "pauly", names, fixed={"NGT": 0}), by_site(fish, "somers")),
        (by_site(fish, "pauly", ["Linf"]), by_site(fish, "pauly")),
    ]
    for nested, whole in pairs:
        start = carried_over(whole.deviance(), nested.deviance(), nested.points[:1], whole.points[0])
        assert whole.deviance().of_each(start[0]).sum() == pytest.approx(-2 * nested.loglik, abs=1e-4)


def stuck(fit):
    """As if its search had found only its worst optimum."""
    assert fit.optima["delta_aic"].iloc[-1] > 1
    return replace(fit, points=fit.points[-1:], rss=fit.rss[-1:], reached=fit.reached[-1:])


@pytest.mark.parametrize(("kind", "seed"), [("robust", 1), ("francis", 16)])
def test_a_fit_that_ended_badly_is_searched_again_from_another_models_optimum(kind, seed):
    fit = getattr(search_designs, kind)(seed).fit
    pauly, somers = fit(model="pauly"), fit(model="somers")
    assert pauly.improved_by([somers]) is pauly
    assert stuck(pauly).improved_by([somers]).loglik == pytest.approx(pauly.loglik, abs=CLOSE)


def test_a_test_of_terms_is_that_of_the_two_fits():
    fish = two_sites(3)
    whole = by_site(fish, "pauly", ["Linf", "ts", "NGT"])
    for row in whole.tests.itertuples():
        reduced = by_site(fish, "pauly", [name for name in whole.covariates if name != row.parameter])
        assert row.lr == pytest.approx(2 * (whole.loglik - reduced.loglik), abs=2 * CLOSE)


def test_a_reduced_fit_that_beats_the_whole_leads_to_another_search_and_is_told():
    whole = by_site(two_sites(3), "pauly", ["Linf", "ts", "NGT"])
    with pytest.warns(vb.DataWarning, match="better optimum.*density"):
        tests = stuck(whole).tests
    assert list(tests["lr"]) == pytest.approx(list(whole.tests["lr"]), abs=2 * CLOSE)


# Replicates reach a near rival


def test_replicates_reach_the_rivals_of_each_level(mosquitofish):
    """Site 9 has two optima under pauly. Half its fish are a second site, and a replicate may prefer either."""
    site = mosquitofish[mosquitofish["site"] == "site 9"]
    fit = by_site(pd.concat([site, site[1::2].assign(site="half")], ignore_index=True), "pauly")
    assert "rival_optimum" in codes(fit)
    assert share_at_their_optima(fit, 200) >= 0.97 > share_at_their_optima(fit, 200, starts=1)


# The user's own search

FITS = {
    "covariates": lambda **options: by_site(two_sites(3), "pauly", ["Linf", "ts"], **options),
    "robust": lambda **options: search_designs.robust(1).fit(model="pauly", **options),
    "francis": lambda **options: search_designs.francis(16).fit(model="pauly", **options),
    "individual": lambda **options: search_designs.individual(1).fit(model="pauly", **options),
    "mixture": lambda **options: search_designs.mixture(3).fit(model="typical", **options),
}


@pytest.mark.parametrize("kind", FITS)
def test_every_fit_takes_a_density_a_start_a_grid_and_a_local_search(kind):
    fit = FITS[kind]
    usual = fit()
    denser = fit(density=2)
    assert denser.tried > 1.5 * usual.tried and denser.loglik > usual.loglik - CLOSE

    row = usual.optima[usual.optima["delta_aic"] > 0.1].iloc[0]
    rival = {name: row[name] for name in usual.problem.names if not name.startswith("g_")}
    local = fit(start=rival, search="local")
    assert local.tried == 1 and len(local.optima) == 1
    assert 2 * (usual.loglik - local.loglik) == pytest.approx(row["delta_aic"], abs=0.05)
    assert fit(start=rival).loglik == pytest.approx(usual.loglik, abs=CLOSE)

    linf = usual.params["Linf"]
    on_a_grid = fit(grid={"Linf": [0.98 * linf, linf, 1.02 * linf]})
    assert on_a_grid.tried == 3 and on_a_grid.loglik == pytest.approx(usual.loglik, abs=CLOSE)


@pytest.mark.parametrize("kind", FITS)
def test_a_bad_start_is_refused_with_its_cause(kind):
    for options, cause in [
        ({"start": {"Lniff": 3}}, "Lniff"),
        ({"start": {"Linf": -3}}, "Linf.*cannot be started"),
        ({"start": {"Linf": 50}, "bounds": {"Linf": (80, 150)}}, "outside its bounds"),
        ({"search": "local"}, "needs a start"),
        ({"density": 0}, "density"),
    ]:
        with pytest.raises(vb.InputError, match=cause):
            FITS[kind](**options)


def test_a_start_may_name_an_effect_that_the_fit_has():
    assert FITS["covariates"](start={"ts:site[T.b]": 0.4}, search="local").tried == 1
    with pytest.raises(vb.InputError, match=r"ts:site\[T.c\]"):
        FITS["covariates"](start={"ts:site[T.c]": 0.4})


def test_elefan_refuses_them_and_names_the_method_that_has_them():
    with pytest.raises(vb.InputError, match=r"does not apply to elefan.*mixture"):
        vb.fit_lengths(EXAMPLES / "lengths.csv", grid=pd.DataFrame({"K": [0.3, 0.5]}))


# What is told


@pytest.mark.parametrize("kind", ["covariates", "francis", "mixture"])
def test_the_optima_are_in_the_json_the_tables_and_the_page(kind, tmp_path):
    fit = FITS[kind]()
    assert len(fit.optima) > 1 and 0 < fit.optima["starts"].sum() <= fit.tried
    fit.save(tmp_path)
    document = json.loads((tmp_path / "results.json").read_text())
    optima = document.get("fits", document["groups"][0].get("fits"))[0]["optima"]
    assert optima["tried"] == fit.tried and optima["starts"] == list(fit.optima["starts"])
    assert [one["Linf"] for one in optima["params"]] == pytest.approx(list(fit.optima["Linf"]))
    assert list(pd.read_csv(tmp_path / "optima.csv")["delta_aic"]) == pytest.approx(optima["delta_aic"])
    assert f"from {fit.tried:,} starts" in (tmp_path / "report.html").read_text()
    assert vb.load(tmp_path / "results.json").fits[0].tried == fit.tried


@pytest.mark.parametrize("kind", ["robust", "francis"])
def test_an_optimum_that_few_starts_found_is_flagged(kind):
    fit = FITS[kind]()
    assert "few_starts" not in codes(fit)
    lonely = replace(fit, reached=np.append(1, fit.reached[1:]))
    (flag,) = (flag for flag in lonely.find_flags() if flag.code == "few_starts")
    assert f"1 of {fit.tried}" in flag.message and "--density" in flag.message
