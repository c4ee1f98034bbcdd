"""Every numeric setting as each kind of control: the gradient agrees with differences, or is refused by name."""

import random
from itertools import count

import firedrake as fd
import firedrake.adjoint as adjoint
import pytest

import vk_firedrake as vk
from vk_firedrake.model.settings import KEYED, PROBLEM_SETTINGS

pytestmark = pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")

# A square 100 µm wide, in SI, which the load presses onto a bump.
WIDTH = 1e-4
BUMP = "-0.8e-6 - 3e2*((x - 3e-6)^2 + (y - 1e-6)^2)"
PLATE = {"thickness": 1e-6, "youngs_modulus": 2e11, "poisson_ratio": 0.3, "load": -4e5, "obstacle": BUMP}
GOLD = {"thickness": 2e-7, "youngs_modulus": 8e10, "poisson_ratio": 0.42}
HELD, HINGED = {"in_plane": "held"}, {"edges": "simply-supported"}
NO_ISOTROPY = {"youngs_modulus": None, "poisson_ratio": None}
HEATED = {"thermal_expansion": 1e-5, "temperature_change": 5.0}
CHARGED = {"voltage": 20.0, "insulator": (5e-7, 3.9)}
PIEZO = {"e31": -5.0, "voltage": 2.0}

WORDS = {"edges", "in_plane", "theory", "bounds", "coupling", "membrane", "fringing", *KEYED}
# These act only on a plate in motion, which has no gradients.
WORDS |= {"loss_factor", "fluid"}
# Each setting's value, in which every float becomes a control, and the other settings that it needs.
SETTINGS = {
    "obstacle": (-8e-7, {}),
    "load": (-4e5, {}),
    "upper_obstacle": (8e-7, {"obstacle": None, "load": 4e5}),
    "point_loads": ([(2.1e-5, 1.2e-5, -3e-4)], {}),
    "line_loads": ({"circle:4e-5": -5.0}, {}),
    "edge_moments": ({"left": 2e-5, "*": -1e-5}, HINGED),
    "edge_force": ({"right": 20.0}, {"in_plane": {"left": "held"}}),
    "edge_shear": ({"right": 60.0}, {"in_plane": {"left": "held"}}),
    "edge_shift": ({"left": 5e-9, "right": 1e-8}, {}),
    "gravity": (1e7, {"density": 8e3}),
    "thickness": (1e-6, {}),
    "youngs_modulus": (2e11, {}),
    "poisson_ratio": (0.3, {}),
    "orthotropic": ((2e11, 1e11, 0.3, 5e10, 20.0), NO_ISOTROPY),
    "density": (8e3, {"gravity": 1e7}),
    "edge_shape": (1e-7, {}),
    "edge_stiffness": ({"left": 1e-3, "*": 3e-3}, HINGED),
    "support": ([(WIDTH / 3, WIDTH / 3)], {}),
    "rest": ([(WIDTH / 3, WIDTH / 3)], {}),
    "prestress": ((2e7, 1e7, 5e6), HELD),
    "thermal_expansion": ((1e-5, 2e-5), HELD | HEATED),
    "temperature_change": (5.0, HELD | HEATED),
    "natural_curvature": (200.0, HINGED),
    "source": (1e5, {}),
    "bow": (1e-7, {}),
    "degree": (2.0, {}),
    "penalty": (20.0, {}),
    "modes": (2.0, {"density": 8e3}),
    "foundation": (1e11, {}),
    "sealed_gas": ((1e5, 2e-14), {}),
    "voltage": (20.0, CHARGED),
    "insulator": ((5e-7, 3.9), CHARGED),
    "electrode": (1.0, CHARGED),
}
# The same for a layer: its key's value, its other keys, and the plate's other settings.
LAYER_KEYS = {
    "thickness": (2e-7, {}, {}),
    "youngs_modulus": (8e10, {}, {}),
    "poisson_ratio": (0.42, {}, {}),
    "orthotropic": ((8e10, 4e10, 0.3, 2e10, 20.0), NO_ISOTROPY, {}),
    "density": (2e4, {}, {"density": 8e3, "gravity": 1e7}),
    "prestress": ((1e8, 5e7, 2e7), {}, HINGED),
    "thermal_expansion": ((2e-5, 3e-5), {}, HINGED | HEATED),
    "region": (1.0, {}, {}),
    "e31": (-5.0, PIEZO, HINGED),
    "d31": (-4e-11, {"voltage": 2.0}, HINGED),
    "voltage": (2.0, PIEZO, HINGED),
    "electrode": (1.0, PIEZO, HINGED),
    "permittivity": (900.0, PIEZO, HINGED),
}
# The value of each key of a counter-electrode, which lies above the plate.
COUNTER = {"height": 5e-7, "voltage": 30.0, "insulator": (5e-7, 3.9), "region": 1.0}
NAMES = [name for name in PROBLEM_SETTINGS if name not in WORDS]
NAMES += [f"{name}.{key}" for name, kind in KEYED.items() for key in kind.readers if key != "name"]
NUMBERS = ("AdjFloat", "Constant", "R")
# Everything else must have a gradient.
REFUSED = {
    *((name, kind) for name in ("support", "rest", "degree", "modes") for kind in NUMBERS),
    *(("electrode", kind) for kind in (*NUMBERS, "field")),
    *((name, "field") for name in ("edge_force", "edge_shear", "edge_shape", "natural_curvature", "source")),
    *((f"layers.{key}", kind) for key in ("region", "electrode") for kind in (*NUMBERS, "field")),
    ("layers.thickness", "field"),
    *(("counter_electrodes.region", kind) for kind in (*NUMBERS, "field")),
    ("counter_electrodes.height", "field"),
}


def is_data(name):
    if "." in name:
        setting, key = name.split(".")
        return key in KEYED[setting].data_keys()
    return PROBLEM_SETTINGS[name].is_data or PROBLEM_SETTINGS[name].is_data_per_edge


CASES = [(name, kind) for name in NAMES for kind in NUMBERS + ("field",) * is_data(name)]
SAMPLE = random.Random(3).sample(CASES, 4)


def with_floats(value, change):
    if isinstance(value, dict):
        return {key: with_floats(item, change) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(with_floats(item, change) for item in value)
    return change(value)


def settings_with(name, change):
    if (key := name.removeprefix("counter_electrodes.")) != name:
        return PLATE | {"counter_electrodes": [COUNTER | {key: with_floats(COUNTER[key], change)}]}
    if not name.startswith("layers."):
        value, others = SETTINGS[name]
        return PLATE | others | {name: with_floats(value, change)}
    key = name.removeprefix("layers.")
    value, keys, others = LAYER_KEYS[key]
    return PLATE | others | {"layers": [GOLD | keys | {key: with_floats(value, change)}]}


def made(kind, mesh, value, step):
    """Return a control of a kind, moved by a part of itself."""
    if kind == "field":
        x, y = fd.SpatialCoordinate(mesh) / WIDTH
        shape = 1 + 0.2 * x + 0.3 * x * y + fd.Constant(step) * (1 + fd.sin(5 * x + 3 * y))
        return fd.Function(fd.FunctionSpace(mesh, "CG", 2)).interpolate(fd.Constant(value) * shape)
    if kind == "R":
        return fd.Function(fd.FunctionSpace(mesh, "R", 0), val=value * (1 + step))
    return {"AdjFloat": adjoint.AdjFloat, "Constant": fd.Constant}[kind](value * (1 + step))


def cost(mesh, settings):
    solution = vk.solve(vk.ObstacleProblem(mesh, **settings), 2, stability=False)
    x, _ = fd.SpatialCoordinate(solution.mesh)
    integral = fd.assemble((1 + x / WIDTH) * solution.height**2 * fd.dx) / 1e-21
    return integral + (solution.contact_force + solution.upper_contact_force) / 1e-3


def test_every_numeric_setting_has_a_value_here():
    assert {
        *SETTINGS,
        *(f"layers.{key}" for key in LAYER_KEYS),
        *(f"counter_electrodes.{key}" for key in COUNTER),
    } == set(NAMES)


@pytest.mark.parametrize(
    "name, kind", [case if case in SAMPLE else pytest.param(*case, marks=pytest.mark.exhaustive) for case in CASES]
)
def test_a_setting_as_a_control(name, kind):
    mesh = fd.RectangleMesh(3, 3, WIDTH / 2, WIDTH / 2, originX=-WIDTH / 2, originY=-WIDTH / 2, diagonal="crossed")

    def at(step):
        """Return the settings and their controls, each of which is moved by another multiple of the step."""
        controls, multiples = [], count(1, 0.37)

        def control(value):
            controls.append(made(kind, mesh, value, step * next(multiples)))
            return controls[-1]

        return settings_with(name, control), controls

    settings, controls = at(0)
    with adjoint.set_working_tape():
        adjoint.continue_annotation()
        try:
            value = cost(mesh, settings)
        finally:
            adjoint.pause_annotation()
        reduced = adjoint.ReducedFunctional(value, [adjoint.Control(each) for each in controls])
    if (name, kind) in REFUSED:
        with pytest.raises(vk.InputError, match=name.split(".")[-1].replace("_", "[ _]")):
            reduced.derivative()
        return
    if name == "layers.permittivity":
        # It enters only the coupling coefficient.
        assert not any(slope._ad_dot(slope) for slope in reduced.derivative())
        return
    (ahead, more), (behind, less) = at(1e-4), at(-1e-4)
    changes = [one._ad_add(other._ad_mul(-1)) for one, other in zip(more, less, strict=True)]
    predicted = sum(change._ad_dot(slope) for change, slope in zip(changes, reduced.derivative(), strict=True))
    upper, lower = cost(mesh, ahead), cost(mesh, behind)
    assert abs(upper - lower) > 1e-7 * abs(upper)
    assert predicted == pytest.approx(upper - lower, rel=2e-4, abs=0)
    assert reduced(more) == pytest.approx(upper, rel=1e-11, abs=0)
