"""An effect answers for itself, so no other code names it."""

import ast
from pathlib import Path

import pytest

import vk_firedrake
from vk_firedrake.discrete.effect import PlateEffect
from vk_firedrake.model import settings
from vk_firedrake.model.effect import REGISTRY
from vk_firedrake.physics import EFFECTS

PACKAGE = Path(vk_firedrake.__file__).parent


def test_only_an_effects_own_files_name_its_settings_and_results():
    names = {name for effect in EFFECTS for name in (*effect.settings, *effect.results)}
    for file in PACKAGE.rglob("*.py"):
        # Voltage and capacitance are also dimensions, and a layer has a voltage and an electrode of its own.
        if file.parent.name != "physics" and file.relative_to(PACKAGE).as_posix() not in (
            "inputs/units.py",
            "inputs/samples/curve_labels.py",
            "tasks/response/curves.py",
            "model/layers.py",
        ):
            nodes = list(ast.walk(ast.parse(file.read_text())))
            used = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
            used |= {node.value for node in nodes if isinstance(node, ast.Constant)}
            assert not names & used, file


def test_the_model_has_every_effect_and_refuses_one_that_comes_too_late():
    assert settings.EFFECTS == EFFECTS
    assert all(isinstance(effect, PlateEffect) for effect in EFFECTS)
    with pytest.raises(RuntimeError, match="too late to register PlateEffect"):
        REGISTRY.register(PlateEffect())
    assert REGISTRY.close() == EFFECTS
