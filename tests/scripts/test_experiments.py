"""The experiment scripts, run as users run them: on few levels, and (exhaustive) at the paper's depth."""

import csv
import math
import os
import subprocess
import sys
from pathlib import Path

import pytest

import vk_firedrake as vk

SCRIPTS = Path(__file__).resolve().parents[2] / "scripts"
NAMES = ["convergence", "penalty", "smallness", "scaled_obstacle", "orders", "deflation"]
SCALES = [4, 5, 6, 7, 8, 9, 10, 20]
LARGE_LOAD_ENERGIES = [-5463.678395, -6895.668830, -6565.001812, -6685.806039, -6778.818126]


def run(name, *words, cwd, status=0, ranks=1, python=()):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, *python, SCRIPTS / f"{name}.py", *words]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=3600)
    (cwd / f"{name}.log").write_text(done.stdout + done.stderr)
    assert done.returncode == status, done.stderr
    return done


def read(path):
    with path.open(newline="") as stream:
        return list(csv.DictReader(stream))


def column(rows, name):
    return [float(row[name]) for row in rows]


def files(directory):
    return {path.name for path in directory.iterdir()}


def figures(*names):
    return {f"{name}.{suffix}" for name in names for suffix in ("png", "pdf")}


@pytest.mark.parametrize("name", NAMES)
def test_help_needs_no_firedrake(name, tmp_path):
    done = run(name, "--help", cwd=tmp_path, python=["-X", "importtime"])
    assert all(flag in done.stdout for flag in ("--levels", "--output", "--no-figures", "PETSc"))
    assert "petsc4py" not in done.stderr
    assert os.access(SCRIPTS / f"{name}.py", os.X_OK)


@pytest.mark.parametrize(
    ("name", "words", "message"),
    [
        ("convergence", ["exmple1"], "Did you mean 'example1'"),
        ("convergence", ["--levels", "1"], "at least 2"),
        ("penalty", ["--levels", "3"], "at least 4"),
        ("penalty", ["--level", "4"], "Did you mean '--levels'"),
        ("smallness", ["--levels", "two"], "--levels"),
        ("scaled_obstacle", ["--scales", "4,-1"], "positive numbers"),
        ("scaled_obstacle", ["--scales", "nan"], "positive numbers"),
        ("deflation", ["--levels", "2"], "at least 3"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(name, words, message, tmp_path):
    done = run(name, *words, cwd=tmp_path, status=2)
    assert done.stderr.startswith("error: ") and message in done.stderr
    assert not (tmp_path / "results").exists()


def test_a_failed_solve_leaves_earlier_results_alone(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/example1.csv").write_text("earlier")
    done = run("convergence", "--levels", "3", "--output", "out", "-snes_max_it", "1", cwd=tmp_path, status=1)
    assert "did not converge" in done.stderr
    assert files(tmp_path / "out") == {"example1.csv"}
    assert (tmp_path / "out/example1.csv").read_text() == "earlier"


def test_convergence_on_few_levels(tmp_path):
    done = run("convergence", "-snes_monitor", "lshape", "--levels", "3", "-misspelt", cwd=tmp_path)
    output = tmp_path / "results/convergence"
    pictures = figures("lshape_solution", "lshape_coincidence", "lshape_errors")
    assert files(output) == {"lshape.csv", "lshape.tex", "energies.csv"} | pictures
    expected = [row for row in read(SCRIPTS / "reference/energies.csv") if row["case"] == "lshape"][:3]
    assert column(read(output / "energies.csv"), "energy") == pytest.approx(column(expected, "energy"), abs=1e-6)
    assert "124.686538" in done.stdout and "SNES Function norm" in done.stdout
    assert "nothing used the PETSc option '-misspelt'" in done.stderr


@pytest.mark.slow
def test_penalty_on_few_levels(tmp_path):
    done = run("penalty", "--levels", "4", cwd=tmp_path)
    output = tmp_path / "results/penalty"
    assert files(output) == {"energy_orders.csv", "max_orders.csv"} | figures("energy_orders", "max_orders")
    rows = read(output / "energy_orders.csv")
    assert column(rows, "penalty") == list(range(5, 50, 5))
    assert all(math.isfinite(float(x)) for row in rows + read(output / "max_orders.csv") for x in row.values())
    best = max(rows, key=lambda row: float(row["worst_ratio"]))
    assert f"penalty is {best['penalty']};" in done.stdout


def check_smallness(output, levels):
    ours = {row["quantity"]: float(row["value"]) for row in read(output / "constants.csv")}
    for row in read(SCRIPTS / "reference/paper_smallness.csv"):
        half_a_digit = 0.5 * 10.0 ** -len(row["value"].partition(".")[2])
        assert ours[row["quantity"]] == pytest.approx(float(row["value"]), abs=half_a_digit + 1e-12)
    assert round(ours["c_s_m"], 4) == 20.7993
    rows = read(output / "large_load.csv")
    assert [row["converged"] for row in rows] == ["True"] * levels
    assert column(rows, "contact_vertices") == [0] * levels
    assert column(rows, "energy")[:5] == pytest.approx(LARGE_LOAD_ENERGIES[:levels], abs=1e-6)
    assert column(rows, "auto_energy") == pytest.approx(column(rows, "energy"), rel=1e-9)


def test_smallness_on_few_levels(tmp_path):
    run("smallness", "--levels", "2", "--no-figures", "--output", "out", cwd=tmp_path)
    assert files(tmp_path / "out") == {"constants.csv", "large_load.csv"}
    check_smallness(tmp_path / "out", 2)


@pytest.mark.slow
def test_scaled_obstacle_on_two_ranks(tmp_path):
    done = run("scaled_obstacle", "--levels", "3", "--scales", "10", cwd=tmp_path, ranks=2)
    output = tmp_path / "results/scaled_obstacle"
    assert files(output) == {
        f"{solver}{form}.csv" for solver in ("auto", "active_set") for form in ("", "_conservative")
    } | figures("margin", "buckled")
    ours, papers = read(output / "auto.csv")[-1], read(output / "active_set.csv")[-1]
    assert (ours["stable"], papers["stable"], papers["paper_terminated"]) == ("True", "True", "False")
    assert float(ours["energy"]) == pytest.approx(float(papers["energy"]), rel=1e-9)
    assert done.stdout.count("yes (no)") == 2


def test_a_failure_of_the_papers_solver_is_a_result(tmp_path):
    words = ["--levels", "4", "--scales", "7", "--solver", "active-set", "--no-figures", "-snes_max_it", "1"]
    done = run("scaled_obstacle", *words, cwd=tmp_path)
    last = read(tmp_path / "results/scaled_obstacle/active_set.csv")[-1]
    assert (last["terminated"], last["energy"]) == ("False", "")
    assert "no (yes)" in done.stdout


@pytest.mark.slow
def test_the_papers_solver_terminates_with_the_conservative_coupling():
    for scale in (8, 9, 10):
        problem = vk.example("example1", scale=scale, coupling="conservative")
        assert vk.solve(problem, 5, solver="active-set").energy == pytest.approx(vk.solve(problem, 5).energy, rel=1e-9)


@pytest.fixture(scope="module")
def full_penalty(tmp_path_factory):
    directory = tmp_path_factory.mktemp("penalty")
    done = run("penalty", cwd=directory)
    return {row["penalty"]: row for row in read(directory / "results/penalty/energy_orders.csv")}, done.stdout


def printed_orders():
    miss = pytest.mark.xfail(
        strict=True, raises=AssertionError, reason="both solvers give 0.97573, and the paper prints 0.9755"
    )
    for row in read(SCRIPTS / "reference/paper_penalty.csv"):
        penalty = row.pop("penalty")
        for name, order in row.items():
            marks = [miss] if (penalty, name) == ("25", "example2_v") else []
            yield pytest.param(penalty, name, float(order), marks=marks, id=f"{penalty}-{name}")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")
@pytest.mark.parametrize(("case", "levels", "penalty"), [("example2", 7, "45"), ("lshape", 6, "5")])
def test_a_sample_of_the_orders_matches_the_paper(case, levels, penalty, reference):
    (printed,) = (row for row in reference("paper_penalty") if row["penalty"] == penalty)
    study = vk.converge(vk.example(case, penalty=float(penalty), coupling="paper"), levels, stability=False)
    for field in "uv":
        assert study.order(f"energy_{field}") == pytest.approx(float(printed[f"{case}_{field}"]), abs=2e-4)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("penalty", "name", "printed"), list(printed_orders()))
def test_order_matches_the_paper(full_penalty, penalty, name, printed):
    assert float(full_penalty[0][penalty][name]) == pytest.approx(printed, abs=2e-4)


@pytest.mark.exhaustive
def test_the_best_worst_case_penalty_is_the_papers(full_penalty):
    rows, text = full_penalty
    assert max(rows, key=lambda penalty: float(rows[penalty]["worst_ratio"])) == "10"
    assert "in the 54 orders" in text and "The best worst-case penalty is 10;" in text


@pytest.mark.slow
def test_smallness_matches_the_paper(tmp_path):
    run("smallness", cwd=tmp_path)
    check_smallness(tmp_path / "results/smallness", 6)


@pytest.mark.parametrize(
    ("words", "scales", "levels"),
    [
        pytest.param(["--levels", "4", "--no-figures"], SCALES, 4, marks=pytest.mark.slow, id="coarse"),
        pytest.param([], SCALES, 6, marks=pytest.mark.exhaustive, id="all"),
        pytest.param(["--scales", "10", "--levels", "7"], [10], 7, marks=pytest.mark.exhaustive, id="level7"),
    ],
)
def test_auto_is_stable_at_every_scale(words, scales, levels, tmp_path):
    run("scaled_obstacle", "--solver", "auto", *words, cwd=tmp_path)
    rows = read(tmp_path / "results/scaled_obstacle/auto.csv")
    expected = [(scale, level) for scale in scales for level in range(1, levels + 1)]
    assert [(int(row["scale"]), int(row["level"])) for row in rows] == expected
    assert all(row["converged"] == row["stable"] == "True" for row in rows)


@pytest.mark.slow
def test_the_papers_measure_shows_a_higher_order_than_the_own_norm(tmp_path):
    run("orders", "--case", "example2", "--levels", "7", "--output", "out", cwd=tmp_path)
    assert files(tmp_path / "out") == {"example2.csv"} | figures("orders")
    level_5 = read(tmp_path / "out/example2.csv")[4]
    assert float(level_5["energy_u_eoc"]) == pytest.approx(1.4242, abs=1e-3)
    assert float(level_5["own_energy_u_order"]) == pytest.approx(1, abs=0.15)
