"""What fits to aged fish hand to the shared drawings of curves and of residuals."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.outliers import outliers_of
from jaxvbgf.ages.samples.fish import Catch
from jaxvbgf.errors import InputError
from jaxvbgf.report.figures import canvas, curves
from jaxvbgf.report.figures.canvas import Target
from jaxvbgf.report.figures.curves import Band, Curve, Fish, Level, Panel, Pause, ThinCurves
from jaxvbgf.report.figures.residuals import Residuals

_POOLED = {"color": canvas.INK, "linestyle": ":", "lw": 1.3}
_OVER_THIN_CURVES = {"color": "#003A78", "linestyle": "solid", "lw": 2}


@dataclass(frozen=True, eq=False)
class DrawnFit:
    """A fit of one curve, as the figures see it. `extended/figures.py` extends it to covariates and units."""

    fit: Any
    band: pd.DataFrame | None = None  # a stored one: columns age, lower and upper
    boot: Any = None  # the fit's bootstrap, from which to make its bands instead
    rank: float | None = None  # its place in the verdict, lower being better; without one, its AIC

    def fish(self) -> Fish:
        sample, catch = self.fit.sample, Catch.of(self.fit.sample)
        weight = np.ones_like(catch.age)  # a fish counts in a mean as often as it does in the fit
        for factor in (catch.weight, catch.count):
            if factor is not None:
                weight = weight * factor
        return Fish(sample.age, sample.length, None, sample.min_length, (catch.age[0], catch.length[0], weight[0]))

    def outliers(self) -> np.ndarray:
        """Their places among the fish."""
        if any(flag.code == "outliers" for flag in self.fit.flags):
            return outliers_of(self.fit.sample, self.fit.predict(self.fit.sample.age))
        return np.empty(0, int)

    def pause(self) -> Pause | None:
        """The period in which all its fish stop growing, if there is one."""
        params = self.fit.params
        if self.fit.problem.model.seasonal and params.get("NGT", 0) > 0:
            return Pause(self.fit.model, params["ts"], params["NGT"])
        return None

    def levels(self) -> list[Level]:
        """The curves to draw in place of the one that `predict` gives by default."""
        return []

    def name(self) -> str:
        """What the legend calls that one curve, if no other fit shares the panel."""
        return self.fit.model

    def thin_curves(self, ages: np.ndarray) -> ThinCurves | None:
        return None

    def for_comparison(self, ages: np.ndarray) -> list[Curve]:
        """Further curves, which the fit is to be seen against."""
        return []

    def residuals(self) -> Residuals:
        """With weights, each residual is multiplied by the root of its weight, so that all should spread alike."""
        fit, fitted = self.fit, self.fit.fitted()
        fish, likelihood, deviation = fitted.fish, fit.problem.likelihood, np.hypot(fit.sigma, fit.tau) or 1
        lengths = fish.each(fitted.lengths)
        (values,) = likelihood.residuals(fish.length, lengths) * np.sqrt(fish.weight)
        name = "Residual" if fit.sample.weights is None else "Weighted residual"
        if scale := likelihood.error.residual_scale:
            name += f" ({scale})"
        if likelihood.truncated:  # plain residuals would show the missing small fish as misfit
            (values,), name, deviation = fitted.standard_residuals(), "Normal score", 1
        standard = values / deviation, "Residual / √(σ² + τ²)" if fit.tau else "Residual / σ"
        return Residuals(fit.model, fish.age[0], lengths[0], fish.counted[0], values, name, *standard, by_season=True)


def _ages_to_draw(group: Sequence[DrawnFit], given: np.ndarray | None) -> np.ndarray:
    known = [one.fit.data.age for one in group] + [one.band["age"] for one in group if one.band is not None]
    ages = np.concatenate(known) if given is None else given
    if not len(ages):
        raise InputError(
            "These results were stored without their fish, so the range of ages is unknown. Give ages=(youngest, "
            "oldest) to draw the curves alone, or load the results.json that --out writes."
        )
    return np.linspace(ages.min(), ages.max(), int(np.clip(60 * np.ptp(ages), 400, 3000)))


def _band(drawn: DrawnFit, ages: np.ndarray, level: float, name: str, **at: Mapping[str, object]) -> Band | None:
    """A stored band is of the default curve alone."""
    if drawn.boot is not None:
        limits = drawn.boot.band(np.linspace(ages[0], ages[-1], 240), level, **at)
    elif drawn.band is not None and not at:
        limits = drawn.band
    else:
        return None
    return Band(limits["age"].to_numpy(), limits, name)


def _curves_of(
    drawn: DrawnFit, ages: np.ndarray, look: dict[str, Any], *, level: float | None, alone: bool
) -> Iterator[Curve]:
    """One for the fit, or one for each of its levels. With no `level` they have no bands."""
    fit, levels, pause = drawn.fit, drawn.levels(), drawn.pause()
    if not levels:
        band = None if level is None else _band(drawn, ages, level, f"band ({fit.model})")
        yield Curve(drawn.name() if alone else fit.model, fit.predict(ages), look, band, pause)
    looks = canvas.LOOKS if alone else canvas.LOOKS[::-1]  # the first colours are those of the other fits' models
    for (name, at), (colour, dashes, _) in zip(levels, looks, strict=False):
        band = None if level is None else _band(drawn, ages, level, f"band ({name})", at=at)
        # Colours tell the levels apart. So do dashes, unless they are needed for the models.
        of_level = {"color": colour, "linestyle": dashes if alone else look["linestyle"]}
        yield Curve(name if alone else f"{name} ({fit.model})", fit.predict(ages, at), of_level, band, pause)
        pause = None


def _panel(
    group: Sequence[DrawnFit], ages: np.ndarray, models: Sequence[str], level: float, pooled: Fit | None
) -> Panel:
    first, alone, fish = group[0], len(group) == 1, None
    if len(first.fit.data.age):
        of_these_fish = [one for one in group if np.array_equal(one.fit.data.length, first.fit.data.length)]
        fish = first.fish()._replace(outliers=np.unique(np.concatenate([one.outliers() for one in of_these_fish])))
    banded = [one for one in group if one.band is not None or one.boot is not None]
    best = min(banded, key=lambda one: one.fit.aic if one.rank is None else one.rank, default=None)
    thin = first.thin_curves(ages) if alone else None
    lines: list[Curve] = []
    for one in group:
        look = _OVER_THIN_CURVES if thin else curves.model_look(one.fit.model, models)
        lines += _curves_of(one, ages, look, level=level if one is best else None, alone=alone)
    if alone:
        lines += first.for_comparison(ages)
    if pooled is not None:
        lines.append(Curve("all groups together", pooled.predict(ages), _POOLED))
    return Panel(first.fit.group, ages, fish, lines, thin)


def draw_curves(
    groups: Sequence[Sequence[DrawnFit]],
    target: Target,
    *,
    level: float = 0.95,
    ages: np.ndarray | None = None,
    pooled: Fit | None = None,
) -> Figure:
    """A panel for each group. Of the fits that have a band, the best shows it."""
    models = [one.fit.model for group in groups for one in group]
    panels = [_panel(group, _ages_to_draw(group, ages), models, level, pooled) for group in groups]
    return curves.draw(panels, target, (curves.AGE, curves.length_label(groups[0][0].fit.data.length_name)), level)
