"""Morley's method: its values, its limit beside ours, and the comparison's measure of the error."""

import csv
import importlib
from pathlib import Path

import firedrake as fd
import pytest

import vk_firedrake as vk

SCRIPTS = Path(__file__).resolve().parents[2] / "scripts"
slow, exhaustive = pytest.mark.slow, pytest.mark.exhaustive


def script(name):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(SCRIPTS)
        return importlib.import_module(name)


morley, comparison = script("morley"), script("morley_comparison")


def solutions(case, levels):
    problem = vk.example(case)
    return list(morley.solutions(problem.mesh, problem.obstacle, levels))


@pytest.fixture(scope="module")
def example1():
    return solutions("example1", 5)


@slow
def test_four_triangles_in_closed_form(example1):
    """On the lowest triangle u = 2 (y + ½)² - 2 x² + ½, and v = u / 4. Their energies are 16 and 1."""
    u, v = example1[0].subfunctions
    x, y = fd.SpatialCoordinate(u.function_space().mesh())
    near, far = fd.min_value(abs(x), abs(y)), fd.max_value(abs(x), abs(y))
    exact = 2 * (0.5 - far) ** 2 - 2 * near**2 + 0.5
    assert fd.assemble(((u - exact) ** 2 + (v - exact / 4) ** 2) * fd.dx) < 1e-24
    assert morley.energy(example1[0]) == pytest.approx(17, rel=1e-12)


@slow
def test_the_energies_of_another_implementation(example1):
    assert [morley.energy(solution) for solution in example1[3:]] == pytest.approx([136.2438, 161.2030], abs=5e-5)


def cubic(case):
    return vk.solve(vk.example(case, degree=3), 5, stability=False)


def adaptive(case):
    return comparison.adapted(case, 15000)


@pytest.mark.parametrize(
    ("case", "levels", "ours", "tolerance"),
    [
        pytest.param("example1", 6, cubic, 5e-3, marks=slow),
        pytest.param("example2", 6, cubic, 5e-3, marks=slow),
        pytest.param("lshape", 6, cubic, 1.5e-2, marks=slow),
        pytest.param("example1", 8, adaptive, 5e-5, marks=exhaustive),
        pytest.param("example2", 8, adaptive, 5e-5, marks=exhaustive),
        pytest.param("lshape", 8, adaptive, 2e-4, marks=exhaustive),
    ],
)
def test_both_methods_have_one_limit(case, levels, ours, tolerance, check):
    energies = [morley.energy(solution) for solution in solutions(case, levels)]
    limit = comparison.extrapolated(energies, comparison.ENERGY_ORDERS[case])
    check(f"{case}, Morley's limit", limit, ours(case).energy, tolerance)


@exhaustive
@pytest.mark.parametrize("case", ["example1", "lshape"])
def test_the_common_mesh_loses_nothing_of_either_hessian(case):
    reference = comparison.adapted(case, 2000).displacement
    fields = [reference, solutions(case, 5)[-1].sub(0), vk.solve(vk.example(case, degree=4), 5).displacement]
    fields.append(comparison.adapted(case, 700).displacement)
    mesh = comparison.common_mesh(comparison.mesh_of(reference), comparison.mesh_of(fields[1]))
    for w in fields:
        assert fd.norm(comparison.hessian_on(mesh, w)) == pytest.approx(fd.norm(vk.forms.hessian(w)), rel=1e-9)


@exhaustive
@pytest.mark.parametrize("ranks", [1, 2])
def test_the_script_prints_the_energies(ranks, shell):
    done = shell(SCRIPTS / "morley.py", "example1", 4, "-morley_snes_monitor", ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert "SNES Function norm" in done.stdout
    assert float(done.stdout.partition("level 4: energy")[2].split()[0]) == pytest.approx(136.2438, abs=5e-5)


@exhaustive
def test_the_comparison_writes_its_results(shell, tmp_path, reference):
    done = shell(SCRIPTS / "morley_comparison.py", "example1", "--levels", 4, "--output", "out")
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "out" / "morley.png").exists()
    rows = csv.DictReader((tmp_path / "out" / "errors.csv").read_text().splitlines())
    finest = {row["method"]: row for row in rows}
    assert list(finest) == list(comparison.STYLES)
    assert finest["Morley"]["dofs"] == finest["degree 2"]["dofs"]
    (known,) = (row for row in reference("energies") if (row["case"], row["level"]) == ("example1", "4"))
    assert float(finest["degree 2"]["energy"]) == pytest.approx(float(known["energy"]), abs=1e-6)


@exhaustive
def test_the_comparison_refuses_several_ranks(shell):
    done = shell(SCRIPTS / "morley_comparison.py", ranks=2)
    assert done.returncode != 0 and "without mpiexec" in done.stderr
