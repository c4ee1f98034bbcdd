"""A change to a problem takes effect in the next solve, and never in an earlier solution."""

import dataclasses

import firedrake as fd
import numpy as np
import pytest
from ufl.algorithms.analysis import extract_type

from vk_firedrake import InputError, ObstacleProblem, domain, solve, summary, sweep
from vk_firedrake.inputs.snapshots import snapshot

STEEL = {"thickness": 0.01, "youngs_modulus": 2e11, "poisson_ratio": 0.3}


def results(solution):
    return {name: value for name, value in summary(solution).items() if name not in ("seconds", "inputs")}


def test_a_constant_in_a_term_changes_only_later_solutions():
    springs = fd.Constant(1e3)
    problem = ObstacleProblem("square", modes=1, terms=[lambda w: springs / 2 * w**2 * fd.dx])
    soft, bare = solve(problem, 3), solve(ObstacleProblem("square", modes=1), 3)
    springs.assign(1e5)
    stiff = solve(problem, 3)
    # Even springs add their stiffness to the square of each circular frequency.
    added = [(2 * np.pi) ** 2 * (each.frequencies[0] ** 2 - bare.frequencies[0] ** 2) for each in (soft, stiff)]
    assert added == pytest.approx([1e3, 1e5], rel=1e-3)


def test_the_copies_of_constants_keep_their_order():
    constants = [fd.Constant(value) for value in range(20)]
    copies = extract_type(snapshot(sum(constants)), fd.Constant)
    assert [float(copy) for copy in sorted(copies, key=lambda copy: copy.count())] == list(range(20))


def test_a_modulus_follows_its_constant_and_its_attribute():
    modulus = fd.Constant(2e11)
    problem = ObstacleProblem("square", load=1e-3, **STEEL | {"youngs_modulus": modulus})
    first = solve(problem, 2)
    modulus.assign(1e11)
    second = solve(problem, 2)
    problem.youngs_modulus = 5e10
    third = solve(problem, 2)
    assert [each.displacement_max / first.displacement_max for each in (second, third)] == pytest.approx([2, 4])
    assert [each.inputs["youngs_modulus"] for each in (first, second, third)] == [2e11, 1e11, 5e10]


@pytest.mark.parametrize("levels", [1, 2])
@pytest.mark.parametrize("change", ["constant", "function", "callable", "coordinates", "edges"])
def test_no_change_reaches_an_earlier_solution(change, levels):
    def parts():
        mesh, force, bulge = fd.UnitSquareMesh(4, 4), fd.Constant(-1e5), [0.3]
        floor = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).assign(-0.003)
        given = {"thickness": lambda x, y: 0.01 * (1 + bulge[0] * x)}
        problem = ObstacleProblem(mesh, floor, force * (1 + fd.SpatialCoordinate(mesh)[0]), **STEEL | given)
        changes = {
            "constant": lambda: force.assign(-2e5),
            "function": lambda: floor.assign(-0.002),
            "callable": lambda: bulge.insert(0, 0.6),
            "coordinates": lambda: mesh.coordinates.assign(1.2 * mesh.coordinates),
            "edges": lambda: problem.edges.update(left="simply-supported"),
        }
        return problem, changes[change]

    problem, apply = parts()
    expected = results(solve(problem, levels))
    earlier = solve(problem, levels)
    apply()
    assert results(earlier) == expected

    fresh, apply = parts()
    apply()
    assert solve(problem, levels).energy == pytest.approx(solve(fresh, levels).energy, rel=1e-9)
    assert solve(problem, levels).energy != pytest.approx(earlier.energy, rel=1e-3)


def test_the_stored_steps_of_a_sweep_keep_their_load():
    force = fd.Constant(-100)
    path = sweep(ObstacleProblem("square", load=force), "load", steps=2, levels=2)
    force.assign(7)
    assert [step.total_load for step in path.solutions] == pytest.approx([-50, -100])


def test_replace_keeps_the_units_of_the_other_arguments():
    given = {"thickness": "2um", "youngs_modulus": "170GPa", "poisson_ratio": 0.22, "load": "1Pa"}
    problem = ObstacleProblem(domain("disc", "400um"), **given)
    thicker = dataclasses.replace(problem, thickness="4um")
    assert (problem.youngs_modulus, thicker.material.thickness) == (170e9, 4e-6)
    assert solve(problem).displacement_max / solve(thicker).displacement_max == pytest.approx(8, rel=1e-5)
    with pytest.raises(InputError, match="has no unit"):
        dataclasses.replace(problem, thickness=4)


def test_a_scaled_problem_stays_scaled_until_that_input_is_given_anew():
    problem = ObstacleProblem("square", load=-1).scaled("load", 3).scaled("load", 2)
    problem.edges = "simply-supported"
    assert solve(problem).total_load == pytest.approx(-6)
    problem.load = 5
    assert solve(problem).total_load == pytest.approx(5)


def test_a_file_is_read_and_a_warning_given_only_once(tmp_path, recwarn):
    samples = tmp_path / "floor.csv"
    samples.write_text("x,y,z\n" + "".join(f"{x},{y},-0.1\n" for x in (-1, 0, 1) for y in (-1, 0, 1)))
    problem = ObstacleProblem("square", samples, -1e5, density=1, **STEEL)
    samples.unlink()
    assert solve(problem, 2).converged
    assert sum("density has no effect" in str(warning.message) for warning in recwarn) == 1
