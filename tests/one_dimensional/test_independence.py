"""This solver is a check on the package only as long as it borrows nothing from the package or from Firedrake."""

import ast
import sys
from pathlib import Path

ALLOWED = {"numpy", "scipy", "pytest", *sys.stdlib_module_names}


def imports_from_outside(path):
    """Yield the top-level name of each import, but for those with one leading dot, which stay in this folder."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level != 1:
            yield "." * node.level + (node.module or "").partition(".")[0]


def test_the_solver_imports_neither_the_package_nor_firedrake():
    # The source is read because the test suite as a whole has already loaded both.
    for path in Path(__file__).parent.glob("*.py"):
        assert set(imports_from_outside(path)) <= ALLOWED, path.name
