"""Terms that are written on the user's own mesh, and over named edges."""

import firedrake as fd
import numpy as np
import pytest

import vk_firedrake as vk

CANTILEVER = {"edges": {"*": "free", "left": "clamped"}, "theory": "linear", "poisson_ratio": 0}


def test_the_users_coordinates_functions_and_measures_serve_on_a_finer_level():
    mesh = fd.UnitSquareMesh(2, 2)
    x, y = fd.SpatialCoordinate(mesh)
    step = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(fd.conditional(x > 0.5, 300, 0))
    ramp = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1)).interpolate(fd.as_vector([0, 200 * y]))
    terms = [lambda w: -(step + ramp[1] + 100 * x * y) * w * fd.dx(domain=mesh), lambda w: -50 * x * w * fd.dx]
    ours = vk.solve(vk.ObstacleProblem(mesh, terms=terms), 3)
    plain = vk.solve(vk.ObstacleProblem(mesh, load="300*(x > 0.5) + 200*y + 100*x*y + 50*x"), 3)
    step.assign(0)
    assert ours.energy == pytest.approx(plain.energy, rel=1e-9)
    assert ours.total_load == pytest.approx(300, rel=1e-9)


@pytest.mark.exhaustive
@pytest.mark.parallel([1, 2])
def test_a_function_on_a_disc_with_units_or_on_an_earlier_solution():
    mesh = vk.domain("disc", "2mm")
    steel = {"thickness": "0.1mm", "youngs_modulus": "200GPa", "poisson_ratio": 0.3, "degree": 3}
    pressure = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).assign(1e5)
    plain = vk.solve(vk.ObstacleProblem(mesh, load="100kPa*(1 + x/1mm)", **steel), 2)
    terms = [lambda w: -pressure * (1 + fd.SpatialCoordinate(mesh)[0] / 1e-3) * w * fd.dx]
    assert vk.solve(vk.ObstacleProblem(mesh, terms=terms, **steel), 2).energy == pytest.approx(plain.energy, 1e-5, 0)
    terms.append(lambda w: 1e15 * (w - plain.displacement) ** 2 * fd.dx)
    assert vk.solve(vk.ObstacleProblem(mesh, terms=terms, **steel), 2).energy == pytest.approx(plain.energy, 1e-5, 0)


@pytest.mark.parametrize("edge", ["right", 2])
def test_a_moment_on_an_edge_bends_a_parabola_and_leaves_no_error_to_estimate(edge):
    mesh = fd.UnitSquareMesh(2, 2)
    n = fd.FacetNormal(mesh)
    terms = [lambda w: -3 * fd.dot(fd.grad(w), n) * fd.ds(edge)]
    solution = vk.solve(vk.ObstacleProblem(mesh, terms=terms, **CANTILEVER), 2)
    assert solution.displacement_max == pytest.approx(1.5, rel=1e-9)
    assert solution.estimator < 1e-6


@pytest.mark.exhaustive
def test_a_force_on_an_edge_with_a_spring_bends_a_cubic_and_leaves_no_error_to_estimate():
    terms = [lambda w: (3 / 2 * w**2 - 12 * w) * fd.ds("right")]
    solution = vk.solve(vk.ObstacleProblem("square", terms=terms, degree=3, **CANTILEVER), 2)
    assert solution.displacement_max == pytest.approx(12 / (3 + 3), rel=1e-9)
    assert solution.estimator < 1e-5
    assert np.isclose(solution.edge_reaction, -6)


def test_what_a_term_cannot_mean_is_refused():
    one, other = (fd.SpatialCoordinate(fd.UnitSquareMesh(1, 1))[0] for _ in range(2))
    for term, message in (
        (lambda w: w**2 * fd.ds("rigth"), "no part named 'rigth'. Did you mean 'right'"),
        (lambda w: w**2 * fd.ds(99), r"ds\(99\), but the boundary's markers are"),
        (lambda w: w**2 * fd.dx("left"), "Only ds takes names"),
        (lambda w: one * other * w**2 * fd.dx, "mixes 2 meshes"),
        (lambda w: w**2, "must return an integral"),
    ):
        with pytest.raises(vk.InputError, match=message):
            vk.solve(vk.ObstacleProblem("square", load=1, terms=[term]), 2)


@pytest.mark.exhaustive
@pytest.mark.parallel([1, 2])
def test_the_sizes_of_cells_and_edges_serve_on_curved_cells():
    mesh = vk.domain("disc", 2)
    sizes = (fd.CellDiameter, fd.Circumradius, fd.MinCellEdgeLength, fd.MaxCellEdgeLength, fd.CellVolume)
    on_edges = fd.avg(fd.CellDiameter(mesh)) + fd.FacetArea(mesh) + fd.FacetNormal(mesh)("+")[0] ** 2
    terms = [lambda w: -sum(size(mesh) for size in sizes) * w * fd.dx - on_edges * fd.avg(w) * fd.dS]
    straight, curved = (vk.solve(vk.ObstacleProblem(mesh, terms=terms, degree=degree), 3) for degree in (2, 3))
    assert curved.total_load == pytest.approx(straight.total_load, rel=5e-3)
