"""Effective draws from bonito's posterior, against a plain NumPyro model of the same fish."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np

import jaxvbgf as vb
from benchmarks.results import Findings, Target, markdown, rounded
from benchmarks.timing import Scale, timed
from jaxvbgf.bayes.weighing import CHAINS, diagnose

PRIORS = {"Linf": "normal(70, 10)", "K": "lognormal(0.3, 0.5)", "t0": "normal(-1, 1)"}
_NAMES = [*PRIORS, "sigma"]
_WANTED = 4000  # effective draws
Sampler = Callable[[int, int], np.ndarray]  # from a count of draws and a seed, to [chain, draw, parameter]


def _plain_numpyro(age: np.ndarray, length: np.ndarray, dense_mass: bool) -> Sampler:
    """As its manual would have it, but with the whole run compiled once, and the chains side by side."""
    import numpyro
    from numpyro import distributions as law
    from numpyro.infer import MCMC, NUTS

    def model() -> None:
        linf, k = numpyro.sample("Linf", law.Normal(70, 10)), numpyro.sample("K", law.LogNormal(np.log(0.3), 0.5))
        t0, sigma = numpyro.sample("t0", law.Normal(-1, 1)), jnp.exp(numpyro.sample("ln sigma", law.Uniform(-5, 5)))
        numpyro.deterministic("sigma", sigma)
        numpyro.sample("length", law.Normal(-linf * jnp.expm1(-k * (age - t0)), sigma), obs=length)

    @jax.jit(static_argnums=0)
    def chain(draws: int, key: jax.Array) -> jax.Array:
        start = numpyro.infer.init_to_value(values={"Linf": 70.0, "K": 0.3, "t0": -1.0, "ln sigma": 1.5})
        sampler = NUTS(model, dense_mass=dense_mass, init_strategy=start)
        run = MCMC(sampler, num_warmup=500, num_samples=draws // CHAINS, progress_bar=False)
        run.run(key)
        return jnp.stack([run.get_samples()[name] for name in _NAMES], axis=1)

    def sample(draws: int, seed: int) -> np.ndarray:
        def work(number: int) -> np.ndarray:
            with jax.enable_x64(True):
                return np.asarray(chain(draws, jax.random.key(CHAINS * seed + number)))

        with ThreadPoolExecutor(CHAINS) as pool:
            return np.array(list(pool.map(work, range(CHAINS))))

    return sample


def measure(scale: Scale, only: str) -> Findings:
    fish = vb.datasets.load("bonito")
    age, length = fish["age"].to_numpy(), fish["fl"].to_numpy()

    def ours(draws: int, seed: int) -> np.ndarray:
        posterior = vb.fit(age=age, length=length, priors=PRIORS).posterior(draws, seed=seed, progress=False)
        return posterior.samples[_NAMES].to_numpy().reshape(CHAINS, -1, len(_NAMES))

    sides = {
        "jaxvbgf, with its search and flags": (ours, 12_000),
        "NumPyro, by default": (_plain_numpyro(age, length, dense_mass=False), 32_000),
        "NumPyro, with a dense mass matrix": (_plain_numpyro(age, length, dense_mass=True), 24_000),
    }
    rows, results = [], []
    for title, (sampler, draws) in sides.items():
        draws = 400 if scale.tiny else draws
        sampler(draws, 0)  # to compile
        rounds = [timed(functools.partial(sampler, draws, seed)) for seed in range(1, 1 + scale.rounds(3))]
        seconds, effective = np.median([(time, diagnose(found)[1].min()) for time, found in rounds], axis=0)
        rows.append((title, f"{draws:,}", rounded(effective), rounded(seconds), rounded(effective / seconds)))
        results.append((seconds, effective))
    (seconds, effective), *_ = results
    targets = [Target("Effective draws of bonito", effective, low=_WANTED), Target("Their seconds", seconds, high=20)]
    header = ["Bonito, once compiled", "Draws", "Least effective", "Seconds", "Effective a second"]
    return Findings({"posterior": markdown(header, rows)}, targets)
