"""Harmonic response: the laws that it must obey, what it refuses, and its files."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import vk_firedrake as vk
from vk_firedrake.cli.main import main

WIDTH, HEIGHT, THICKNESS, DENSITY = 50e-6, 35e-6, 1e-6, 2330
SILICON = {"thickness": THICKNESS, "youngs_modulus": 150e9, "poisson_ratio": 0.17, "density": DENSITY}
CHARGED = {"obstacle": -0.2e-6, "insulator": (0.2e-6, 4), "voltage": 30}
FILM = "thickness=2e-7; youngs-modulus=8e10; poisson-ratio=0.3; density=7600; e31=-10; voltage=0; permittivity=1000"
FLAGS = "--size 40um --thickness 1um --youngs-modulus 150GPa --poisson-ratio 0.17 --density 2330kg/m^3 --levels 4"

_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(12)
POINTS = np.array([(WIDTH / 2 * x, HEIGHT / 2 * y) for x in _ROOTS for y in _ROOTS])
AREAS = np.outer(_WEIGHTS, _WEIGHTS).ravel() * WIDTH * HEIGHT / 4


def plate(comm=MPI.COMM_WORLD, **settings):
    return vk.ObstacleProblem(vk.domain(f"rectangle:{WIDTH},{HEIGHT}", comm=comm), **SILICON | settings)


def random_transducer(seed, **settings):
    """Return a biased and loaded plate without symmetry, and some frequencies round its lowest modes."""
    rng = np.random.default_rng(seed)
    edges = {"left": rng.choice(["clamped", "simply-supported"]), "*": "clamped"}
    floor = f"-0.2e-6 * (1 + {rng.uniform(0, 0.5)} * x / {WIDTH})"
    given = CHARGED | {"obstacle": floor, "voltage": rng.uniform(15, 30), "load": rng.uniform(-1e5, 1e5)}
    return plate(edges=edges, in_plane="held", degree=3, **given | settings), np.sort(rng.uniform(1e6, 15e6, 4))


def complex_of(row, name="mean_deflection"):
    return row[name] * np.exp(1j * np.radians(row[name.removeprefix("mean_").replace("deflection", "phase")]))


def at_points(row):
    return np.array([complex_of(row, f"probe_{number}_deflection") for number in range(1, len(POINTS) + 1)])


def radiated_power(deflections, omega, density, speed):
    """Add up the intensity far away, over the hemisphere."""
    turns, cosines = np.linspace(0, 2 * np.pi, 48, endpoint=False), (_ROOTS + 1) / 2
    directions = np.sqrt(1 - cosines**2)[:, None, None] * np.column_stack([np.cos(turns), np.sin(turns)])
    pressures = (
        density * omega**2 / (2 * np.pi) * np.exp(1j * omega / speed * directions @ POINTS.T) @ (AREAS * deflections)
    )
    return _WEIGHTS / 2 @ (np.abs(pressures) ** 2).mean(axis=1) * 2 * np.pi / (2 * density * speed)


@pytest.mark.parametrize(
    ("seed", "fluid", "loss_factor"), [(0, (1000, 1480), 0), (1, (300, 400), 0), (2, None, 0.02), (3, (0.1, 400), 1e-4)]
)
def test_the_electrical_power_is_radiated_or_lost(seed, fluid, loss_factor):
    problem, frequencies = random_transducer(seed, fluid=fluid, loss_factor=loss_factor)
    response = vk.respond(problem, "voltage", frequencies, probes=POINTS, levels=4)
    for row in response.rows:
        omega, deflections = 2 * np.pi * row["frequency"], at_points(row)
        radiated = radiated_power(deflections, omega, *fluid) if fluid else 0
        # Twice the strain energy is twice the kinetic energy, plus the work of the drive. The gas is too thin to count.
        strain = omega**2 * DENSITY * THICKNESS * AREAS @ np.abs(deflections) ** 2
        strain += row["susceptance"] / omega - response.solution.capacitance
        assert row["conductance"] / 2 == pytest.approx(radiated + omega * loss_factor * strain / 2, rel=0.005, abs=0)


@pytest.mark.parametrize("seed", range(2))
def test_sending_and_receiving_are_reciprocal(seed):
    """The volts per pascal of a receiver are R / ρf times the pascals per ampere of the sender, far away at R."""
    problem, frequencies = random_transducer(seed, fluid="water", loss_factor=0.01)
    sending = vk.respond(problem, "voltage", frequencies, listen=0.1, levels=3)
    receiving = vk.respond(problem, "pressure", frequencies, levels=3)
    for sent, received in zip(sending.rows, receiving.rows, strict=True):
        per_ampere = sent["sound_pressure"] / np.hypot(sent["conductance"], sent["susceptance"])
        assert received["open_circuit_voltage"] == pytest.approx(
            per_ampere * 0.1 / (1000 * sent["frequency"]), rel=1e-3
        )


@pytest.mark.parametrize(("seed", "volts"), [(0, 25), (1, 30), (2, 90)], ids=["open", "open again", "collapsed"])
def test_low_frequencies_give_the_static_results(seed, volts):
    response = vk.respond(random_transducer(seed, fluid="water", voltage=volts)[0], "pressure", [100], levels=3)
    (row,), static = response.rows, response.solution
    assert (static.contact_force > 0) == (volts == 90)
    assert row["charge"] == pytest.approx(volts * static.sensitivity, rel=1e-3, abs=0)
    free_capacitance = static.capacitance / (1 - static.coupling_coefficient)
    assert row["susceptance"] == pytest.approx(200 * np.pi * free_capacitance, rel=1e-3, abs=0)
    assert abs(row["phase"]) < 0.01


@pytest.mark.parametrize("quality", [10, 1e4, 1e6])
def test_a_hinged_plate_has_naviers_modes_and_no_peak_is_missed(quality):
    hinged = plate(edges="simply-supported", loss_factor=1 / quality, degree=4)
    response = vk.respond(hinged, frequencies="1e6:32e6:5", levels=3)
    rigidity, mass = hinged.material.rigidity, DENSITY * THICKNESS
    m, n = np.meshgrid(*[np.arange(1, 200, 2)] * 2)
    squares = rigidity / mass * np.pi**4 * ((m / WIDTH) ** 2 + (n / HEIGHT) ** 2) ** 2
    for row in response.rows:
        series = (
            64 / (np.pi**4 * m**2 * n**2 * mass) / (squares * (1 + 1j / quality) - (2 * np.pi * row["frequency"]) ** 2)
        )
        assert abs(complex_of(row) - series.sum()) <= row["mean_deflection_error"]
    if quality > 10:
        assert response.resonances == pytest.approx(np.sqrt(np.sort(squares.ravel())[:3]) / (2 * np.pi), rel=1e-3)
        assert response.quality_factors == pytest.approx([quality] * 3, rel=1e-3)
    assert max(row["mean_deflection"] for row in response.rows) == pytest.approx(response.peak_deflections[0])
    assert sum(row["mean_deflection"] > response.peak_deflections[0] / np.sqrt(2) for row in response.rows) >= 8


def test_the_sounds_bandwidth_is_that_of_its_curve():
    wet = plate(fluid="water")
    band = vk.respond(wet, frequencies="1e5:1e7:2", listen=0.01, levels=3).sound_bandwidths[0]
    curve = vk.respond(wet, frequencies=list(np.linspace(1e5, 5e6, 2000)), listen=0.01, levels=3)
    frequency, sound = (np.array([row[name] for row in curve.rows]) for name in ("frequency", "sound_pressure"))
    loud = frequency[sound > sound.max() / 2]
    assert band == pytest.approx(np.ptp(loud), abs=2 * (frequency[1] - frequency[0]))
    # A sharp resonance is √3 times as wide at half its height as at half its power.
    assert band == pytest.approx(np.sqrt(3) * curve.resonances[0] / curve.quality_factors[0], rel=0.03)


def test_a_sharp_peak_that_is_weakly_driven_is_sampled():
    floor = {"obstacle": f"-0.2e-6 * (1 + 0.002 * x / {WIDTH})", "voltage": 10}
    tilted = plate(edges="simply-supported", loss_factor=1e-5, degree=4, **CHARGED | floor)
    second = vk.solve(replace(tilted, loss_factor=None, modes=2), 3).frequencies[1]
    rows = vk.respond(tilted, frequencies="8e6:10e6", probes=[(WIDTH / 4, 0)], levels=3).rows
    top = max(rows, key=lambda row: row["probe_1_deflection"])
    assert top["frequency"] == pytest.approx(second, rel=1e-5)
    assert top["probe_1_deflection"] > 10 * rows[0]["probe_1_deflection"]


def test_a_driven_mode_that_leaves_the_mean_alone_is_named_and_not_counted():
    one_sided = plate(loss_factor=0.01, electrode="x < 0", **CHARGED)
    response = vk.respond(one_sided, frequencies="1e6:30e6", levels=3)
    assert any("also excites modes" in note for note in response.solution.notes)
    target = {"resonance_2": response.resonances[1]}
    found = vk.fit(replace(one_sided, thickness=1.1e-6), "thickness", target=target, levels=3)
    assert found.found["thickness"] == pytest.approx(THICKNESS, rel=0.005)


def test_an_acceleration_acts_as_the_weight_does():
    damped = plate(loss_factor=0.05)
    shaken, pressed = (vk.respond(damped, drive, [1e6, 9e6], levels=4).rows for drive in ("acceleration", "pressure"))
    expected = [-DENSITY * THICKNESS * complex_of(row) for row in pressed]
    assert [complex_of(row) for row in shaken] == pytest.approx(expected, rel=1e-3, abs=0)


@pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")
def test_a_shaken_plate_on_springs_carries_the_fluid_too():
    """Far below its resonance it sinks by its whole mass over the springs, and that mass follows from the resonance."""
    rigid = plate(edges="free", foundation=1e6, fluid="water", thickness=5e-6)
    response = vk.respond(rigid, "acceleration", [1, 1e4], levels=4)
    assert complex_of(response.rows[0]) == pytest.approx(
        -1 / (2 * np.pi * response.resonances[0]) ** 2, rel=1e-3, abs=0
    )


def test_a_peak_without_loss_has_no_height():
    response = vk.respond(plate(), levels=4)
    modes = vk.solve(plate(modes=1), 4).frequencies
    assert len(response.resonances) == 3 and response.resonances[0] == pytest.approx(modes[0], rel=1e-6)
    assert response.quality_factors == response.peak_deflections == [np.inf] * 3
    assert any("no height" in note for note in response.solution.notes)
    assert {row["phase"] for row in response.rows} == {0, -180}


def test_a_guess_chooses_the_collapsed_state_below_the_pull_in():
    collapsed, problem = (
        vk.solve(plate(**CHARGED | {"voltage": 70, "density": None}), 4),
        plate(**CHARGED | {"voltage": 50}),
    )
    open_, held = (vk.respond(problem, levels=4, frequencies=[4e7], initial_guess=each) for each in (None, collapsed))
    assert open_.solution.contact_force == 0 < held.solution.contact_force
    assert held.resonances[0] > 1.5 * open_.resonances[0] and held.errors["resonances"][0]


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        ({"density": None}, {}, "density of the plate"),
        ({"layers": "thickness=1e-7; youngs-modulus=8e10; poisson-ratio=0.4"}, {}, "density of layer 1"),
        ({}, {"drive": "voltage"}, "nothing for a voltage to drive"),
        (CHARGED | {"voltage": 0}, {"drive": "voltage"}, "nothing for a voltage to drive"),
        ({"prestress": -1e9, "in_plane": "held"}, {"solver": "vi"}, "unstable"),
        ({"layers": FILM, "in_plane": "held"}, {}, "forces cancel"),
        ({"obstacle": 0}, {}, "without any force"),
        ({}, {"frequencies": "1:2:100001"}, "100,000 frequencies"),
        ({}, {"frequencies": np.arange(1, 100_002)}, "100,000 frequencies"),
        ({}, {"frequencies": "2e6:1e6"}, "goes up"),
        ({}, {"frequencies": [0]}, "must be positive"),
        ({}, {"frequencies": "1MHz"}, "has no unit"),
        ({}, {"listen": 1e-3}, "without a fluid"),
        ({"fluid": "water"}, {"listen": 1e-9}, "distance to listen at"),
        ({"fluid": (1, 1)}, {"frequencies": [1e7]}, "wavelengths of sound"),
        ({"fluid": "water", "edges": {"left": "symmetry"}}, {}, "mirror image"),
        ({"fluid": "watr"}, {}, "Did you mean 'water'"),
        ({"fluid": (1000, -1)}, {}, "speed of sound must be positive"),
        ({"fluid": "air", "density": 2.33}, {}, "is in SI"),
        ({"loss_factor": 100}, {}, "1/Q"),
    ],
)
@pytest.mark.filterwarnings("ignore::vk_firedrake.PlateWarning")
def test_what_is_refused(settings, arguments, message):
    with pytest.raises(vk.InputError, match=message):
        vk.respond(plate(**settings), levels=3, **arguments)


def test_warnings():
    with pytest.warns(vk.PlateWarning, match="too short for thin-plate theory"):
        vk.respond(plate(), frequencies=[2e8], levels=3)
    with pytest.warns(vk.PlateWarning, match="fluid has no effect here, not even on the modes"):
        vk.solve(plate(fluid="water", modes=1), 3)


def test_a_fit_aims_at_a_resonance_and_a_quality_factor():
    true = plate(fluid="water", loss_factor=0.05)
    response = vk.respond(true, levels=3)
    target = {"resonance_1": response.resonances[0], "quality_factor_1": response.quality_factors[0]}
    start = replace(true, thickness=1.4e-6, loss_factor=0.01)
    found = vk.fit(start, ["thickness", "loss_factor"], target=target, levels=3)
    assert found.found == pytest.approx({"thickness": THICKNESS, "loss_factor": 0.05}, rel=0.01)
    assert not found.solution.notes


@pytest.mark.slow
def test_the_command_writes_its_files(tmp_path, capsys):
    case = tmp_path / "case.toml"
    case.write_text('fluid = "water"\nfrequencies = "1MHz:20MHz:50"\nlisten = "1mm"\nloss-factor = 0.01\n')
    line = f"respond {case} {FLAGS} --obstacle=-0.2um --insulator 0.2um,4 --voltage 30V --probe 5um,0um"
    assert main([*line.split(), "--output", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    rows = list(csv.DictReader((tmp_path / "response.csv").read_text().splitlines()))
    assert summary["inputs"]["drive"] == "voltage" and summary["inputs"]["fluid"] == "water"
    for name in ("resonances", "quality_factors", "antiresonances"):
        assert 0 < summary["errors"][name][0] < summary[name][0]
    assert {"response.png", "admittance.png", "resonances.png", "resonances.pvd"} <= set(summary["files"])
    assert "resonance 1" in capsys.readouterr().out and "quality factor 1" in (tmp_path / "report.html").read_text()
    touchstone = (tmp_path / "admittance.s1p").read_text().splitlines()
    assert touchstone[1] == "# HZ Y RI R 1"
    expected = [[float(row[name]) for name in ("frequency", "conductance", "susceptance")] for row in rows]
    assert np.array_equal(np.loadtxt(touchstone[2:]), expected) and (np.diff(expected, axis=0)[:, 0] > 0).all()
    assert vk.load_solution(tmp_path).capacitance == summary["capacitance"]


def test_the_command_varies_the_fluid(tmp_path):
    line = f"respond {FLAGS} --frequencies 1MHz,10MHz --no-figures --output {tmp_path}"
    assert main([*line.split(), "--vary", "fluid=air;water;1000kg/m^3,1480m/s"]) == 0
    air, water, given = csv.DictReader((tmp_path / "variants.csv").read_text().splitlines())
    assert float(air["resonance_1"]) > 2 * float(water["resonance_1"])
    assert float(water["quality_factor_1"]) == pytest.approx(float(given["quality_factor_1"]))


@pytest.mark.slow
@pytest.mark.parallel(2)
def test_two_ranks_give_what_one_does(tmp_path):
    shared, alone = (
        vk.respond(
            plate(comm, fluid="water", **CHARGED), "pressure", [2e6, 9e6], listen=1e-3, probes=POINTS[:2], levels=4
        )
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    assert shared.resonances == pytest.approx(alone.resonances, rel=1e-6)
    for ours, theirs in zip(shared.rows, alone.rows, strict=True):
        for name in (each for each in ours if not each.endswith("error")):
            assert ours[name] == pytest.approx(theirs[name], rel=1e-3, abs=0), name
    assert "resonances.png" in vk.save_results(shared, MPI.COMM_WORLD.bcast(tmp_path))
