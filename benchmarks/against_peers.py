"""What a user might run instead: R, SciPy, jaxopt and Optimistix, on our own resamples."""

import contextlib
import functools
import sys
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.cases import AT_THE_OPTIMUM, JUDGED, Case, shares_at_the_optimum
from benchmarks.peers import searches, solvers
from benchmarks.results import Findings, Target, Unavailable, markdown, rounded
from benchmarks.samples import HEADLINE, fit_of_lengths, fit_of_tags, fitted, textbook
from benchmarks.timing import Scale, timed
from jaxvbgf.ages.fitting.search import SearchPlan, search
from jaxvbgf.lengths.elefan.restructuring import peak_heights, peak_starts
from jaxvbgf.lengths.elefan.score import explained_sums, tabulate
from scripts import check_tags

IN_R, SCIPY, JAXOPT, OURS = 'R, `nls(algorithm = "port")` (one core)', "SciPy (one core)", "jaxopt", "**jaxvbgf**"
# Each solver, and how many replicates it is timed on.
SOLVERS: dict[str, tuple[Callable[[Case, int], solvers.Solver], int]] = {
    SCIPY: (solvers.scipy, 128),
    "Optimistix": (solvers.optimistix, 256),
    JAXOPT: (functools.partial(solvers.jaxopt, collapsed=False), 512),
    "jaxopt, ages collapsed": (functools.partial(solvers.jaxopt, collapsed=True), 20_000),
    "Numba, with the C library's sine and exp": (functools.partial(solvers.numba, polynomial=False), 200_000),
    "Numba, vectorised": (functools.partial(solvers.numba, polynomial=True), 200_000),
    OURS: (solvers.ours, 200_000),
}


class Row(NamedTuple):
    """Rates are for a second."""

    job: str
    ours: float
    peer: str
    theirs: float
    times: float = 1  # the peer's rate that is wanted


def measure(scale: Scale, only: str) -> Findings:
    findings = _headline(scale) if only in HEADLINE else Findings()
    rows: list[Row] = []
    for title, compare in {
        "searches": _searches,
        "gnls": _likelihoods,
        "tags": _tags,
        "ELEFAN": _length_scores,
    }.items():
        with _if_available():
            rows += compare(scale) if only in title else []
    cells = [(job, rounded(ours), peer, rounded(theirs)) for job, ours, peer, theirs, _ in rows]
    findings.tables["others"] = markdown(["A second", "jaxvbgf", "Peer", "Its rate"], cells)
    findings.targets += [Target(f"{row.job}: times {row.peer}", row.ours / row.theirs, row.times) for row in rows]
    return findings


@contextlib.contextmanager
def _if_available() -> Iterator[None]:
    try:
        yield
    except Unavailable as reason:
        print(f"Some rows are left out. {reason}.", file=sys.stderr)


def _rate(count: int, run: Callable[[], object], *, compiled: bool = False) -> float:
    """In the median of as many rounds as begin within a second."""
    if not compiled:
        run()
    seconds, began = [], time.perf_counter()
    while time.perf_counter() < began + 1:
        seconds.append(timed(run)[0])
    return count / float(np.median(seconds))


def _headline(scale: Scale) -> Findings:
    case, rates, rss = Case(fitted(HEADLINE)), {}, {}
    with _if_available():
        seconds, params = solvers.r_loop(case, scale.size(99))
        rates[IN_R], rss[IN_R] = len(params) / seconds, case.rss(case.curves(params))
    for name, (prepare, full) in SOLVERS.items():
        run, curves = prepare(case, count := scale.size(full))
        rss[name] = case.rss(curves(run(), min(count, JUDGED)))
        rates[name] = _rate(count, run, compiled=True)
    shares = dict(zip(rss, shares_at_the_optimum(list(rss.values())), strict=True))
    rows = [(name, rounded(rates[name]), f"{shares[name]:.2%} of {len(rss[name]):,}") for name in rates]
    targets = [
        Target(f"{HEADLINE}: times jaxopt", rates[OURS] / rates[JAXOPT], low=400),
        Target(f"{HEADLINE}: refits in 1,000 that miss the optimum", 1000 * (1 - shares[OURS]), high=1),
    ]
    return Findings({"headline": markdown(["Solver", "Refits/s", "At the optimum"], rows)}, targets)


def _searches(scale: Scale) -> Iterator[Row]:
    """A global search of each resample. Ours refines every start, as the peers do, or else screens them."""
    case = Case(fitted(HEADLINE))
    problem, groups = case.fit.problem, case.scheme.groups(case.keys(scale.size(1000)))
    whole, screened = (functools.partial(search, problem, groups, SearchPlan(wanted=w)) for w in ("all", "best"))
    good_enough = (whole().best.cost + groups.within) * (1 + AT_THE_OPTIMUM)
    if (screened().best.cost + groups.within > good_enough).any():
        raise RuntimeError("A screened search missed the optimum of the whole search")
    for job, ours, peer, prepare, count in (
        ("Searches from every start", whole, SCIPY, searches.with_scipy, 1),
        ("Searches, screened", screened, JAXOPT, searches.with_jaxopt, scale.size(64)),
    ):
        few = groups[:count]
        run = prepare(case, few, searches.grid(case, few))
        with np.errstate(all="ignore"):  # a peer's step may overflow
            seconds, params = timed(run)
            theirs = count / seconds if peer == SCIPY else _rate(count, run, compiled=True)
            curves = textbook(np, "pauly", np.moveaxis(params, -1, 0)[..., None], few.age)
            rss = np.sum(few.weight * (few.mean[:, None] - curves) ** 2, axis=2) + few.within[:, None]
        if not (rss <= good_enough[:count, None]).any():
            raise RuntimeError(f"{peer} reached no optimum, so its rate would mean nothing")
        yield Row(job, _rate(len(groups), ours), peer, theirs)


def _likelihoods(scale: Scale) -> Iterator[Row]:
    count, in_r = scale.size(100_000), scale.size(15)
    for variant in ("cv", "random effect"):
        fit = fitted(f"site4 somers, {variant}")
        theirs = in_r / solvers.gnls_loop(fit, variant, in_r)
        ours = _rate(count, functools.partial(fit.bootstrap, count, progress=False))
        yield Row(f"Refits of somers with a {variant}", ours, "R, `nlme::gnls` (one core)", theirs)


def _tags(scale: Scale) -> Iterator[Row]:
    """SciPy gets our resamples ready drawn, one start, and the faster of its two bounded methods."""
    fit, count, in_scipy = fit_of_tags(), scale.size(10_000), scale.size(50)
    boot = fit.bootstrap(in_scipy, progress=False)
    resamples, estimate = [boot.data(i).to_numpy().T for i in range(in_scipy)], dict(fit.params)

    def loop(method: str) -> list[float]:
        return [check_tags.scipy_fit("somers", animals, estimate, method) for animals in resamples]

    seconds, costs = zip(*(timed(functools.partial(loop, method)) for method in ("SLSQP", "L-BFGS-B")), strict=True)
    if (check_tags.costs(boot, in_scipy) - np.array(costs)).max() > check_tags.AS_GOOD:
        raise RuntimeError("SciPy found a better optimum for a resample of tags")
    ours = _rate(count, functools.partial(fit.bootstrap, count, progress=False))
    yield Row("Refits of tagged bonito, Francis's full model", ours, SCIPY, in_scipy / min(seconds), 100)


def _length_scores(scale: Scale) -> Iterator[Row]:
    """On one thread. Scattered curves are our worst case: each tile waits for the cohorts of its lowest K."""
    from benchmarks.peers import numba_lengths

    fit, count = fit_of_lengths(), scale.size(2**16)
    problem, scores = fit.setup.problem(), np.ascontiguousarray(fit.restructured.to_numpy().T)
    curves = problem.box.curves(np.random.default_rng(1).random((count, 5)))
    lookup, _ = tabulate(problem.counts[None], problem.grid, problem.scoring)
    peaks = (np.cumsum(peak_starts(scores)).reshape(scores.shape) * (scores > 0)).astype(np.int32)
    ours = functools.partial(explained_sums, problem.model, lookup, curves, problem.devices[0])
    loop: Callable[..., np.ndarray] = numba_lengths.explained_sums
    theirs = functools.partial(loop, curves, *problem.grid, scores, peaks, peak_heights(scores))
    np.testing.assert_allclose(ours(), theirs(), atol=1e-9)
    yield Row("ELEFAN scores of synLFQ4 (one core)", _rate(count, ours), "Numba", _rate(count, theirs), 0.34)
