"""Write a set of files into a folder that may also hold the user's own.

A manifest there lists the checksum of each file that we wrote. Only a file that still matches is ever replaced or
removed. New files are staged first, and listed beside the old before any is moved into place, so a run that is
killed at any moment leaves nothing that the next would mistake for the user's.
"""

import contextlib
import hashlib
import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from filelock import FileLock

from jaxvbgf.errors import InputError, warn
from jaxvbgf.files import write_atomically
from jaxvbgf.wording import listing

FORMAT_VERSION = 1
MANIFEST, FIGURES = ".jaxvbgf-files.json", "figures"
_STAGE, _LOCK = ".jaxvbgf-files.partial", ".jaxvbgf-files.lock"
_NAME = re.compile(rf"({FIGURES}/)?[a-z0-9][a-z0-9_-]*\.[a-z]+")
_ELSEWHERE = "or give --out another folder."

Content = bytes | str | Iterable[str]
Checksums = Mapping[str, list[str]]  # by file: more than one only while a run is replacing it


def _checksum(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _is_users(folder: Path, name: str, ours: Checksums) -> bool:
    file = folder / name
    if not os.path.lexists(file):
        return False
    return name not in ours or file.is_symlink() or not file.is_file() or _checksum(file) not in ours[name]


def _read(folder: Path, command: str) -> Checksums:
    if not os.path.lexists(file := folder / MANIFEST):
        return {}
    try:
        document = json.loads(file.read_bytes())
        later, writer = document["format_version"] > FORMAT_VERSION, document["command"]
        ours = {name: list(sums) for name, sums in document["files"].items() if _NAME.fullmatch(name)}
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(
            f"{file} is damaged, so our files cannot be told from yours. Delete it, {_ELSEWHERE}"
        ) from None
    if later:
        raise InputError(f"{folder} was written by a later jaxvbgf. Upgrade, {_ELSEWHERE}")
    if writer != command:
        raise InputError(f"{folder} holds the results of `jaxvbgf {writer}`. Move them away, {_ELSEWHERE}")
    return ours


def check(folder: Path, command: str, certain: Iterable[str]) -> Checksums:
    """Refuse a folder that cannot take the files named, or that holds an edited one of ours. It changes nothing."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file, but --out needs a folder. Give it another name.")
        figures = folder / FIGURES
        if figures.is_symlink() or (figures.exists() and not figures.is_dir()):
            raise InputError(f"{figures} is a file or a link, where the figures need a folder. Move it, {_ELSEWHERE}")
        for place in (nearest, *[figures] * figures.is_dir()):
            tempfile.TemporaryFile(dir=place).close()
        ours = _read(folder, command)
        theirs = [name for name in dict.fromkeys([*certain, *ours]) if _is_users(folder, name, ours)]
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Check its permissions, {_ELSEWHERE}") from None
    if theirs:
        raise InputError(
            f"Writing to {folder} would overwrite what jaxvbgf did not write, or what has been edited since: "
            f"{listing(theirs, 5)}. Move or rename {'them' if theirs[1:] else 'it'}, {_ELSEWHERE}"
        )
    return ours


def _record(folder: Path, command: str, files: Checksums) -> None:
    document = {"format_version": FORMAT_VERSION, "command": command, "files": files}
    write_atomically(folder / _STAGE / MANIFEST, json.dumps(document, indent=1))
    (folder / _STAGE / MANIFEST).replace(folder / MANIFEST)


def _commit(folder: Path, command: str, staged: Mapping[str, Path]) -> None:
    old, new = _read(folder, command), {}
    for name, file in staged.items():
        if _is_users(folder, name, old):
            warn(f"{folder / name} is your own file, so it was kept and ours was not written. Move it and run again.")
        else:
            new[name] = [_checksum(file)]
    _record(folder, command, {name: [*old.get(name, []), *new.get(name, [])] for name in [*old, *new]})
    for name in new:
        (folder / name).parent.mkdir(exist_ok=True)
        staged[name].replace(folder / name)
    for name in old.keys() - new.keys():
        if not _is_users(folder, name, old):
            (folder / name).unlink(missing_ok=True)
    _record(folder, command, new)


def publish(folder: Path, command: str, files: Mapping[str, Content]) -> None:
    """Replace our earlier files by these, in a folder that has passed `check`."""
    folder.mkdir(parents=True, exist_ok=True)
    stage, staged = folder / _STAGE, {}
    with FileLock(folder / _LOCK), contextlib.ExitStack() as cleanup:
        shutil.rmtree(stage, ignore_errors=True)  # left by a run that was killed
        stage.mkdir()
        cleanup.callback(shutil.rmtree, stage, ignore_errors=True)
        for number, (name, content) in enumerate(files.items()):
            staged[name] = stage / str(number)
            write_atomically(staged[name], content)
        _commit(folder, command, staged)
