"""Which code writes and reads each kind of result. It is named as text, and imported only when it is needed."""

import json
import os
import pkgutil
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxvbgf.errors import InputError
from jaxvbgf.files import write_atomically

if TYPE_CHECKING:
    from jaxvbgf.report.documents import Custom


class Format(NamedTuple):
    """Functions are given as "module:name", within `jaxvbgf`."""

    classes: Sequence[str]  # the names of the results that it saves
    version: int  # the latest that it can read
    json: str  # (result) to the text of results.json
    folder: str  # (result, path, *, replicates) writes the folder, and returns the path of its report
    read: str  # (document, custom models) to a result


# By the "kind" field of results.json.
FORMATS = {
    "fit": Format(
        ("Results", "Comparison", "Fit", "Bootstrap"),
        2,
        "ages.report.folder:results_text",
        "ages.report.folder:write_results",
        "ages.report.restored:read_results",
    ),
    "groups": Format(
        ("GroupComparison",),
        2,
        "ages.report.groups_folder:groups_text",
        "ages.report.groups_folder:write_groups",
        "ages.report.restored:read_groups",
    ),
    "tags": Format(
        ("TagResults", "TagFit", "TagBootstrap"),
        2,
        "tags.stored:results_text",
        "tags.folder:write_results",
        "tags.stored:read_results",
    ),
    "lengths": Format(
        ("LengthResults", "LengthFit", "LengthBootstrap"),
        1,
        "lengths.stored:results_text",
        "lengths.folder:write_results",
        "lengths.stored:read_results",
    ),
}


def _function(name: str) -> Any:
    return pkgutil.resolve_name(f"jaxvbgf.{name}")


def save(result: object, path: Path, *, replicates: bool = False) -> Path:
    """What `.save` does."""
    names = {kind.__name__ for kind in type(result).__mro__}
    form = next(form for form in FORMATS.values() if names.intersection(form.classes))
    if path.suffix.lower() != ".json" or path.is_dir():
        return _function(form.folder)(result, path, replicates=replicates)
    if replicates:
        raise InputError(f"Replicates are written as CSV, beside the results. Give a folder in place of {path}.")
    try:
        write_atomically(path, _function(form.json)(result))
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Check the folder and its permissions.") from None
    return path


def load(path: str | os.PathLike[str], *, models: "Custom" = ()) -> Any:
    """Open a results.json, or the folder that holds one, to predict and plot without refitting.

    What `analyse`, `compare`, `fit` or a bootstrap saved comes back as `Results`, and any other result as its
    own type. A file holds no code, so pass any custom models and error models again in `models`.
    """
    file = Path(path) / "results.json" if Path(path).is_dir() else Path(path)
    try:
        document = json.loads(file.read_bytes())
        version = document["format_version"]
        form = FORMATS.get(document.get("kind", "groups" if "pooled" in document else "fit"))
        if form is None or version > form.version:
            raise InputError(f"{file} has format version {version}, from a later jaxvbgf. Upgrade to open it.")
        return _function(form.read)(document, models)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Check the path.") from None
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{file} is damaged, or was not written by jaxvbgf ({type(error).__name__}: {error}). "
            "Give the results.json from a folder written with --out or .save."
        ) from None
