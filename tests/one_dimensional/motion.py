"""Motion in time from rest, without damping.

Three states in a row obey M (x₊ - 2x + x₋)/dt² + E'(y) = 0, with their mean y = (x₊ + 2x + x₋)/4. That is of second
order, and is a static problem for y with the spring 4M/dt² towards x. The floor bounds x₊, so an impact gains no
energy.
"""

import numpy as np

from .elements import W
from .energy import Energy
from .equilibrium import lower_bounds, newton


def move(plate, duration, steps, start=None):
    """Return the times, and a row of the nodes' deflections for each."""
    energy = Energy(plate)
    spring = 4 * energy.mass / (duration / steps) ** 2
    now = mean = np.zeros(energy.shapes.size) if start is None else start
    before, floor, rows = None, lower_bounds(plate, now), [now[W]]

    def derivatives(state):
        gradient, hessian = energy.derivatives(state)
        return gradient + spring @ (state - now), hessian + spring

    for _ in range(steps):
        # From rest the motion is even in time, so the first step has x₋ = x₊.
        share, known = (1 / 2, now / 2) if before is None else (1 / 4, now / 2 + before / 4)
        mean = newton(derivatives, mean, energy.is_free, known + share * floor)
        before, now = now, (mean - known) / share
        rows.append(now[W])
    return np.linspace(0, duration, steps + 1), np.array(rows)


def first_touch(times, rows, floor):
    """Return the time and the node of the first touch, by carrying on the last step that is clear of the floor."""
    step, node = np.argwhere(rows <= floor * (1 - 1e-6))[0]
    earlier, last = rows[step - 2 : step, node]
    return times[step - 1] + times[1] * (floor - last) / (last - earlier), node
