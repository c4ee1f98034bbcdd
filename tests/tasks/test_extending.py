"""A new result is one declaration, and a new task needs nothing from the loop or the outputs."""

import csv
import json
from dataclasses import dataclass

import firedrake as fd
import numpy as np
import pytest

import vk_firedrake as vk
from vk_firedrake.analysis.quantities import QUANTITIES, Quantity, Role, declare, read
from vk_firedrake.analysis.state import PlateState
from vk_firedrake.model.problem import frozen_copy
from vk_firedrake.studies.result import Result
from vk_firedrake.studies.running import Method, concluded, run_task
from vk_firedrake.tasks.state.task import StateTask
from vk_firedrake.tasks.task import Answer, Task

# A clamped disc of radius 1 under the pressure q sweeps the volume π q / 192 D.
LOAD, VOLUME = 1e-3, np.pi * 1e-3 / 192


@pytest.fixture(autouse=True)
def forget_the_declarations():
    known = set(QUANTITIES)
    yield
    for column in QUANTITIES.keys() - known:
        del QUANTITIES[column]


def disc(comm=fd.COMM_WORLD, load=LOAD):
    return vk.ObstacleProblem(vk.domain("disc", 2, comm=comm), load=load, degree=2)


def volume_of(state):
    return fd.assemble(state.displacement * fd.dx)


def test_one_declaration_reaches_every_output(tmp_path):
    declare(Quantity("swept_volume", "swept volume", "volume", PlateState, volume_of, Role.HEADLINE))
    solution = vk.solve(disc(), accuracy=0.02)
    assert abs(solution.swept_volume - VOLUME) <= solution.errors["swept_volume"] <= 0.02 * VOLUME
    assert vk.summary(solution)["swept_volume"] == solution.swept_volume

    path = vk.sweep(disc(), "load", steps=2, levels=3)
    vk.save_results(path, tmp_path)
    row = list(csv.DictReader((tmp_path / "path.csv").read_text().splitlines()))[-1]
    assert abs(float(row["swept_volume"]) - VOLUME) <= float(row["swept_volume_error"])
    assert (tmp_path / "report.html").read_text().count("<th>swept volume</th>") == 2
    assert vk.load_solution(tmp_path).swept_volume == float(row["swept_volume"])

    (row,) = vk.vary(lambda comm, load: vk.solve(disc(comm, load), 3), {"load": [LOAD]}).rows
    assert abs(row["swept_volume"] - VOLUME) <= row["swept_volume_error"]
    found = vk.fit(disc(), "load", target={"swept_volume": 2 * VOLUME}, levels=3)
    assert abs(found.found["load"] - 2 * LOAD) <= found.errors["load"]


@dataclass
class Compliance:
    value: float


class ComplianceTask(Task):
    def run(self, plate, given, effort):
        answer = StateTask().run(plate, given, effort)
        readings = read(Compliance(volume_of(answer.solution) / LOAD)) if answer.solution else {}
        return Answer(answer.handover, answer.solution, readings=readings, is_about_solution=False)


@dataclass(frozen=True)
class ComplianceResult(Result):
    table_file = "compliance.csv"

    solution: vk.Solution
    rows: list


def test_a_new_task_gets_its_meshes_its_bars_and_its_files(tmp_path):
    declare(Quantity("compliance", "compliance", "none", Compliance, lambda found: found.value, Role.HEADLINE))

    def record(study, result):
        rows = [{"compliance": result.readings["compliance"].value}]
        return ComplianceResult(concluded(study, result), rows, readings=result.readings)

    result = run_task(ComplianceTask(), record, frozen_copy(disc()), Method(), 1, accuracy=0.01)
    assert "compliance.csv" in vk.save_results(result, tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert abs(summary["compliance"] - np.pi / 192) <= summary["errors"]["compliance"] <= 0.01 * np.pi / 192
    assert "<th>compliance</th>" in (tmp_path / "report.html").read_text()
    assert vk.vary(lambda comm, case: result, {"case": [1]}).rows[0]["compliance_error"] > 0
