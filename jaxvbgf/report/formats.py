"""How results are stored, opened again, printed and reported. Each kind of result has a `Format` that says what in."""

import importlib
import importlib.util
import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import pandas as pd

from jaxvbgf.analysis.display import Saveable
from jaxvbgf.errors import InputError
from jaxvbgf.files import write_atomically
from jaxvbgf.report import manifest
from jaxvbgf.report.blocks import Block, Page
from jaxvbgf.report.cells import to_csv
from jaxvbgf.report.documents import Custom, Document, dumps
from jaxvbgf.report.manifest import Content
from jaxvbgf.report.publish import csv_rows, publish

if TYPE_CHECKING:
    from rich.console import Console

Whole = TypeVar("Whole", bound=Saveable)

# A kind's format is in its own folder's `report`, which is imported only when it is needed. These are elsewhere.
_HOMES = {
    "fit": "jaxvbgf.ages.report.of_fits",
    "groups": "jaxvbgf.ages.report.of_groups",
    "extended": "jaxvbgf.ages.extended.report",
    "increments": "jaxvbgf.tags.with_covariates.report",
    "individual": "jaxvbgf.tags.individual.report",
    "posterior": "jaxvbgf.bayes.report",
    "mixture": "jaxvbgf.lengths.mixture.report",
}
_known: dict[str, "Format"] = {}


class Format(Generic[Whole]):
    """Defining a subclass with a `kind` is enough for `.save` and `load` to find it.

    Every later release must open what this one writes: add fields freely, but to change one, raise `version` and go
    on reading the old form. docs/formats.md describes the fields.
    """

    kind: ClassVar[str]  # as its results, its command and the field "kind" of its JSON name it
    command: ClassVar[str] = ""  # that writes its folder, if not `kind`
    version: ClassVar[int] = 1  # the latest that it can read
    files: ClassVar[Sequence[str]]  # that its folder is sure to have, beside results.json

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "kind" in vars(cls):
            _known[cls.kind] = cls()

    # What a kind of data gives

    def whole(self, result: Any) -> Whole:
        """Any result of this kind, such as one fit or its bootstrap, in the one form that is stored and reported."""
        raise NotImplementedError

    def document(self, results: Whole, with_data: bool) -> dict[str, object]:
        """The fields of its JSON. A kind may leave its observations out, unless it is `with_data`."""
        raise NotImplementedError

    def restore(self, document: Document, models: Custom) -> Whole:
        raise NotImplementedError

    def shown(self, results: Whole) -> Iterable[Block]:
        """What a terminal prints."""
        raise NotImplementedError

    def tables(self, results: Whole) -> dict[str, pd.DataFrame]:
        """The tables, by the names of their CSV files. The first is what `--format csv` prints."""
        raise NotImplementedError

    def page(self, results: Whole) -> Page:
        raise NotImplementedError

    # What it may replace

    def version_for(self, results: Whole) -> int:
        """The earliest version that can describe these results, so that as many releases as possible can open them."""
        return self.version

    def command_for(self, results: Whole) -> str:
        return self.command or self.kind

    def remarks(self, results: Whole) -> list[str]:
        """What the first table does not say by itself."""
        return []

    def completed(self, results: Whole) -> Whole:
        """The results, with whatever a report needs and they lack."""
        return results

    def replicates(self, results: Whole) -> Iterable[pd.DataFrame] | None:
        """The rows of replicates.csv, or None if there was no bootstrap."""
        return None

    def tables_of_replicates(self, results: Whole) -> dict[str, Iterable[pd.DataFrame]]:
        """The tables of replicates, by the names of their CSV files."""
        return {} if (rows := self.replicates(results)) is None else {"replicates": rows}

    # What it gets

    def json(self, result: Saveable, *, with_data: bool = True) -> str:
        results = self.whole(result)
        return dumps({"kind": self.kind} | self.document(results, with_data), self.version_for(results))

    def print(self, console: "Console", result: Saveable) -> None:
        from jaxvbgf.report.console import print_blocks

        print_blocks(console, self.shown(self.whole(result)))

    def main_table(self, result: Saveable) -> pd.DataFrame:
        return next(iter(self.tables(self.whole(result)).values()))

    def check_folder(self, path: str | os.PathLike[str]) -> None:
        """Refuse, before any work, a folder that `write` could not use."""
        manifest.check(Path(path), self.command or self.kind, ["results.json", *self.files])

    def write(self, result: Saveable, path: str | os.PathLike[str], *, replicates: bool = False) -> Path:
        """Write everything, in place of what an earlier run wrote there. Returns the path of the report."""
        results = self.completed(self.whole(result))
        files: dict[str, Content] = {"results.json": self.json(results)}
        files |= {f"{name}.csv": to_csv(table) for name, table in self.tables(results).items()}
        if replicates:
            if not (drawn := self.tables_of_replicates(results)):
                raise InputError("There are no replicates to write. Save a bootstrap, or an analysis that has one.")
            files |= {f"{name}.csv": csv_rows(rows) for name, rows in drawn.items()}
        return publish(Path(path), self.command_for(results), files, self.page(results), ["results.json", *self.files])


def format_named(kind: str) -> Format:
    if kind not in _known and kind.isidentifier() and (kind in _HOMES or importlib.util.find_spec(f"jaxvbgf.{kind}")):
        importlib.import_module(_HOMES.get(kind, f"jaxvbgf.{kind}.report"))
    return _known[kind]


def save(result: Saveable, path: Path, *, replicates: bool = False) -> Path:
    """What `.save` does."""
    form = format_named(result.kind)
    if path.suffix.lower() != ".json" or path.is_dir():
        return form.write(result, path, replicates=replicates)
    if replicates:
        raise InputError(f"Replicates are written as CSV, beside the results. Give a folder in place of {path}.")
    try:
        write_atomically(path, form.json(result))
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Check the folder and its permissions.") from None
    return path


def load(path: str | os.PathLike[str], *, models: Custom = ()) -> Any:
    """Open a results.json, or the folder that holds one, to predict and plot without refitting.

    What `analyse`, `compare`, `fit` or a bootstrap saved comes back as `Results`, and any other result as its
    own type. A file holds no code, so pass any custom models and error models again in `models`.
    """
    file = Path(path) / "results.json" if Path(path).is_dir() else Path(path)
    try:
        document = json.loads(file.read_bytes())
        version, kind = document["format_version"], document.get("kind", "groups" if "pooled" in document else "fit")
        try:
            form = format_named(kind)
        except (KeyError, ModuleNotFoundError):
            form = None
        if form is None or version > form.version:
            raise InputError(f"{file} has format version {version}, from a later jaxvbgf. Upgrade to open it.")
        return form.restore(document, models)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Check the path.") from None
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{file} is damaged, or was not written by jaxvbgf ({type(error).__name__}: {error}). "
            "Give the results.json from a folder written with --out or .save."
        ) from None
