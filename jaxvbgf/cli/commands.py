"""The command of each kind of data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from jaxvbgf.ages.inference import options as ages
from jaxvbgf.cli.runner import Command
from jaxvbgf.joint import options as joint
from jaxvbgf.lengths import options as lengths
from jaxvbgf.tags import options as tags

if TYPE_CHECKING:
    from jaxvbgf.ages.inference.results import Results


def _what_was_asked(results: "Results", keywords: Mapping[str, Any]) -> "Results":
    """What was computed only for the report stays there."""
    if results.kind != "fit":
        return results
    derived = any(map(keywords.get, ("derived", "age_at", "functions"))) or results.fits[0].sample.birthday
    entries = tuple(
        replace(entry, derived=entry.derived if derived else None, checks=entry.checks if keywords["checks"] else None)
        for entry in results.entries
    )
    return replace(results, entries=entries)


COMMANDS = (
    Command(
        "fit",
        "jaxvbgf:analyse",
        ages.AnalyseOptions,
        "Fit growth curves at their global optima, with bootstrap intervals, AIC and a verdict.",
        preloads=True,
        for_terminal=_what_was_asked,
    ),
    Command(
        "groups",
        "jaxvbgf:compare_groups",
        ages.CompareGroupsOptions,
        "Test whether the groups of --by, such as sexes or sites, share each parameter.",
        remarks_are="Warning",
    ),
    Command(
        "tags",
        "jaxvbgf:analyse_tags",
        tags.AnalyseOptions,
        "Fit growth to tagged animals: compare curves and error terms, and bootstrap the best.",
    ),
    Command(
        "lengths",
        "jaxvbgf:analyse_lengths",
        lengths.CommandOptions,
        "Fit a growth curve to length frequencies, by ELEFAN and by a mixture of cohorts, with bootstraps.\n\n"
        "FILE has a row for each fish, a row for each date and length bin, or counts with dates across and bins down "
        "(or the other way round). It may be TropFishR's lfq object.",
    ),
    Command(
        "joint",
        "jaxvbgf:analyse_joint",
        joint.AnalyseOptions,
        "Fit one curve to any two or three of ages, tags and length frequencies, and test whether they agree.",
        other_file="A TOML file that names the tables and their options, in place of the flags.",
    ),
)
