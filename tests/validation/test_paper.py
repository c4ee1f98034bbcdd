"""The paper's tables, and energies from an independent implementation."""

import pytest

from vk_firedrake import converge, example, solve
from vk_firedrake.studies.convergence import ERRORS

DEPTHS = {"example1": 7, "example2": 7, "lshape": 6}


@pytest.fixture(scope="module", params=DEPTHS)
def study(request):
    return request.param, converge(example(request.param), DEPTHS[request.param], stability=False)


def test_errors_match_the_printed_table(study, reference):
    name, result = study
    printed = reference(f"paper_{name}")
    if name == "example1":
        # The one entry that an independent implementation does not reproduce either; the paper has 2.259801.
        printed[5]["energy_u"] = "2.259784"
    for ours, theirs in zip(result.rows, printed, strict=True):
        assert list(ours)[: len(theirs) + 2] == [*theirs, "dofs", "own_energy_u"]
        assert ours["h"] == pytest.approx(float(theirs["h"]), abs=6e-5)
        for error in ERRORS:
            assert ours[error] == pytest.approx(float(theirs[error]), abs=2e-6)
            assert (ours[f"{error}_eoc"] is None) == (theirs[f"{error}_eoc"] == "")
        for order in ("energy_u_eoc", "energy_v_eoc"):
            assert (ours[order] or 0) == pytest.approx(float(theirs[order] or 0), abs=1e-4)


def test_energies_and_contact_counts(study, reference):
    name, result = study
    rows = [row for row in reference("energies") if row["case"] == name]
    for solution, row in zip(result.solutions, rows, strict=True):
        assert solution.energy == pytest.approx(float(row["energy"]), abs=2e-6)
        assert solution.contact_vertices == int(row["contact_vertices"])


def test_solve_gives_the_finest_level_of_a_study(study):
    name, result = study
    alone, finest = solve(example(name), DEPTHS[name], stability=False), result.solutions[-1]
    assert alone.contact_vertices == finest.contact_vertices
    assert alone.displacement.dat.data_ro == pytest.approx(finest.displacement.dat.data_ro, abs=1e-8)
    assert alone.dofs == {"lshape": 12033}.get(name, 32513)
