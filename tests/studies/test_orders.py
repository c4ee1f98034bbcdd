"""Errors in each mesh's own norm, manufactured solutions, and the tables that a paper prints."""

import csv
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest

import vk_firedrake as vk
from vk_firedrake.cli.main import main
from vk_firedrake.inputs.fields import as_field
from vk_firedrake.inputs.symbolic import as_expression

U, V = "x^2*y^2*(1 - x)^2*(1 - y)^2", "sin(pi*x)^2*sin(pi*y)^2"
# The same on a square about the origin, and large enough for the coupling to matter.
PAIR = {"exact": "300*(0.25 - x^2)^2*(0.25 - y^2)^2", "exact_stress_function": "0.5*cos(pi*x)^2*cos(pi*y)^2"}
# The errors of u on levels 2 to 6 against level 8, from an independent evaluation.
OWN_ERRORS = {
    "example1": (19.0894, 12.1472, 6.6920, 3.0645, 1.4716),
    "example2": (18.3260, 10.9320, 5.3279, 2.5500, 1.2367),
    "lshape": (37.5628, 22.2180, 11.1407, 5.8266, 3.1395),
}


def column(rows, name):
    return [row[name] for row in rows]


@pytest.mark.exhaustive
@pytest.mark.parametrize("case", OWN_ERRORS)
def test_the_papers_examples_in_their_own_norms(case):
    rows = vk.converge(vk.example(case), 8, stability=False).rows[1:6]
    print(column(rows, "own_energy_u"), column(rows, "own_energy_u_order"))
    assert column(rows, "own_energy_u") == pytest.approx(OWN_ERRORS[case], rel=1e-3)


def test_the_own_norm_hardly_depends_on_the_reference():
    rows = vk.converge(vk.example("example1"), 6, stability=False).rows[1:3]
    assert column(rows, "own_energy_u") == pytest.approx(OWN_ERRORS["example1"][:2], rel=0.01)


def test_the_manufactured_pair():
    problem = vk.ObstacleProblem(fd.UnitSquareMesh(2, 2, diagonal="crossed"))
    rows = vk.converge(problem, 5, exact=U, exact_stress_function=V, manufacture=True).rows[2:]
    print(column(rows, "h2_u"), column(rows, "h2_v"))
    assert column(rows, "h2_u") == pytest.approx([0.013551, 0.0064081, 0.0031153], rel=1e-3)
    assert column(rows, "h2_v") == pytest.approx([3.0025, 1.4759, 0.73047], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "degree", "levels"),
    [
        ("square", 2, 7),
        *(
            pytest.param(*each, marks=pytest.mark.exhaustive)
            for each in [("square", 3, 7), ("disc", 2, 6), ("disc", 3, 5)]
        ),
    ],
)
def test_the_orders_need_no_exact_solution(shape, degree, levels):
    pair = (
        PAIR if shape == "square" else {"exact": "9*(0.25 - r^2)^2*exp(x)", "exact_stress_function": "5*(0.25 - r^2)^2"}
    )
    problem = vk.ObstacleProblem(shape, degree=degree)
    known = vk.converge(problem, levels, **pair, manufacture=True, stability=False)
    derived = known.solution.discretisation.problem
    unknown = vk.converge(
        vk.ObstacleProblem(shape, load=derived.load, source=derived.source, degree=degree), levels, stability=False
    )
    compared = [index for index in range(1, levels - 2) if known.rows[index - 1]["dofs"] >= 400]
    assert compared
    for index in compared:
        for name in (f"{norm}_{field}_order" for norm in ("own_energy", "h1", "l2") for field in "uv"):
            print(index + 1, name, known.rows[index][name], unknown.rows[index][name])
            assert unknown.rows[index][name] == pytest.approx(known.rows[index][name], abs=0.1)
    assert known.rows[-1]["own_energy_u_order"] == pytest.approx(degree - 1, abs=0.1)


def test_a_manufactured_load_balances_the_users_terms():
    mesh = vk.domain("square")
    x, y = fd.SpatialCoordinate(mesh)
    u = fd.cos(fd.pi * x) ** 2 * fd.cos(fd.pi * y) ** 2
    terms = [lambda w: 2e4 / 4 * w**4 * fd.dx, lambda w: 50 / 2 * fd.inner(fd.grad(w), fd.grad(w)) * fd.dx]
    problem = vk.ObstacleProblem(mesh, theory="linear", degree=3, terms=terms)
    derived = vk.converge(problem, 4, exact=u, manufacture=True, stability=False).rows[-1]
    load = fd.div(fd.grad(fd.div(fd.grad(u)))) + 2e4 * u**3 - 50 * fd.div(fd.grad(u))
    by_hand = vk.converge(replace(problem, load=load), 4, exact=u, stability=False).rows[-1]
    assert derived["own_energy_u_order"] == pytest.approx(2, abs=0.1)
    for name in ("own_energy_u", "l2_u"):
        assert derived[name] == pytest.approx(by_hand[name], rel=1e-3)


def test_a_manufactured_pair_may_have_a_term_on_an_edge():
    mesh = vk.domain("square")
    spring = [lambda w: 40 * fd.dot(fd.grad(w), fd.FacetNormal(mesh)) ** 2 * fd.ds("left")]
    hinged = vk.ObstacleProblem(mesh, edges="simply-supported", terms=spring)
    pair = PAIR | {"exact": "cos(pi*x)*cos(pi*y)"}
    last = vk.converge(hinged, 5, **pair, manufacture=True, stability=False).rows[-1]
    assert last["own_energy_u_order"] == pytest.approx(1, abs=0.1)


def test_a_physical_plate_has_the_errors_of_its_dimensionless_twin():
    plain = vk.converge(vk.ObstacleProblem("square"), 4, **PAIR, manufacture=True)
    height, rigidity = 1e-3 / np.sqrt(12 * 0.91), 70e9 * 1e-9 / 12 / 0.91
    pair = {
        "exact": f"{300 * height}m*(0.25 - (x/2m)^2)^2*(0.25 - (y/2m)^2)^2",
        "exact_stress_function": f"{0.5 * rigidity}J*cos(pi*x/2m)^2*cos(pi*y/2m)^2",
    }
    plate = vk.ObstacleProblem(vk.domain("square", "2m"), thickness="1mm", youngs_modulus="70GPa", poisson_ratio=0.3)
    row, twin = vk.converge(plate, 4, **pair, manufacture=True).rows[-1], plain.rows[-1]
    assert row["own_energy_u"] == pytest.approx(twin["own_energy_u"] * height / 2, rel=1e-6)
    assert row["own_energy_v"] == pytest.approx(twin["own_energy_v"] * rigidity / 2, rel=1e-6)
    assert row["effectivity"] == pytest.approx(twin["effectivity"], rel=1e-6)


def test_a_source_alone_buckles_a_flat_plate():
    # The stress function g (a² - r²)² / 64 compresses the middle of a disc.
    weak = vk.solve(vk.ObstacleProblem(vk.domain("disc", 2), source=64, degree=3), 2)
    assert weak.stress_function.dat.data_ro.max() == pytest.approx(1, rel=0.01) and weak.deflection == 0
    strong = vk.solve(vk.ObstacleProblem(vk.domain("disc", 2), source=6400, degree=3), 2)
    assert strong.stable and abs(strong.deflection) > 1


@pytest.mark.parametrize(
    "text",
    [
        "-x^3 + 2/(1 + r^2) + mod(theta - pi/2, 2*pi)",
        "if(0.1 < x <= 0.3 or not y > 0, sin(x), r^3)",
        "x if x > 0 and y != 1 else max(y, 0, x*y)",
        "hypot(x, y)*cos(2*theta) + log10(2 + x) - abs(y)^1.5",
    ],
)
def test_a_formula_means_the_same_in_ufl(text):
    mesh, points = fd.UnitSquareMesh(1, 1), np.random.default_rng(0).uniform(-0.5, 0.5, (50, 2))
    field = as_field("data", text, mesh.comm)
    expression = as_expression(field, text, fd.SpatialCoordinate(mesh))
    assert as_field("data", expression, mesh.comm)(points) == pytest.approx(field(points))


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        ({}, {"exact": None}, "manufacture needs exact"),
        ({"load": 1}, {}, "leave out the load"),
        ({"foundation": 1}, {}, "leave out the foundation"),
        ({"in_plane": "held"}, {}, "edges that slide"),
        ({"obstacle": "0.5 - 9*r^2"}, {"exact": "(0.25 - r^2)^2"}, "passes through the obstacle"),
        ({"theory": "linear"}, {"exact_stress_function": 0}, "without a stress function"),
        ({}, {"exact": lambda x, y: np.sin(x)}, "not NumPy's"),
        ({}, {"exact": "floor(x)"}, "UFL has no 'floor'"),
    ],
)
def test_what_cannot_be_manufactured_is_refused(settings, arguments, message):
    with pytest.raises(vk.InputError, match=message):
        vk.converge(vk.ObstacleProblem("square", **settings), 2, **{"exact": U, "manufacture": True} | arguments)


@pytest.mark.parametrize(
    "settings", [{"theory": "linear"}, {"in_plane": "held"}, {"membrane": "displacement"}, {"bow": "x^2"}]
)
def test_a_source_needs_a_stress_function_and_edges_that_slide(settings):
    with pytest.raises(vk.InputError, match="source"):
        vk.ObstacleProblem("square", source=1, **settings)


def test_a_small_patch_of_source_is_followed():
    patch = "2000*((x - 0.13)^2 + (y - 0.07)^2 < 0.02^2)"
    solution = vk.solve(vk.ObstacleProblem("square", source=patch, degree=3), 2)
    # Half the force times the deflection, of which the centre's is 0.0056 times the force.
    assert 0.7 < solution.energy / (0.0056 * (2000 * np.pi * 0.02**2) ** 2 / 2) < 1


def test_a_radial_solution_needs_no_derivatives_at_the_centre():
    rows = vk.converge(vk.ObstacleProblem("disc", theory="linear"), 4, exact="cos(pi*r)^2", manufacture=True).rows
    assert rows[-1]["own_energy_u_order"] == pytest.approx(1, abs=0.1)


@pytest.mark.exhaustive
def test_the_estimator_has_the_order_of_the_stress_functions_error_at_degree_4():
    problem = vk.ObstacleProblem(vk.domain("disc", 2), source=64, degree=4)
    rows = vk.converge(problem, 3, exact=0, exact_stress_function="(1 - r^2)^2").rows
    print(column(rows, "effectivity"))
    assert rows[-1]["effectivity"] == pytest.approx(rows[-2]["effectivity"], rel=0.1)


@pytest.mark.exhaustive
def test_grisvards_singular_solution():
    low, high, angle, corner = "(0.5444837367 - 1)", "(0.5444837367 + 1)", "mod(theta - pi/2, 2*pi)", "(3*pi/2)"

    def sines(at):
        return f"(sin({low}*{at})/{low} - sin({high}*{at})/{high})"

    def cosines(at):
        return f"(cos({low}*{at}) - cos({high}*{at}))"

    exact = f"(x^2 - 1)^2*(y^2 - 1)^2*r^{high}*({sines(corner)}*{cosines(angle)} - {sines(angle)}*{cosines(corner)})"
    problem = vk.ObstacleProblem(vk.domain("lshape", 2), degree=3)
    last = vk.converge(problem, 5, exact=exact, exact_stress_function=exact, manufacture=True).rows[-1]
    print(last)
    # That is what a quadrature of degree 90 gives.
    assert last["h2_u"] == pytest.approx(0.4684, rel=0.01)
    assert 0.5445 < last["own_energy_u_order"] < 0.75


def test_a_case_file_cannot_manufacture_for_a_plain_solve(tmp_path, capsys):
    (tmp_path / "case.toml").write_text(f'exact = "{U}"\nmanufacture = true')
    assert main(["solve", str(tmp_path / "case.toml")]) == 2 and "but not in solve" in capsys.readouterr().err


def test_forgetting_to_manufacture_is_noticed(capsys):
    assert main(["converge", "--exact", PAIR["exact"]]) == 2 and "add --manufacture" in capsys.readouterr().err
    with pytest.warns(vk.PlateWarning, match="has stopped falling"):
        vk.converge(vk.ObstacleProblem("square", theory="linear"), 5, exact=PAIR["exact"])


def test_a_kept_mesh_that_is_too_coarse_for_the_modes_loses_nothing_else(tmp_path):
    study = vk.adapt(vk.ObstacleProblem("square", load=100, modes=6), max_dofs=300, keep_solutions=True)
    with pytest.warns(vk.PlateWarning, match="is not written.*too few for 6 modes"):
        assert f"solution-{len(study.rows):02d}.h5" in vk.save_results(study, tmp_path, figures=False)


@pytest.mark.parametrize("exact", ["cos(pi*x)*cos(pi*y)", "1 + cos(pi*x)^2*cos(pi*y)^2"])
def test_an_exact_solution_that_misses_the_edges_is_noticed(exact):
    with pytest.warns(vk.PlateWarning, match="exact solution has stopped falling"):
        vk.converge(vk.ObstacleProblem("square", theory="linear"), 4, exact=exact, manufacture=True)


def test_adapt_measures_and_keeps_each_mesh(tmp_path):
    study = vk.adapt(
        vk.ObstacleProblem("square"), levels=3, max_dofs=2000, keep_solutions=True, **PAIR, manufacture=True
    )
    assert [each.dofs for each in study.solutions] == column(study.rows, "dofs")
    dofs, errors, ratios = (column(study.rows[2:], name) for name in ("dofs", "own_energy_u", "effectivity"))
    assert np.polyfit(np.log(dofs), np.log(errors), 1)[0] == pytest.approx(-0.5, abs=0.1)
    assert max(ratios) < 1.3 * min(ratios)
    vk.save_results(study, tmp_path, figures=False)
    assert vk.load_solution(tmp_path / "solution-02.h5").energy == study.rows[1]["energy"]
    assert "Errors against the exact solution" in (tmp_path / "history.tex").read_text()


def test_adapt_measures_its_coarser_meshes_against_the_last():
    rows = vk.adapt(vk.example("example1"), levels=3, max_dofs=3000).rows
    assert rows[0]["own_energy_u"] == pytest.approx(OWN_ERRORS["example1"][1], rel=0.02)
    assert rows[-1]["own_energy_u"] is None


def test_the_marked_fraction_sets_the_stride():
    problem = vk.ObstacleProblem("square", load=100)
    few, whole = (vk.adapt(problem, levels=3, max_dofs=114, marked_fraction=each).rows[1]["dofs"] for each in (0.2, 1))
    assert few < 0.75 * whole
    for arguments in ({"marked_fraction": 50, "max_dofs": 9}, {"marked_fraction": 0.3, "accuracy": 0.1}):
        with pytest.raises(vk.InputError, match="marked fraction"):
            vk.adapt(problem, **arguments)


def test_each_table_says_what_it_measures_and_the_own_norm_comes_first(tmp_path, capsys):
    assert main(["converge", "example1", "--levels", "4", "--no-figures", "--output", str(tmp_path)]) == 0
    for text in (" ".join(capsys.readouterr().out.split()), (tmp_path / "convergence.tex").read_text()):
        assert 0 < text.index("against level 4, in each mesh's own energy norm") < text.index("as the paper measures")


def test_a_study_of_the_penalty_shows_its_orders_and_its_couplings(tmp_path, capsys):
    # This stress function is too large for the paper's coupling at the smaller penalty only.
    flags = ["--exact", PAIR["exact"], "--exact-stress-function", "cos(pi*x)^2*cos(pi*y)^2", "--manufacture"]
    flags += ["--levels", "5", "--vary", "penalty=5,40", "--no-figures", "--output", str(tmp_path)]
    assert main(["converge", *flags]) == 0
    assert "did not all choose alike" in capsys.readouterr().out
    variants, levels = (list(csv.DictReader((tmp_path / f"{name}.csv").open())) for name in ("variants", "convergence"))
    assert column(variants, "chosen_coupling") == ["conservative", "paper"] and "chosen_penalty" not in variants[0]
    assert [(row["penalty"], row["level"]) for row in levels] == [(p, str(k)) for p in ("5", "40") for k in range(1, 6)]
    assert column(variants, "own_energy_u_order") == column(levels[4::5], "own_energy_u_order")


def test_the_papers_solver_can_be_watched(capfd):
    solution = vk.solve(vk.example("example1"), 4, solver="active-set", solver_parameters={"active_set_monitor": None})
    lines = capfd.readouterr().out.splitlines()
    assert lines[-1].split()[:5] == [str(solution.steps[-1]), "Active", "set", "of", str(solution.contact_vertices)]
    assert lines[-1].endswith("0 joined, 0 left") and float(lines[-2].split("Newton increment")[1]) <= 1e-7


@pytest.mark.slow
@pytest.mark.parallel(2)
def test_two_ranks_measure_the_same_errors():
    def errors(comm):
        problem = vk.ObstacleProblem(vk.domain("square", comm=comm))
        known = vk.converge(problem, 4, **PAIR, manufacture=True).rows[-1]
        adaptive = vk.adapt(vk.ObstacleProblem(vk.domain("square", comm=comm), load=100), levels=3, max_dofs=1500).rows[
            0
        ]
        return [row[name] for row in (known, adaptive) for name in ("own_energy_u", "own_energy_v", "effectivity")]

    assert errors(fd.COMM_WORLD) == pytest.approx(errors(fd.COMM_SELF), rel=1e-2)
