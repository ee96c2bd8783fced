"""Several models fitted to each group, and their ranks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.fit_sample import fit_sample
from jaxvbgf.ages.inference.flags import OF_THE_GROUP
from jaxvbgf.ages.inference.request import Request
from jaxvbgf.ages.inference.verdict import Verdict, by_plain_aic
from jaxvbgf.ages.samples.sample import Sample
from jaxvbgf.analysis.display import Saveable
from jaxvbgf.analysis.groups import Skipped, fit_groups, of_group, skip_messages, with_groups
from jaxvbgf.fitting.criteria import INDISTINGUISHABLE, akaike_weights
from jaxvbgf.progress import Progress
from jaxvbgf.samples.groups import Label


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Saveable):
    """The fits, group by group and in the order of the models."""

    kind = "fit"

    fits: tuple[Fit, ...]
    skipped: tuple[Skipped, ...] = ()
    judged: tuple[Verdict, ...] = ()  # for each group; without them, plain AIC decides

    def by_group(self) -> list[list[Fit]]:
        groups: dict[tuple[Label, ...], list[Fit]] = {}
        for fit in self.fits:
            groups.setdefault(tuple(fit.group.values()), []).append(fit)
        return list(groups.values())

    def judgements(self) -> list[Verdict]:
        """The verdict on each group of `by_group`."""
        return list(self.judged or map(by_plain_aic, self.by_group()))

    def best_fits(self) -> list[Fit]:
        """For each group, the fit of the model that the verdict puts first."""
        pairs = zip(self.by_group(), self.judgements(), strict=True)
        return [fits[int(np.argmin(verdict.delta))] for fits, verdict in pairs]

    def ranked(self) -> list[tuple[Fit, list[Fit], str]]:
        """For each group: the best fit, all its fits, and the verdict."""
        return list(zip(self.best_fits(), self.by_group(), (one.sentence for one in self.judgements()), strict=True))

    def ranks(self) -> pd.DataFrame:
        """For each fit: its plain ΔAIC and Akaike weight, and how the verdict places it within its group."""
        aics = [np.array([fit.aic for fit in fits]) for fits in self.by_group()]
        delta = np.concatenate([verdict.delta for verdict in self.judgements()])
        return pd.DataFrame(
            {
                "delta_aic": np.concatenate([aic - aic.min() for aic in aics]),
                "weight": np.concatenate([*map(akaike_weights, aics)]),
                "verdict": np.select([delta == 0, delta < INDISTINGUISHABLE], ["best", "indistinguishable"], "worse"),
                "delta_verdict": delta,
                "supported": delta < INDISTINGUISHABLE,
            }
        )

    @property
    def table(self) -> pd.DataFrame:
        """A row for each group and model. `supported` says whether the verdict leaves the model standing."""
        criteria = ["model", "n", "rss", "aic", "aicc", "bic"]
        if any(fit.choice or not fit.problem.likelihood.plain for fit in self.fits):
            criteria += ["error", "random_effect", "sigma", "tau"]
        table = pd.concat(
            [
                pd.DataFrame([{name: getattr(fit, name) for name in criteria} for fit in self.fits]),
                self.ranks(),
                pd.DataFrame([fit.params.to_dict() for fit in self.fits]),
            ],
            axis=1,
        )
        table["flags"] = [" ".join(flag.code for flag in fit.flags) for fit in self.fits]
        # The verdict's two columns come last, so that the others keep their places.
        table = table[[*table.columns.drop(["delta_verdict", "supported"]), "delta_verdict", "supported"]]
        return with_groups([fit.group for fit in self.fits], table)

    @property
    def verdicts(self) -> list[str]:
        """A few sentences for each group of `by_group`."""
        return [verdict.sentence for verdict in self.judgements()]

    def parts(self) -> list[str | pd.DataFrame]:
        hidden = ["aicc", "bic", "delta_verdict", *{name for fit in self.fits for name in fit.params.index}]
        sentences = []
        for (fit, *_), verdict in zip(self.by_group(), self.verdicts, strict=True):
            about = [verdict, *filter(None, [fit.choice]), *(str(f) for f in fit.flags if f.code in OF_THE_GROUP)]
            sentences += [of_group(fit.group, sentence) for sentence in about]
        return [self.table.drop(columns=hidden), *sentences, *skip_messages(self.skipped)]


def compare_samples(samples: Sequence[Sample], request: Request, progress: Progress = None) -> Comparison:
    named = [problem.model.name for problem in request.problems] if request.named else []
    outcomes = fit_groups(partial(fit_sample, request), samples, request.problems[0].devices(0), named, progress)
    fits = tuple(fit for outcome in outcomes for fit in outcome.fits)
    skipped = tuple(skip for outcome in outcomes for skip in outcome.skipped)
    return Comparison(fits, skipped, tuple(outcome.verdict for outcome in outcomes if outcome.verdict))
