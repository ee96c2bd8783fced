"""`fit_lengths`, its flags and its bootstrap."""

import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxvbgf as vb
from scripts import length_populations
from tests.lengths.elefan import oracle

FISH = vb.datasets.load("lengths")
TRUTH = length_populations.EXAMPLE.truth
CASES = Path(__file__).parents[1] / "cases"
QUICK = {"restarts": 12, "sensitivity": False}
ALBA_LINF = (8.977609, 13.704995)


@pytest.fixture(scope="module")
def fit():
    return vb.fit_lengths(FISH, model="somers", restarts=24)


@pytest.fixture(scope="module")
def boot(fit):
    return fit.bootstrap(40, restarts=2)


def codes(fit):
    return {flag.code for flag in fit.flags}


def test_the_example_is_what_its_script_makes():
    made = length_populations.example()
    assert made["date"].astype(str).tolist() == FISH["date"].astype(str).tolist()
    assert made[["length", "count"]].equals(FISH[["length", "count"]])


def test_the_defaults_recover_the_example_and_say_what_they_chose(fit):
    assert dict(fit.params) == pytest.approx(TRUTH, rel=0.15, abs=0.1)
    assert fit.phi_prime == pytest.approx(np.log10(fit.params["K"]) + 2 * np.log10(fit.params["Linf"]))
    assert f"moving average of {fit.ma} bins" in fit.notes[0]
    assert "K from {:g} to {:g}".format(*fit.bounds["K"]) in fit.notes[1]
    assert "depends_on_settings" in repr(fit)
    assert fit.n == 4800


@pytest.mark.parametrize("grower", [length_populations.FAST, length_populations.SLOW], ids=["fast", "slow"])
def test_the_default_ranges_hold_the_truth_and_little_else(grower):
    bounds = vb.fit_lengths(grower.sample(200, seed=99), restarts=1, sensitivity=False).bounds
    assert bounds["Linf"][0] < grower.linf < bounds["Linf"][1]
    assert grower.k / 4 < bounds["K"][0] < grower.k < bounds["K"][1] < 6 * grower.k


@pytest.mark.parametrize("model", ["typical", "somers", "pauly"])
def test_the_score_is_that_of_the_curve(model):
    fit = vb.fit_lengths(FISH, model=model, **QUICK)
    data = fit.setup.frequencies
    expected = oracle.rn(model, fit.params.to_numpy(), fit.restructured.to_numpy().T, data.years, data.edges)
    assert [fit.score, fit.score_at(fit.params)] == pytest.approx([expected] * 2, rel=1e-12)
    assert fit.params["Linf"] == pytest.approx(TRUTH["Linf"], rel=0.2)
    assert fit.predict([0, 200]) == pytest.approx([0, fit.params["Linf"]])


@pytest.mark.filterwarnings("ignore::jaxvbgf.DataWarning")
@pytest.mark.parametrize(
    ("name", "model", "ma", "bounds", "published", "best_known"),
    [
        ("alba", "typical", 7, {"Linf": ALBA_LINF, "K": (1, 4)}, 0.6937336, 0.693734),
        ("alba", "somers", 7, {"Linf": ALBA_LINF, "K": (0.1, 4)}, 0.693734, 0.794196),
        ("synLFQ4", "somers", 11, {"Linf": (70, 110), "K": (0.1, 1)}, 0.513, 0.546699),
    ],
    ids=["alba without seasons", "alba", "synLFQ4"],
)
def test_the_search_beats_the_published_scores(data_dir, name, model, ma, bounds, published, best_known):
    fit = vb.fit_lengths(data_dir / f"lfq_{name}.csv", model=model, ma=ma, bounds=bounds, sensitivity=False)
    data = fit.setup.frequencies
    assert fit.score > max(published, 0.97 * best_known)
    assert oracle.rn(model, fit.params.to_numpy(), fit.restructured.to_numpy().T, data.years, data.edges) == (
        pytest.approx(fit.score)
    )
    if model == "typical":  # the best score is a plateau, of Linf 9.8 to 10.8 and K 1.5 to 2.1
        near = fit.summary()
        assert (near["near_lower"][:2] < [9.85, 1.55]).all()
        assert (near["near_upper"][:2] > [10.75, 2.05]).all()
        assert "ridge" in codes(fit)
    if name == "synLFQ4":
        assert fit.score_at({"Linf": 80, "K": 0.5, "t_anchor": 0.25, "C": 0.75, "ts": 0.5}) == pytest.approx(0.45299)


def test_a_seed_gives_one_answer_on_any_number_of_threads(monkeypatch):
    def run(threads, seed):
        monkeypatch.setenv("JAXVBGF_THREADS", str(threads))
        fit = vb.fit_lengths(FISH, seed=seed, **QUICK)
        return pd.concat([fit.near_best, fit.bootstrap(40, seed=seed, restarts=2).samples])

    assert run(1, 5).equals(run(3, 5))
    assert not run(1, 5).equals(run(1, 6))


def test_empty_bins_at_either_end_change_nothing():
    ends = pd.DataFrame({"date": FISH["date"][0], "length": [0.5, 60.5], "count": 0})
    padded, plain = (vb.fit_lengths(fish, restarts=10) for fish in (pd.concat([FISH, ends], ignore_index=True), FISH))
    assert padded.sensitivity.equals(plain.sensitivity)


def test_the_near_best_curves_score_nearly_as_well(fit):
    near, summary = fit.near_best, fit.summary()
    np.testing.assert_allclose(fit.score_at(near), near["score"])
    assert near["score"].between(0.95 * fit.score - 1e-12, fit.score + 1e-12).all()
    assert near["score"].min() < 0.96 * fit.score
    assert summary["estimate"].between(summary["near_lower"], summary["near_upper"]).all()
    surface = fit.surface(6)
    assert surface.loc[fit.params["Linf"], fit.params["K"]] == pytest.approx(fit.score)
    assert surface.to_numpy().min() < fit.score / 2


def test_each_neighbouring_setting_is_a_fit_at_that_setting():
    fish = length_populations.EXAMPLE.sample(200, seed=2)
    fit = vb.fit_lengths(fish, bin=1, ma=7, restarts=10)
    table = fit.sensitivity
    assert table[["bin", "ma"]].to_numpy().tolist() == [[1, 7], [1, 5], [1, 9], [0.5, 15], [2, 3]]
    for _, row in table[:4].iterrows():
        other = vb.fit_lengths(fish, bin=row["bin"], ma=row["ma"], restarts=1, sensitivity=False)
        assert other.score_at(row[["Linf", "K", "t_anchor"]]) == pytest.approx(row["score"])


def test_bounds_and_fixed_values_hold_and_are_flagged():
    bounds = {"K": (None, 0.5), "t_anchor": (-0.2, 0.3)}
    fit = vb.fit_lengths(FISH, model="somers", bounds=bounds, fixed={"Linf": 34, "C": 0.6}, **QUICK)
    for curves in (fit.near_best, fit.bootstrap(5, restarts=1).samples):
        assert (curves[["Linf", "C"]] == [34, 0.6]).all(axis=None)
        assert (curves["K"] <= 0.5).all()
        assert curves["t_anchor"].between(-0.2, 0.3).all()
    pressed = vb.fit_lengths(FISH, bounds={"K": (0.3, 0.6)}, fixed={"Linf": 30}, **QUICK)
    assert any(flag.code == "at_bound" and "upper bound of K, 0.6" in flag.message for flag in pressed.flags)


def test_a_well_determined_fit_is_not_flagged():
    assert not vb.fit_lengths(FISH, model="somers", ma=7, fixed={"Linf": 30}, restarts=24).flags


@pytest.mark.parametrize("name", ["no_progression", "year_round"])
def test_modes_that_stand_still_lead_every_summary_and_do_not_narrow_k(name):
    results = vb.analyse_lengths(CASES / f"lengths_{name}.csv", bootstrap=2, bootstrap_restarts=1, **QUICK)
    (entry,) = results.entries
    assert entry.fit.bounds["K"] == (0.05, 10)
    for shown in (results, entry.fit, entry.bootstrap):
        assert repr(shown).startswith("no_progression: The modes cannot be seen to move")
        assert repr(shown).count("no_progression") == 1


def test_what_holds_for_most_fits_is_a_note(fit):
    assert not fit.flags
    assert fit.notes[-1].startswith("depends_on_settings")


def test_a_linf_far_beyond_the_fish_is_flagged_unless_it_was_fixed():
    fish = length_populations.SLOW.sample(200, seed=1)
    fit = vb.fit_lengths(fish, **QUICK)
    assert fit.params["Linf"] > 1.15 * length_populations.SLOW.linf
    assert "extrapolated" in codes(fit)
    assert "extrapolated" not in codes(vb.fit_lengths(fish, fixed={"Linf": 100}, **QUICK))


def test_a_thin_search_is_flagged():
    assert "search_unsure" in codes(vb.fit_lengths(FISH, restarts=2, sensitivity=False))


def test_a_replicate_is_a_search_of_redrawn_fish(fit, boot):
    counts = boot.data(3)
    assert counts.sum().equals(fit.counts.sum())
    assert not counts.equals(fit.counts)
    refit = vb.fit_lengths(counts, model="somers", ma=fit.ma, bounds=fit.bounds, **QUICK)
    assert refit.score_at(boot.samples.iloc[3]) == pytest.approx(boot.samples["score"][3])
    assert fit.bootstrap(7, restarts=2).samples.equals(boot.samples[:7])


def test_intervals_are_percentiles_and_hold_the_truth(boot):
    limits = boot.confint(0.9)
    np.testing.assert_allclose(limits.T, boot.samples[limits.index].quantile([0.05, 0.95]))
    assert limits.index.tolist() == [*TRUTH, "phi_prime"]
    assert pd.Series(TRUTH).between(*boot.confint()[:-1].to_numpy().T).all()


def test_search_noise_falls_as_the_search_improves():
    fit = vb.fit_lengths(FISH, fixed={"Linf": 30}, **QUICK)
    weak = vb.fit_lengths(FISH, model="somers", bounds={"K": (0.15, 5)}, **QUICK).bootstrap(30, restarts=1)
    noise = fit.bootstrap(30, restarts=8).summary()["search_noise"]
    assert np.isnan(noise["Linf"])
    assert noise["K"] < 0.4 < weak.summary()["search_noise"]["K"]
    assert "noisy_search" in [flag.code for flag in weak.flags()]


def test_an_estimate_outside_its_interval_is_flagged(boot):
    halved = boot.found._replace(curves=boot.found.curves * [1, 0.5, 1, 1, 1])
    assert "outside_interval" not in [flag.code for flag in boot.flags()]
    assert "outside its own interval for K and phi_prime" in dataclasses.replace(boot, found=halved).flags()[0].message


def test_intervals_for_a_time_of_year_run_across_new_year():
    later = FISH.assign(date=pd.to_datetime(FISH["date"]) + pd.Timedelta(days=285))
    low, high = vb.fit_lengths(later, model="somers", **QUICK).bootstrap(30, restarts=4).confint().loc["t_anchor"]
    assert np.floor(low) != np.floor(high)
    assert high - low < 0.6


def test_progress_counts_to_its_total(fit):
    for run in (
        lambda tell: fit.bootstrap(5, restarts=1, progress=tell),
        lambda tell: vb.fit_lengths(FISH, restarts=3, progress=tell),
    ):
        calls = []
        run(lambda *call, calls=calls: calls.append(call))
        assert calls[-1][0] == calls[-1][1] > calls[0][0]


@pytest.mark.filterwarnings("ignore:There are fewer than")
def test_replicates_with_no_peak_are_kept_and_counted():
    few = {"date": ["2020-01-01"] * 3 + ["2020-06-01"] * 3, "length": [5, 5, 6, 7, 7, 8]}
    with pytest.warns(vb.DataWarning, match="replicates have no peak"):
        boot = vb.fit_lengths(few, bin=1, **QUICK).bootstrap(40, restarts=1)
    assert 0 < boot.failed == boot.samples["K"].isna().sum() < len(boot.samples) == 40
    assert boot.confint().notna().all(axis=None)


def test_results_survive_pickling_and_cannot_be_changed(boot):
    again = pickle.loads(pickle.dumps(boot))
    assert again.summary().equals(boot.summary())
    params = again.fit.params
    params.iloc[0] = 0
    assert again.fit.params.equals(boot.fit.params)


def test_a_group_that_cannot_be_fitted_costs_no_other():
    fish = pd.concat([FISH.assign(site="a"), FISH[FISH["date"] == FISH["date"][0]].assign(site="b")], ignore_index=True)
    with pytest.warns(vb.DataWarning, match="not fitted for site b. All the fish are of one date"):
        results = vb.analyse_lengths(fish, by="site", bootstrap=0, **QUICK)
    assert results.table["site"].unique().tolist() == ["a"]
    assert results.fits[0].params.equals(vb.fit_lengths(FISH, **QUICK).params)


def test_shares_are_fitted_but_not_redrawn():
    shares = FISH.assign(count=FISH["count"] * 0.25)
    with pytest.warns(vb.DataWarning, match="no bootstrap. Some counts are not whole"):
        results = vb.analyse_lengths(shares, **QUICK)
    assert results.fits[0].score == pytest.approx(vb.fit_lengths(FISH, **QUICK).score)
    with pytest.raises(vb.InputError, match="past the limit of 20,000,000"):
        vb.fit_lengths(FISH.assign(count=FISH["count"] * 10**4), **QUICK).bootstrap()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"data": FISH.assign(count=40).pivot(index="length", columns="date", values="count").fillna(40)},
            "No sample has a peak",
        ),
        ({"model": "gompertz"}, "Choose from: typical, somers, pauly"),
        ({"ma": 6}, "odd number"),
        ({"ma": 1}, "from 3 up"),
        ({"max_age": 0}, "above 0"),
        ({"restarts": 0}, "from 1 up"),
        ({"seed": -1}, "seed"),
        ({"bounds": {"t0": (0, 1)}}, "Unknown parameter"),
        ({"bounds": {"C": (0, 1)}}, "Unknown parameter of the typical model"),
        ({"bounds": {"K": (2, 1)}}, "crossed"),
        ({"bounds": {"K": (-1, 1)}}, "must be above 0"),
        ({"bounds": {"K": (0.001, 1)}}, "past the limit of 0.01"),
        ({"bounds": {"Linf": (100, None)}}, "Give both"),
        ({"bounds": {"Linf": (0.2, 0.4)}}, "shorter than every fish"),
        ({"bounds": [1, 2]}, "must map"),
        ({"bounds": {"K": (1, 2)}, "fixed": {"K": 3}}, "outside its bounds"),
        ({"model": "pauly", "bounds": {"NGT": (0, 0.999)}}, "lower NGT"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(vb.InputError, match=message):
        vb.fit_lengths(**{"data": FISH} | options)


@pytest.mark.parametrize(
    ("curve", "message"),
    [
        ({"Linf": 30, "K": 1}, "lacks t_anchor, C, ts"),
        (TRUTH | {"t0": 0}, "Unknown parameter"),
        (TRUTH | {"K": 0}, "above 0"),
        (TRUTH | {"K": 1e-9}, "past the limit"),
        (TRUTH | {"Linf": np.nan}, "Linf"),
        (TRUTH | {"K": [1, 2], "C": [0, 1, 1]}, "differ in shape"),
        ([30, 1, 0], "mapping"),
    ],
)
def test_bad_curves_are_not_scored(fit, curve, message):
    with pytest.raises(vb.InputError, match=message):
        fit.score_at(curve)


def test_one_slow_mode_is_flagged_and_does_not_narrow_k():
    """These simulated fish recruit all year, with a K of 1. Only the gear's lower size drifts."""
    fit = vb.fit_lengths(CASES / "lengths_drifting.csv", restarts=8, sensitivity=False)
    assert fit.bounds["K"] == pytest.approx((0.05, 10))
    assert "one_slow_mode" in {flag.code for flag in fit.flags}
    with_cohorts = vb.fit_lengths(vb.datasets.load("lengths"), restarts=8, sensitivity=False)
    assert with_cohorts.bounds["K"][1] < 10 and "one_slow_mode" not in {flag.code for flag in with_cohorts.flags}
