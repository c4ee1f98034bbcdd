#!/usr/bin/env python3
"""Draw the README's picture: the sensor on its floor, and its capacitance against the pressure."""

from pathlib import Path

from matplotlib.figure import Figure

import vk_firedrake as vk

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "sensor.png"


def main() -> None:
    """Solve the README's problem, and draw it."""
    silicon: dict = {"thickness": "2um", "youngs_modulus": "170GPa", "poisson_ratio": 0.22, "in_plane": "held"}
    sensor = vk.ObstacleProblem(
        vk.domain("disc", "400um"), "-2um", "-100kPa", insulator="0.1um,3.9", degree=3, **silicon
    )
    path = vk.sweep(sensor, "load", levels=3)
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    plan, section, curve = figure.subplots(1, 3)
    vk.plot_deflection(path.solution, plan)
    plan.set_title("at 100 kPa; the contact is hatched", fontsize="medium")
    vk.plot_section(path.solution, section)
    vk.plot_path(path, curve, quantity="capacitance")
    figure.savefig(PICTURE, dpi=110)


if __name__ == "__main__":
    main()
