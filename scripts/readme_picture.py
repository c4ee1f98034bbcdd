#!/usr/bin/env python3
"""Draw the README's gallery, with one picture for each of the problems that it links to."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import vk_firedrake as vk

GALLERY = Path(__file__).resolve().parents[1] / "docs" / "images" / "gallery"


def paper(axes: Axes) -> None:
    """The paper's first example."""
    vk.plot_solution(vk.solve(vk.example("example1"), levels=5), axes)
    axes.set(zlabel="")


def sensor(axes: Axes) -> None:
    """The README's sensor."""
    silicon: dict = {"thickness": "2um", "youngs_modulus": "170GPa", "poisson_ratio": 0.22, "in_plane": "held"}
    problem = vk.ObstacleProblem(
        vk.domain("disc", "400um"), "-2um", "-100kPa", insulator="0.1um,3.9", degree=3, **silicon
    )
    vk.plot_path(vk.sweep(problem, "load", levels=3), axes, quantity="capacitance")


def valve(axes: Axes) -> None:
    """The valve of the page on seats and edges."""
    steel: dict = {"thickness": "0.1mm", "youngs_modulus": "200GPa", "poisson_ratio": 0.3, "edges": "free"}
    seat, pressure = "if(r < 4mm, -0.2mm, 0)", "if(r < 4mm, -1bar, 0)"
    problem = vk.ObstacleProblem(vk.domain("disc", "10mm"), seat, pressure, degree=3, **steel)
    vk.plot_section(vk.solve(problem, levels=3), axes)


def water(axes: Axes) -> None:
    """The disc of the page on the harmonic response."""
    silicon: dict = {"thickness": "10um", "youngs_modulus": "160GPa", "poisson_ratio": 0.22, "density": "2330kg/m^3"}
    problem = vk.ObstacleProblem(vk.domain("disc", "1mm"), fluid="water", **silicon)
    vk.plot_response(vk.respond(problem, frequencies="10kHz:300kHz", accuracy=0.01), axes)


def switch(axes: Axes) -> None:
    """The switch of tutorial 14, after a step."""
    silicon: dict = {"thickness": "2um", "youngs_modulus": "160GPa", "poisson_ratio": 0.22, "density": "2330kg/m^3"}
    problem = vk.ObstacleProblem(
        vk.domain("rectangle:100um,20um"),
        obstacle="-0.8um",
        counter_electrodes="height=-3um; voltage=120V; insulator=0.01um,4",
        fringing=True,
        edges={"left": "clamped", "*": "free"},
        theory="linear",
        degree=3,
        **silicon,
    )
    motion = vk.transient(problem, "4us", time_step="10ns", probes=[("50um", "0um")], levels=2)
    vk.plot_motion(motion, axes, quantity="probe_1_displacement").set(title="", ylabel="the tip (nm)")


def main() -> None:
    """Solve each problem, and save its picture."""
    GALLERY.mkdir(exist_ok=True)
    for draw in (paper, sensor, valve, water, switch):
        figure = Figure(figsize=(3.6, 3), layout="constrained")
        draw(figure.add_subplot(projection="3d" if draw is paper else None))
        figure.savefig(GALLERY / f"{draw.__name__}.png", dpi=100)


if __name__ == "__main__":
    main()
