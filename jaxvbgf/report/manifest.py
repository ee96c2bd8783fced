"""Write a set of files into a folder that may also hold the user's own.

A manifest there lists the checksum of each file that we wrote. Only a file that still matches is ever replaced or
removed. New files are staged first, and listed beside the old before any is moved into place, so a run that is
killed at any moment leaves nothing that the next would mistake for the user's. The old files all leave before
any new one arrives, so the folder never mixes two runs.
"""

import contextlib
import hashlib
import itertools
import json
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from filelock import FileLock

from jaxvbgf.errors import InputError, warn
from jaxvbgf.files import PARTIAL, write_atomically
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


def _try_writing_in(folder: Path) -> None:
    """Once. On Windows, `tempfile` takes a refusal for a name that is in use, and tries two billion others."""
    probe = folder / f".jaxvbgf-{secrets.token_hex(8)}{PARTIAL}"
    probe.touch(exist_ok=False)
    probe.unlink()


def check(folder: Path, command: str, certain: Iterable[str]) -> Checksums:
    """Refuse a folder that cannot take the files named, or that holds an edited one of ours. It changes nothing."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file, but --out needs a folder. Give it another name.")
        figures = folder / FIGURES
        if figures.is_symlink() or (figures.exists() and not figures.is_dir()):
            raise InputError(f"{figures} is a file or a link, where the figures need a folder. Move it, {_ELSEWHERE}")
        _try_writing_in(nearest)
        if figures.is_dir():
            _try_writing_in(figures)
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


def _name_for_ours(folder: Path, name: str, ours: Checksums) -> str:
    """`name`, or if the user has a file of that name, one like it."""
    stem, _, kind = name.rpartition(".")
    others = (f"{stem}-jaxvbgf{number or ''}.{kind}" for number in itertools.count())
    free = next(other for other in itertools.chain([name], others) if not _is_users(folder, other, ours))
    if free != name:
        warn(f"{folder / name} is your own file, so it was kept, and ours is named {free}.")
    return free


def _swap(folder: Path, command: str, staged: Mapping[str, Path], certain: Iterable[str]) -> None:
    """Move all of the old files out, and then all of the new ones in. Any failure undoes the moves."""
    old = check(folder, command, certain)
    staged = {_name_for_ours(folder, name, old): file for name, file in staged.items()}
    new = {name: [_checksum(file)] for name, file in staged.items()}
    _record(folder, command, {name: [*old.get(name, []), *new.get(name, [])] for name in [*old, *new]})
    with contextlib.ExitStack() as undo:
        undo.callback(_record, folder, command, old)
        # The last file, which is the report, goes first and comes last: a folder that has it is complete.
        for number, name in enumerate(reversed(list(old))):
            if (folder / name).exists():
                aside = (folder / name).replace(folder / _STAGE / f"old-{number}")
                undo.callback(shutil.move, aside, folder / name)
        for name, file in staged.items():
            (folder / name).parent.mkdir(exist_ok=True)
            file.replace(folder / name)
            undo.callback(shutil.move, folder / name, file)
        _record(folder, command, new)
        undo.pop_all()


def _spare_folder(folder: Path) -> Path:
    """Make a new folder: beside `folder` if possible, or else inside it, or else among the temporary files."""
    folder = folder.resolve()
    beside = [] if folder == Path.cwd() else [folder.parent / f"{folder.name}-new"]
    for first in [*beside, folder / "new"]:
        with contextlib.suppress(OSError):
            for number in itertools.count(1):
                spare = first.with_name(f"{first.name}-{number}") if number > 1 else first
                with contextlib.suppress(FileExistsError):
                    spare.mkdir()
                    return spare
    spare = Path(tempfile.gettempdir()) / f"jaxvbgf-{secrets.token_hex(8)}"
    spare.mkdir(mode=0o700)
    return spare


def _stage(folder: Path, cleanup: contextlib.ExitStack) -> Path:
    """Lock `folder`, and make an empty folder in it for files on their way in and out."""
    folder.mkdir(parents=True, exist_ok=True)
    cleanup.enter_context(FileLock(folder / _LOCK))
    shutil.rmtree(folder / _STAGE, ignore_errors=True)  # left by a run that was killed
    (folder / _STAGE).mkdir()
    cleanup.callback(shutil.rmtree, folder / _STAGE, ignore_errors=True)
    return folder / _STAGE


def _write_elsewhere(folder: Path, command: str, files: Mapping[str, Content | Path], error: Exception) -> InputError:
    """Save finished work that `folder` cannot take. Gives the error that says why, and where it is."""
    spare = _spare_folder(folder)
    with contextlib.ExitStack() as cleanup:
        _swap(spare, command, _write_all(_stage(spare, cleanup), files), ())
    reason = str(error)
    if isinstance(error, OSError):
        named = [path for path in (error.filename, error.filename2) if path and _STAGE not in str(path)]
        reason = (
            f"Cannot write {named[0] if named else folder}: {error.strerror or error}. "
            "Close it if it is open in a program such as Excel, or check its permissions."
        )
    return InputError(f"{reason} Nothing is lost: {folder} is as it was, and this run's results are in {spare}.")


def _write_all(stage: Path, files: Mapping[str, Content | Path]) -> dict[str, Path]:
    staged = {name: stage / str(number) for number, name in enumerate(files)}
    for name, file in staged.items():
        if isinstance(content := files[name], Path):  # staged already, for a folder that could not take it
            shutil.copyfile(content, file)
        else:
            write_atomically(file, content)
    return staged


def publish(folder: Path, command: str, files: Mapping[str, Content], certain: Iterable[str] = ()) -> None:
    """Replace all of our earlier files by these, or none of them.

    The folder is checked again, with `certain` as in `check`, since much may have changed during a long run. If it
    cannot take the files, they are written to a new folder, and an InputError says where.
    """
    with contextlib.ExitStack() as cleanup:
        try:
            stage = _stage(folder, cleanup)
        except OSError as error:
            raise _write_elsewhere(folder, command, files, error) from None
        staged = _write_all(stage, files)
        try:
            _swap(folder, command, staged, certain)
        except (OSError, InputError) as error:
            raise _write_elsewhere(folder, command, staged, error) from None
