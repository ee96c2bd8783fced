"""What a report says of covariates, whatever the kind of data."""

from collections.abc import Iterator, Sequence

import pandas as pd

from jaxvbgf.analysis.groups import of_group
from jaxvbgf.parameters.origin import Origin, Start
from jaxvbgf.parameters.points import Parameters
from jaxvbgf.report.blocks import Bullets, Section, Table
from jaxvbgf.report.cells import p_value
from jaxvbgf.summed.fit import SummedFit
from jaxvbgf.summed.results import SummedEntry
from jaxvbgf.wording import series

OF_THE_TESTS = "Each term was tested by its likelihood ratio, referred to F with the units or fish that it rests on."


def _tests(fit: SummedFit) -> Table:
    rows = {
        f"{row['parameter']} with {row['term']}": {
            "likelihood ratio": f"{row['lr']:.2f}",
            "df": f"{row['df']}, {row['df_left']:,}",
            "p": p_value(row["p"]),
        }
        for row in fit.tests.to_dict("records")
    }
    return Table(pd.DataFrame.from_dict(rows, orient="index"))


def sections(entry: SummedEntry) -> list[Section]:
    return [Section("Effects", [_tests(entry.fit), Bullets(entry.effects)])] if entry.fit.covariates else []


def finding(fit: SummedFit) -> str:
    if not fit.covariates or not len(tests := fit.tests):
        return ""
    clear = [f"{row['parameter']} with {row['term']}" for row in tests[tests["p"] < 0.05].to_dict("records")]
    return f"Growth differs: {series(clear)}." if clear else "No covariate has a clear effect."


def captions(entries: Sequence[SummedEntry]) -> Iterator[str]:
    fit = entries[0].fit
    design, whose = fit.problem.design, "the median unit" if fit.problem.varying else "fish"
    if fit.problem.varying or design.references:
        yield f"The curve is that of {whose}{' at the reference levels' if design.references else ''}."
    for entry in entries:
        yield from (of_group(entry.fit.group, words) for words in entry.fit.about_the_means())
    if at_zero := [shift.parameter for shift in design.shifts if shift.parameter not in design.centred]:
        yield f"For {series(at_zero)}, each number is at 0."
    if logged := [name for name in fit.covariates if fit.problem.parameters[name].positive]:
        yield f"Effects on {series(logged)} add to the logarithm."


def methods(problem: Parameters) -> Iterator[str]:
    for name, formula in problem.formulas.items():
        linked = f"The logarithm of {name}" if problem.parameters[name].positive else name
        yield f"{linked} was linear in “{formula.text}”."
    if problem.start == Start.T0 and problem.origin in (Origin.ZERO, Origin.ZERO_FROM_T0):
        yield "What fish shared of t0, or differed in, was the real age at length 0; t0 is given as an adjusted age."
    for name, parameters in problem.varying.items():
        yield f"Each unit of “{name}” had its own {series(parameters)}, jointly normal with a full covariance."
