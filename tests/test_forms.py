import firedrake as fd
import numpy as np
import pytest
from firedrake.mesh import plex_from_cell_list

from vk_firedrake import ObstacleProblem, example, forms, solve


def biharmonic(w):
    return fd.div(fd.grad(fd.div(fd.grad(w))))


def test_manufactured_solution_converges_at_orders_one_and_two():
    """Both equations get a source, so the public forms are solved here as a user would."""
    errors = []
    for n in (32, 64):
        mesh = fd.UnitSquareMesh(n, n)
        x, y = fd.SpatialCoordinate(mesh)
        exact_u = 4 * (fd.sin(fd.pi * x) * fd.sin(fd.pi * y)) ** 2
        exact_v = -200 * (x * (1 - x) * y * (1 - y)) ** 2 * (1 + x)
        f = biharmonic(exact_u) - forms.bracket(exact_u, exact_v)
        g = biharmonic(exact_v) + forms.bracket(exact_u, exact_u) / 2
        space = fd.FunctionSpace(mesh, "CG", 2)
        fields = fd.Function(space * space)
        (u, v), (phi, psi) = fd.split(fields), fd.TestFunctions(space * space)
        residual = forms.bending(u, phi) + 2 * forms.coupling(u, phi, v) - f * phi * fd.dx(degree=6)
        residual += forms.bending(v, psi) - forms.coupling(u, u, psi) - g * psi * fd.dx(degree=6)
        walls = [fd.DirichletBC(part, 0, "on_boundary") for part in fields.function_space()]
        fd.solve(residual == 0, fields, bcs=walls, solver_parameters={"mat_mumps_icntl_7": 2})
        error = fd.as_vector([u - exact_u, v - exact_v])
        errors.append([fd.assemble(part**2 * fd.dx(degree=6)) ** 0.5 for part in (fd.grad(fd.grad(error)), error)])
    energy_order, l2_order = np.log2(np.divide(errors[-2], errors[-1]))
    assert energy_order == pytest.approx(1, abs=0.1)
    assert l2_order == pytest.approx(2, abs=0.15)


def test_solve_converges_to_a_manufactured_solution_with_contact(manufactured):
    errors = []
    for level in (3, 4, 5):
        solution = solve(manufactured.problem, level, stability=False)
        errors.append(manufactured.errors(solution))
    energy_order, l2_order = np.log2(np.divide(errors[-2], errors[-1]))
    assert energy_order == pytest.approx(1, abs=0.15)
    assert l2_order == pytest.approx(2, abs=0.2)
    assert solution.contact_force == pytest.approx(manufactured.contact_force, rel=0.05)


def test_forms_on_quadratics_have_their_closed_values():
    mesh = fd.UnitSquareMesh(3, 2)
    x, y = fd.SpatialCoordinate(mesh)
    space = fd.FunctionSpace(mesh, "CG", 2)
    p, one, tilt = (fd.Function(space).interpolate(e) for e in (x * x + 3 * x * y - 2 * y * y, fd.Constant(1), x - y))
    # The Hessian is [[2, 3], [3, -4]], with determinant -17.
    assert fd.assemble(forms.bending(p, p, poisson_ratio=0.25, clamped=0)) == pytest.approx(38 + 0.25 * -34)
    assert fd.assemble(forms.coupling(p, p, one)) == pytest.approx(17)
    assert fd.assemble(forms.held_coupling(p, p, tilt)) == pytest.approx(0, abs=1e-11)
    # With the boundary term, the bracket's form is the same for a w that vanishes on the boundary.
    bubble = fd.Function(space).interpolate(x * (1 - x) * y * (1 - y))
    assert fd.assemble(forms.conservative_coupling(p, p, bubble)) == pytest.approx(17 * fd.assemble(bubble * fd.dx))


def test_midpoints_are_unbounded():
    solution = solve(example("example1"), 2)
    nodes = solution._discrete.nodes
    gap = solution.displacement.dat.data_ro - solution.obstacle.dat.data_ro
    assert gap[nodes.is_vertex].min() == 0
    assert gap[~nodes.is_vertex].min() < -0.01
    assert not solution.multiplier.dat.data_ro[~nodes.is_vertex].any()
    assert np.isfinite(solution._discrete.box.lower).sum() == 5


@pytest.mark.parametrize("seed", range(3))
def test_vertex_order_and_cell_orientation_do_not_matter(seed):
    random = np.random.default_rng(seed)
    points = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5], [0, 0]])
    numbers = random.permutation(5)
    cells = random.permuted(random.permutation(numbers[[[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]]), axis=1)
    mesh = fd.Mesh(plex_from_cell_list(2, cells, points[np.argsort(numbers)], fd.COMM_WORLD))
    solution = solve(ObstacleProblem(mesh, "1 - 5*r^2 + r^4"), 3)
    assert solution.energy == pytest.approx(173.101136, abs=1e-6)
    assert solution.contact_vertices == 12
