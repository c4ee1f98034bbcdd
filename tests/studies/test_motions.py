"""Motion in time: its order, its limits, its balance of energy, what it refuses, and its files."""

import csv
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import vk_firedrake as vk
from vk_firedrake.cli.main import main
from vk_firedrake.tasks.journal import Journal

# The dimensionless hinged square has this lowest angular frequency.
OMEGA = 2 * np.pi**2
PERIOD = 2 * np.pi / OMEGA
MODE = "cos(pi*x)*cos(pi*y)"
SILICON = {"thickness": 1e-6, "youngs_modulus": 150e9, "poisson_ratio": 0.17, "density": 2330}
CHARGED = {"obstacle": -0.2e-6, "insulator": (0.2e-6, 4), "voltage": 50}
FLAGS = "--size 40um --thickness 1um --youngs-modulus 150GPa --poisson-ratio 0.17 --density 2330kg/m^3 --levels 3"


def hinged(comm=MPI.COMM_WORLD, **settings):
    given = {"edges": "simply-supported", "theory": "linear", "degree": 4, "load": MODE} | settings
    return vk.ObstacleProblem(vk.domain("square", comm=comm), **given)


def silicon(**settings):
    return vk.ObstacleProblem(vk.domain("square", 40e-6), **SILICON | settings)


def column(motion, name):
    return np.array([row[name] for row in motion.rows])


def test_a_load_in_the_shape_of_a_mode_gives_second_order():
    errors = []
    for steps in (40, 80, 160):
        with vk.Stepper(hinged(), PERIOD / steps, levels=3, probes=[(0, 0)]) as stepper:
            for _ in range(steps * 3 // 4):
                stepper.advance()
            errors.append(stepper.row["probe_1_displacement"] * OMEGA**2 - 1)
    assert np.log2(np.abs(errors[:-1]) / np.abs(errors[1:])) == pytest.approx([2, 2], abs=0.15)


def test_a_uniform_step_follows_naviers_series():
    motion = vk.transient(hinged(load=1), PERIOD, probes=[(0, 0)], levels=3)
    m, n = (each.ravel()[:, None] for each in np.meshgrid(*[np.arange(1, 60, 2)] * 2))
    omegas, signs = np.pi**2 * (m**2 + n**2), (-1) ** ((m + n) // 2 - 1)
    series = (16 * signs / (np.pi**2 * m * n * omegas**2) * (1 - np.cos(omegas * column(motion, "time")))).sum(axis=0)
    misses = np.abs(column(motion, "probe_1_displacement") - series)
    assert misses.max() < 0.01 * series.max() and (misses <= column(motion, "probe_1_displacement_error")).all()
    assert abs(motion.displacement_max - series.max()) <= motion.errors["displacement_max"]
    assert motion.first_touch is None and motion.settling_time is None


def test_the_loss_factor_damps_the_lowest_mode_and_the_plate_settles():
    motion = vk.transient(hinged(loss_factor=0.3), 10 * PERIOD, probes=[(0, 0)], levels=2)
    ratio, times = 0.15, column(motion, "time")
    damped = OMEGA * np.sqrt(1 - ratio**2)
    left = np.exp(-ratio * OMEGA * times) * (np.cos(damped * times) + ratio * OMEGA / damped * np.sin(damped * times))
    assert column(motion, "probe_1_displacement") * OMEGA**2 == pytest.approx(1 - left, abs=0.01)
    assert motion.settling_time == pytest.approx(times[np.abs(left) > 0.02 * (1 - left).max()].max(), rel=0.02)
    last = motion.rows[-1]
    assert [last["strain_energy"], last["lost_to_damping"]] == pytest.approx([last["work"] / 2] * 2, rel=0.01)


def test_a_slow_ramp_gives_the_sweep():
    problem = silicon(obstacle=-0.5e-6, load=-8e6, in_plane="held", loss_factor=0.5)
    path = vk.sweep(replace(problem, loss_factor=None, density=None), "load", steps=1, levels=3)
    motion = vk.transient(problem, 1e-4, signal="t/1e-4", levels=3)
    assert motion.first_touch / 1e-4 == pytest.approx(path.first_touch, rel=2e-3)
    for name in ("contact_force", "peak_von_mises_stress"):
        assert motion.rows[-1][name] == pytest.approx(path.rows[-1][name], rel=2e-3)


def test_a_small_sine_gives_the_response():
    """The two kinds of damping agree at the lowest mode, and the start has died away after five periods."""
    shaken = hinged(theory="von-karman", load=300, degree=3, in_plane="held", loss_factor=0.5)
    (resonance,) = vk.solve(replace(shaken, loss_factor=None, modes=1), 3).frequencies
    (row,) = vk.respond(shaken, "pressure", [resonance], levels=3).rows
    signal = f"1 + 0.001*sin(2*pi*{resonance}*t)"
    motion = vk.transient(shaken, 6 / resonance, signal=signal, start_at=1, time_step=0.01 / resonance, levels=3)
    times, mean = column(motion, "time")[-100:], column(motion, "mean_deflection")[-100:]
    ours = 2j * np.mean(mean * np.exp(-2j * np.pi * resonance * times)) / 0.3
    assert ours == pytest.approx(row["mean_deflection"] * np.exp(1j * np.radians(row["phase"])), rel=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_no_impact_creates_energy(seed):
    """A bent plate is let go above a floor. One on springs lands flat, which plain BDF2 would throw back."""
    rng = np.random.default_rng(seed)
    kinds = (
        {"edges": "free", "foundation": 400},
        {"edges": {"left": "clamped", "*": "free"}},
        {},
        {"edges": "clamped"},
    )
    settings = kinds[seed % 4] | {
        "degree": int(rng.integers(2, 5)),
        "load": 100,
        "theory": rng.choice(["linear", "von-karman"]),
    }
    height = vk.solve(hinged(**settings), 2).displacement_max
    floor = f"{-height * rng.uniform(0.1, 0.7)} * (1 + {rng.uniform(0, 1) * (seed > 3)} * x)"
    frequency = vk.solve(hinged(**settings, modes=1), 4).frequencies[0]
    step = rng.uniform(0.002, 0.02) / frequency
    with vk.Stepper(hinged(obstacle=floor, **settings), step, signal=0, start_at=1, levels=3) as stepper:
        rows = [stepper.row]
        while stepper.time < 1 / frequency:
            stepper.advance()
            rows.append(stepper.row)
    energies = np.array([row["strain_energy"] + row["kinetic_energy"] for row in rows])
    first = next(index for index, row in enumerate(rows) if row["contact_vertices"])
    assert energies[first:].max() <= energies[first - 1] and rows[-1]["lost_in_impacts"] > 0


def test_a_flat_landing_is_inelastic_and_has_the_impulse_of_the_fall():
    falling = hinged(edges="free", foundation=1, load=-2, obstacle=-0.01, degree=3)
    motion = vk.transient(falling, 0.12, levels=2)
    landing = np.arccos(1 - 0.01 / 2)
    assert (motion.first_touch, motion.impact_speed) == pytest.approx((landing, 2 * np.sin(landing)), rel=2e-3)
    assert motion.impulses == pytest.approx([2 * np.sin(landing) + 1.99 * (0.12 - landing)], rel=2e-3)
    assert motion.rows[-1]["lost_in_impacts"] == pytest.approx(2 * np.sin(landing) ** 2, rel=5e-3)
    assert motion.greatest_rebound == 0 and motion.rows[-1]["contact_force"] == pytest.approx(1.99, rel=1e-3)


def test_a_moving_obstacle_does_work():
    pushed = hinged(edges="free", foundation=1, load=None, obstacle=1, degree=3)
    last = vk.transient(pushed, 1, "obstacle", "t^2", levels=2).rows[-1]
    assert (last["strain_energy"], last["kinetic_energy"], last["work"]) == pytest.approx((0.5, 2, 2.5), rel=0.02)


def test_a_loose_plate_leaves_a_shaker_and_flies():
    """The table rises as 1 - cos t, and the plate leaves it where that slows faster than its weight of ½ would."""
    shaken = hinged(edges="free", load=-0.5, obstacle=1, degree=3)
    motion = vk.transient(shaken, 4.2, "obstacle", "1 - cos(t)", levels=2)
    assert motion.first_touch == 0 and motion.lift_offs == pytest.approx([2 * np.pi / 3], rel=0.02)
    assert motion.displacement_max == pytest.approx(1.5 + 0.75, rel=2e-3)


def test_a_collapsed_plate_is_released_and_a_bare_electrode_ends_the_run():
    released = vk.transient(silicon(**CHARGED | {"voltage": 70}), 6e-8, signal=0, start_at=1, levels=3)
    assert released.first_touch == 0 and released.lift_offs[0] < 1e-8 and released.displacement_max > 1e-7
    with pytest.warns(vk.PlateWarning, match="no insulator"):
        shorted = vk.transient(silicon(obstacle=-0.2e-6, voltage=70), 1e-7, levels=3)
    assert shorted.ended_by == "short circuit" and shorted.rows[-1]["time"] == pytest.approx(
        shorted.first_touch, rel=1e-3
    )


def test_a_flat_plate_that_would_buckle_is_not_taken_to_stay_flat():
    heated = silicon(thermal_expansion=1e-5, temperature_change=700, in_plane="held", edges="simply-supported")
    with pytest.warns(vk.PlateWarning, match="the motion is unstable"):
        motion = vk.transient(heated, 1e-6, "temperature-change", levels=3)
    buckled = abs(vk.solve(replace(heated, density=None), 3).deflection)
    assert max(motion.errors[name] for name in ("displacement_min", "displacement_max")) > buckled


def test_steps_as_long_as_the_period_give_a_wide_bar():
    with pytest.warns(vk.PlateWarning, match="steps are too long"):
        motion = vk.transient(hinged(), 10, time_step=0.3, levels=2)
    assert abs(motion.displacement_max - 2 / OMEGA**2) < motion.errors["displacement_max"]


def test_the_user_owns_the_loop():
    """Feedback on the velocity damps the plate as a dashpot would."""
    solves = []
    with vk.Stepper(hinged(), PERIOD / 200, start_at=1, levels=2) as stepper:
        stepper.snes.setMonitor(lambda snes, step, norm: solves.append(step))
        assert stepper.snes.getType() == "vinewtonrsls" and stepper.solution.converged
        first = stepper.displacement.dat.data_ro.max()
        while stepper.time < 3 * PERIOD:
            speeds = stepper.velocity.dat.data_ro
            stepper.advance(factor=-OMEGA * max(speeds.min(), speeds.max(), key=abs))
            stepper.time_step = PERIOD / (200 if stepper.time < PERIOD else 100)
        assert abs(stepper.solution.deflection) < 1e-3 * first and solves.count(0) == pytest.approx(400, abs=2)
    with pytest.raises(vk.InputError, match="has ended"):
        stepper.advance()
    with vk.Stepper(hinged(obstacle=-0.1), 0.01, "obstacle", start_at=0.5, levels=2) as stepper:
        for factor, message in ((None, "cannot jump"), (-1, "at the boundary")):
            with pytest.raises(vk.InputError, match=message):
                stepper.advance(factor)


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        ({"density": None}, {}, "density of the plate"),
        ({"fluid": "water"}, {}, r"fluid above \(water\)"),
        ({}, {"signal": "log(t - 1e-8)"}, "not finite"),
        ({}, {"signal": 0}, "nothing moves"),
        ({}, {"signal": "t/1us"}, "has units"),
        ({}, {"time_step": 1e-14}, "1,000,000 steps"),
        ({}, {"time_step": 1e-8, "signal": "exp(-t/1e-9)"}, "too fast for this time step"),
        ({}, {"until": 1}, "the limit is 1,000,000"),
        ({}, {"until": -1}, "must be positive"),
        ({}, {"scale": "voltage"}, "no voltage to scale"),
        ({"obstacle": "1e-7 - 1e3*r^2"}, {"scale": "obstacle"}, "cannot jump"),
        ({}, {"resume": True}, "only from the directory"),
    ],
)
def test_what_is_refused(settings, arguments, message):
    with pytest.raises(vk.InputError, match=message):
        vk.transient(silicon(load=1e3, **settings), **{"until": 1e-7, "levels": 3} | arguments)


def interrupted_and_resumed(problem, directory, monkeypatch):
    table = {"time": [0, 0.2, 0.2], "scale": [1, 1, 0]}
    arguments = {"until": 0.3, "signal": table, "levels": 3, "keep_in": directory, "time_step": 1e-3}
    whole, append = vk.transient(problem, **arguments), Journal.append

    def append_until_stopped(journal, *entry):
        if len(journal) == 50:
            raise KeyboardInterrupt
        append(journal, *entry)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as stop:
        patch.setattr(Journal, "append", append_until_stopped)
        vk.transient(problem, **arguments)
    listed = list(csv.DictReader((directory / "unfinished.csv").read_text().splitlines()))
    assert 50 <= len(listed) <= len(stop.value.partial) < len(whole.rows)
    with pytest.raises(vk.InputError, match="other settings"):
        vk.transient(problem, **arguments | {"until": 0.4}, resume=True)
    with pytest.raises(vk.InputError, match="other settings"):
        vk.transient(problem, **arguments | {"signal": table | {"scale": [1, 1, 0.5]}}, resume=True)
    resumed = vk.transient(problem, **arguments, resume=True)
    assert resumed.times == pytest.approx(whole.times) and resumed.first_touch == whole.first_touch
    for name in ("mean_deflection", "kinetic_energy", "impulse"):
        assert column(resumed, name) == pytest.approx(column(whole, name), abs=1e-4 * np.abs(column(whole, name)).max())
    return whole


@pytest.mark.filterwarnings("ignore:an obstacle penetrates")
def test_an_interrupted_run_keeps_its_rows_and_goes_on(tmp_path, monkeypatch):
    interrupted_and_resumed(hinged(load=-100, obstacle=-0.5, degree=2), tmp_path, monkeypatch)


@pytest.mark.slow
@pytest.mark.parallel(2)
@pytest.mark.filterwarnings("ignore:an obstacle penetrates")
def test_two_ranks_give_what_one_does(tmp_path, monkeypatch):
    settings, directory = {"load": -100, "obstacle": -0.5, "degree": 2}, MPI.COMM_WORLD.bcast(tmp_path)
    shared = interrupted_and_resumed(hinged(**settings), directory, monkeypatch)
    alone = vk.transient(hinged(MPI.COMM_SELF, **settings), 0.3, signal="t < 0.2", levels=3, time_step=1e-3)
    for name in ("first_touch", "displacement_max", "greatest_rebound", "greatest_bending_moment"):
        assert getattr(shared, name) == pytest.approx(getattr(alone, name), rel=1e-3), name
    assert "motion.png" in vk.save_results(shared, directory)


@pytest.mark.slow
def test_the_command_writes_its_files(tmp_path, capsys):
    (tmp_path / "pulse.csv").write_text("time (ns),voltage (V)\n0,0\n10,70\n60,70\n60,0\n")
    case = tmp_path / "case.toml"
    case.write_text('until = "100ns"\nsignal = "pulse.csv"\nloss-factor = 0.01\n')
    line = f"transient {case} {FLAGS} --obstacle=-0.2um --insulator 0.2um,4 --voltage 70V --probe 5um,0um"
    assert main([*line.split(), "--output", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    rows = list(csv.DictReader((tmp_path / "motion.csv").read_text().splitlines()))
    assert {"time", "scale", "voltage", "capacitance", "kinetic_energy", "energy_lost", "deflection_error"} <= set(
        rows[0]
    )
    assert summary["displacement_min"] == pytest.approx(-0.2e-6, rel=0.1) and summary["displacement_max"] > 0
    assert 0 < summary["errors"]["first_touch"] < summary["first_touch"] < 6e-8
    times = [float(each) for each in re.findall(r'timestep="([^"]+)"', (tmp_path / "motion.pvd").read_text())]
    assert len(times) > 50 and times[-1] == pytest.approx(1e-7) and not (tmp_path / "unfinished.csv").exists()
    assert "first touch" in capsys.readouterr().out and 'id="play"' in (tmp_path / "report.html").read_text()


def test_the_command_varies_the_signal(tmp_path):
    line = f"transient {FLAGS} --load 1kPa --until 0.1us --no-figures --output {tmp_path} --vary signal=1;2"
    assert main(line.split()) == 0
    once, twice = csv.DictReader((tmp_path / "variants.csv").read_text().splitlines())
    assert float(twice["greatest_displacement"]) == pytest.approx(2 * float(once["greatest_displacement"]), rel=1e-3)
