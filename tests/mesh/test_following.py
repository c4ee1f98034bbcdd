"""The mesh follows the lines of a problem and the steps in its data."""

import warnings

import firedrake as fd
import numpy as np
import pytest

from vk_firedrake import InputError, ObstacleProblem, PlateWarning, domain, solve
from vk_firedrake.discrete.sections import Steps
from vk_firedrake.inputs.lines import Curve
from vk_firedrake.mesh.lines import line_of
from vk_firedrake.mesh.nodes import Nodes
from vk_firedrake.mesh.refinement import refine_cells, uniform_meshes
from vk_firedrake.refinement import meshes
from vk_firedrake.runtime.parallel import count, total

STEEL = {"thickness": 0.01, "youngs_modulus": 200e9, "poisson_ratio": 0.3}
FILM = {"thickness": 0.001, "youngs_modulus": 70e9, "poisson_ratio": 0.2, "prestress": 1e6}
GEO = """SetFactory("OpenCASCADE");
Rectangle(1) = {-5, -5, 0, 10, 10}; Disk(2) = {0, 0, 0, 3};
BooleanFragments{Surface{1, 2}; Delete;}{}
Physical Surface("patch") = {2}; Physical Surface("frame") = {3};
"""


def refined_nodes(problem, degree=3):
    """Return the nodes after a uniform and a local refinement."""
    arcs = problem.outline.arcs, problem.outline.inner_arcs
    mesh = uniform_meshes(problem.mesh, 2, *arcs)[-1]
    return Nodes(refine_cells(mesh, Nodes(mesh).centres[:, 0] > 0, *arcs), degree, *arcs)


def area_of(region, nodes):
    assert not count(nodes.comm, Steps.of(region, nodes).is_cut)
    return total(nodes.comm, nodes.cell_areas * (region(nodes.centres) != 0))


@pytest.mark.parametrize(
    ("shape", "region", "area"),
    [
        ("square", "r < 0.3", 0.09 * np.pi),
        ("square", "x + y < 0.2", 0.68),
        ("disc", "max(abs(x), abs(y)) < 0.2", 0.16),
        ("disc", "x > 0.25", (np.pi / 3 - 0.75**0.5 / 2) / 4),
        ("disc", "r < 0.3 and 0.3 < theta < 0.8", 0.0225),
        ("annulus:1,0.3", "x > 0 and r < 0.4", (0.16 - 0.0225) * np.pi / 2),
        ("lshape", "mod(x, 0.25) < 0.1 and y < -0.1", 0.16),
        ("square", "(x/0.4)^2 + (y/0.2)^2 < 1", 0.08 * np.pi),
        ("square", lambda x, y: y < 0.1 * np.sin(2 * np.pi * x), 0.5),
    ],
)
def test_the_cells_of_a_region_have_its_area(shape, region, area):
    problem = ObstacleProblem(shape, load=region)
    assert area_of(problem.load, refined_nodes(problem)) == pytest.approx(area, rel=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_random_curves_give_sound_cells_and_keep_the_edges(seed):
    random, shape = np.random.default_rng(seed), ("square", "disc", "annulus:1,0.3")[seed % 3]
    x, y, radius, angle = (
        random.uniform(-0.3, 0.3),
        random.uniform(-0.3, 0.3),
        random.uniform(0.1, 0.4),
        random.random(),
    )
    load = f"(hypot(x - {x}, y - {y}) < {radius}) + 2 * (y < tan({3 * angle}) * x + {x * y}) + x"
    with warnings.catch_warnings(action="ignore", category=PlateWarning):
        problem, given = ObstacleProblem(shape, load=load), ObstacleProblem(shape)
    nodes, before = refined_nodes(problem), refined_nodes(given)
    # Curves that graze the outline are left out, but never without a warning.
    assert Steps.of(problem.load, nodes).is_cut.any() == any("too small an angle" in note for note in problem.notes)
    assert nodes.cell_areas.sum() == pytest.approx(before.cell_areas.sum(), rel=1e-5)
    assert (nodes.cell_areas > 0.02 * (nodes.cell_edges**2).sum(axis=2).max(axis=1)).all()
    for name in given.outline.names:
        ours, theirs = (
            line_of(each, plate.outline, plate.curves, Curve(name)).lengths.sum()
            for each, plate in ((nodes, problem), (before, given))
        )
        assert ours == pytest.approx(theirs)


@pytest.mark.parametrize("load", ["x < y", "1 + x^2", "r < 0.9", "exp(-1000 * r^2)"])
def test_a_mesh_that_needs_no_change_is_kept(load):
    mesh = domain("square")
    assert ObstacleProblem(mesh, load=load).mesh is mesh


def test_ufl_leaves_its_mesh_as_it_is():
    mesh = domain("square")
    assert ObstacleProblem(mesh, load=fd.conditional(fd.SpatialCoordinate(mesh)[0] < 0.1, 1, 0)).mesh is mesh


@pytest.mark.parametrize(
    ("shape", "curve", "length"),
    [
        ("square", "circle:0.6,0.1,0", 0.6 * np.pi),
        ("square", "circle:1,0.5,0.5", np.pi / 4),
        ("square", "line:-2,0.1,0.2,0.1", 0.7),
        ("square", "line:0.5,-0.2,0.5,0.1", 0.3),
        ("square", "left,top", 2),
        ("disc", "circle:1", np.pi),
        ("annulus:1,0.3", "line:-1,0,1,0", 0.7),
    ],
)
def test_a_line_load_acts_on_the_part_of_its_curve_that_is_on_the_plate(shape, curve, length):
    solution = solve(ObstacleProblem(shape, line_loads={curve: 2}), 2, stability=False)
    assert solution.total_load == pytest.approx(2 * length, rel=1e-9)


def test_a_point_support_leaves_the_curves_in_place():
    problem = ObstacleProblem("disc", load="r < 0.3", support=[(0.29, 0.03), (0.1, 0.1)])
    nodes = refined_nodes(problem)
    assert area_of(problem.load, nodes) == pytest.approx(0.09 * np.pi, rel=1e-5)
    assert np.linalg.norm(nodes.points[nodes.is_vertex] - (0.29, 0.03), axis=1).min() < 1e-12


def test_what_no_mesh_can_follow_is_a_warning_for_a_step_and_an_error_for_a_line():
    with pytest.warns(PlateWarning, match=r"does not follow the step in the load: it touches .* at \(0.5, 0\)"):
        problem = ObstacleProblem("square", load="r < 0.5", line_loads="circle:0.3=1")
    assert len(problem.outline.inner_arcs) >= 16
    with pytest.raises(InputError, match="no mesh can follow the support circle:1: it touches"):
        ObstacleProblem("square", support="circle:1")


def test_a_high_level_keeps_about_the_size_that_it_has_on_the_given_mesh(monkeypatch):
    monkeypatch.setattr(meshes, "_MANY_DOFS", 1000)
    with pytest.warns(PlateWarning, match="so its level 3 is used"):
        solution = solve(ObstacleProblem("square", load="r < 0.3"), 5)
    assert 1985 < solution.dofs < 4 * 1985


def test_a_region_may_be_a_named_face(tmp_path):
    pytest.importorskip("gmsh")
    (tmp_path / "plate.geo").write_text(GEO)
    plate = {"thickness": "0.1mm", "youngs_modulus": "200GPa", "poisson_ratio": 0.3}
    film = "thickness=1um; youngs-modulus=70GPa; poisson-ratio=0.2; region="
    mesh = domain(tmp_path / "plate.geo", "1mm")
    for faces, area in (("patch", 9 * np.pi), ("frame", 100 - 9 * np.pi), ("patch, frame", 100)):
        for lines in ([], ["line:-5mm,1mm,5mm,2mm"]):
            problem = ObstacleProblem(mesh, layers=film + faces, support=lines, **plate)
            assert area_of(problem.layers[0].region, refined_nodes(problem)) == pytest.approx(1e-6 * area, rel=1e-5)
    with pytest.raises(InputError, match=r"(?s)region of layer 1.*faces are patch, frame"):
        ObstacleProblem(mesh, layers=film + "path", **plate)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "plate.inp",
            "*NODE\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n*ELEMENT,TYPE=S3\n1,1,2,3\n2,1,3,4\n*ELSET,ELSET=half\n2\n",
        ),
        (
            "plate.msh",
            '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n2 7 "half"\n$EndPhysicalNames\n$Nodes\n4\n'
            "1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$EndNodes\n"
            "$Elements\n2\n1 2 2 5 1 1 2 3\n2 2 2 7 2 1 3 4\n$EndElements\n",
        ),
    ],
)
def test_a_mesh_file_names_faces(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    problem = ObstacleProblem(str(tmp_path / name), layers=[FILM | {"region": "half"}], **STEEL)
    assert problem.layers[0].region(np.array([[0.2, 0.7], [0.7, 0.2]])).tolist() == [1, 0]
