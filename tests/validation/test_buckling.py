"""Critical loads against classical results, by ``buckle`` and by ``sweep``; docs/validation.md has the sources."""

import numpy as np
import pytest

from vk_firedrake import ObstacleProblem, buckle, domain, solve, sweep

pytestmark = pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")

# With this edge force, the scale is the buckling coefficient k = N b² / (π² D).
UNIT = np.pi**2 * 210e3 * 10**3 / (12 * 0.91) / 1000**2
PRESSED = {"edge_force": {"left,right": -UNIT}}


def panel(length=1000, edges="simply-supported", **settings):
    steel = {"thickness": 10, "youngs_modulus": 210e3, "poisson_ratio": 0.3}
    return ObstacleProblem(f"rectangle:{length},1000", edges=edges, **steel, **settings)


def lens():
    """Mansfield's disc, whose thickness falls to zero at the rim. The scale is its natural curvature times 100."""
    material = {"thickness": "0.01 * (1 - r^2)", "youngs_modulus": 1e5, "poisson_ratio": 0.3}
    return ObstacleProblem(domain("disc", 2), edges="free", natural_curvature=0.01, **material)


TABLE = {
    "simply supported": (lambda: panel(**PRESSED), "edge-force", 5, 4),
    "clamped": (lambda: panel(edges="clamped", **PRESSED), "edge-force", 6, 10.07),
    "shear": (lambda: panel(edge_shear=UNIT), "edge-force", 6, 9.34),
    "wall": (lambda: panel(2000, obstacle=0, **PRESSED), "edge-force", 5, 4.5),
    "bowl to cylinder": (lens, "natural-curvature", 4, 5.156),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TABLE)
def test_buckle_gives_the_classical_factor(check, name):
    problem, scale, levels, exact = TABLE[name]
    found = buckle(problem(), scale, levels=levels)
    check(name, found.critical_scales[0], exact, 0.005)
    # At second order, twice the change is six times the error.
    assert abs(found.critical_scales[0] - exact) < found.errors["critical_scales"][0] < 6 * 0.005 * exact


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.slow if name == "wall" else pytest.mark.exhaustive) for name in TABLE]
)
def test_a_sweep_gives_the_classical_factor(check, name):
    problem, scale, levels, exact = TABLE[name]
    path = sweep(problem(), scale, 1.02 * exact, steps=1, levels=levels)
    check(name, path.stability_loss, exact, 0.005)
    assert path.solution.stable and not path.jumps
    assert any(f"At the scale {path.stability_loss:.4g} the plate leaves its shape" in n for n in path.solution.notes)


def test_the_higher_factors_of_a_square():
    found = buckle(panel(**PRESSED), modes=4, levels=5)
    exact = [(m + n**2 / m) ** 2 for m, n in ((1, 1), (2, 1), (3, 1), (2, 2))]
    assert np.all(np.abs(np.subtract(found.critical_scales, exact)) < found.errors["critical_scales"])
    assert found.critical_scales == pytest.approx(exact, rel=0.03)
    x, y = found.solution.discretisation.nodes.points.T
    assert found.shapes[0].dat.data_ro == pytest.approx(np.cos(np.pi * x / 1000) * np.cos(np.pi * y / 1000), abs=0.01)


@pytest.mark.parametrize(("length", "wall"), [(2000, "obstacle"), (2500, "upper_obstacle"), (4000, "obstacle")])
def test_a_buckle_forms_at_an_end_of_any_long_plate_on_a_wall(length, wall):
    found = buckle(panel(length, **PRESSED, **{wall: 0}), levels=4)
    assert 4.5 < found.critical_scales[0] < 4.58
    (x, y), shape = found.solution.discretisation.nodes.points.T, found.shapes[0].dat.data_ro
    shape = shape if wall == "obstacle" else -shape
    from_end = length / 2 - x * np.sign(x[shape.argmax()])
    angle = np.pi * np.minimum(from_end / (1000 * np.sqrt(2)), 1)
    exact = (np.sin(angle) + np.sin(2 * angle) / 2) * np.cos(np.pi * y / 1000)
    # If there is room, a second buckle may form at the other end under the same load.
    assert shape[from_end < 2500] == pytest.approx(exact[from_end < 2500] / exact.max(), abs=0.05)


def test_the_flat_plate_is_stable_between_the_loads_without_a_wall_and_with_one():
    problem = panel(2000, obstacle=0, **PRESSED)
    flat, (critical,) = solve(problem.scaled("edge-force", 4.3), 4), buckle(problem, levels=4).critical_scales
    assert flat.stable and flat.displacement_max == 0
    assert flat.stability_margin == pytest.approx(1 - 4.3 / critical, abs=1e-3)


@pytest.mark.parametrize(("load", "levels"), [(-1e-9, 3), pytest.param(1e-9, 4, marks=pytest.mark.exhaustive)])
def test_a_negligible_force_does_not_change_the_load_against_a_wall(load, levels):
    problem = panel(2000, obstacle=0, load=load, **PRESSED)
    (critical,) = buckle(panel(2000, obstacle=0, **PRESSED), levels=levels).critical_scales
    path = sweep(problem, "edge-force", 5, steps=2, levels=levels)
    assert path.stability_loss == pytest.approx(critical, rel=2e-3)
    assert path.rows[0]["stability_margin"] == pytest.approx(1 - 2.5 / critical, abs=5e-3)
    assert solve(problem.scaled("edge-force", 5), levels).energy == pytest.approx(path.solution.energy, rel=1e-7)
    assert path.solution.displacement_max > 5


def test_a_buckle_that_has_only_just_formed_is_stable():
    """The wall's forces are still weak, but the plate has no room to fall back into the wave that it forbids."""
    problem = panel(2000, obstacle=0, **PRESSED)
    (critical,) = buckle(problem, levels=3).critical_scales
    solution = solve(problem.scaled("edge-force", 1.0002 * critical), 3)
    assert 0 < solution.displacement_max < 1 and solution.stable


@pytest.mark.exhaustive
def test_a_stronger_force_holds_the_plate_for_longer():
    weight = -7850e-9 * 9.81 * 10
    light, heavy, pressed = (
        sweep(panel(2000, obstacle=0, load=part * weight, **PRESSED), "edge-force", 7.5, 1, levels=3).stability_loss
        for part in (0.05, 1, 60)
    )
    assert 4.77 < light < heavy < 7.5 and pressed is None


@pytest.mark.slow
def test_in_plane_bending(check):
    found = buckle(panel(2000 / 3, edge_force={"left,right": f"{UNIT} * y / 500"}), levels=6)
    check("in-plane bending", found.critical_scales[0], 23.9, 0.005)


@pytest.mark.parametrize(
    "levels", [pytest.param(4, marks=pytest.mark.slow), pytest.param(5, marks=pytest.mark.exhaustive)]
)
def test_the_bar_of_a_pull_in_holds_where_the_levels_go_up_and_down(levels):
    """An independent Ritz solution gives 202.94 V."""
    plate = {"thickness": "1.1um", "youngs_modulus": "169GPa", "poisson_ratio": 0.34, "prestress": "-20MPa"}
    problem = ObstacleProblem(domain("rectangle:250um,200um"), "-3.75um", voltage="1V", in_plane="held", **plate)
    path, found = sweep(problem, "voltage", 250, steps=1, levels=levels), buckle(problem, "voltage", levels=levels)
    print(path.end, path.errors["end"], found.critical_scales, found.errors)
    assert abs(path.end - 202.94) < path.errors["end"] < 2
    assert abs(found.critical_scales[0] - 202.94) < found.errors["critical_scales"][0] < 2
