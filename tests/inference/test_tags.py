import numpy as np
import pytest

import jaxvbgf as vb
from scripts import check_tags


def animals(model):
    return check_tags.simulated(model, check_tags.TRUTHS[model], np.random.default_rng(1))


def cost(model, fit, table):
    return check_tags.negative_log_likelihood(model, dict(fit.params), table.to_numpy().T)


@pytest.mark.parametrize("model", ["typical", "pauly"])
def test_a_fit_is_as_good_as_scipy_started_at_the_truth(model):
    table = animals(model)
    fit = vb.fit_tags(table, model=model, terms=("nu", "m"), at=check_tags.AT)
    theirs = check_tags.scipy_fit(model, table.to_numpy().T, check_tags.TRUTHS[model])
    assert cost(model, fit, table) <= theirs + 1e-4


def test_shifting_the_dates_leaves_the_likelihood():
    table = animals("pauly")
    later = table.assign(t1=table.t1 + 0.37, t2=table.t2 + 0.37)
    first, second = (
        cost("pauly", vb.fit_tags(own, model="pauly", terms=("nu", "m"), at=check_tags.AT), own)
        for own in (table, later)
    )
    assert first == pytest.approx(second, abs=1e-5)


def test_a_recapture_before_its_release_is_an_error():
    table = animals("typical")
    table.loc[3, "t2"] = table.loc[3, "t1"] - 0.5
    with pytest.raises(ValueError, match="before"):
        vb.fit_tags(table)
