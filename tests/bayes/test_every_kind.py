"""With vague priors and ample data, the posterior of each likelihood has the centre and the width of its profile."""

from pathlib import Path

import numpy as np
import pytest

import jaxvbgf as vb

CASES = Path(__file__).parents[1] / "cases"
AGES, TAGS = (vb.datasets.load(f"joint_{kind}") for kind in ("ages", "tags"))


@pytest.mark.filterwarnings("ignore::jaxvbgf.DataWarning")
@pytest.mark.parametrize(
    ("call", "options"),
    [
        pytest.param(vb.fit, {"data": CASES / "lakes.csv", "varying": {"lake": ["Linf"]}}, marks=pytest.mark.slow),
        (vb.fit_tags, {"data": TAGS, "terms": ("nu",)}),
        pytest.param(vb.fit_joint, {"ages": AGES, "tags": TAGS[:60]}, marks=pytest.mark.slow),
    ],
    ids=["varying", "increments", "joint"],
)
def test_it_agrees_with_the_likelihood(call, options):
    fit = call(**options, priors={"K": "lognormal(0.3, 3)"})
    posterior, plain = fit.posterior(400, seed=1), fit.without_priors
    limits = posterior.confint(0.68).loc["K"].to_numpy()
    gaps = plain.profile({"K": limits})["delta_aic"]
    assert limits[0] < plain.params["K"] < limits[1]
    np.testing.assert_allclose(np.sqrt(gaps), 1, atol=0.4)  # each limit is about one standard error out
    assert posterior.summary()["rhat"]["K"] < 1.1
