import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxvbgf as vb
from tests import oracle

AGES, LENGTHS = oracle.simulated("typical")
OWN = vb.custom_model(lambda t, top, rate, shift: top * (1 - jnp.exp(-rate * (t - shift))), bounds={"rate": (0, None)})


def test_a_users_function_gets_search_and_bootstrap():
    ours, theirs = vb.fit(age=AGES, length=LENGTHS), vb.fit(age=AGES, length=LENGTHS, model=OWN)
    assert list(theirs.params.index) == ["top", "rate", "shift"]
    assert_allclose(theirs.params, ours.params, rtol=1e-6)
    assert_allclose(theirs.stderr, ours.stderr, rtol=1e-5)
    assert_allclose(theirs.bootstrap(300).confint(), ours.bootstrap(300).confint(), rtol=1e-3)
    assert_allclose(theirs.age_at(30), ours.age_at(30), rtol=1e-6)
    assert_allclose(pickle.loads(pickle.dumps(theirs)).predict([1, 2]), ours.predict([1, 2]), rtol=1e-6)


def test_a_users_function_gets_simulation():
    truth = {"model": OWN, "top": 50, "rate": 0.5, "shift": -0.3, "sigma": 1}
    study = vb.Study(
        truth=truth, sampling={"n": 100, "visits_per_year": 4, "min_age": 0.2, "max_age": 5}, models=[OWN], datasets=60
    )
    summary = vb.simulate(study).summary
    assert (summary["bias"].abs() < 4 * summary["bias_mcse"]).all()
    other = vb.custom_model(lambda t, top, rate, shift: top * jnp.tanh(rate * (t - shift)), bounds={"rate": (0, None)})
    assert vb.Study(truth=truth, sampling={"ages": [1, 2, 3, 4]}, models=[other]).fingerprint != (
        vb.Study(truth=truth, sampling={"ages": [1, 2, 3, 4]}, models=[OWN]).fingerprint
    )


def test_a_function_with_sorting_and_matrices_still_compiles():
    def spline(t, a, b):
        return jnp.dot(jnp.sort(jnp.stack([a, b])), jnp.stack([jnp.sqrt(t), 1.0]))

    fit = vb.fit(age=AGES, length=LENGTHS + 30, model=vb.custom_model(spline, start={"a": 20, "b": 30}))
    assert_allclose(np.sort(fit.params), np.polyfit(np.sqrt(AGES), LENGTHS + 30, 1), rtol=1e-6)


@pytest.mark.parametrize(
    ("function", "options", "words"),
    [
        (lambda t, a: a * np.exp(t), {}, "jax.numpy"),
        (lambda t, a: a if t > 1 else t, {}, "jnp.where"),
        (lambda t: t, {}, "named parameters"),
        (lambda t, rss: t, {}, "another name"),
        (lambda t, a: jnp.stack([t, a]), {}, "one length"),
        (lambda t, a: a * t, {"bounds": {"b": (0, 1)}}, "Unknown parameter 'b'"),
        (3, {}, "needs a function"),
    ],
)
def test_unusable_functions(function, options, words):
    with pytest.raises(vb.InputError, match=words):
        vb.custom_model(function, **options)


def test_a_bare_function_is_pointed_to_custom_model():
    with pytest.raises(vb.InputError, match="custom_model"):
        vb.fit(age=AGES, length=LENGTHS, model=lambda t, a: a * t)
