"""An effect answers for itself, so no other code names it."""

import ast
from pathlib import Path

import vk_firedrake
from vk_firedrake.physics import EFFECTS

PACKAGE = Path(vk_firedrake.__file__).parent


def test_only_an_effects_own_files_name_its_settings_and_results():
    names = {name for effect in EFFECTS for name in (*effect.settings, *effect.results)}
    for file in PACKAGE.rglob("*.py"):
        # Voltage and capacitance are also dimensions, and a layer has a voltage and an electrode of its own.
        if file.parent.name != "physics" and file.relative_to(PACKAGE).as_posix() not in (
            "inputs/units.py",
            "model/layers.py",
        ):
            nodes = list(ast.walk(ast.parse(file.read_text())))
            used = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
            used |= {node.value for node in nodes if isinstance(node, ast.Constant)}
            assert not names & used, file
