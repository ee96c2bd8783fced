"""The examples of the README and the docs run: each page's python and sh blocks in order, in a folder of its own."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import jaxvbgf as vb
from jaxvbgf.cli.main import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


@pytest.mark.filterwarnings("ignore::jaxvbgf.DataWarning")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("^```(python|sh)$", page.read_text(), re.MULTILINE)],
    ids=lambda page: page.name,
)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    for folder in ("docs/examples", "jaxvbgf/data"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    names, printed = {"__name__": "__main__"}, ""
    for language, text in BLOCK.findall(page.read_text()):
        if file := re.match(r"# (\S+\.(py|toml))\n", text):
            Path(file[1]).write_text(text)
        elif language == "python":
            exec(text, names)
        elif language == "sh":
            capsys.readouterr()
            for program, *arguments in (
                shlex.split(line, comments=True) for line in text.replace("\\\n", " ").splitlines()
            ):
                if program != "scripts/test":
                    assert program in ("jaxvbgf", "scripts/run")
                    assert run(arguments or ["fit", str(ROOT / "jaxvbgf" / "data" / "example.csv")]) == 0
            printed = "".join(capsys.readouterr()).split()
        elif language == "output":  # what the commands just before it print, with "..." for what is cut
            for part in text.split("...\n"):
                assert " ".join(part.split()) in " ".join(printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text())):
        file = page.parent / target if target else page
        assert file.exists(), target
        headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w\- ]", "", title).lower().replace(" ", "-") for title in headings]


def test_the_api_page_lists_every_export():
    page = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in vb.__all__ if getattr(vb, name) is None or f"vb.{name}" not in page] == []


@pytest.mark.parametrize(("name", "scenarios"), [("visits", 16), ("tags", 1)])
def test_the_worked_study_is_the_one_on_its_page(name, scenarios):
    file = ROOT / "docs" / "examples" / f"{name}.toml"
    assert file.read_text() in (ROOT / "docs" / "simulation.md").read_text()
    assert len(vb.read_study(file).scenarios) == scenarios
