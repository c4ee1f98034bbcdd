import csv
import json
import signal

import pytest

from vk_firedrake.cli.arguments import parse
from vk_firedrake.cli.main import main

REQUIRED = [
    "format_version",
    "converged",
    "energy",
    "dofs",
    "contact_vertices",
    "upper_contact_vertices",
    "contact_force",
    "displacement_min",
    "displacement_max",
    "residuals",
    "stable",
    "stability_margin",
    "seconds",
    "inputs",
    "versions",
    "estimator",
    "penetration",
    "peaks",
]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run the command line in this process, and return its status, its errors and its summary."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        status = main([*map(str, words), "--output", "out", "--quiet"])
        path = tmp_path / "out" / "summary.json"
        return status, capsys.readouterr().err, json.loads(path.read_text()) if path.exists() else None

    return run


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_solve_writes_everything(run, tmp_path):
    status, _, summary = run("solve", "example1", "--levels", 3, "--probe", "0,0", "--title", r"5% of $\nonsense{$")
    assert status == 0
    assert set(REQUIRED) <= summary.keys()
    assert (summary["energy"], summary["contact_vertices"]) == (pytest.approx(173.101136, abs=1e-6), 12)
    assert summary["probes"][0]["displacement"] == pytest.approx(1, abs=0.05)
    assert summary["inputs"].items() >= {"domain": "square", "levels": 3, "obstacle": "1 - 5*r^2 + r^4"}.items()
    assert {"solution.h5", "solution.pvd", "solution.png", "contact.png", "stress.pdf"} <= set(summary["files"])
    assert all((tmp_path / "out" / name).stat().st_size for name in summary["files"])
    assert run("solve", "example1", "--levels", 3, "--initial-guess", "out", "--no-figures")[2]["steps"] == [0]


def test_converge_adapt_and_sweep_write_their_tables(run, tmp_path, reference):
    out = tmp_path / "out"
    assert {"convergence.tex", "errors.png", "coincidence.png"} <= set(
        run("converge", "lshape", "--levels", 3)[2]["files"]
    )
    papers = [*reference("paper_example1")[0], "dofs"]
    assert list(rows(out / "convergence.csv")[0])[: len(papers) + 1] == [*papers, "own_energy_u"]
    summary = run("adapt", "lshape", "--max-dofs", 300)[2]
    assert summary["stopped_by"] == "max_dofs"
    assert {"mesh.png", "history.png"} <= set(summary["files"])
    assert [rows(out / "history.csv")[i]["dofs"] for i in (0, -1)] == ["5", str(summary["dofs"])]
    summary = run("sweep", "--obstacle", -0.1, "--load", -100, "--to", 3, "--steps", 3, "--levels", 3)[2]
    assert 0 < summary["first_touch"] < 1
    assert float(rows(out / "path.csv")[-1]["contact_force"]) == summary["contact_force"]


def test_values_may_start_with_a_minus_and_petsc_options_go_anywhere():
    words = "solve -snes_monitor example1 --load -300*(1+x) -ksp_rtol 1e-3 --obstacle -x-2 -shift -1 --probe -.1,-.2"
    assert parse(words.split()) == (
        "solve",
        "example1",
        {"load": "-300*(1+x)", "obstacle": "-x-2", "probe": [(-0.1, -0.2)]},
        ["-snes_monitor", "-ksp_rtol", "1e-3", "-shift", "-1"],
    )


CASE = """
domain = [[0, 0], [2, 0], [2, 1], [0, 1]]
obstacle = "floor.csv"
load = "-300*(1+x)"
point_loads = [[1, 0.5, -2]]
edges = { left = "simply-supported", top = "free" }
levels = 9
no-figures = true

[petsc]
snes_view = ":view.txt"
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_case_file_equals_its_flags(run, tmp_path, encoding):
    folder = tmp_path / "elsewhere"
    folder.mkdir()
    (folder / "floor.csv").write_text("x,y,z\n0,0,-1\n2,0,-1\n0,1,-0.5\n2,1,-0.5\n")
    (folder / "case.toml").write_text(CASE, encoding=encoding, newline="\r\n")
    from_file = run("solve", folder / "case.toml", "--levels", 2)[2]
    flags = "--domain polygon:0,0;2,0;2,1;0,1 --obstacle y/2-1 --load -300*(1+x) --point-load 1,0.5,-2 --no-figures"
    from_flags = run("solve", *flags.split(), "--edges", "left=simply-supported", "--edges", "top=free", "--levels", 2)[
        2
    ]
    assert from_file["contact_vertices"] > 0
    assert "vinewtonrsls" in (tmp_path / "view.txt").read_text()
    assert from_file["energy"] == pytest.approx(from_flags["energy"], rel=1e-10)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solv example1", "Did you mean 'solve'"),
        ("solve exmaple1", "Did you mean 'example1'"),
        ("solve example1 --levles 3", "Did you mean '--levels'"),
        ("solve example1 -levels 3", "Did you mean '--levels'"),
        ("solve example1 --snes_monitor", "one dash"),
        ("solve example1 --levels", "expected one argument"),
        ("solve example1 --levels 0", "--levels must be a positive"),
        ("solve example1 --levels 30", "GiB"),
        ("solve example1 --penalty -1", "--penalty must be positive"),
        ("solve example1 --penalty 1 --levels 2", "A penalty of 10 works"),
        ("solve example1 --steps 3", "belongs to sweep"),
        ("solve example1 --thickness 2mm", "has no unit"),
        ("solve example1 --probe 3,3", "outside the plate"),
        ("solve example1 --initial-guess none.h5", "no checkpoint"),
        ("solve --obstacle 1-r", "at the boundary point"),
        ("solve --load 1/x", "not finite"),
        ("solve --load sinn(x)", "in the load"),
        ("solve --load 1 --domain none.msh", "none.msh"),
        ("solve --load 1 --edges free", "not supported"),
        ("solve none.toml", "none.toml"),
        ("solve", "nothing to solve"),
        ("adapt lshape", "when to stop"),
        ("converge lshape --levels 1", "at least 2"),
    ],
)
def test_bad_input_exits_2(run, words, message):
    status, errors, summary = run(*words.split())
    assert (status, summary) == (2, None)
    assert errors.startswith("error: ") and message in errors


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("obstcle = 1", "Did you mean 'obstacle'"),
        ("load = 1 + x", "line 1"),
        ("load = 1\ntitle = 'Größe'", "not UTF-8 in line 2"),
        ("load = true", "finite number"),
        ("load = 1\nlevels = 2.5", "whole number"),
        ("load = 1\n[petsc]\nlevels = 2", "Move it above"),
        ("in_plane = 'held'\nin-plane = 'free'", "twice"),
    ],
)
def test_bad_case_files_exit_2(run, tmp_path, text, message):
    (tmp_path / "case.toml").write_text(text, encoding="cp1252")
    status, errors, _ = run("solve", "case.toml")
    assert status == 2 and "case.toml" in errors and message in errors


def test_petsc_options_of_a_case_file_decide_the_result(run, tmp_path):
    (tmp_path / "case.toml").write_text("load = -3000\nlevels = 2\n[petsc]\nsnes_max_it = 1")
    status, errors, _ = run("solve", "case.toml")
    assert status == 1 and "used up its steps" in errors


def test_sweep_offers_only_its_own_solvers(capsys):
    with pytest.raises(SystemExit):
        main(["sweep", "--help"])
    text = capsys.readouterr().out
    assert "--solver auto|vi" in text and "active-set" not in text


def test_an_output_that_is_a_file_is_refused(run, tmp_path):
    (tmp_path / "out").write_text("mine")
    assert run("solve", "example1")[0] == 2
    assert (tmp_path / "out").read_text() == "mine"


def test_petsc_options_win_and_a_failed_solve_exits_1(run, shell, tmp_path):
    good = run("solve", "example1", "--levels", 2, "--no-figures")[2]
    checkpoint = (tmp_path / "out" / "solution.h5").read_bytes()
    failed = shell(
        *[
            "-m",
            "vk_firedrake",
            "solve",
            "example1",
            "--levels",
            "3",
            "--output",
            "out",
            "-snes_max_it",
            "1",
            "-snes_monitor",
        ]
    )
    assert failed.returncode == 1
    assert "SNES Function norm" in failed.stdout and "Traceback" not in failed.stderr
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["converged"] is False
    assert json.loads((tmp_path / "out" / "summary.previous.json").read_text()) == good
    assert (tmp_path / "out" / "solution.h5").read_bytes() == checkpoint


def test_an_unused_petsc_option_is_a_warning(shell):
    result = shell(
        *[
            "-m",
            "vk_firedrake",
            "solve",
            "example1",
            "--levels",
            "1",
            "--no-figures",
            "-snes_monitr",
            "-ksp_type",
            "cg",
            "-log_view",
        ]
    )
    assert result.returncode == 0
    assert [line for line in result.stderr.splitlines() if "nothing used" in line] == [
        "warning: nothing used the PETSc option '-snes_monitr'. Check its spelling."
    ]
    assert "vk: solve" in result.stdout


@pytest.mark.parametrize("words", ["--help", "sweep --help", "--version"])
def test_help_imports_nothing_heavy(shell, words):
    result = shell("-X", "importtime", "-m", "vk_firedrake", *words.split())
    assert result.returncode == 0 and "vk-firedrake" in result.stdout
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert not imported & {"firedrake", "petsc4py", "mpi4py", "matplotlib", "scipy"}


DIAPHRAGM = "solve --domain disc --poisson-ratio 0.22 --in-plane held --levels 3 --no-figures"


def test_the_diaphragm_with_units_is_that_with_bare_numbers(run, capsys):
    bare = "--size 400e-6 --obstacle -2e-6 --load -1e5 --thickness 2e-6 --youngs-modulus 1.7e11 --probe 1e-4,0"
    units = "--size 400um --obstacle=-2um --load=-100kPa --thickness 2um --youngs-modulus 170GPa --probe 0.1mm,0"
    first, second = (run(*f"{DIAPHRAGM} {words}".split())[2] for words in (bare, units))
    for name in ("energy", "contact_force", "contact_area", "displacement_min"):
        assert second[name] == pytest.approx(first[name], rel=1e-8, abs=0)
    assert second["probes"][0]["displacement"] == pytest.approx(first["probes"][0]["displacement"], rel=1e-8, abs=0)
    for wrong, message in (
        ("--size 4e-4", "domain has no unit"),
        ("--probe 1e-4,0", "has no unit"),
        ("--thickness 2kPa", "a length"),
    ):
        status, errors, _ = run(*f"{DIAPHRAGM} {units} {wrong}".split())
        assert status == 2 and message in errors
    assert "looks like GPa" in run(*f"{DIAPHRAGM} {bare} --youngs-modulus 170 --levels 1".split())[1]


def test_every_run_says_what_plate_it_has(tmp_path, capsys):
    assert (
        main(
            [
                "solve",
                "--domain",
                "annulus:2,1",
                "--load",
                "1",
                "--levels",
                "1",
                "--no-figures",
                "--output",
                str(tmp_path),
            ]
        )
        == 0
    )
    assert "width 2 x 2, area 2.356. Named edges: outer (6.28), inner (3.14)." in capsys.readouterr().out


def test_variants_go_into_one_table_and_a_failure_gets_its_row(run, tmp_path):
    status, errors, _ = run("solve", "--levels", 2, "--vary", "load=1,max(2,x),1/0", "--vary", "size=1,2")
    table = rows(tmp_path / "out" / "variants.csv")
    assert status == 1 and "2 of 6 variants failed" in errors
    assert [bool(row["error"]) for row in table] == [False] * 4 + [True] * 2
    assert [float(row["deflection"]) / float(table[0]["deflection"]) for row in table[:4]] == pytest.approx(
        [1, 16, 2, 32], rel=1e-3
    )
    assert (tmp_path / "out" / "variants.png").is_file() and "failed" in (tmp_path / "out" / "report.html").read_text()


def test_a_new_sweep_sets_an_interrupted_one_aside(run, tmp_path):
    words = ["sweep", "--load", "-1", "--levels", "2", "--no-figures", "--steps"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("vk_firedrake.cli.commands.save_data", lambda *_: signal.raise_signal(signal.SIGTERM))
        assert run(*words, 3)[0] == 130
    assert "interrupted run's steps" in run(*words, 1)[1]
    assert main([*words, "3", "--resume", "--output", "out/interrupted"]) == 0
    assert len(rows(tmp_path / "out" / "interrupted" / "path.csv")) == 3


def test_a_command_that_a_program_runs_while_handling_an_error_can_be_interrupted(run, monkeypatch):
    monkeypatch.setattr("vk_firedrake.cli.commands.run_command", lambda *_: signal.raise_signal(signal.SIGTERM))
    try:
        raise FileNotFoundError("no results yet")
    except FileNotFoundError:
        assert run("solve", "example1")[0] == 130


def test_an_edge_shape_alone_is_something_to_solve(tmp_path):
    words = ["solve", "--edge-shape", "x", "--theory", "linear", "--levels", "2", "--no-figures", "--output"]
    assert main([*words, str(tmp_path)]) == 0
    assert json.loads((tmp_path / "summary.json").read_text())["displacement_max"] == pytest.approx(0.5)
