"""Several ranks must give what one does, even when some own no contact vertex or no cell."""

import json

import firedrake as fd
import numpy as np
import pytest

import vk_firedrake as vk
from vk_firedrake.studies.convergence import ERRORS


def serial_and_parallel(shape, compute):
    return [compute(shape(comm)) for comm in (fd.COMM_SELF, fd.COMM_WORLD)]


def facts(solution):
    record = vk.summary(solution, [(0.1, 0)])
    names = "energy dofs contact_vertices upper_contact_vertices contact_force contact_area edge_reaction estimator"
    peaks = [abs(peak["value"]) for peak in record["peaks"].values()]
    return [*(record[name] for name in names.split()), *peaks, record["probes"][0]["displacement"]]


@pytest.mark.parallel(2)
def test_two_ranks_agree_with_one_on_the_papers_plate():
    alone, together = serial_and_parallel(
        lambda comm: vk.domain("square", comm=comm), lambda mesh: vk.solve(vk.example("example1", mesh=mesh), 4)
    )
    assert facts(together) == pytest.approx(facts(alone), rel=1e-6, abs=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")
@pytest.mark.parallel(2)
def test_two_ranks_agree_with_one_on_general_plates():
    steel = {"thickness": 0.01, "youngs_modulus": 2e11, "poisson_ratio": 0.3}
    eighth = [(0, 0), (0.5, 0), (0.5, 0.5)]
    for shape, plate in [
        ("disc", {"edges": "simply-supported", "load": 1e4, "natural_curvature": 0.1}),
        (
            "annulus:1,0.1",
            {"edges": {"inner": "free"}, "edge_force": {"outer": 1e5}, "load": 1e5, "thickness": "0.01 + r/100"},
        ),
        (eighth, {"edges": {"side1,side3": "symmetry"}, "load": -1e6, "obstacle": -0.02}),
        (
            "square",
            {
                "edges": "free",
                "support": [(0.3, 0.31), (-0.4, 0.2)],
                "rest": [(0.1, -0.5)],
                "density": 7850,
                "gravity": 9.81,
                "modes": 2,
            },
        ),
        ("disc", {"edges": "free", "obstacle": 0, "load": -3e3, "bow": "0.01 * (r^2 + x^2)"}),
        ("square", {"obstacle": -1e-3, "voltage": 1e5, "insulator": (1e-3, 3), "electrode": "x < 0.21"}),
    ]:
        levels, expected = 2 if "annulus" in shape else 3, None
        # One rank makes the reference, so that an assertion fails on both ranks or on neither.
        if fd.COMM_WORLD.rank == 0:
            alone = vk.solve(vk.ObstacleProblem(vk.domain(shape, comm=fd.COMM_SELF), **steel | plate), levels)
            expected = facts(alone), alone.frequencies, alone.capacitance or 0, alone.singular_points
        numbers, frequencies, capacitance, singular_points = fd.COMM_WORLD.bcast(expected)
        together = vk.solve(vk.ObstacleProblem(vk.domain(shape), **steel | plate), levels)
        assert facts(together) == pytest.approx(numbers, rel=1e-5, abs=1e-6)
        assert together.frequencies == pytest.approx(frequencies, rel=1e-4)
        assert (together.capacitance or 0) == pytest.approx(capacitance, rel=1e-7, abs=0)
        assert together.singular_points == singular_points

    def compute(comm, load):
        assert comm.size == 1
        return vk.solve(vk.ObstacleProblem(vk.domain("square", comm=comm), load=load), 2)

    deflections = [row["deflection"] for row in vk.vary(compute, {"load": [1, 2, 3]}).rows]
    assert np.divide(deflections, deflections[0]) == pytest.approx([1, 2, 3], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parallel(2)
def test_two_ranks_agree_with_one(data):
    assert_ranks_agree(data)


@pytest.mark.slow
@pytest.mark.parallel(3)
def test_three_ranks_agree_with_one(data):
    assert_ranks_agree(data)


def assert_ranks_agree(data):
    def built_in(name):
        return lambda comm: vk.domain(name, comm=comm)

    def two_cells(comm):
        return fd.UnitSquareMesh(1, 1, comm=comm)

    def as_function(mesh):
        x, y = fd.SpatialCoordinate(mesh)
        return fd.Function(fd.FunctionSpace(mesh, "CG", 2)).interpolate(1 - 5 * (x * x + y * y))

    edges = {"top": "free", "left": "simply-supported"}
    for shape, compute in [
        (built_in("square"), lambda mesh: vk.solve(vk.example("example1", mesh=mesh), 1)),
        (built_in("square"), lambda mesh: vk.solve(vk.example("example1", mesh=mesh, scale=7, coupling="paper"), 4)),
        (
            built_in("square"),
            lambda mesh: vk.solve(vk.example("example1", mesh=mesh), 3, solver="active-set"),
        ),
        (built_in("square"), lambda mesh: vk.solve(vk.ObstacleProblem(mesh, as_function(mesh)), 3)),
        (built_in("lshape"), lambda mesh: vk.solve(vk.example("lshape", mesh=mesh), 6)),
        (
            built_in("disc"),
            lambda mesh: vk.solve(vk.ObstacleProblem(mesh, -0.2, "-900*(1+x)", in_plane="held"), 3),
        ),
        (
            built_in("disc"),
            lambda mesh: vk.adapt(vk.ObstacleProblem(mesh, -0.2, "-900*(1+x+y/3)"), max_dofs=800).solution,
        ),
        (built_in(data / "meshes" / "v41.msh"), lambda mesh: vk.solve(vk.example("example1", mesh=mesh), 2)),
        (two_cells, lambda mesh: vk.solve(vk.ObstacleProblem(mesh, load=1))),
        (
            two_cells,
            lambda mesh: vk.solve(vk.ObstacleProblem(mesh, -0.1, -90, edges=edges, point_loads=[(0.5, 0.5, 1)]), 3),
        ),
        (
            two_cells,
            lambda mesh: vk.sweep(vk.ObstacleProblem(mesh, -0.1, -90), "load", 4, 2, levels=3).solution,
        ),
        (
            lambda comm: fd.UnitDiskMesh(3, comm=comm),
            lambda mesh: vk.solve(vk.ObstacleProblem(mesh, -0.001, -1)),
        ),
    ]:
        alone, together = serial_and_parallel(shape, compute)
        assert facts(together) == pytest.approx(facts(alone), rel=1e-6, abs=1e-9)
        assert together.stability_margin == pytest.approx(alone.stability_margin, abs=0.003)

    buckled = vk.solve(vk.example("example1", scale=10, coupling="paper"), 4)
    assert buckled.stable and buckled.energy <= 1.01 * 23846.2364
    errors = serial_and_parallel(built_in("lshape"), lambda mesh: vk.converge(vk.example("lshape", mesh=mesh), 3).rows)
    for name in ERRORS:
        assert errors[1][1][name] == pytest.approx(errors[0][1][name], rel=1e-7)
    with pytest.raises(vk.InputError, match="not finite"):
        vk.solve(vk.ObstacleProblem("square", load=lambda x, y: np.where(x > 0.45, np.nan, 0)), 2)
    with pytest.raises(vk.InputError, match="without overlap"):
        apart = {"overlap_type": (fd.DistributedMeshOverlapType.NONE, 0)}
        vk.ObstacleProblem(fd.UnitSquareMesh(4, 4, distribution_parameters=apart))
    with pytest.raises(vk.InputError, match="too small"):
        vk.solve(vk.example("example1", penalty=2), 3)


@pytest.mark.slow
def test_checkpoints_pass_between_numbers_of_ranks(shell, tmp_path):
    command = ["-m", "vk_firedrake", "solve", "example1", "--levels", "3"]
    assert shell(*command, "--output", "two", ranks=2).returncode == 0
    assert (tmp_path / "two" / "solution.png").stat().st_size > 10_000
    loaded = vk.load_solution(tmp_path / "two")
    assert facts(loaded) == pytest.approx(facts(vk.solve(vk.example("example1"), 3)), rel=1e-7)
    vk.save_results(loaded, tmp_path / "one", figures=False)
    assert shell(*command, "--output", "three", "--initial-guess", "one", "--no-figures", ranks=3).returncode == 0
    summary = json.loads((tmp_path / "three" / "summary.json").read_text())
    assert (summary["steps"], summary["ranks"], summary["contact_vertices"]) == ([0], 3, 12)


@pytest.mark.slow
@pytest.mark.parametrize("words", ["--levles 2", "--load sqrt(0.4-x)", "--domain none.msh", "-ksp_type bogus"])
def test_bad_input_exits_2_on_two_ranks(shell, words):
    result = shell(*f"-m vk_firedrake solve example1 --levels 2 {words}".split(), ranks=2)
    assert result.returncode == 2
    assert result.stderr.count("error: ") == 1 and "Traceback" not in result.stderr
