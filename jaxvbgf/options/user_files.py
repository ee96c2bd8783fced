"""Run a user's Python file as Python would: able to import the modules beside it."""

import runpy
import sys
from pathlib import Path
from types import ModuleType

_neighbours: list[ModuleType] = []  # the modules that the last file imported from its own folder


def _lies_in(folder: Path, name: str) -> bool:
    """Whether this module was imported from `folder`, and not from a library that is merely installed below it."""
    module, top = sys.modules[name], folder / name.partition(".")[0]
    if (file := getattr(module, "__file__", None)) is None:  # perhaps a package without an __init__.py
        return any(Path(place).is_relative_to(top) for place in getattr(module, "__path__", ()))
    return file.endswith(".py") and (Path(file) == top.with_suffix(".py") or Path(file).is_relative_to(top))


def run_file(file: str) -> dict[str, object]:
    """What the file defines. Its neighbours are pickled whole, since a Dask worker may not have them."""
    import cloudpickle

    while _neighbours:  # this file may have other neighbours of the same names
        cloudpickle.unregister_pickle_by_value(module := _neighbours.pop())
        sys.modules.pop(module.__name__, None)
    folder, known = Path(file).resolve().parent, {name.partition(".")[0] for name in sys.modules}
    # Python would take its compiled copy of a neighbour for current, after an edit of equal length within a second.
    was_sparing, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    sys.path.insert(0, str(folder))
    try:
        return runpy.run_path(file)
    finally:
        sys.dont_write_bytecode = was_sparing
        sys.path.remove(str(folder))
        if str(folder) not in sys.path:  # for imports within functions; last, so that it hides none of our libraries
            sys.path.append(str(folder))
        for name in list(sys.modules):
            if name.partition(".")[0] not in known and _lies_in(folder, name):
                cloudpickle.register_pickle_by_value(sys.modules[name])
                _neighbours.append(sys.modules[name])
