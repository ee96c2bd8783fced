"""A user's own files are never overwritten, and a run that was killed does not block the next."""

import json
import os
import shutil
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from jaxvbgf.errors import DataWarning, InputError
from jaxvbgf.report import manifest

FIRST = {"a.csv": "one", "b.csv": iter(()), "figures/c.png": b"one"}


def write(folder, files):
    manifest.check(folder, "fit", ["a.csv"])
    manifest.publish(folder, "fit", files)


def contents(folder):
    files = [file for file in folder.rglob("*") if file.is_file() and ".jaxvbgf-files" not in str(file)]
    return {file.relative_to(folder).as_posix(): file.read_text() for file in files}


def test_a_second_run_replaces_ours_and_leaves_the_rest(tmp_path):
    write(tmp_path, FIRST)
    (tmp_path / "figures/mine.png").write_text("mine")
    write(tmp_path, {"a.csv": "two"})
    assert contents(tmp_path) == {"a.csv": "two", "figures/mine.png": "mine"}


@pytest.mark.parametrize("name", FIRST)
def test_an_edited_file_is_refused(tmp_path, name):
    write(tmp_path, FIRST)
    (tmp_path / name).write_text("edited")
    with pytest.raises(InputError, match=name):
        write(tmp_path, {"a.csv": "two"})
    assert contents(tmp_path)[name] == "edited"


def test_a_file_that_the_check_could_not_foresee_is_kept(tmp_path):
    (tmp_path / "b.csv").write_text("mine")
    with pytest.warns(DataWarning, match=r"b\.csv is your own"):
        write(tmp_path, FIRST | {"b.csv": "one"})
    assert contents(tmp_path)["b-jaxvbgf.csv"] == "one"
    write(tmp_path, {"a.csv": "two"})
    assert contents(tmp_path) == {"a.csv": "two", "b.csv": "mine"}


@pytest.mark.parametrize("name", ["a.csv", "figures", manifest.MANIFEST])
def test_a_link_or_file_in_the_way_is_refused(tmp_path, name):
    (tmp_path / name).symlink_to(tmp_path / "nowhere")
    with pytest.raises(InputError, match="another folder"):
        write(tmp_path, FIRST)
    (tmp_path / name).unlink()
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="another folder"):
        write(tmp_path, FIRST)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_the_check_creates_nothing_and_refuses_a_file(tmp_path):
    manifest.check(tmp_path / "new/deeper", "fit", ["a.csv"])
    assert not any(tmp_path.iterdir())
    (tmp_path / "new").touch()
    with pytest.raises(InputError, match="is a file"):
        manifest.check(tmp_path / "new/deeper", "fit", [])


def test_another_command_or_a_later_version_is_refused(tmp_path):
    write(tmp_path, FIRST)
    with pytest.raises(InputError, match="jaxvbgf fit"):
        manifest.check(tmp_path, "simulate", [])
    (tmp_path / manifest.MANIFEST).write_text('{"format_version": 2, "command": "fit", "files": {}}')
    with pytest.raises(InputError, match="later jaxvbgf"):
        manifest.check(tmp_path, "fit", [])


def test_a_manifest_cannot_reach_outside_its_folder(tmp_path):
    write(out := tmp_path / "out", FIRST)
    shutil.copy(out / "a.csv", tmp_path)
    document = json.loads((out / manifest.MANIFEST).read_text())
    document["files"]["../a.csv"] = document["files"]["a.csv"]
    (out / manifest.MANIFEST).write_text(json.dumps(document))
    write(out, {"a.csv": "two"})
    assert (tmp_path / "a.csv").read_text() == "one"


def test_a_run_may_be_killed_at_any_rename(tmp_path, monkeypatch):
    """A copy of the folder just before each rename is what a kill at that moment would leave."""
    write(out := tmp_path / "out", FIRST)
    copies, rename = [], Path.replace

    def copy_then_rename(source, target):
        copies.append(shutil.copytree(out, tmp_path / str(len(copies))))
        return rename(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copy_then_rename)
        write(out, {"a.csv": "two", "d.csv": "two"})
    runs = {frozenset(contents(copy).values()) - {""} for copy in copies}
    assert runs == {frozenset(), frozenset(["one"]), frozenset(["two"])}
    for copy in copies:
        write(copy, {"a.csv": "three"})
        assert contents(copy) == {"a.csv": "three"}


SECOND = {"a.csv": "two", "b.csv": "two", "d.csv": "two", "figures/c.png": "two"}


def hold_open(monkeypatch, held):
    """As on Windows, where a file that a spreadsheet has open can be neither moved nor replaced."""
    rename = Path.replace

    def refuse(source, target):
        if held in (source, target):
            raise PermissionError(13, "Permission denied", str(source), None, str(target))
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", refuse)


@pytest.mark.parametrize("name", [*SECOND, manifest.MANIFEST])
def test_a_file_that_cannot_be_replaced_leaves_both_runs_whole(tmp_path, monkeypatch, name):
    write(out := tmp_path / "out", FIRST)
    before = contents(out)
    with monkeypatch.context() as patch:
        hold_open(patch, out / name)
        for spare in ("out-new", "out-new-2"):
            with pytest.raises(InputError, match=rf"{Path(name).name}: Permission denied.*Excel.* are in .*{spare}\.$"):
                write(out, SECOND | {"b.csv": iter(["t", "wo"])})
            assert contents(out) == before and contents(tmp_path / spare) == SECOND
    for folder in (out, tmp_path / "out-new"):
        write(folder, {"a.csv": "three"})
        assert contents(folder) == {"a.csv": "three"}


def test_a_file_edited_during_the_run_leaves_both_runs_whole(tmp_path):
    write(out := tmp_path / "out", FIRST)
    (out / "b.csv").write_text("edited")
    before = contents(out)
    with pytest.raises(InputError, match=r"edited since: b\.csv.*out-new"):
        manifest.publish(out, "fit", SECOND)
    assert contents(out) == before and contents(tmp_path / "out-new") == SECOND


def test_work_outlives_a_folder_that_has_gone(tmp_path):
    (tmp_path / "out").write_text("now a file")
    with pytest.raises(InputError, match="out-new"):
        manifest.publish(tmp_path / "out", "fit", SECOND)
    assert contents(tmp_path / "out-new") == SECOND


def test_an_interrupt_puts_the_old_files_back(tmp_path, monkeypatch):
    write(tmp_path, FIRST)
    before, rename = contents(tmp_path), Path.replace

    def interrupt(source, target):
        if target == tmp_path / "d.csv":
            raise KeyboardInterrupt
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, SECOND)
    assert contents(tmp_path) == before


def test_a_folder_that_denies_writing_is_tried_once(tmp_path, monkeypatch):
    """Windows says of such a folder that it can be written to, and `tempfile` then tries name after name."""
    tried = []

    def deny(path, *_, **__):
        tried.append(path)
        assert len(tried) < 5, "it keeps trying"
        raise PermissionError(13, "Access is denied", str(path))

    monkeypatch.setattr(os, "open", deny)
    monkeypatch.setattr(tempfile, "_os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    with pytest.raises(InputError, match=r"Cannot write to .*Access is denied"):
        manifest.check(tmp_path, "fit", ["a.csv"])
    assert len(tried) == 1 and not list(tmp_path.iterdir())
