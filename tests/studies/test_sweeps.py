import pytest

from vk_firedrake import InputError, NotConvergedError, ObstacleProblem, example, solve, sweep
from vk_firedrake.discrete.terms import bending


def test_each_step_equals_a_solve_and_the_plate_is_assembled_once(monkeypatch):
    assembled = []
    assemble = bending.assemble_matrix
    monkeypatch.setattr(bending, "assemble_matrix", lambda form: assembled.append(form) or assemble(form))
    path = sweep(ObstacleProblem("square", -0.5, 100, point_loads=[(0.1, 0, 5)]), "load", -20, 5, levels=4)
    assert len(assembled) == 4
    assert [row["scale"] for row in path.rows] == [-4, -8, -12, -16, -20]
    assert path.stability_loss is None

    def at(scale):
        return solve(ObstacleProblem("square", -0.5, 100 * scale, point_loads=[(0.1, 0, 5 * scale)]), 4)

    assert path.rows[1]["energy"] == pytest.approx(at(-8).energy, rel=1e-9)
    assert path.solution.contact_force == pytest.approx(at(-20).contact_force, rel=1e-7)
    assert path.solution.total_load == pytest.approx(-2100)
    assert [at(factor * path.first_touch).contact_vertices for factor in (0.9999, 1.0001)] == [0, 1]


def test_the_loss_of_stability_is_located():
    """An independent implementation has the symmetric state stable at scale 9 and a saddle at 10."""
    path = sweep(example("example1", coupling="paper"), "obstacle", 12, 6, levels=4)
    assert path.first_touch == 0
    assert path.rows[1]["energy"] == pytest.approx(3069.3321, abs=1e-4)
    assert 8 < path.stability_loss < 10
    assert all(row["stability_margin"] > 0 for row in path.rows)
    assert sweep(example("example1", coupling="paper"), "obstacle", 10, 7, levels=4).stability_loss == pytest.approx(
        path.stability_loss, rel=0.005
    )


@pytest.mark.slow
def test_a_failed_solve_is_no_loss_of_stability():
    problem, crippled = ObstacleProblem("square", load=-3000, in_plane="held"), {"ksp_type": "preonly", "pc_type": "lu"}
    path = sweep(problem, "load", 2, 4, levels=3, solver_parameters=crippled)
    assert path.stability_loss is None
    assert path.solution.energy == pytest.approx(solve(problem.scaled("load", 2), 3).energy, rel=1e-9)


def test_a_failure_keeps_the_steps_before_it():
    with pytest.raises(NotConvergedError) as caught:
        sweep(
            ObstacleProblem("square", -0.01, -1),
            "load",
            200,
            50,
            levels=4,
            solver_parameters={"snes_max_it": 3},
        )
    assert caught.value.partial[0]["scale"] == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("load", 2), "no load"),
        (("obstacle", -1), "positive"),
        (("obstacle", 2, 0), "steps"),
        (("lode", 2), "'load'"),
    ],
)
def test_bad_sweeps_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        sweep(example("example1"), *arguments)


def test_a_path_without_jumps_comes_back_along_itself():
    problem = ObstacleProblem("square", -0.5, -2000)
    path = sweep(problem, "load", through=[1, -1], steps=2, levels=3, probes=[(0.1, 0.2)])
    assert [row["load"] for row in path.rows] == [-1000, -2000, 0, 2000]
    assert (path.jumps, path.stability_loss, path.rows[2]["deflection"]) == ([], None, 0)
    there, back = (sweep(problem, "load", through=ends, steps=2, levels=3).rows[-1] for ends in ([0.5], [1, 0.5]))
    assert back["energy"] == pytest.approx(there["energy"], rel=1e-9)
    assert [solution.energy for solution in path.solutions] == [row["energy"] for row in path.rows]
    assert path.solutions[1].at([(0.1, 0.2)])["displacement"][0] == path.rows[1]["probe_1_displacement"]
    assert [row["scale"] for row in path.trace[:2]] == pytest.approx([0, path.first_touch], rel=1e-4)
    assert "<th>contact_force</th>" in path._repr_html_()


def test_a_stopped_sweep_goes_on_where_it_was(tmp_path):
    problem = ObstacleProblem("square", -0.5, -2000)
    settings = {"steps": 4, "levels": 3, "keep_in": tmp_path}
    whole = sweep(problem, "load", **settings)
    kept = tmp_path / "unfinished-steps" / "rank-0"
    content = kept.read_bytes()
    for part in (0.1, 0.6, 1):
        kept.write_bytes(content[: int(part * len(content))])
        resumed = sweep(problem, "load", resume=True, **settings)
        assert resumed.first_touch == pytest.approx(whole.first_touch, rel=1e-4)
        assert [each.energy for each in resumed.solutions] == pytest.approx(
            [row["energy"] for row in whole.rows], rel=1e-9
        )
        assert len(resumed.trace) == len(whole.trace)
    with pytest.raises(InputError, match="had other settings"):
        sweep(problem.scaled("obstacle", 2), "load", resume=True, **settings)
    with pytest.raises(InputError, match="no unfinished sweep"):
        sweep(problem, "load", resume=True, keep_in=tmp_path / "other")
