"""`simulate`: from a study file or design to its results and its folder."""

import contextlib
import inspect
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxvbgf.errors import InputError, unknown, warn, whole_number
from jaxvbgf.files import read_toml
from jaxvbgf.models.base import Model
from jaxvbgf.progress import Progress
from jaxvbgf.report.formats import load
from jaxvbgf.runtime.devices import find_devices
from jaxvbgf.simulation import checkpoints, cluster
from jaxvbgf.simulation.folder import check_study_folder, write_study
from jaxvbgf.simulation.kinds import methods_of
from jaxvbgf.simulation.results import StudyResults
from jaxvbgf.simulation.run import run_study
from jaxvbgf.simulation.study import Study

# Of study files. It adds kind, and the keys for tags and extended fits. A file need not name its version.
FORMAT_VERSION = 2


def _stored_fit(truth: dict[str, Any], folder: Path, models: Sequence[Model], kind: str) -> object:
    """The one fit of the results.json that truth.fit names, chosen by truth.model and truth.group."""
    model, group = truth.pop("model", None), truth.pop("group", {})
    if not isinstance(group, Mapping):
        raise InputError("truth.group must give each column's label, like group = {site = 4}.")
    stored = getattr(load(folder / truth["fit"], models=models), "fits", ())
    if not stored or not isinstance(stored[0], methods_of(kind)[-1].fit_class):
        raise InputError(f'truth.fit holds no fit to {kind}, and kind is "{kind}". Change the one or the other.')
    fits = [
        fit for fit in stored if model in (None, fit.model, fit.problem.model) and group.items() <= fit.group.items()
    ]
    if len(fits) != 1:
        choices = "; ".join(f"{fit.model} {fit.group or ''}".strip() for fit in stored[:12])
        raise InputError(
            f"truth.fit holds {len(fits)} fits that match. "
            f"Choose one with truth.model and truth.group, from: {choices}."
        )
    return fits[0]


def _from_mapping(design: Mapping[str, Any], folder: Path, custom: Sequence[Model]) -> Study:
    design, keys = dict(design), inspect.signature(Study).parameters
    version = whole_number("format_version", design.pop("format_version", 1), 1, 2**31)
    if version > FORMAT_VERSION:
        raise InputError(f"format_version is {version}, from a later jaxvbgf. Upgrade to run this study.")
    for key in design:
        if key not in keys:
            raise unknown("key", key, keys)
    if "truth" not in design:
        raise InputError("The study has no [truth]. Add one, with a model, its parameters and their scatter.")

    def named(value: object) -> object:
        if isinstance(value, list):
            return [*map(named, value)]
        return next((model for model in custom if model.name == value), value)

    if "models" in design:
        design["models"] = named(design["models"])
    if isinstance(design["truth"], Mapping):
        truth = design["truth"] = {
            key: named(value) if key == "model" else value for key, value in design["truth"].items()
        }
        if isinstance(truth.get("fit"), str | os.PathLike):
            truth["fit"] = _stored_fit(truth, folder, custom, design.get("kind", "ages"))
    study = Study(**design)
    used = {*study.models, *(scenario.truth.model.name for scenario in study.scenarios)}
    for model in custom:
        if model.name not in used:
            warn(f"Your model {model.name!r} had no effect, as the study does not name it. Add it to models.")
    return study


def read_study(path: str | os.PathLike[str], *, models: Sequence[Model] = ()) -> Study:
    """Read and check a study file. A file holds no code, so pass any custom models that it names."""
    return _from_mapping(read_toml(Path(path), "study file"), Path(path).parent, models)


def simulate(
    study: Study | Mapping[str, Any] | str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    scheduler: Any = None,
    device: str | None = None,
    progress: Progress = None,
) -> StudyResults:
    """Run a simulation study.

    Args:
        study: A study file, a `Study`, or a mapping with the file's keys.
        out: A folder for checkpoints, tables and a report. The same call again resumes.
        scheduler: A Dask client or scheduler address, to run on its workers.
        device: "cpu" or "gpu", here or on the workers.
        progress: False for no bar, True for one even outside a terminal, or a function of (done, total).
    """
    if isinstance(study, Mapping):
        study = _from_mapping(study, Path(), ())
    elif isinstance(study, str | os.PathLike):
        study = read_study(study)
    elif not isinstance(study, Study):
        raise InputError(f"The study is {study!r:.60}. Give a path, a Study or a mapping.")
    if scheduler is None:
        find_devices(device)
    with contextlib.ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(cluster.connected(scheduler))
        if out is None:
            return run_study(study, None, client, device, progress)

        check_study_folder(Path(out))
        results = run_study(study, stack.enter_context(checkpoints.locked(Path(out), study)), client, device, progress)
        write_study(results, Path(out))
        return results
