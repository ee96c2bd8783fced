"""A problem and its data sets, ready for many fits on all cores."""

from dataclasses import replace

import numpy as np

from jaxvbgf.ages.fitting import local
from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.samples.age_groups import AgeGroups
from jaxvbgf.fitting.estimates import Effort, Estimates, Held, Starts
from jaxvbgf.models.bertalanffy import Bertalanffy, named
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.threads import spans, spread
from jaxvbgf.solver.batch import Batch, pack
from jaxvbgf.solver.status import Status


class Workspace:
    """It takes as many data sets as one batch holds, and sends them once to each device that works on them."""

    def __init__(self, problem: Problem, groups: AgeGroups) -> None:
        self.problem, self.groups = problem, groups
        self.data_sets = problem.likelihood.data_sets(groups)
        self._sent: dict[Device, Batch] = {}

    def refine(
        self, starts: Starts, effort: Effort, centre: float | np.ndarray = 0.5, held: Held | None = None
    ) -> Estimates:
        """`local.refine` on all cores. `centre` is one value, or one for each data set."""
        problem = self.problem.fixing(dict.fromkeys(held, 1.0)) if held else self.problem
        devices = problem.devices(len(starts.x) * self.groups.width)
        fits = local.Fits(starts, np.broadcast_to(centre, len(self.groups))[starts.sets], held or {})

        def work(part: slice, device: Device) -> Estimates:
            if device not in self._sent:
                self._sent[device] = pack(self.data_sets, device)
            return local.refine(problem, self._sent[device], fits.take(part), effort)

        parts = list(spread(work, spans(len(starts.x), self.data_sets.tiling(devices[0]).task), devices))
        return Estimates.join(parts) if parts else problem.blank(0, Status.RUNNING)

    def mean_lengths(self) -> AgeGroups:
        """The data by age, with lengths for responses, and weighted so that least squares is near the likelihood."""
        groups, error = self.groups.by_age(), self.problem.likelihood.error
        if error.positive and not error.transforms:  # a replicate's mean can be negative, but no start may follow it
            groups = replace(groups, mean=np.abs(groups.mean))
        lengths, weight = error.length(groups.mean), groups.weight
        if not self.problem.likelihood.linear:
            floor = 0.05 * np.abs(groups.mean).max(axis=1, keepdims=True)
            weight = weight * (error.stretch(lengths) / error.spread(np.maximum(groups.mean, floor))) ** 2
        return replace(groups, mean=lengths, weight=weight)

    def grid(self, density: int = 1) -> Starts:
        """The model's starts for every data set."""
        groups, problem = self.groups.by_age(), self.problem
        lengths = problem.likelihood.error.length(groups.mean)
        return self.starts_from(problem.model.starts(groups.age, lengths, groups.weight, problem.ranges, density))

    def starts_from(self, grid: np.ndarray, sets: np.ndarray | None = None) -> Starts:
        """From points [data set or 1, start, coordinate] of some data sets, or of all. Rows with a NaN are left out."""
        sets = np.arange(len(self.groups)) if sets is None else sets
        grid = np.broadcast_to(grid, (len(sets), *grid.shape[1:]))
        real = ~np.isnan(grid).any(axis=2)
        owners, _ = np.nonzero(real)
        starts = Starts(grid[real], sets[owners])
        return starts if self.problem.always_separable else self.levelled(starts)

    def levelled(self, starts: Starts) -> Starts:
        """The starts with their level and slope fitted to the data, if the model has those."""
        problem = self.problem
        if not isinstance(problem.model, Bertalanffy) or not len(starts.x):
            return starts
        plain = Workspace(Problem.of(problem.model, device=problem.device), self.mean_lengths())
        solved = named(plain.refine(Starts(starts.x, starts.sets), Effort(0.0, 0)).x.T)
        return starts._replace(x=replace(named(starts.x.T), level=solved.level, slope=solved.slope).rows())
