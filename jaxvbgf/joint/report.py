"""What a joint fit adds to the shared report: each kind's own curve."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from jaxvbgf.ages.extended.kind import Ages
from jaxvbgf.ages.part import Aged
from jaxvbgf.ages.scatter import Scatter
from jaxvbgf.analysis.groups import stacked
from jaxvbgf.analysis.results import Entry
from jaxvbgf.analysis.source import Source
from jaxvbgf.joint.fit import JointFit, JointResults, fit_type_of
from jaxvbgf.joint.kinds import types_by_name
from jaxvbgf.lengths.mixture.part import Counted
from jaxvbgf.lengths.mixture.report import COHORTS
from jaxvbgf.report.blocks import Section, Table, Text
from jaxvbgf.report.cells import number
from jaxvbgf.report.documents import Custom, Document
from jaxvbgf.summed.fit import SummedFit
from jaxvbgf.summed.problem import Kind
from jaxvbgf.summed.report import Drawing, SummedFormat
from jaxvbgf.summed.sources import GroupData, OneSource, Sources
from jaxvbgf.tags.individual.report import LASLETT
from jaxvbgf.wording import p_value, series


class JointFormat(SummedFormat[JointResults, JointFit]):
    kind, title = "joint", "Growth from several kinds of data"
    results_type, references = JointResults, (LASLETT,)

    @property
    def kinds(self) -> Mapping[str, tuple[type[Kind], type[OneSource]]]:  # type: ignore[override]
        return types_by_name()

    def version_for(self, results: JointResults) -> int:
        """A reader of version 1 knows one model of the aged fish."""
        for fit in results.every_fit:
            ages, fish = fit.problem.kind_of(Ages), fit.data.of_type(Aged)
            if ages and fish and (fish.needs_version_2 or ages.scatter != Scatter.named(None)):
                return 2
        return super().version_for(results)

    def fit_document(self, fit: JointFit, delta: float) -> dict[str, object]:  # type: ignore[override]
        document = super().fit_document
        alone = {kind: document(one, 0.0) for kind, one in fit.alone.items()}
        agreement = fit.agreement
        return document(fit, delta) | {"alone": alone, "agreement": agreement and agreement._asdict()}

    def read_fit(
        self, stored: Document, data: GroupData, source: Source, models: Custom, fit_type: type | None = None
    ) -> JointFit:
        assert isinstance(data, Sources)
        read, each = super().read_fit, {one.kind: replace(data, each=(one,)) for one in data.each}
        alone = {
            kind: read(one, each[kind], source, models, fit_type_of([kind])) for kind, one in stored["alone"].items()
        }
        return replace(read(stored, data, source, models), alone=alone)  # type: ignore[call-arg, return-value]

    def drawings(self, fit: SummedFit) -> Iterator[tuple[str, str, Drawing]]:
        from jaxvbgf.joint.figures import curve
        from jaxvbgf.lengths.mixture.figures import cohorts

        caption = (
            "The joint curve{}, over the data. Each kind's own curve is drawn without its seasons, and from the joint "
            "curve's start if it has no t0."
        )
        if not fit.data.has_true_likelihood:
            caption += " Ageing by length class favours long fish at each old age, so they lie above the curve."
        yield "curve", caption, curve
        if fit.data.of_type(Counted):
            yield "mixture", COHORTS, cohorts

    def details(self, entry: Entry) -> Sequence[Section]:
        fit = entry.fit
        curves = fit.curves.rename(columns={"phi_prime": "φ′"}).rename_axis(None)
        cells = curves.map(lambda value: value if isinstance(value, str) else number(value, 3))
        if agreement := fit.agreement:
            words = (
                f"One curve against one for each: χ² = {agreement.chisq:.1f} on {agreement.df} df, "
                f"{p_value(agreement.p)}."
            )
        else:
            few = [one.kind for one in fit.data.each if one.kind not in fit.alone]
            words = f"The {series(few)} are too few to fit alone, so agreement was not tested."
        sections = [Section("Each kind's own curve", [Table(cells), Text(words)])] if fit.alone else []
        if about := fit.about_the_ages():
            sections.append(Section("The aged fish", [*map(Text, about)]))
        return [*super().details(entry), *sections]

    def tables(self, results: JointResults) -> dict[str, pd.DataFrame]:
        return super().tables(results) | {
            "curves": stacked((fit.group, fit.curves.reset_index()) for fit in results.fits)
        }

    def about_fitting(self, results: JointResults) -> Iterator[str]:
        yield from super().about_fitting(results)
        yield "The log-likelihoods were added (Eveson, Laslett and Polacheck 2004). Each kind kept its own spread."
        if (first := results.fits[0].data).of_type(Aged):
            lengths = first.of_type(Counted)
            tied = ", which tied t0 to the births of the cohorts" if lengths and lengths.birthday else ""
            yield f"Ages, t0 and ts count from the birthday, {first.birthday}{tied}."
