import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxvbgf as vb
from tests import oracle


@pytest.mark.parametrize(
    ("model", "own_ages", "error"),
    [("pauly", False, "normal"), ("somers", True, "normal"), ("typical", True, "lognormal")],
)
def test_each_row_is_the_fit_of_its_data_set(model, own_ages, error):
    ages, lengths = np.array([oracle.simulated(model, seed=seed) for seed in range(40)]).swapaxes(0, 1)
    if not own_ages:
        ages, lengths = ages[0], lengths[0] + np.random.default_rng(0).normal(0, 1, (40, 240))
    table = vb.fit_many(ages, lengths, model=model, error=error)
    assert table["converged"].all()
    for row in (0, 17, 39):
        fit = vb.fit(age=ages[row] if own_ages else ages, length=lengths[row], model=model, error=error)
        assert_allclose(
            table.loc[row, [*fit.params.index, "rss", "aic"]].astype(float), [*fit.params, fit.rss, fit.aic], rtol=1e-5
        )


def test_a_bad_data_set_spoils_no_other():
    ages, lengths = oracle.simulated("pauly")
    rows = np.tile(lengths, (6, 1))
    rows[1], rows[2], rows[3, 0], rows[4, :40] = np.nan, 7.0, np.inf, np.nan
    with pytest.warns(vb.DataWarning) as caught:
        table = vb.fit_many(ages, rows, model="pauly")
    assert [str(warning.message)[:12] for warning in caught] == ["Left out 280", "3 of 6 data "]
    assert list(table["converged"]) == [True, False, False, False, True, True]
    assert table.loc[1:3, ["Linf", "rss"]].isna().all(axis=None) and "not finite" in table["status"][3]
    assert list(table["rss"][[0, 5]]) == pytest.approx([vb.fit(age=ages, length=lengths, model="pauly").rss] * 2)
    assert (table["n"][4], table["rss"][4]) == (
        200,
        pytest.approx(vb.fit(age=ages[40:], length=lengths[40:], model="pauly").rss),
    )


def test_codes_for_missing_values_are_not_fitted_silently():
    with pytest.warns(vb.DataWarning, match="such as -99"):
        vb.fit_many([1, 2, 3, 4, 5], [[-99, 18, 22, 24, 25]])
    with pytest.raises(vb.InputError, match="above -1"):
        vb.fit_many([-99, 2, 3, 4, 5], [[10, 18, 22, 24, 25]])


def test_shapes_must_agree():
    with pytest.raises(vb.InputError, match=r"must be \(5,\) or \(2, 5\)"):
        vb.fit_many(np.arange(4), np.ones((2, 5)))
