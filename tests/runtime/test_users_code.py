"""A user's code is never answered from another version of itself."""

import functools
import sys
import types
from dataclasses import dataclass

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxvbgf as vb
from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.likelihoods.gaussian import Gaussian
from jaxvbgf.ages.likelihoods.likelihood import Expected
from jaxvbgf.runtime import compiler, stored_kernels
from jaxvbgf.runtime.kernels import pointwise
from jaxvbgf.runtime.users_code import version

NOTEBOOK = """
import dataclasses, functools, jax, numpy as np, jaxvbgf as vb, users_settings
POWER, TABLE, calls = 1, np.ones(3), []

def helper(t):
    return t**POWER

@dataclasses.dataclass(frozen=FROZEN)
class Line(vb.Model):
    scale: float = dataclasses.field(default=1.0, compare=False, repr=False)
    name, equation, parameters, shift = "line", "a·t", (vb.Parameter("a"),), 0

    def curve(self, t, a):
        calls.append(1)
        return self.scale * a * helper(t) * TABLE[1] * users_settings.factor + self.shift

model = Line()
"""


@pytest.fixture
def notebook(monkeypatch):
    settings = types.ModuleType("users_settings")
    settings.factor = 1
    monkeypatch.setitem(sys.modules, "users_settings", settings)
    space = {"__name__": "__main__", "FROZEN": True}
    exec(NOTEBOOK, space)
    return space


@pytest.fixture
def compilations(monkeypatch):
    made, compile_function = [], compiler.compile_function
    monkeypatch.setattr(compiler, "compile_function", lambda *a, **k: made.append(1) or compile_function(*a, **k))
    return made


def at_three(model):
    return vb.curve(model, 3.0, {"a": 1.0})


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (NOTEBOOK.replace("+ self.shift", "- 1"), 2),
        ("POWER = 2", 9),
        ("TABLE[1] = 4", 12),
        ("def helper(t): return t + 2", 5),
        ("users_settings.factor = 5", 15),
        ("Line.shift = 1", 4),
        ("Line.curve = lambda self, t, a: a - t", -2),
        ("model = Line(2.0)", 6),
        (f"FROZEN = False\n{NOTEBOOK}\nvb.curve(model, 1, dict(a=1))\nmodel.scale = 7.0", 21),
    ],
    ids=["class", "global", "array", "helper", "module", "class attribute", "method", "equal", "attribute"],
)
def test_an_edit_is_answered_by_the_new_code(notebook, edit, expected):
    assert at_three(notebook["model"]) == 3
    exec(edit, notebook)
    assert at_three(notebook["model"]) == expected


def test_a_custom_model_follows_its_function(notebook):
    exec("model = vb.custom_model(lambda t, a: a * helper(t))", notebook)
    assert at_three(notebook["model"]) == 3
    notebook["POWER"] = 3
    assert at_three(notebook["model"]) == 27


def test_users_code_stays_off_the_disk_whatever_its_repr(notebook, monkeypatch):
    asked = []
    monkeypatch.setattr(stored_kernels, "find_entry", lambda name, _: asked.append(name))
    notebook["POWER"] = 4
    assert " at 0x" not in repr(notebook["model"])
    assert at_three(notebook["model"]) == 81 and not asked


def test_copies_share_one_compilation_even_if_the_code_counts_its_calls(notebook, compilations):
    notebook["POWER"] = 5
    sent = cloudpickle.dumps(notebook["model"])
    assert [at_three(cloudpickle.loads(sent)) for _ in range(3)] == [243] * 3
    assert len(compilations) == 1
    model = cloudpickle.loads(sent)
    assert [at_three(model) for _ in range(3)] == [243] * 3 and len(compilations) == 1


def test_users_code_is_found_at_any_depth_and_ours_is_not_taken_for_it():
    @dataclass(frozen=True)
    class Root(vb.ErrorModel):
        name = "root"

    for name in ("typical", "somers", "pauly", "richards"):
        mean = Problem.of(name).parameterisations[0].mean
        objectives = [
            Gaussian(Expected(mean, e), 3, e, False, False) for e in (Problem.of(name).likelihood.error, Root())
        ]
        assert [version((objective, 64)) is None for objective in objectives] == [True, False]
    assert version(type("Mine", (type(Problem.of("typical").model),), {"__module__": "jaxvbgf.models.typical"})())


@pytest.mark.parametrize("wrap", [jax.jit, jnp.vectorize, jax.custom_jvp, functools.partial, functools.cache, jax.grad])
def test_a_wrapped_helper_is_seen_through(wrap):
    def power(exponent):
        return wrap(lambda x: x**exponent)

    assert version(power(2)) == version(power(2)) != version(power(3))


def test_a_closure_over_an_interpolator_follows_its_data():
    from scipy.interpolate import CubicSpline

    spline = CubicSpline([0, 1, 2], [0, 1, 4])
    scaled = lambda x: x * float(spline(2))  # noqa: E731
    assert pointwise(scaled, 1.0) == pytest.approx(4)
    spline.c[...] *= 2
    assert np.isclose(pointwise(scaled, 1.0), 8)
