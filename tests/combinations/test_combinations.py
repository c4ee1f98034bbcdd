"""Any well-posed plate works through any command, and the result does not depend on how it was asked for."""

import itertools
import json

import numpy as np
import pytest
from mpi4py import MPI

import vk_firedrake as vk
from vk_firedrake.cli.main import main
from vk_firedrake.model.settings import PROBLEM_SETTINGS, SCALES

from .plates import PROBE, Frame, Plate

pytestmark = pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")

SEEDS, QUICK = range(300), (0, 1, 2, 3)
ON_TWO_RANKS = SEEDS[-20:]
STEPS, MAX_DOFS = 3, 900


def problem_of(plate, comm=MPI.COMM_WORLD):
    return vk.ObstacleProblem(vk.domain(plate.domain, plate.size, comm=comm), terms=plate.terms, **plate.settings)


def from_python(plate, command):
    problem, options = problem_of(plate), {"solver": plate.solver}
    if command == "sweep":
        return vk.sweep(problem, plate.scale, steps=STEPS, levels=plate.levels, **options)
    if command == "respond":
        return vk.respond(problem, plate.drive, listen=plate.listen, levels=plate.levels, **options)
    if command == "transient":
        return vk.transient(problem, **plate.motion, levels=plate.levels)
    if command == "converge":
        return vk.converge(problem, plate.levels, **options)
    if command == "adapt":
        return vk.adapt(problem, levels=plate.levels - 1, max_dofs=MAX_DOFS, **plate.adaptive, **options)
    return vk.solve(problem, plate.levels, **options)


def flags_of(plate, command):
    flags = [f"--domain={plate.domain}", f"--size={plate.size}", f"--solver={plate.solver}", "--no-figures", "--quiet"]
    flags += [f"--probe={plate.point(*PROBE)}", f"--levels={plate.levels - (command == 'adapt')}"]
    for name, value in plate.settings.items():
        flag = f"--{PROBLEM_SETTINGS[name].name}"
        flags += [flag] if value is True else [f"{flag}={item}" for item in np.atleast_1d(value)]
    own = {"sweep": [f"--scale={plate.scale}", f"--steps={STEPS}"], "adapt": [f"--max-dofs={MAX_DOFS}"]}
    own["adapt"] += [f"--marked-fraction={plate.adaptive['marked_fraction']}"]
    own["adapt"] += ["--keep-solutions"] * plate.adaptive["keep_solutions"]
    if command == "transient":
        flags.remove(f"--solver={plate.solver}")
        own["transient"] = [f"--{name.replace('_', '-')}={value}" for name, value in plate.motion.items()]
    own["respond"] = [f"--drive={plate.drive}"] if command == "respond" and plate.drive else []
    flags += [f"--listen={plate.listen}"] if command == "respond" and plate.listen else []
    return [command, *flags, *own.get(command, [])]


def stored_summary(plate, command, directory):
    """Run a command, from Python if the plate has terms, which no flag can give."""
    if plate.terms:
        vk.save_results(from_python(plate, command), directory, figures=False)
    else:
        assert main([*flags_of(plate, command), f"--output={directory}"]) == 0
    MPI.COMM_WORLD.barrier()
    return json.loads((directory / "summary.json").read_text())


def assert_forces_balance(summary):
    forces = [summary[name] for name in ("total_load", "edge_reaction", "contact_force")]
    forces.append(-summary["upper_contact_force"])
    assert summary["residuals"]["balance"] < 1e-5
    reactions = [each["force"] for each in summary["reactions"].values()]
    assert sum(reactions) == pytest.approx(summary["edge_reaction"], abs=1e-9 * np.abs(reactions).max())
    # The total load of a plate on springs is itself zero.
    if not summary["inputs"]["terms"]:
        assert abs(sum(forces)) <= 1e-5 * np.abs(forces).max()


def assert_energy_balances(directory):
    """The scheme may take energy, but creates hardly any. The last state can be read back."""
    rows = np.genfromtxt(directory / "motion.csv", delimiter=",", names=True)
    size = rows["kinetic_energy"].max() + np.ptp(rows["strain_energy"]) + np.ptp(rows["work"])
    assert rows["energy_lost"].min() >= -0.05 * size
    assert vk.load_solution(directory).displacement_min == pytest.approx(rows["displacement_min"][-1], rel=1e-9)


def assert_reads_back_equal(summary, directory):
    loaded = vk.summary(vk.load_solution(directory))
    for name in loaded.keys() - {"probes", "errors", "peaks", "layers"}:
        expected = summary[name]
        assert loaded[name] == (pytest.approx(expected, rel=1e-9) if isinstance(expected, float) else expected), name
    count = len(summary["inputs"]["counter_electrodes"])
    assert len(loaded["capacitances"]) == len(loaded["errors"].get("capacitances", ())) >= count
    assert loaded["errors"].items() <= summary["errors"].items()
    for ours, theirs in zip(*([each["peaks"], *each["layers"]] for each in (loaded, summary)), strict=True):
        for name, peak in theirs.items():
            assert ours[name]["value"] == pytest.approx(peak["value"], rel=1e-9)
            assert ours[name]["singular"] == peak["singular"]


def assert_same(summary, other, length=1, tolerance=1e-4):
    """Compare two summaries, the second with this unit of length. Both have forces in newtons."""
    deflection = max(summary["displacement_max"], -summary["displacement_min"])
    force = max(abs(summary[name]) for name in ("total_load", "edge_reaction", "contact_force"))
    assert other["energy"] * length == pytest.approx(summary["energy"], rel=tolerance, abs=0)
    for name in ("contact_force", "upper_contact_force"):
        assert other[name] == pytest.approx(summary[name], abs=10 * tolerance * force), name
    # A plate that balances on a vertex or a line has no one tilt.
    if not any("its tilt" in note for note in summary["notes"]):
        for name in ("capacitances", "sensitivity", "coupling_coefficient"):
            expected = summary.get(name)
            assert other.get(name) == (expected and pytest.approx(expected, rel=10 * tolerance, abs=0)), name
        if "resonances" in summary:
            assert other["resonances"][:1] == pytest.approx(summary["resonances"][:1], rel=10 * tolerance)
        for name in ("displacement_min", "displacement_max"):
            assert other[name] * length == pytest.approx(summary[name], abs=tolerance * deflection), name


def summary_from_python(plate, command):
    result = from_python(plate, command)
    if command == "converge":
        return vk.summary(result.solutions[-1])
    own = {"resonances": result.resonances} if command == "respond" else {}
    return vk.summary(result if command == "solve" else result.solution) | own


def assert_variants_are_solves(plate, summary):
    def compute(comm, levels):
        return vk.solve(problem_of(plate, comm), levels, solver=plate.solver)

    rows = vk.vary(compute, {"levels": [plate.levels, plate.levels + 1]}).rows
    assert [row["error"] for row in rows] == ["", ""]
    assert rows[0]["energy"] == pytest.approx(summary["energy"], rel=1e-6, abs=0)


def check(seed, directory):
    plate = Plate(seed)
    command = "solve" if plate.command == "vary" else plate.command
    summary = stored_summary(plate, command, directory)
    assert summary["converged"]
    if command == "transient":
        assert_energy_balances(directory)
    else:
        assert summary["stable"]
        assert_forces_balance(summary)
        assert_reads_back_equal(summary, directory)
    if plate.command == "vary":
        assert_variants_are_solves(plate, summary)
    if command == "sweep" and not summary["jumps"]:
        assert_same(summary, summary_from_python(plate, "solve"))

    # Electrostatics takes bare numbers as SI, and the dimensionless plate has no units to change.
    system = "SI" if not plate.is_physical else "small" if plate.is_electric or seed % 3 == 0 else "bare millimetres"
    # A mesh that follows curves is made anew, and is no mirror image of the other frame's.
    frame = Frame(system, mirrored=(seed % 2 == 1 or not plate.is_physical) and not plate.has_curves)
    # Local refinement breaks ties between equal edges by rounding. So adaptive meshes, and those around point
    # supports, differ from frame to frame, and their results agree only as well as two meshes do.
    tolerance = 2e-2 if plate.carrier in ("support", "rest") else 1e-4
    if command == "transient":
        # Rounding may change a choice of step, after which the two runs agree only as well as their bars say.
        other = from_python(Plate(seed, frame), command)
        for name in ("displacement_min", "displacement_max"):
            bar = (summary["errors"][name] or 0) * ("time_step" not in plate.motion)
            size = max(summary["displacement_max"], -summary["displacement_min"])
            assert other.results[name] * frame.length == pytest.approx(summary[name], abs=bar + 10 * tolerance * size)
        return
    if command == "adapt":
        command, summary = "solve", summary_from_python(plate, "solve")
    assert_same(summary, summary_from_python(Plate(seed, frame), command), frame.length, tolerance)


def check_buckling(seed):
    """A sweep loses its stability where ``buckle`` says, and the factor depends on neither units nor a mirror."""
    plate = Plate(seed)
    try:
        found = vk.buckle(problem_of(plate), plate.scale, levels=plate.levels)
    except vk.InputError as error:
        assert "stays stable" in str(error) or "does not buckle" in str(error)
        assert from_python(plate, "sweep").stability_loss is None
        return
    (scale,) = found.critical_scales
    if any("may belong to the mesh" in note for note in found.solution.notes):
        # Whether a path notices the small snap of one vertex onto an obstacle depends on its steps.
        assert found.errors["critical_scales"][0] > scale / 2
        return
    if not any(
        "not quite flat" in note or "press the plate" in note or "close to" in note for note in found.solution.notes
    ):
        path = vk.sweep(problem_of(plate), plate.scale, 1.003 * scale, steps=1, levels=plate.levels)
        assert path.stability_loss == pytest.approx(scale, rel=2e-3)
    other = Plate(seed, Frame("small" if plate.is_physical else "SI", mirrored=not plate.has_curves))
    again = vk.buckle(problem_of(other), plate.scale, levels=plate.levels)
    assert again.critical_scales[0] == pytest.approx(scale, rel=2e-2 if plate.carrier in ("support", "rest") else 2e-3)


def test_the_draws_use_every_setting():
    plates = [Plate(seed) for seed in SEEDS]
    assert {name for plate in plates for name in plate.settings} == set(PROBLEM_SETTINGS)
    assert any("permittivity" in layer for plate in plates for layer in plate.settings.get("layers", ()))
    assert {plate.drive for plate in plates if plate.command == "respond"} == {None, "pressure", "acceleration"}
    assert len({plate.scale for plate in plates if plate.command == "transient"}) >= 4
    assert {plate.scale for plate in plates if plate.command == "sweep"} == set(SCALES)


@pytest.mark.parametrize(
    "seed", [seed if seed in QUICK else pytest.param(seed, marks=pytest.mark.exhaustive) for seed in SEEDS[:-20]]
)
def test_a_random_plate(seed, tmp_path):
    check(seed, tmp_path)


@pytest.mark.exhaustive
@pytest.mark.parametrize("scale", [scale for scale in SCALES if scale not in ("load", "obstacle")])
def test_a_random_plate_buckles(scale):
    plates = ((seed, Plate(seed)) for seed in itertools.count())
    check_buckling(
        next(seed for seed, plate in plates if (plate.scale, plate.carrier, plate.solver) == (scale, "edges", "auto"))
    )


@pytest.mark.slow
@pytest.mark.parallel(2)
@pytest.mark.parametrize(
    "seed", [ON_TWO_RANKS[0], *(pytest.param(seed, marks=pytest.mark.exhaustive) for seed in ON_TWO_RANKS[1:])]
)
def test_a_random_plate_on_two_ranks(seed, tmp_path):
    check(seed, MPI.COMM_WORLD.bcast(tmp_path))
