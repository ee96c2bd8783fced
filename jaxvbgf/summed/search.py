"""The global search of any problem, and of models that are nested in it.

It goes in rounds. Each sends all its starts through the batched solver for a few steps, and follows the best of them to
their ends. The next round starts about the best optimum so far, and the search is over when a round gains nothing.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from jaxvbgf.analysis.fit import CONTENDING
from jaxvbgf.runtime.threads import meanwhile
from jaxvbgf.solver.dense import Minima
from jaxvbgf.solver.dense_queue import compile_for
from jaxvbgf.solver.status import Status
from jaxvbgf.summed.deviance import SummedDeviance
from jaxvbgf.summed.levels import Level
from jaxvbgf.summed.moves import SEASONAL, Batch, Moves
from jaxvbgf.summed.nearby import Nearby
from jaxvbgf.summed.optima import Optima, alike_fits
from jaxvbgf.summed.seasons import depth_of
from jaxvbgf.summed.starts import first_starts, with_values

A_GAIN = 0.01  # in deviance, that is worth another round
_FIRST_STEPS, _FIRST_STEPS_IF_COSTLY = 25, 10
_MOST_STEPS, _MOST_STEPS_IF_COSTLY = 300, 75
_FOLLOWED, _FOLLOWED_OF_A_LEVEL = 6, 2  # of each batch of starts
_MOST_ROUNDS, _RIVALS = 6, 2
_FAR = 1.0  # a gain in deviance, after which all the moves are made again


@dataclass(eq=False)
class _Model:
    """The problem with some coordinates held at 0, and how far its search has come."""

    held: np.ndarray
    optima: Optima
    waiting: list[Batch]  # the starts of its next round
    rounds: int = _MOST_ROUNDS  # that may follow
    explored: float = np.inf  # the deviance of the last optimum that all the moves were made about


@dataclass(frozen=True, eq=False)
class _Search:
    deviance: SummedDeviance
    moves: Moves

    def model(self, held: np.ndarray, starts: np.ndarray, rounds: int = _MOST_ROUNDS) -> _Model:
        """Its first start is trusted, as in `Optima.none`."""
        starts = self.deviance.without(held, starts)
        return _Model(held, Optima.none(self.deviance, starts[:1]), [Batch(starts)], rounds)

    def _ended(self, batches: Sequence[tuple[_Model, Batch]], guide: np.ndarray | None) -> list[Minima]:
        """The fits from each batch. Those that are not followed stay where their first steps took them."""
        deviance, sizes = self.deviance, [len(batch.x) for _, batch in batches]
        held = np.array([model.held for model, _ in batches]).repeat(sizes, axis=0)
        starts = np.where(held, 0, np.concatenate([batch.x for _, batch in batches]))
        first, most = (
            (_FIRST_STEPS_IF_COSTLY, _MOST_STEPS_IF_COSTLY) if deviance.is_costly else (_FIRST_STEPS, _MOST_STEPS)
        )
        found = deviance.minima(starts, deviance.pace.rough, first, guide, held)
        each, followed = np.split(np.arange(len(starts)), np.cumsum(sizes)[:-1]), list[int]()
        for (model, batch), rows in zip(batches, each, strict=True):
            if (found.status[rows] == Status.STEP_LIMIT.value).any():
                followed += rows[self._leaders(model, batch, found.take(rows))].tolist()
        if followed:
            again = deviance.minima(found.x[followed], deviance.pace.rough, most, None, held[followed])
            better = np.flatnonzero(again.deviance <= found.deviance[followed] + deviance.pace.rough)
            found.put(np.array(followed)[better], again.take(better))
        return [found.take(rows) for rows in each]

    def _leaders(self, model: _Model, batch: Batch, found: Minima) -> np.ndarray:
        """Which are worth following: the best that are unfinished, and not at an optimum that is already known."""
        known = model.optima.found.take(model.optima.found.converged)
        every = Minima.join([known, found])
        order = len(known.x) + np.lexsort((found.deviance, model.optima.passed_over(found.x)))
        firsts, _ = alike_fits(self.deviance, every, np.concatenate([np.arange(len(known.x)), order]), wholly=True)
        most = (_FOLLOWED if batch.level is None else _FOLLOWED_OF_A_LEVEL) * self.deviance.problem.search.density
        rows = np.union1d(firsts[firsts >= len(known.x)][:most] - len(known.x), np.argmin(found.deviance))
        return rows[found.status[rows] == Status.STEP_LIMIT.value]

    def _next(self, model: _Model, before: float, gains: Sequence[tuple[Level, np.ndarray]]) -> Iterator[Batch]:
        """The starts of a further round, after one that began with this least deviance.

        `gains` are the levels whose moves improved on that, each with the best point that they led to.
        """
        problem, optima = self.deviance.problem, model.optima
        if not model.rounds or not len(optima.reached) or before - optima.least < A_GAIN:
            return
        best, fixed = optima.best, model.held | np.equal(*self.deviance.box)
        if len(gains) > 1:  # each level where its own moves took it
            combined = best
            for level, x in gains:
                combined = level.moved(problem, combined, level.curve(problem, x))
            yield Batch(combined[None])
        if widely := model.explored - optima.least > _FAR:
            if np.isinf(model.explored) or not self.deviance.is_costly:
                yield from self.moves.round_the_year(best, fixed)
            model.explored = optima.least
        yield from self.moves.about(best, fixed, widely=widely)

    def run(self, *models: _Model) -> None:
        """To the end of the search of each."""
        while batches := [(model, batch) for model in models for batch in model.waiting if len(batch.x)]:
            known = next((model.optima.best for model in models if len(model.optima.reached)), None)
            ended = self._ended(batches, None if known is None else Nearby(self.deviance, known).guide)
            for model in models:
                pairs = zip(batches, ended, strict=True)
                self._end_the_round(model, [(batch, found) for (one, batch), found in pairs if one is model])

    def _end_the_round(self, model: _Model, results: Sequence[tuple[Batch, Minima]]) -> None:
        """Take in the fits from each of its batches, and set out the starts of its next round."""
        before, model.waiting = model.optima.least, []
        if not results:
            return
        model.optima = model.optima.adding(Minima.join([found for _, found in results]))
        gains = []
        for batch, found in results:
            if batch.level is not None:
                sound = np.where(model.optima.passed_over(found.x), np.inf, found.deviance)
                if sound.min() < before - A_GAIN:
                    gains.append((batch.level, found.x[np.argmin(sound)]))
        model.waiting = list(self._next(model, before, gains))
        model.rounds = max(model.rounds - 1, 0)

    def simpler(self, starts: np.ndarray, best: np.ndarray) -> list[_Model]:
        """The nested models whose optima a search of the whole may miss: those with less to their seasons."""
        deviance, problem = self.deviance, self.deviance.problem
        if (depth := depth_of(problem)) is None:
            return []
        terms = dict[tuple[str, str], list[str]]()
        for effect in problem.design.effects:
            if effect.parameter in SEASONAL:
                terms.setdefault((effect.parameter, effect.term), []).append(effect.name)
        of_effects, of_units = deviance.places_of(itertools.chain(*terms.values())), deviance.of_units(SEASONAL)
        differences, models = of_effects | of_units, []
        if differences.any():
            models.append(self.model(differences, np.vstack([best, starts]), rounds=1))
        for held in (*map(deviance.places_of, terms.values()), of_units):
            if held.any() and (held != differences).any():
                models.append(self.model(held, best[None], rounds=0))
        if depth == "NGT":
            held = deviance.places_of(problem.names[place] for place in problem.coefficients(depth))
            models.append(self.model(held | deviance.of_units([depth]), best[None], rounds=0))
            models[-1].waiting += self.moves.round_the_year(best, models[-1].held)
        return [model for model in models if deviance.may_be_0(model.held)]

    def about_rivals(self, model: _Model) -> Iterator[Batch]:
        """Each level in turn, about near rivals, which may differ from the best in what the levels share."""
        optima, deviance = model.optima, self.deviance
        if deviance.is_costly or not self.moves.share_some:
            return
        contends = (optima.found.deviance < optima.least + CONTENDING) & ~optima.passed_over(optima.found.x)
        for rival in optima.found.x[contends][1:][: _RIVALS * deviance.problem.search.density]:
            yield from (Batch(batch.x) for batch in self.moves.about(rival, np.equal(*deviance.box), widely=True))

    def released(self, nested: Sequence[_Model]) -> np.ndarray:
        """Starts at their best optima."""
        points = [x for model in nested for x in model.optima.found.x[:1]]
        off_the_edge = [off for x in points if ((off := self.deviance.off_the_edge(x)) != x).any()]
        return np.reshape([*points, *off_the_edge], (-1, self.deviance.size))


def _given_starts(deviance: SummedDeviance, first: np.ndarray) -> np.ndarray:
    """Those that the user gave. What one leaves out takes its best value, given the rest."""
    problem, points = deviance.problem, []
    for values in problem.search.within(problem.names).start_columns:
        held = deviance.places_of(values)
        found = deviance.minima(
            with_values(deviance, first, values), deviance.pace.rough, _MOST_STEPS_IF_COSTLY, None, held
        )
        points.append(found.x[np.lexsort((found.deviance, deviance.is_absurd(found.x)))[0]])
    return np.reshape(points, (-1, deviance.size))


def _default_search(search: _Search, first: np.ndarray, given: np.ndarray) -> Optima:
    starts = np.concatenate([search.moves.from_separate_fits(first[0]), first, given])
    optima = Optima.none(search.deviance, np.concatenate([starts[:1], given]))
    whole = _Model(np.zeros(search.deviance.size, bool), optima, [Batch(starts)])
    search.run(whole)
    whole.optima.require_one()
    nested = search.simpler(first, whole.optima.best)
    search.run(*nested)
    whole.waiting, whole.rounds = [Batch(search.released(nested)), *search.about_rivals(whole)], _MOST_ROUNDS
    search.run(whole)
    return whole.optima


def search(deviance: SummedDeviance, hints: np.ndarray | None = None) -> Optima:
    """`hints` are as in `first_starts`."""
    with meanwhile(compiling := compile_for(deviance.solver())):  # the smaller kernels are compiled during that
        first = first_starts(deviance, hints)
        for part, x in deviance.each(first[0]) if compiling else ():
            part.compile_checks(x)
    asked, given = deviance.problem.search.within(deviance.problem.names), _given_starts(deviance, first)
    searching = _Search(deviance, Moves(deviance))
    if asked.uses_the_default_grid:
        return _default_search(searching, first, given).finished()
    if columns := asked.grid_columns:  # what it leaves out begins at the default search's optimum
        given = np.concatenate(
            [given, with_values(deviance, _default_search(searching, first, given).best[None], columns)]
        )
    return _from_each(deviance, given)


def _from_each(deviance: SummedDeviance, starts: np.ndarray) -> Optima:
    """The optima that these starts lead to, and no others."""
    return Optima.none(deviance, starts).adding(deviance.minima(starts, deviance.pace.rough)).finished()


def search_again(
    deviance: SummedDeviance, optima: np.ndarray, reached: np.ndarray, starts: np.ndarray
) -> Optima | None:
    """A search carried on from further starts, if any of them leads to a better optimum than those that it found.

    Its `tried` counts only the new starts.
    """
    known = Optima.none(deviance, optima[:1]).adding(deviance.minima(optima[:1], deviance.pace.rough), reached[:1])
    model = _Model(np.zeros(deviance.size, bool), known, [Batch(starts)])
    _Search(deviance, Moves(deviance)).run(model)
    if model.optima.least > known.least - A_GAIN:
        return None
    every = model.optima
    if len(optima) > 1:
        every = every.adding(deviance.minima(optima[1:], deviance.pace.rough), reached[1:])
    return every._replace(tried=model.optima.tried - known.tried).finished()


def search_nested(deviance: SummedDeviance, held: np.ndarray, optima: np.ndarray) -> Minima:
    """The best fit of each model that holds at 0 some coordinates [model, coordinate], given the whole's optima."""
    searching, first = _Search(deviance, Moves(deviance)), deviance.starts_alone
    starts = np.array([*map(deviance.off_the_edge, optima)])
    if first is not None:
        starts = np.concatenate([starts, first, searching.moves.from_separate_fits(first[0])])
    models = [searching.model(row, starts) for row in held]
    searching.run(*models)
    for model in models:
        model.optima.require_one()
    return Minima.join([model.optima.found.take(np.s_[:1]) for model in models])
