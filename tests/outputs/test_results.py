import json
import os
import shutil
import signal
import warnings
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import numpy as np
import pint
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import vk_firedrake as vk
from vk_firedrake.outputs import files, results
from vk_firedrake.outputs.tables import as_csv, as_latex

PLATE = {"thickness": 0.01, "youngs_modulus": 1e8, "poisson_ratio": 0.3}


def problem():
    return vk.ObstacleProblem(
        "square",
        "-0.002 - 0.001*x",
        "300*x + 10",
        upper_obstacle=0.002,
        edges={"left": "simply-supported"},
        **PLATE,
    )


@pytest.fixture(scope="module")
def solution():
    return vk.solve(problem(), 3)


def contents(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


def flat(record, prefix=""):
    for key, value in record.items():
        if isinstance(value, dict):
            yield from flat(value, f"{prefix}{key}.")
        elif not (prefix.startswith("peaks") and key in "xy"):
            yield prefix + key, value


def assert_holds(record, expected):
    record = dict(flat(record))
    for key, value in flat(expected):
        assert record[key] == (pytest.approx(value, rel=1e-10) if isinstance(value, float) else value), key


def test_a_checkpoint_loads_back_equal_and_starts_another_solve(solution, tmp_path):
    vk.save_results(solution, tmp_path, figures=False)
    loaded = vk.load_solution(tmp_path)
    assert_holds(vk.summary(loaded), vk.summary(solution))
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (20, 2))
    for name, values in solution.at(points).items():
        assert loaded.at(points)[name] == pytest.approx(values, rel=1e-10, abs=1e-12 * np.abs(values).max())
    assert vk.solve(problem(), 3, initial_guess=loaded).steps == (0,)
    assert vk.solve(problem(), 4, initial_guess=loaded).energy == pytest.approx(vk.solve(problem(), 4).energy, rel=1e-9)
    assert "solution.h5" in vk.save_results(loaded, tmp_path, figures=False)


def test_the_files_of_format_version_1_still_open(data):
    stored = json.loads((data / "format_1" / "summary.json").read_text())
    del stored["versions"], stored["files"], stored["format_version"]
    assert_holds(vk.summary(vk.load_solution(data / "format_1" / "solution.h5")), stored | {"coupling": "paper"})


def test_the_files_of_format_version_2_still_open(data):
    stored = json.loads((data / "format_2" / "summary.json").read_text())
    del stored["versions"], stored["files"], stored["left_behind"], stored["format_version"]
    loaded = vk.load_solution(data / "format_2")
    assert_holds(vk.summary(loaded), stored)
    assert loaded.stress_function is None and loaded.in_plane_displacement.ufl_shape == (2,)
    assert loaded.height.dat.data_ro == pytest.approx(loaded.displacement.dat.data_ro + loaded.bow.dat.data_ro)
    assert np.abs(loaded.mode_shapes[0].dat.data_ro).max() == 1


def test_the_files_of_format_version_3_still_open(data):
    stored = json.loads((data / "format_3" / "summary.json").read_text())
    of_the_sweep = ("first_touch", "stability_loss", "jumps", "end", "ended_by")
    for name in ("versions", "files", "left_behind", "format_version", *of_the_sweep):
        del stored[name]
        stored["errors"].pop(name, None)
    assert stored["residuals"]["balance"] is not None
    assert_holds(vk.summary(vk.load_solution(data / "format_3")), stored)


def test_the_files_of_format_version_4_still_open(data):
    stored = json.loads((data / "format_4" / "summary.json").read_text())
    del stored["versions"], stored["files"], stored["left_behind"], stored["format_version"]
    assert stored["gap_max"] > 0 and stored["errors"]["deflection"] > 0
    assert_holds(vk.summary(vk.load_solution(data / "format_4")), stored)


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_stored_solution_can_be_drawn_and_saved_again(version, data, tmp_path):
    loaded = vk.load_solution(data / f"format_{version}")
    with warnings.catch_warnings(action="error", category=vk.PlateWarning):
        assert {"report.html", "stress.png"} <= set(vk.save_results(loaded, tmp_path))
    assert vk.load_solution(tmp_path).errors == loaded.errors


def test_a_figure_that_fails_costs_no_data(solution, tmp_path):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(results, "draw", lambda *_: 1 / 0)
        with pytest.warns(vk.PlateWarning, match="the data are saved"):
            assert "report.html" in vk.save_results(solution, tmp_path)
    assert vk.load_solution(tmp_path).energy == solution.energy
    with pytest.warns(vk.PlateWarning, match="from an earlier run: report.html"):
        vk.save_results(solution, tmp_path, figures=False)


def test_wrong_checkpoints_are_refused(data, tmp_path):
    original = data / "format_1" / "solution.h5"
    (tmp_path / "cut.h5").write_bytes(original.read_bytes()[:20000])
    with h5py.File(shutil.copy(original, tmp_path / "later.h5"), "r+") as file:
        file["vk_firedrake"].attrs["format_version"] = 99
    for name, message in (("cut.h5", "damaged"), ("later.h5", "version 99"), ("none.h5", "no checkpoint")):
        with pytest.raises(vk.InputError, match=message):
            vk.load_solution(tmp_path / name)


def test_paraview_reads_the_fields(solution, tmp_path):
    vk.save_results(solution, tmp_path, figures=False)
    (piece,) = tmp_path.rglob("*.vtu")
    assert piece.relative_to(tmp_path).as_posix() in (tmp_path / "solution.pvd").read_text()
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(piece))
    reader.Update()
    data = reader.GetOutput().GetPointData()
    fields = {data.GetArrayName(i): vtk_to_numpy(data.GetArray(i)) for i in range(data.GetNumberOfArrays())}
    assert {
        "stress_function",
        "upper_obstacle",
        "upper_gap",
        "bending_moment",
        "membrane_force",
    } <= fields.keys()
    assert fields["gap"] == pytest.approx(fields["displacement"] - fields["obstacle"], abs=1e-15)
    assert (fields["contact_set"].min(), fields["contact_set"].max()) == pytest.approx((-1, 1))
    assert fields["contact_force"].max() == pytest.approx(solution.multiplier.dat.data_ro.max())
    assert fields["von_mises_stress"].max() == pytest.approx(solution.stresses.peaks["von_mises_stress"].value)
    assert fields["error_indicator"].max() == pytest.approx(solution.error_indicator.dat.data_ro.max())


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failure_while_writing_leaves_earlier_results(failure, solution, tmp_path, monkeypatch):
    vk.save_results(solution, tmp_path, figures=False)
    before = contents(tmp_path)

    def fail(*_):
        raise failure

    monkeypatch.setattr(results, "as_json", fail)
    with pytest.raises(type(failure)):
        vk.save_results(vk.solve(vk.example("example1"), 2), tmp_path, figures=False)
    assert contents(tmp_path) == before


def test_a_nearly_full_disk_is_refused_before_writing(solution, tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(OSError, match="MB are free"):
        vk.save_results(solution, tmp_path)
    assert not list(tmp_path.iterdir())


def test_ctrl_c_waits_until_all_files_are_in_place(solution, tmp_path, monkeypatch):
    replace = Path.replace
    monkeypatch.setattr(Path, "replace", lambda *paths: os.kill(os.getpid(), signal.SIGINT) or replace(*paths))
    with pytest.raises(KeyboardInterrupt), files.staged(tmp_path, solution.mesh.comm) as stage:
        for name in "abc":
            (stage / name).write_text(name)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b", "c"]


def test_text_stays_text():
    assert as_csv([{"name": "=1+1", "value": -2.5}]) == "name,value\n'=1+1,-2.5\n"
    assert r"\caption{50\% of a\_b \& \$\textbackslash{}x\$}" in as_latex([{"level": 1}], r"50% of a_b & $\x$")


def test_plots_take_and_return_axes(solution):
    study = vk.converge(vk.example("example1"), 3)
    adaptation, path = (
        vk.adapt(vk.example("lshape"), max_dofs=100),
        vk.sweep(problem(), "load", 1, 2, levels=2),
    )
    for plot, result in [
        *(
            (plot, solution)
            for plot in (
                vk.plot_solution,
                vk.plot_contact,
                vk.plot_mesh,
                vk.plot_stress,
                vk.plot_deflection,
                vk.plot_section,
                vk.plot_contact_force,
            )
        ),
        (vk.plot_convergence, study),
        (vk.plot_history, adaptation),
        (vk.plot_path, path),
    ]:
        axes = plt.figure().add_subplot(projection="3d" if plot is vk.plot_solution else None)
        assert plot(result, axes) is axes
        assert axes.has_data() and plot(result).has_data()
    marked = vk.plot_contact(solution).collections[1].get_offsets()
    assert len(marked) == solution.contact_vertices
    plt.close("all")


def test_a_notebook_shows_a_table(solution):
    assert f"<th>energy</th><td>{solution.energy:.6g}</td>" in solution._repr_html_()


def test_points_may_have_units_if_the_problem_has(solution):
    unit = pint.UnitRegistry()
    metric = vk.solve(
        vk.ObstacleProblem(
            vk.domain("square", "1m"), load="1Pa", thickness="1cm", youngs_modulus="1GPa", poisson_ratio=0
        ),
        2,
    )
    expected = metric.at([(0.05, 0)])["displacement"]
    for points in ([("50mm", 0)], [(50 * unit.mm, 0 * unit.mm)], [[50, 0]] * unit.mm, (0.05, 0)):
        assert metric.at(points)["displacement"] == expected
    assert vk.summary(metric, [("5cm", 0)])["probes"][0]["x"] == 0.05
    with pytest.raises(vk.InputError, match="problem has none"):
        solution.at([("50mm", 0)])
