"""No room uses another's private names. The layers themselves are held by import-linter, in scripts/test."""

import ast
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "jaxvbgf"
OF_NAMED_TUPLES = {"_replace", "_asdict", "_fields", "_make"}


def private(name):
    return name.startswith("_") and not name.endswith("_") and name not in OF_NAMED_TUPLES


def defined_and_used(source):
    """The private names that a module defines, and those that it takes from another module or object."""
    defined, used = set(), set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
            defined.add(node.id if isinstance(node, ast.Name) else node.attr)
        elif isinstance(node, ast.Attribute):
            used.add(node.attr)
        elif isinstance(node, ast.ImportFrom):
            used.update(alias.name for alias in node.names)
    return set(filter(private, defined)), set(filter(private, used))


def trespasses(sources):
    """From (room, source) pairs: the names that a room uses, and only other rooms define."""
    defined, used = {}, {}
    for room, source in sources:
        own, taken = defined_and_used(source)
        defined.setdefault(room, set()).update(own)
        used.setdefault(room, set()).update(taken)
    anywhere = set().union(*defined.values())
    return {(room, name) for room in used for name in (used[room] - defined[room]) & anywhere}


def test_no_room_uses_anothers_private_names():
    files = PACKAGE.rglob("*.py")
    assert trespasses((file.relative_to(PACKAGE).parts[0], file.read_text("utf-8")) for file in files) == set()


def test_the_check_sees_a_trespass():
    sources = [("a", "class Fit:\n    _found: int\ndef _help(): ..."), ("b", "from a import _help\nfit._found")]
    assert trespasses(sources) == {("b", "_found"), ("b", "_help")}
