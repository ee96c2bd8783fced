"""The kinds of data that a joint fit can take: how each is read, and how it is fitted by itself."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

from jaxvbgf.ages.extended.auto import with_choice
from jaxvbgf.ages.extended.fish import ExtendedFish
from jaxvbgf.ages.extended.kind import Ages, refuse_what_varying_cannot_have
from jaxvbgf.ages.extended.problem import ExtendedProblem
from jaxvbgf.ages.inference.options import Extensions
from jaxvbgf.ages.likelihoods.base import ErrorModel
from jaxvbgf.ages.likelihoods.catalogue import AUTO
from jaxvbgf.ages.part import Aged
from jaxvbgf.ages.samples.options import AgeTable
from jaxvbgf.ages.samples.prepare import prepare
from jaxvbgf.ages.samples.sample import Sample
from jaxvbgf.lengths.mixture.fit import MixtureFit
from jaxvbgf.lengths.mixture.part import Cohorts, Counted
from jaxvbgf.lengths.samples.counts import Frequencies
from jaxvbgf.lengths.samples.options import LengthTable
from jaxvbgf.lengths.samples.prepare import prepare_frequencies
from jaxvbgf.models import typical
from jaxvbgf.options.declaring import option
from jaxvbgf.options.reading import Reading, Rows
from jaxvbgf.samples.covariates.reading import groupings_of
from jaxvbgf.samples.prepared import Prepared
from jaxvbgf.summed.fit import SummedFit
from jaxvbgf.summed.problem import Kind, with_covariates
from jaxvbgf.summed.sources import OneSource
from jaxvbgf.tags.individual.fit import IndividualFit
from jaxvbgf.tags.individual.part import Captured, IndividualGrowth
from jaxvbgf.tags.options import TagTable
from jaxvbgf.tags.prepare import prepare_tags
from jaxvbgf.tags.recaptures import Recaptures

JOINABLE: dict[str, "Joinable"] = {}  # by the name of its kind, which is that of its section of a joint file


class Context(NamedTuple):
    """What one table's data need to know of the whole fit."""

    scale: float  # by which its lengths are multiplied
    birthday: str | None  # of the aged fish
    recruitments: int | None


class Joinable:
    """Defining a subclass gives a kind of data its place in joint fits."""

    kind_type: ClassVar[type[Kind]]
    source_type: ClassVar[type[OneSource]]
    options: ClassVar[type[Reading]]  # those of its section. If `covariates` is among them, it can have those.
    table_options: ClassVar[type[Rows]]  # those of them that `prepare` takes
    prepare: ClassVar[Callable[..., Prepared[Any]]]
    fit_type: ClassVar[type[SummedFit] | None] = None  # of its data alone, if that is not a joint fit of one kind

    def __init_subclass__(cls) -> None:
        JOINABLE[cls.kind_type.name] = cls()

    def kind(self, options: Any, context: Context) -> Kind:
        return self.kind_type()

    def source(self, group: Any, options: Any, context: Context) -> OneSource:
        """From one of the groups that `prepare` gave."""
        raise NotImplementedError


class _AgeOptions(AgeTable, Extensions, Reading):
    error: str | ErrorModel | None = option(None, "By default, the variance is aged_sd² + (aged_cv·mean)².")


class _TagOptions(TagTable, Reading):
    pass


class _LengthOptions(LengthTable, Reading):
    pass


class _Ages(Joinable):
    kind_type, source_type, options, table_options, prepare = Ages, Aged, _AgeOptions, AgeTable, staticmethod(prepare)

    def kind(self, options: _AgeOptions, context: Context) -> Ages:
        refuse_what_varying_cannot_have(vars(options))
        error = "normal" if options.error == AUTO else options.error
        return Ages.of(error, options.robust, misread=options.misread, ageing_cv=options.ageing_cv, in_joint=True)

    def source(self, group: Sample, options: _AgeOptions, context: Context) -> Aged:
        chosen = {}
        if options.error == AUTO:  # for the ages by themselves
            alone = ExtendedProblem(typical.MODEL, kinds=(replace(self.kind(options, context), in_joint=False),))
            fish = with_choice(
                with_covariates([alone], options.covariates, options.varying, {}), ExtendedFish.of(group)
            )
            chosen = {"chosen_error": fish.chosen_error, "choice": fish.choice}
            if fish.offset_factor:
                group = replace(
                    group, unit=fish.covariates.factors[fish.offset_factor].codes, unit_name=fish.random_effect
                )
        varying = list(groupings_of(options.varying))
        return replace(Aged.of(group, context.scale, fits_offsets=options.error is not None, varying=varying), **chosen)  # type: ignore[arg-type]


class _Tags(Joinable):
    kind_type, source_type, fit_type = IndividualGrowth, Captured, IndividualFit
    options, table_options, prepare = _TagOptions, TagTable, staticmethod(prepare_tags)

    def source(self, group: Recaptures, options: _TagOptions, context: Context) -> Captured:
        return Captured.of(group, context.scale, context.birthday or "01-01")


class _Lengths(Joinable):
    kind_type, source_type, fit_type = Cohorts, Counted, MixtureFit
    options, table_options, prepare = _LengthOptions, LengthTable, staticmethod(prepare_frequencies)

    def kind(self, options: _LengthOptions, context: Context) -> Cohorts:
        return Cohorts(context.recruitments)

    def source(self, group: Frequencies, options: _LengthOptions, context: Context) -> Counted:
        return Counted.of(group, context.scale, context.birthday)


def types_by_name() -> Mapping[str, tuple[type[Kind], type[OneSource]]]:
    return {name: (one.kind_type, one.source_type) for name, one in JOINABLE.items()}
