"""A kind of data that the package has never heard of, in this one file: the weights of fish at known lengths."""

import pickle
from dataclasses import dataclass, field

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxvbgf as vb
from jaxvbgf.analysis.analyse import Settings, analyse
from jaxvbgf.analysis.fit import Fit
from jaxvbgf.analysis.results import Results
from jaxvbgf.analysis.source import read
from jaxvbgf.fitting.deviance import Deviance
from jaxvbgf.fitting.specification import Specification
from jaxvbgf.models.constraints import ranges_of
from jaxvbgf.options.reading import Groups, Reading, Rows
from jaxvbgf.report.blocks import Plan
from jaxvbgf.report.deviance import DevianceFormat
from jaxvbgf.samples.observed import Observed
from jaxvbgf.samples.prepared import Prepared
from jaxvbgf.samples.selection import columns_of, groups_by, rows_where
from jaxvbgf.samples.table import Table

PARAMETERS = {
    "a": vb.Parameter("a", "log weight at a length of 10"),
    "b": vb.Parameter("b", "exponent"),
    "sigma": vb.Parameter("sigma", "SD of log weight", lower=1e-6),
}


@dataclass(frozen=True, eq=False)
class Weighed(Observed):
    measured, noun = ("length", "weight"), "weighing"

    length: np.ndarray
    weight: np.ndarray
    group: dict = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Allometry(Specification):
    parameters = PARAMETERS

    ranges: dict

    @property
    def name(self):
        return "isometric" if "b" in self.fixed else "allometric"


class WeightDeviance(Deviance):
    @staticmethod
    def term(point, fish):
        a, b, sigma = point
        residual = jnp.log(fish["weight"]) - a - b * jnp.log(fish["length"] / 10)
        return (residual / sigma) ** 2 + jnp.log(2 * jnp.pi * sigma**2)

    def starts(self):
        return np.array([[np.log(self.data.weight).mean(), b, 1.0] for b in (1, 3, 5)])


class WeightFit(Fit):
    kind, deviance_type = "weights", WeightDeviance


class WeightResults(Results):
    kind, fit_type = "weights", WeightFit


class WeightFormat(DevianceFormat):
    kind, title, results_type, data_type = "weights", "Weight at length", WeightResults, Weighed

    def read_problem(self, stored, bounds):
        return Allometry(ranges_of(PARAMETERS, "weights", bounds, stored["fixed"]))

    def figures(self, results):
        fish = results.fits[0].data
        return [Plan("weights", "The fish.", lambda figure: figure.subplots().plot(fish.length, fish.weight, "o"))]


class WeightTable(Groups, Rows):
    pass


class WeightOptions(Groups, Reading):
    pass


def prepare(data, *, by, where, missing, dayfirst):
    table = Table(data, missing)
    selected = rows_where(table, where, dayfirst)
    length, weight = (table.column(name, name).positive(selected) for name in Weighed.measured)
    used = selected & np.isfinite(length + weight)
    groups = [
        Weighed(length[g.rows], weight[g.rows], g.labels) for g in groups_by(columns_of(table, by, "group"), used)
    ]
    return Prepared.of(table, groups, selected, np.sum(selected & ~used))


def analyse_weights(data, settings, **options):
    prepared, source = read(WeightOptions(data, **options), prepare, WeightTable)
    models = [Allometry(ranges_of(PARAMETERS, "weights", None, fixed)) for fixed in (None, {"b": 3})]
    return analyse(WeightResults, models, prepared.groups, source, settings)


# That is the whole kind. The rest checks what it gets.


@pytest.fixture(scope="module")
def fish():
    rng, lake = np.random.default_rng(3), np.repeat(["deep", "<shallow>", "dry"], 80)
    length = rng.uniform(5, 40, len(lake))
    weight = np.exp(np.where(lake == "deep", 2, 2.2) + 3.2 * np.log(length / 10) + rng.normal(0, 0.1, len(lake)))
    return pd.DataFrame({"lake": lake, "length": length, "weight": np.where(np.arange(240) == 5, np.nan, weight)})


@pytest.fixture(scope="module")
def results(fish):
    return analyse_weights(fish, Settings(999, interval="bca", profile=True), by="lake", where="lake!=dry")


def regression(data):
    return stats.linregress(np.log(data["length"] / 10), np.log(data["weight"]))


def test_it_gets_a_search_and_a_comparison_of_models(results):
    for entry in results.entries:
        fit, line = entry.fit, regression(entry.fit.data.columns)
        residuals = np.log(fit.data.weight) - line.intercept - line.slope * np.log(fit.data.length / 10)
        assert fit.params.tolist() == pytest.approx([line.intercept, line.slope, residuals.std()], rel=1e-5)
        assert fit.loglik == pytest.approx(stats.norm.logpdf(residuals, scale=residuals.std()).sum())
        assert fit.deviance().of_each(fit.points[0]).sum() == pytest.approx(-2 * fit.loglik)
        assert entry.verdict == "The allometric model fits best." and fit.flags == ()


def test_it_gets_a_bootstrap_and_profiles(results):
    entry, line = results.entries[0], regression(results.fits[0].data.columns)
    boot = entry.fit.bootstrap(999)
    assert boot.failed == 0 and boot.samples["b"][4] == pytest.approx(regression(boot.data(4)).slope, rel=1e-4)
    assert boot.confint(method="bca").equals(entry.intervals[["lower", "upper"]])
    exact = line.slope + np.array([-1, 1]) * line.stderr * stats.t.ppf(0.975, entry.fit.n - 2)
    assert entry.profile.loc["b"][:2].tolist() == pytest.approx(exact, abs=1e-4)
    assert entry.intervals.loc["b"][:2].tolist() == pytest.approx(exact, abs=0.6 * line.stderr)


def test_it_gets_groups_and_a_test_of_them(results):
    assert {fit.group["lake"]: fit.n for fit in results.fits} == {"deep": 79, "<shallow>": 80}
    assert results.test.df == 3 and results.test.verdict.startswith("The groups differ")


def test_it_is_saved_and_opened_again_with_a_report(results, tmp_path):
    report = results.save(tmp_path, replicates=True).read_text()
    for again in (vb.load(tmp_path), pickle.loads(pickle.dumps(results))):
        assert again.estimates.equals(results.estimates) and again.table.equals(results.table)
        assert again.fits[1].bootstrap(9).samples.equals(results.fits[1].bootstrap(9).samples)
    rows = "159 weighings from 159 of the 240 rows of the data; 80 were not selected and 1 was left out"
    said = [rows, "“lake!=dry”", "95% BCa intervals", "Weight at length", "&lt;shallow&gt;", "<img"]
    assert [words for words in said if words not in report] == []
    assert len(pd.read_csv(tmp_path / "replicates.csv")) == 2 * 999
    assert vb.load(results.fits[0].bootstrap(19).save(tmp_path / "one.json")).replicates == 19
