# mypy: warn-unused-ignores
"""Calls that the type checker must accept, and calls that it must refuse. It is mypy that runs this check.

Each `type: ignore` names the error that is expected, and is itself an error if that one is not found.
"""

from typing import assert_type

import jaxvbgf as vb


def accepted() -> None:
    assert_type(vb.fit("fish.csv", model="somers", bounds={"C": (0, 1)}, sep=";"), vb.Fit)
    assert_type(vb.compare_groups("fish.csv", by="sex"), vb.GroupComparison)
    assert_type(vb.analyse_tags("tags.csv", terms=["nu"], bootstrap=99), vb.TagResults)
    vb.fit_many([1, 2], [[10, 20]], density=2)


def refused() -> None:
    vb.fit("fish.csv", modle="somers")  # type: ignore[call-arg]
    vb.fit("fish.csv", by="sex")  # type: ignore[call-arg]
    vb.compare_groups("fish.csv")  # type: ignore[call-arg]
    vb.analyse("fish.csv", bootstrap="many")  # type: ignore[arg-type]
    vb.analyse_tags("tags.csv", bounds={"K": 1})  # type: ignore[dict-item]
    vb.analyse_lengths("lengths.csv", ma=2.5)  # type: ignore[arg-type]
