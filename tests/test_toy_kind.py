"""A kind of data that the package has never heard of, in this one file: the weights of fish of known age.

It uses the interface that the real kinds use, and nothing else is edited for it.
"""

import pickle
from dataclasses import dataclass, field

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import jaxvbgf as vb
from jaxvbgf.analysis.analyse import Settings, analyse
from jaxvbgf.analysis.source import read
from jaxvbgf.bayes.priors import read_priors
from jaxvbgf.joint.kinds import JOINABLE, Joinable
from jaxvbgf.options.covariates import Formulae
from jaxvbgf.options.declaring import takes
from jaxvbgf.options.reading import Groups, Reading, Rows
from jaxvbgf.parameters.growth import Growth
from jaxvbgf.parameters.origin import Start
from jaxvbgf.samples.covariates.factors import Covariates
from jaxvbgf.samples.covariates.reading import read_covariates
from jaxvbgf.samples.prepared import Prepared
from jaxvbgf.samples.selection import columns_of, groups_by, rows_where
from jaxvbgf.samples.table import Table
from jaxvbgf.summed.fit import SummedFit
from jaxvbgf.summed.problem import Kind, problems_of
from jaxvbgf.summed.report import SummedFormat
from jaxvbgf.summed.results import SummedResults
from jaxvbgf.summed.scored import ScoredPart
from jaxvbgf.summed.sources import OneSource, Sources

CONDITION = 0.01  # the weight of a fish of length 1


@dataclass(frozen=True, eq=False)
class Weighed(OneSource):
    kind, measured, noun, start = "weights", ("age", "weight"), "weighing", Start.T0

    age: np.ndarray
    weight: np.ndarray
    covariates: Covariates | None = None
    group: dict = field(default_factory=dict)

    @property
    def long_fish(self):
        return float(np.cbrt(self.weight.max() / CONDITION))


class WeightPart(ScoredPart):
    @staticmethod
    def terms(x, arrays):
        age, weight, form = arrays
        growth, sd = Growth.of(x, form), jnp.exp(x[-1])
        length = growth.length(growth.reading(age) - growth.zero)
        return (jnp.log(weight / (CONDITION * length**3)) / sd) ** 2 + jnp.log(2 * jnp.pi * sd**2)

    @property
    def arrays(self):
        return self.padded(self.data.age), self.padded(self.data.weight), self.problem.form

    def curves(self):
        return np.array([[np.log(self.data.long_fish), np.log(rate), -0.5] for rate in (0.2, 1)])

    def starts(self, curve, zero):
        return [[np.log(0.3)]]


@dataclass(frozen=True, eq=False)
class Weights(Kind):
    name, parameters = "weights", (vb.Parameter("weight_sd", "SD of log weight", 0, positive=True),)

    def method(self, data):
        return "Weight was log-normal about the cube of length."

    def part(self, problem, data):
        return WeightPart(problem, data)


class WeightFit(SummedFit):
    kind = "weights"


class WeightResults(SummedResults):
    kind, fit_type = "weights", WeightFit


class WeightFormat(SummedFormat):
    kind, title, results_type = "weights", "Weight at age", WeightResults
    kinds = {"weights": (Weights, Weighed)}  # noqa: RUF012


class WeightTable(Formulae, Groups, Rows):
    pass


class WeightOptions(WeightTable, Reading):
    pass


@takes(WeightTable)
def prepare(options):
    table = Table(options.data, options.missing)
    selected = rows_where(table, options.where, options.dayfirst)
    age, weight = (table.column(name, name).positive(selected) for name in Weighed.measured)
    used = selected & np.isfinite(age + weight)
    every = Weighed(age, weight, read_covariates(table, options.covariates, None, used, "weight"))
    groups = [
        Weighed(**vars(every.take(one.rows)) | {"group": one.labels})
        for one in groups_by(columns_of(table, options.by, "group"), used)
    ]
    return Prepared.of(table, groups, selected, np.sum(selected & ~used))


def analyse_weights(data, settings, **options):
    prepared, source = read(WeightOptions(data, **options), prepare, WeightTable)
    problems = problems_of("typical", [Weights()], Start.T0, covariates=options.get("covariates"))
    groups = [Sources((one.ordered(),), one.group) for one in prepared.groups]
    return analyse(WeightResults, problems, groups, source, settings)


@pytest.fixture
def joinable():
    class JoinableWeights(Joinable):
        kind_type, source_type, fit_type = Weights, Weighed, WeightFit
        options, table_options, prepare = WeightOptions, WeightTable, staticmethod(prepare)

        def source(self, group, options, context):
            return group.ordered()

    yield
    del JOINABLE["weights"]


# That is the whole kind. The rest checks what it gets.

BY_SEX, EFFECT = {"Linf": "sex"}, "Linf:sex[T.M]"


def log_weights(fish, linf, k, t0, effect):
    length = linf * np.exp(effect * (fish["sex"] == "M")) * -np.expm1(-k * (fish["age"] - t0))
    return np.log(CONDITION * length**3)


@pytest.fixture(scope="module")
def fish():
    rng = np.random.default_rng(3)
    lake = np.repeat(["deep", "<shallow>", "dry"], 80)
    fish = pd.DataFrame({"lake": lake, "age": rng.uniform(1, 9, 240), "sex": rng.choice(["F", "M"], 240)})
    mean = log_weights(fish, np.where(lake == "deep", 50, 60), 0.4, -0.3, -0.15)
    return fish.assign(weight=np.exp(rng.normal(mean, 0.1)), length=rng.normal(np.cbrt(np.exp(mean) / CONDITION), 2))


@pytest.fixture(scope="module")
def results(fish):
    settings = Settings(999, interval="bca", profile=True)
    return analyse_weights(fish.drop(index=5), settings, by="lake", where="lake!=dry", covariates=BY_SEX)


def test_it_gets_a_search_with_covariates(results, fish):
    for fit in results.fits:
        lake = fish.drop(index=5).query("lake == @fit.group['lake']")
        peer = optimize.least_squares(
            lambda x, lake=lake: log_weights(lake, *x) - np.log(lake["weight"]), [50, 0.4, 0, 0]
        )
        sd = np.sqrt(np.mean(peer.fun**2))
        assert fit.params.tolist() == pytest.approx([*peer.x, sd], rel=1e-3)
        assert fit.loglik == pytest.approx(-fit.n / 2 * np.log(2 * np.pi * np.e * sd**2), abs=1e-4)
        assert fit.flags == () and fit.tests["p"].item() < 1e-6


def test_it_gets_intervals_and_a_test_of_groups(results):
    entry = results.entries[0]
    wald, error = entry.fit.confint(method="wald").loc[EFFECT][:2].tolist(), entry.fit.stderr[EFFECT]
    assert entry.profile.loc[EFFECT][:2].tolist() == pytest.approx(wald, abs=0.1 * error)
    assert entry.intervals.loc[EFFECT][:2].tolist() == pytest.approx(wald, abs=0.7 * error)
    assert results.test.df == 3 and results.test.verdict.startswith("The groups differ")


def test_it_gets_a_prior(results):
    fit = results.fits[0]
    pulled = vb.PriorFit.search(fit, read_priors({"K": "lognormal(0.3, 0.001)"}))
    assert pulled.params["K"] == pytest.approx(0.3, rel=0.01) and pulled.loglik < fit.loglik - 5
    assert fit.posterior(400).samples[EFFECT].std() == pytest.approx(fit.stderr[EFFECT], rel=0.25)


def test_it_gets_a_place_in_a_joint_fit(fish, joinable, tmp_path):
    deep = fish[fish["lake"] == "deep"]
    deep.drop(columns="length").to_csv(tmp_path / "weights.csv", index=False)
    (tmp_path / "joint.toml").write_text('[weights]\nfile = "weights.csv"\n')
    fit = vb.fit_joint(tmp_path / "joint.toml", ages=deep, covariates=BY_SEX)
    assert fit.params[["Linf", "K", EFFECT, "weight_sd"]].tolist() == pytest.approx([50, 0.4, -0.15, 0.1], rel=0.15)
    assert fit.stderr[EFFECT] < min(alone.stderr[EFFECT] for alone in fit.alone.values()) and fit.agreement.df == 4
    assert vb.load(fit.bootstrap(9).save(tmp_path / "joint.json")).fits[0].params.equals(fit.params)


def test_it_is_saved_and_opened_again_with_a_report(results, tmp_path):
    report = results.save(tmp_path, replicates=True).read_text()
    for again in (vb.load(tmp_path), pickle.loads(pickle.dumps(results))):
        assert again.estimates.equals(results.estimates) and again.table.equals(results.table)
        assert again.fits[1].bootstrap(9).samples.equals(results.fits[1].bootstrap(9).samples)
    said = ["“lake!=dry”", "95% BCa intervals", "Weight at age", "&lt;shallow&gt;", "<img", "For sex M, Linf is"]
    assert [words for words in said if words not in report] == []
    assert len(pd.read_csv(tmp_path / "replicates.csv")) == 2 * 999
