"""The pane and the sensor in CalculiX, as whole plates of quadratic shells."""

import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np

from .real_plates import SENSOR_FORCE

TRUE = {"pane": 34.413, "sensor": 1e3 * SENSOR_FORCE}
# The pane's pressure as half a sine of so many seconds, and when that run ends.
PULSE_SECONDS, UNTIL = 0.05, 0.06

# An S8R's corners and then its midpoints, on a grid of half cells.
_STENCIL = ((0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1))
_FLOOR = 10**6


def _shells(divisions: int, place: Callable, thickness: float, modulus: float) -> tuple[list[str], dict]:
    """Return the cards of a plate that ``place`` maps [-1, 1]² onto, and its nodes' numbers by grid position."""
    last = 2 * divisions
    grid = [(i, j) for i, j in product(range(last + 1), repeat=2) if not (i % 2 and j % 2)]
    nodes = {position: number for number, position in enumerate(grid, 1)}
    cards = ["*NODE, NSET=PLATE"]
    for (i, j), number in nodes.items():
        x, y = place(i / divisions - 1, j / divisions - 1)
        cards.append(f"{number}, {x:.9f}, {y:.9f}, 0")
    cards.append("*ELEMENT, TYPE=S8R, ELSET=SHELLS")
    for number, (i, j) in enumerate(product(range(0, last, 2), repeat=2), 1):
        cards.append(", ".join(map(str, [number, *(nodes[i + di, j + dj] for di, dj in _STENCIL)])))
    cards += ["*NSET, NSET=RIM", *(str(number) for position, number in nodes.items() if {0, last} & set(position))]
    cards += ["*MATERIAL, NAME=PLATE", "*ELASTIC", f"{modulus}, 0.22", "*DENSITY", "2.5e-9"]
    return [*cards, "*SHELL SECTION, ELSET=SHELLS, MATERIAL=PLATE", str(thickness)], nodes


def _step(pressure: float) -> list[str]:
    """The whole load is tried at once, and CalculiX cuts back by itself."""
    return ["*STEP, NLGEOM, INC=1000", "*STATIC", "1, 1", "*DLOAD", f"SHELLS, P, {pressure}"]


def _pane(divisions: int, step: list[str]) -> list[str]:
    """In mm, MPa and t."""
    cards, nodes = _shells(divisions, lambda x, y: (1000 * x, 1000 * y), 5.56, 71700)
    centre, side = nodes[divisions, divisions], nodes[0, divisions]
    cards += ["*NSET, NSET=CENTRE", str(centre), "*BOUNDARY", "RIM, 3", "CENTRE, 1, 2", f"{side}, 2"]
    return [*cards, *step, "*NODE PRINT, NSET=CENTRE", "U", "*END STEP"]


def _pulse(steps: int) -> list[str]:
    times = np.linspace(0, PULSE_SECONDS, 101)
    cards = ["*AMPLITUDE, NAME=PULSE", *(f"{t:.6f}, {np.sin(np.pi * t / PULSE_SECONDS):.6f}" for t in times)]
    cards += ["*STEP, NLGEOM, INC=10000", "*DYNAMIC, DIRECT", f"{UNTIL / steps:.8f}, {UNTIL}"]
    return [*cards, "*DLOAD, AMPLITUDE=PULSE", "SHELLS, P, 0.003"]


def _sensor(divisions: int) -> list[str]:
    """In µm and MPa. The floor is one fixed brick, 2 µm from the shells' face."""

    def on_disc(x: float, y: float) -> tuple[float, float]:
        # Cells are narrower at the clamped rim.
        x, y = (each + 0.3 * each * (1 - each**2) for each in (x, y))
        return 200 * x * np.sqrt(1 - y**2 / 2), 200 * y * np.sqrt(1 - x**2 / 2)

    cards, _ = _shells(divisions, on_disc, 2, 170e3)
    corners = [(x, y, z) for z in (3, 50) for x, y in ((-250, -250), (250, -250), (250, 250), (-250, 250))]
    cards += ["*NODE, NSET=FLOOR", *(f"{_FLOOR + k}, {x}, {y}, {z}" for k, (x, y, z) in enumerate(corners))]
    cards += ["*ELEMENT, TYPE=C3D8, ELSET=BRICK", ", ".join(str(_FLOOR + k) for k in (0, *range(8)))]
    cards += ["*SOLID SECTION, ELSET=BRICK, MATERIAL=PLATE"]
    cards += ["*SURFACE, NAME=FACE", "SHELLS, SPOS", "*SURFACE, NAME=WALL", "BRICK, S1"]
    cards += ["*SURFACE INTERACTION, NAME=HARD", "*SURFACE BEHAVIOR, PRESSURE-OVERCLOSURE=LINEAR", "100"]
    cards += ["*CONTACT PAIR, INTERACTION=HARD, TYPE=SURFACE TO SURFACE", "FACE, WALL"]
    cards += ["*BOUNDARY", "RIM, 1, 6", "FLOOR, 1, 3"]
    return [*cards, *_step(0.1), "*NODE PRINT, NSET=FLOOR, TOTALS=ONLY", "RF", "*END STEP"]


def solve(case: str, divisions: int = 10) -> dict[str, float]:
    """Return the time of the ``ccx`` process, and the pane's deflection in mm or the sensor's contact force in mN.

    The default mesh is the coarsest of those tried that gives either to 1%.
    """
    cards, unit = (_pane(divisions, _step(0.003)), 1) if case == "pane" else (_sensor(divisions), 1e-3)
    seconds, printed = _run(case, cards)
    return {"seconds": seconds, "value": unit * abs(float(printed.split()[-1]))}


def pane_under_pulse(divisions: int, steps: int) -> dict[str, float]:
    """Return the time of the ``ccx`` process, and the greatest deflection of the pane's centre in mm."""
    seconds, printed = _run("pane", _pane(divisions, _pulse(steps)))
    rows = [line.split() for line in printed.splitlines()]
    return {"seconds": seconds, "value": max(abs(float(row[-1])) for row in rows if row and row[0].isdigit())}


def _run(case: str, cards: list[str]) -> tuple[float, str]:
    with tempfile.TemporaryDirectory() as directory:
        Path(directory, "plate.inp").write_text("\n".join(cards) + "\n")
        start = time.perf_counter()
        done = subprocess.run(
            ["ccx", "plate"], cwd=directory, env=os.environ | {"OMP_NUM_THREADS": "1"}, capture_output=True, text=True
        )
        seconds = time.perf_counter() - start
        if done.returncode or "*ERROR" in done.stdout:
            raise RuntimeError(f"CalculiX failed on the {case}:\n{done.stdout[-1000:]}")
        return seconds, Path(directory, "plate.dat").read_text()
