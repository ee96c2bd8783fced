"""The first versions of the JSON of summed deviances and of posteriors, as files that are never rewritten."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxvbgf as vb

STORED = Path(__file__).parents[1] / "stored"


@pytest.mark.parametrize("kind", ["mixture", "individual", "joint"])
def test_a_summed_fit_opens_whole(kind):
    file = STORED / f"{kind}-1.json"
    (fit,), ((stored,),) = vb.load(file).fits, [group["fits"] for group in json.loads(file.read_text())["groups"]]
    assert fit.kind == kind and fit.params.to_dict() == pytest.approx(stored["params"], rel=1e-9)
    assert fit.loglik == pytest.approx(stored["loglik"]) and fit.calendar == stored["calendar"]
    assert fit.predict(40) == pytest.approx(stored["params"]["Linf"], rel=1e-4)


def test_a_posterior_opens_whole():
    (posterior,) = vb.load(STORED / "posterior-1.json").posteriors
    (stored,) = json.loads((STORED / "posterior-1.json").read_text())["fits"]
    np.testing.assert_allclose(
        posterior.confint().loc["Linf"], [stored["estimates"]["Linf"][end] for end in ("lower", "upper")]
    )
    assert (posterior.draws, posterior.fit.params.to_dict()) == (100, stored["params"])
