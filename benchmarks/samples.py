"""The fits that are benchmarked. The release makes them too, so this keeps to the public interface."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxvbgf as vb
from benchmarks.results import Unavailable
from scripts import paper

SEED = 1
HEADLINE, UNTIED = "site4 pauly", "untied pauly"
TWELVE = [f"{data} {model}" for data in paper.DATA for model in paper.MODELS]
TAG_LENGTHS = (35, 55)  # at which the growth of tagged bonito is given


def textbook(xp: Any, model: str, params: Any, t: Any) -> Any:
    """The paper's equations, in NumPy or JAX."""
    linf, k, t0, *season = params
    if model == "typical":
        return linf * (1 - xp.exp(-k * (t - t0)))
    if model == "somers":
        size, ts, period = season[0] * k, season[1], 1.0
    else:
        ts, ngt = season
        stop = ts + 0.5 - ngt / 2
        years, period = xp.floor(t - stop), 1 - ngt
        t, size = xp.maximum(t - stop - years - ngt, 0) + years * period + stop, k * period
    waves = xp.sin(2 * np.pi * (t - ts) / period) - xp.sin(2 * np.pi * (t0 - ts) / period)
    return linf * (1 - xp.exp(-k * (t - t0) - size / (2 * np.pi) * waves))


def simulated(count: int, *, tied: bool) -> tuple[np.ndarray, np.ndarray]:
    """Ages and lengths from site 4's curve: at its 19 ages, or each at an age of its own near them."""
    site, rng = paper.fit(*HEADLINE.split()), np.random.default_rng(SEED)
    ages = np.resize(site.sample.age, count) + (0 if tied else rng.uniform(-0.04, 0.04, count))
    return ages, np.maximum(site.predict(ages) + rng.normal(0, site.sigma, count), 3)


def _own(t: Array, linf: Array, kpr: Array, t0: Array, ts: Array, ngt: Array) -> Array:
    return textbook(jnp, "pauly", (linf, kpr, t0, ts, ngt), t)


@functools.cache
def fitted(name: str) -> vb.Fit:
    """A name is data and a model, and perhaps a variant after a comma. `own` is pauly as a user would write it."""
    plain, _, variant = name.partition(", ")
    data, model = plain.split()
    if name in TWELVE:
        return paper.fit(data, model)
    age, length = simulated(686, tied=False) if data == "untied" else paper.fish(data).to_numpy().T
    bounds = {"linf": (0, 200), "kpr": (0, 10), "t0": (-1, 1), "ts": (0, 1), "ngt": (0, 0.8)}
    return vb.fit(
        age=age,
        length=length,
        model=vb.custom_model(_own, bounds=bounds) if model == "own" else model,
        error=variant if variant in ("cv", "lognormal") else "normal",
        random_effect=age if variant == "random effect" else None,
        cluster=age if variant == "ages as clusters" else None,
    )


def public_file(name: str) -> Path:
    file = Path(os.environ.get("JAXVBGF_DATA_DIR", "")) / name
    if not file.is_file():
        raise Unavailable(f"JAXVBGF_DATA_DIR does not name a folder with {name}: see docs/validation.md")
    return file.resolve()


def fit_of_lengths() -> Any:
    """synLFQ4, with the settings of TropFishR's vignette."""
    bounds = {"Linf": (70.0, 110.0), "K": (0.1, 1.0)}
    return vb.fit_lengths(public_file("lfq_synLFQ4.csv"), model="somers", ma=11, bounds=bounds, progress=False)


_CASES, _EXAMPLES = (Path(__file__).parents[1] / folder for folder in ("tests/cases", "jaxvbgf/data"))


def sites(*numbers: int) -> Any:
    """The mosquitofish of those sites, or of all ten."""
    fish = vb.datasets.load("mosquitofish")
    fish = fish[fish["sitenum"].isin(numbers)] if numbers else fish
    return fish.assign(site=fish["sitenum"].map("site {}".format), age=fish["age2"])[["site", "age", "sl"]]


def fit_by_site(fish: Any, model: str = "somers", differing: tuple[str, ...] = ("Linf", "K")) -> Any:
    return vb.fit(fish, age="age", length="sl", model=model, covariates=dict.fromkeys(differing, "site"))


def _of_bonito(model: str = "somers", **options: Any) -> Any:
    return vb.fit(vb.datasets.load("bonito"), age="age", length="fl", model=model, **options)


# The misread ages, the lakes and the package's examples are simulated.
_FITS: dict[str, Callable[..., Any]] = {
    "two sites": lambda **model: fit_by_site(sites(4, 9), **model),
    "ten sites": lambda **model: fit_by_site(sites(), **model),
    "bonito with sex": functools.partial(_of_bonito, covariates={"Linf": "sex", "K": "sex"}),
    "bonito, robust": functools.partial(_of_bonito, robust=True),
    "bonito, linear SD": functools.partial(_of_bonito, error="linear"),
    "misread ages": functools.partial(vb.fit, _CASES / "readers.csv", readings=["read1", "read2"], error="cv"),
    "lakes": functools.partial(vb.fit, _CASES / "lakes.csv", varying={"lake": ["Linf", "K"]}),
    "walleye": lambda: vb.fit(public_file("walleye_back_calculated.csv"), varying={"fish": ["Linf", "K"]}),
    "individual growth": functools.partial(vb.fit_tags, _EXAMPLES / "tags.csv", method="individual"),
    "mixture": functools.partial(vb.fit_lengths, _EXAMPLES / "lengths.csv", method="mixture", progress=False),
    "joint": functools.partial(vb.fit_joint, _EXAMPLES / "joint.toml"),
}
_OF_PAULY = ("two sites", "bonito with sex", "bonito, robust", "individual growth", "mixture", "joint")
_EVERY_PARAMETER = ("Linf", "Kpr", "t0", "ts", "NGT")
SEARCHED: dict[str, Callable[[], Any]] = {
    **_FITS,
    **{f"{name}, pauly": functools.partial(_FITS[name], model="pauly") for name in _OF_PAULY},
    "two sites, pauly, all by site": lambda: fit_by_site(sites(4, 9), "pauly", _EVERY_PARAMETER),
    "ten sites, pauly, all by site": lambda: fit_by_site(sites(), "pauly", _EVERY_PARAMETER),
    "ten sites that vary, pauly": lambda: vb.fit(sites(), length="sl", model="pauly", varying={"site": ["Linf", "K"]}),
    "tagged bonito, pauly": lambda: vb.fit_tags(public_file("tag_bonito.csv"), model="pauly", terms=("nu", "m", "p")),
}


@functools.cache
def fit_beyond_one_curve(name: str) -> Any:
    return _FITS[name]()


def fit_of_tags(animals: Any = None) -> "vb.TagFit":
    """Francis's full model, by default of bonito."""
    animals = public_file("tag_bonito.csv") if animals is None else animals
    return vb.fit_tags(animals, model="somers", terms=("nu", "m", "p"), at=TAG_LENGTHS)
