"""The checks that every fit makes, what error="auto" chooses, and the verdict that follows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxvbgf as vb
from jaxvbgf.ages.report.of_fits import FitFormat
from tests import oracle

CASES = Path(__file__).parents[1] / "cases"
pytestmark = pytest.mark.filterwarnings("ignore::jaxvbgf.DataWarning")


def fish(tau=0.0, cv=0.0, visits=20, each=30, seed=3, model="typical"):
    rng, age = np.random.default_rng(seed), np.repeat(0.5 + np.arange(visits) * 0.23, each)
    mean = oracle.length(model, age, oracle.TRUTHS[model].values())
    noise = rng.normal(0, cv * mean if cv else 2, len(age)) + np.repeat(rng.normal(0, tau, visits), each)
    return pd.DataFrame({"age": age, "length": mean + noise, "haul": np.repeat(np.arange(visits), each)})


def messages(fit):
    return {flag.code: flag.message for flag in fit.flags}


def test_independent_fish_raise_no_flag_and_keep_least_squares():
    plain, auto = vb.fit(fish()), vb.fit(fish(), error="auto")
    assert plain.flags == auto.flags == () and plain.choice is None
    assert (auto.error, auto.random_effect, auto.aic) == ("normal", None, plain.aic)
    assert auto.choice.startswith("Chose normal error") and "no sign of being alike" in auto.choice
    assert (plain.bootstrap(9).resample, auto.bootstrap(9).resample) == ("residuals", "studentised")


def test_clustered_says_by_how_much_and_names_the_option():
    table = fish(tau=1.5)
    plain, auto = vb.fit(table), vb.fit(table, error="auto")
    ratio = plain.checks()["statistic"]["lack of fit"]
    widths = [np.ptp(fit.bootstrap(4000).confint().loc["K"]) for fit in (plain, auto)]
    stated = float(messages(plain)["clustered"].split("about ")[1].split()[0])
    assert f"F = {ratio:.3g}" in messages(plain)["clustered"] and "--random-effect age" in messages(plain)["clustered"]
    assert stated == pytest.approx(widths[1] / widths[0], rel=0.15)
    assert auto.random_effect == "age" and auto.flags == ()
    assert auto.loglik == pytest.approx(vb.fit(table, random_effect="haul").loglik)


def test_unequal_spread_either_way():
    table = fish(cv=0.1)
    assert "Spread grows with length" in messages(vb.fit(table))["unequal_spread"]
    assert vb.fit(table, error="auto").error == "cv" and vb.fit(table, error="lognormal").flags == ()
    assert "--error normal" in messages(vb.fit(fish(), error="cv"))["unequal_spread"]


def test_few_fish_gives_students_factor():
    table = fish(visits=12, each=1)
    assert f"{stats.t.ppf(0.975, 9) / 1.96 * (12 / 9) ** 0.5:.1f} times" in messages(vb.fit(table))["few_fish"]
    assert "few_fish" not in messages(vb.fit(table, error="auto")) | messages(vb.fit(fish(visits=40, each=1)))


def test_the_unit_is_the_named_one_then_the_cluster_then_tied_ages_then_the_date():
    rng, date = np.random.default_rng(0), pd.Timestamp("2021-01-10") + pd.to_timedelta(np.arange(400) % 20 * 37, "D")
    visit = pd.factorize(date)[0]

    def table(rings):
        mean = oracle.length("typical", rings + (date.day_of_year - 1) / 365, (50, 0.05, -1))
        length = mean + 10 + rng.normal(0, 1, 400) + rng.normal(0, 1, 20)[visit]
        return pd.DataFrame({"age": rings, "length": length, "date": date, "boat": visit, "haul": visit})

    tied, untied = table(rng.integers(1, 5, 400)), table(np.arange(400) // 20 + 1)
    units = [
        vb.fit(data, date="date", error="auto", **options).random_effect
        for data, options in [
            (tied, {"random_effect": "boat", "cluster": "haul"}),
            (tied, {"cluster": "haul"}),
            (tied, {}),
            (untied, {}),
        ]
    ]
    assert units == ["boat", "haul", "age", "capture date"]
    assert vb.fit(fish(), error="auto", random_effect="haul").random_effect is None  # named, but not needed


def test_the_verdict_allows_for_visits_and_says_where_plain_aic_disagrees():
    result = vb.compare(fish(tau=1.5, seed=5))
    table = result.table.set_index("model")
    assert table["delta_aic"]["typical"] > 2 and table["supported"]["typical"] and table["verdict"]["typical"] == "best"
    assert "random effect of age" in result.verdicts[0] and "Plain AIC would choose" in result.verdicts[0]
    assert_allclose(
        table["delta_verdict"], (aicc := vb.compare(fish(tau=1.5, seed=5), error="auto").table["aicc"]) - aicc.min()
    )
    assert not vb.compare(fish(tau=0.3, model="somers"), models=["typical", "somers"]).table["supported"][0]


def test_a_groups_flags_are_told_once(cli, data_dir, tmp_path):
    run = cli("fit", data_dir / "Bonito.csv", "--bootstrap", 0, "--format", "table")
    assert run.out.count("clustered") == run.out.count("unequal_spread") == 1
    assert "Plain AIC would choose pauly and rule out typical" in " ".join(run.out.split())


def test_a_shrinking_curve_is_flagged_and_never_wins():
    result = vb.compare(CASES / "shrinking.csv", date="date")
    table = result.table.set_index("model")
    assert table["delta_aic"]["somers"] == 0 and "shrinks" in table["flags"]["somers"]
    assert not table["supported"]["somers"] and table["verdict"]["typical"] == "best"
    assert all(words in result.verdicts[0] for words in ("set aside", "best regular optimum", "too few months"))


def test_no_interval_is_called_one_time_too_narrow_and_no_column_is_empty(cli):
    out = cli("fit", CASES / "shrinking.csv", "--date", "date", "--bootstrap", 0).out
    assert "hardly changes the intervals" in " ".join(out.split()) and "1.0 times" not in out
    headings = [line.split() for line in out.splitlines() if line.split()[-2:] == ["somers", "pauly"]]
    assert headings == [["typical", "somers", "pauly"], ["somers", "pauly"]]  # the estimates, and the seasons' dates


def test_the_checks_advise_no_resampling_that_is_refused():
    table = fish(tau=3, cv=0.01).query("length > 10")
    table["length"] *= 1 + np.random.default_rng(0).exponential(0.2, len(table))
    limited, mixed = (
        " ".join(vb.fit(table, **options).checks()["advice"])
        for options in ({"min_length": 10}, {"random_effect": "haul"})
    )
    assert "Prefer case resampling" in limited and "--resample cases" in limited and "--resample clusters" in limited
    assert "Prefer the default resampling" in mixed and "wild" not in limited


def test_somers_shrinks_at_site_2(data_dir):
    result = vb.compare(data_dir / "Mosquitofish.csv", age="age2", length="sl", where={"sitenum": 2})
    assert "loses 54% of its length" in messages(result.fits[1])["shrinks"] and not result.table["supported"][1]


@pytest.mark.parametrize(("file", "unit"), [("few.csv", "days"), ("exact.csv", "years")])
def test_few_fish_and_noiseless_fish_stay_typical(file, unit):
    assert vb.compare(CASES / file, age_unit=unit).table["supported"].tolist() == [True, False, False]


def test_the_test_of_seasons_allows_for_clustering_or_says_that_it_does_not():
    fit = vb.fit(fish(tau=1.5, seed=5), model="somers")
    allowed, plain = vb.bootstrap_test(fit, 99), vb.bootstrap_test(fit, 99, resample="residuals")
    assert allowed.p > 0.05 and "random effect of age" in allowed.verdict
    assert plain.p == 0.01 and "p is too small" in plain.verdict
    results = vb.analyse(fish(tau=1.5, seed=5), models="somers", bootstrap=0, test=9)
    assert allowed.remark in FitFormat().methods(results)


def two_sexes(seed, longer=0.0):
    males = fish(tau=1.5, seed=seed + 100)
    return pd.concat(
        [fish(tau=1.5, seed=seed).assign(sex="F"), males.assign(sex="M", length=males["length"] * (1 + longer))]
    )


def test_groups_allow_for_clustering_or_say_that_they_do_not():
    plain, auto = (vb.compare_groups(two_sexes(2), by="sex", error=error) for error in ("normal", "auto"))
    assert "grow differently (p" in plain.verdict and "p are too small" in plain.verdict
    assert "no clear evidence" in auto.verdict and auto.caution == "" and auto.pooled.random_effect == "age"
    assert "grow differently (p" in vb.compare_groups(two_sexes(1, 0.1), by="sex", random_effect="age").verdict


def test_groups_with_a_random_effect_agree_with_an_f_test_on_the_means():
    table = two_sexes(2, 0.02)
    means = table.groupby(["sex", "age"], as_index=False)["length"].mean()
    mixed, simple = vb.compare_groups(table, by="sex", random_effect="age"), vb.compare_groups(means, by="sex")
    assert_allclose(mixed.table["F"], simple.table["F"], rtol=0.2, atol=0.05)  # there, the sexes share one variance
