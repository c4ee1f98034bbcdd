"""An effect answers for itself, so no other code names it."""

import ast
from pathlib import Path

import vk_firedrake
from vk_firedrake.physics import EFFECTS

PACKAGE = Path(vk_firedrake.__file__).parent


def test_only_an_effects_own_files_name_its_settings_and_results():
    names = {name for effect in EFFECTS for name in (*effect.settings, *effect.results)}
    for file in PACKAGE.rglob("*.py"):
        # The table of units has dimensions that are called voltage and capacitance.
        if file.parent.name != "physics" and file.name != "units.py":
            nodes = list(ast.walk(ast.parse(file.read_text())))
            used = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
            used |= {node.value for node in nodes if isinstance(node, ast.Constant)}
            assert not names & used, file
