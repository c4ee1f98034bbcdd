"""Every way to give a problem, and every way to give a wrong one."""

import math
import warnings

import firedrake as fd
import numpy as np
import pytest
from firedrake.mesh import plex_from_cell_list

from vk_firedrake import InputError, ObstacleProblem, PlateWarning, converge, domain, example, solve

CAP = "1 - 5*r^2 + r^4"
STEEL = {"thickness": 0.01, "youngs_modulus": 2e11, "poisson_ratio": 0.3}
SAME_PLATE = [
    "v41",
    "v40",
    "v22",
    "binary",
    "crlf",
    "no_physical_groups",
    "stray_point",
    "second_order",
    "raised_plane",
]


def cap(x, y):
    return 1 - 5 * (x**2 + y**2) + (x**2 + y**2) ** 2


def grid_without(*missing):
    """Return a 3 x 3 grid of unit squares without some of them."""
    squares = [(i, j) for i in range(3) for j in range(3) if (i, j) not in missing]
    corners = np.array([[4 * i + j + k for k in (0, 4, 5, 0, 5, 1)] for i, j in squares]).reshape(-1, 3)
    used, cells = np.unique(corners, return_inverse=True)
    return fd.Mesh(plex_from_cell_list(2, cells.reshape(-1, 3), np.column_stack(divmod(used, 4.0)), fd.COMM_WORLD))


def stretched(factor):
    mesh = domain("square")
    mesh.coordinates.dat.data[:, 0] *= factor
    return mesh


@pytest.mark.parametrize("kind", ["ufl", "numpy", "math", "firedrake", "function", "other mesh", "samples"])
def test_every_kind_of_obstacle_gives_the_same_answer(kind, tmp_path):
    mesh = domain("square")
    other = fd.RectangleMesh(3, 3, 0.6, 0.6, originX=-0.6, originY=-0.6)
    x, y = np.meshgrid(*[np.linspace(-0.5, 0.5, 17)] * 2)
    np.save(tmp_path / "cap.npy", np.column_stack([x.ravel(), y.ravel(), cap(x, y).ravel()]))
    obstacle = {
        "ufl": lambda: cap(*fd.SpatialCoordinate(mesh)),
        "numpy": lambda: cap,
        "math": lambda: lambda x, y: cap(math.hypot(x, y), 0) if x > -9 else 0,
        "firedrake": lambda: lambda x, y: cap(fd.sqrt(x * x + y * y), 0),
        "function": lambda: fd.Function(fd.FunctionSpace(mesh, "CG", 4)).interpolate(cap(*fd.SpatialCoordinate(mesh))),
        "other mesh": lambda: fd.Function(fd.FunctionSpace(other, "CG", 4)).interpolate(
            cap(*fd.SpatialCoordinate(other))
        ),
        "samples": lambda: tmp_path / "cap.npy",
    }[kind]()
    assert solve(ObstacleProblem(mesh, obstacle), 3).energy == pytest.approx(173.101136, abs=1e-6)


def test_a_polynomial_load_is_integrated_exactly():
    mesh = domain("square")
    x, y = fd.SpatialCoordinate(mesh)
    for load in ((x**2 - 9) ** 2 * (y**2 - 9) ** 2, "(x^2 - 9)^2 * (y^2 - 9)^2"):
        assert solve(ObstacleProblem(mesh, CAP, load), 1).energy == pytest.approx(-5463.678395, abs=1e-6)


@pytest.mark.parametrize("name", SAME_PLATE)
def test_one_plate_saved_in_many_ways(name, data):
    with warnings.catch_warnings(action="ignore", category=PlateWarning):
        problem = ObstacleProblem(data / "meshes" / f"{name}.msh", CAP)
    for level, energy in ((1, 154.646105), (3, 144.448369)):
        assert solve(problem, level, stability=False).energy == pytest.approx(energy, abs=1e-6)


def test_a_mesh_read_by_firedrake_is_taken_and_keeps_the_solution(data):
    mesh = fd.Mesh(str(data / "meshes" / "v41.msh"))
    solution = solve(ObstacleProblem(mesh, cap(*fd.SpatialCoordinate(mesh)), load=0))
    assert solution.energy == pytest.approx(154.646105, abs=1e-6)
    assert solution.displacement.function_space().mesh() is mesh


def test_refinement_follows_changed_coordinates():
    moved = domain("square")
    moved.coordinates.dat.data[:] *= 2
    rebuilt = domain("square")
    rebuilt = fd.Mesh(fd.Function(rebuilt.coordinates.function_space()).interpolate(2 * rebuilt.coordinates))
    energies = [solve(ObstacleProblem(mesh, load=1), 3).energy for mesh in (domain("square", 2), moved, rebuilt)]
    assert energies[1:] == pytest.approx([energies[0]] * 2, rel=1e-10)


def test_the_disc_keeps_its_boundary_on_the_circle():
    solution = solve(ObstacleProblem(domain("disc", 3), load=1e-3), 4)
    coordinates = solution.mesh.coordinates
    rim = coordinates.dat.data_ro[coordinates.function_space().boundary_nodes("on_boundary")]
    assert np.linalg.norm(rim, axis=1) == pytest.approx(1.5, abs=1e-14)
    assert solution.displacement_max == pytest.approx(1e-3 * 1.5**4 / 64, rel=0.02)


def test_a_disc_whose_coordinates_were_changed():
    scaled, squashed = domain("disc"), domain("disc")
    scaled.coordinates.dat.data[:] *= 3
    energies = [solve(ObstacleProblem(mesh, load=1), 2).energy for mesh in (scaled, domain("disc", 3))]
    assert energies[0] == pytest.approx(energies[1], rel=1e-10)
    squashed.coordinates.dat.data[:, 1] *= 0.9
    with pytest.warns(PlateWarning, match="refined as a polygon"):
        assert solve(ObstacleProblem(squashed, load=1), 2).mesh.coordinates.dat.data_ro[:, 1].max() == pytest.approx(
            0.45
        )


def test_users_own_hierarchy_survives_a_solve():
    coarse, fine = fd.MeshHierarchy(domain("square"), 1)
    solutions = [solve(ObstacleProblem(mesh, CAP)) for mesh in (coarse, fine)]
    assert solve(ObstacleProblem(fine, CAP), 2).energy == pytest.approx(173.101136, abs=1e-6)
    prolonged = fd.prolong(solutions[0].displacement, solutions[1].displacement)
    assert fd.norm(prolonged) == pytest.approx(fd.norm(solutions[0].displacement))


@pytest.mark.parametrize("shape", ["square", "disc"])
def test_a_second_solve_leaves_the_first_one_s_meshes_usable(shape):
    problem = ObstacleProblem(shape, load=1)
    coarse, fine = converge(problem, 2).solutions
    before = fd.prolong(coarse.displacement, fd.Function(fine.displacement.function_space())).dat.data_ro.copy()
    finer, afresh = solve(problem, 3), solve(ObstacleProblem(shape, load=1), 3)
    assert solve(problem, 1).energy == coarse.energy
    assert (
        fd.prolong(coarse.displacement, fd.Function(fine.displacement.function_space())).dat.data_ro == before
    ).all()
    on_finer = fd.prolong(coarse.displacement, fd.Function(finer.displacement.function_space()))
    assert on_finer.dat.data_ro.max() == pytest.approx(coarse.displacement_max)
    assert finer.displacement.dat.data_ro == pytest.approx(afresh.displacement.dat.data_ro, rel=1e-9)


def test_an_upper_obstacle_mirrors_a_lower_one():
    below, above = (
        solve(example("example1"), 3),
        solve(ObstacleProblem("square", upper_obstacle=f"-({CAP})"), 3),
    )
    assert above.energy == pytest.approx(173.101136, abs=1e-6)
    assert (above.contact_vertices, above.upper_contact_vertices) == (0, 12)
    assert above.upper_contact_force == pytest.approx(below.contact_force)


@pytest.mark.parametrize("solver", ["auto", "vi", "active-set"])
def test_two_obstacles(solver):
    solution = solve(ObstacleProblem("square", -0.05, "3000*x", upper_obstacle=0.05), 4, solver=solver)
    assert solution.contact_vertices == solution.upper_contact_vertices > 0
    assert solution.contact_force == pytest.approx(solution.upper_contact_force)


def test_a_point_load_on_a_clamped_disc():
    """Timoshenko: w = P (1 - r²)² / (16 π) under a load at radius r of the unit disc."""
    for x in (0, 0.4):
        solution = solve(ObstacleProblem(domain("disc", 2), point_loads=[(x, 0, 0.01)]), 5, stability=False)
        expected = 0.01 * (1 - x * x) ** 2 / (16 * np.pi)
        assert solution.at([(x, 0)])["displacement"][0] == pytest.approx(expected, rel=0.01)
        assert solution.edge_reaction == pytest.approx(-0.01)


def test_no_data_gives_the_flat_plate():
    solution = solve(ObstacleProblem("square", -1), 2)
    assert (solution.energy, solution.contact_vertices, solution.estimator, solution.stable) == (
        0,
        0,
        0,
        True,
    )


def test_a_plate_without_interior_vertices():
    assert solve(ObstacleProblem(fd.UnitTriangleMesh(), -1, load=1)).dofs == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"obstacle": "0.12 - (x - 0.5)^2 - y^2"}, r"obstacle is 0.12 at the boundary point \(0.5, 0\)"),
        ({"obstacle": 1e-6}, "is 1e-06 at the boundary"),
        ({"obstacle": "2*exp(-((x-0.5)^2 + (y-0.13)^2)/1e-4) - 1"}, "at the boundary point"),
        ({"upper_obstacle": -1}, "upper obstacle is -1 .* Raise"),
        ({"obstacle": CAP, "upper_obstacle": 0.5}, r"obstacles cross: at \(0, 0\)"),
        ({"obstacle": "-1/r"}, r"obstacle is not finite: it is -inf at \(0, 0\)"),
        ({"load": "sqrt(x)"}, "load is not finite"),
        ({"load": math.nan}, "load must be a finite number"),
        ({"load": fd.Constant(math.inf)}, "load is not finite"),
        ({"load": lambda x, y: 1j * x}, "return a real number"),
        ({"load": lambda x: x}, "must take x and y"),
        ({"load": 1e200}, "load has the dimensionless size"),
        ({"obstacle": "1e-200 * (0.1 - r^2)"}, "obstacle has the dimensionless size"),
        ({"load": [1, 2]}, "not a list"),
        ({"load": fd.Constant((1, 2))}, "must be a scalar"),
        ({"load": "nowhere.csv"}, "nowhere.csv"),
        ({"point_loads": [(0.51, 0, 1)]}, r"point load at \(0.51, 0\) is outside"),
        ({"point_loads": (0, 0, 1)}, "list of"),
        ({"penalty": 0}, "penalty must be positive"),
        ({"thickness": 1}, "Give the Young's modulus and the Poisson ratio too"),
        (STEEL | {"thickness": -1}, "thickness must be positive"),
        ({"poisson_ratio": 0.6}, "at most 0.5"),
        ({"edges": "clampd"}, "Did you mean 'clamped'"),
        ({"edges": {"lef": "free"}}, "Did you mean 'left'"),
        ({"edges": "free"}, "not supported"),
        ({"edges": {"*": "free", "left": "simply-supported"}}, "not supported"),
        ({"edges": {"top": "free"}, "in_plane": "held"}, "free edge cannot be held"),
    ],
)
def test_bad_problems_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        solve(ObstacleProblem("square", **arguments), 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"levels": 0}, "levels must be a positive whole number"),
        ({"levels": 2.5}, "whole number"),
        ({"levels": 30}, r"level 30 means about 2.3e\+18 dofs per field and an estimated .* GiB"),
        ({"levels": 10**9}, "estimated"),
        ({"solver": "activeset"}, "Did you mean 'active-set'"),
        ({"solver_parameters": {"ksp_type": "bogus"}}, "PETSc refused .*bogus"),
        ({"solver_parameters": {"snes_max_it": "many"}}, "PETSc refused"),
    ],
)
def test_bad_settings_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        solve(example("example1"), **arguments)


def test_meshes_that_are_not_plane_triangles_are_refused():
    flat = domain("square")
    flat.coordinates.dat.data[:, 1] = 0
    for mesh, message in (
        (fd.UnitSquareMesh(2, 2, quadrilateral=True), "no triangles"),
        (fd.UnitIntervalMesh(2), "no triangles"),
        (fd.UnitIcosahedralSphereMesh(), "three coordinates"),
        (fd.PeriodicUnitSquareMesh(3, 3), "periodic"),
        (flat, "degenerate"),
    ):
        with pytest.raises(InputError, match=message):
            ObstacleProblem(mesh)


def test_holes_and_pieces():
    for arguments in (STEEL, {"in_plane": "held"}):
        assert solve(ObstacleProblem(grid_without((1, 1)), load=1, **arguments), 2).coupling is None
    with pytest.warns(PlateWarning, match="around each hole"):
        assert solve(ObstacleProblem(grid_without((1, 1)), load=1), 2).displacement_max > 0
    for missing in ([(1, 0), (1, 1), (1, 2)], [(1, 0), (2, 0), (0, 1), (0, 2)]):
        with pytest.raises(InputError, match="pieces"):
            ObstacleProblem(grid_without(*missing), edges={"*": "free", "left": "clamped"})


@pytest.mark.parametrize(("factor", "least"), [(1, 3.1), (2, 6.3), (4, 13.4), (10, 34), (20, 69)])
def test_penalties_on_stretched_cells(factor, least):
    """The least coercive penalties are from an independent implementation."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        solution = solve(ObstacleProblem(stretched(factor), load=1), 3)
    assert solution.penalty > least
    assert (solution.penalty == 10) == (least < 10) == (not any("penalty is raised" in str(w.message) for w in caught))
    with pytest.raises(InputError, match=f"too small .* A penalty of {solution.penalty:g} works"):
        solve(ObstacleProblem(stretched(factor), load=1, penalty=0.9 * least), 3)
    with pytest.warns(PlateWarning, match="close to the least"):
        assert solve(ObstacleProblem(stretched(factor), load=1, penalty=1.1 * least), 3).penalty == 1.1 * least


def real(mesh, value):
    return fd.Function(fd.FunctionSpace(mesh, "R", 0), val=value)


@pytest.mark.parametrize(
    "number", [lambda _, value: fd.Constant(value), real, lambda mesh, value: 2 * fd.sqrt(real(mesh, 4)) * value / 4]
)
def test_any_number_may_be_a_constant_which_is_in_the_problems_units(number):
    mesh = domain("square", "1mm")

    def inputs(number):
        layer = {"thickness": "1um", "youngs_modulus": number(8e10, "Pa"), "poisson_ratio": number(0.4, "")}
        problem = ObstacleProblem(
            mesh,
            thickness="2um",
            youngs_modulus=number(1e11, "Pa"),
            poisson_ratio=number(0.25, ""),
            prestress=number(1e6, "Pa"),
            foundation=number(1e9, "Pa/m"),
            layers=[layer | {"prestress": (number(1e6, "Pa"), "2MPa", 0)}],
            point_loads=[("0mm", "0.1mm", number(-1e-3, "N"))],
            line_loads=[("left", number(2, "N/m"))],
            edge_stiffness={"left": number(1, "N")},
        )
        return problem.inputs

    assert inputs(lambda value, _: number(mesh, value)) == inputs(lambda value, unit: f"{value}{unit}")


def test_a_number_that_varies_is_refused():
    mesh = domain("square")
    with pytest.raises(InputError, match="the foundation must be one number, but this expression varies"):
        ObstacleProblem(mesh, foundation=1 + fd.SpatialCoordinate(mesh)[0])
