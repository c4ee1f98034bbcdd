"""What a step in time costs beside a plain Firedrake loop, and a whole run beside CalculiX."""

from __future__ import annotations

import shutil
import time
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from . import calculix
from .commands import PANE, command
from .processes import Facts
from .real_plates import PLATES

if TYPE_CHECKING:
    from experiment import Row

    from .bench import Bench

_DENSITY, _STEP, _STEPS = 2330, 1e-8, 60
# The pane's greatest deflection under the pulse, in mm, at degree 4 on level 4 with 600 steps.
_PANE_UNDER_PULSE = 53.12


def time_loop(levels: int, has_floor: bool) -> Facts:
    """Take the sensor through a step of its pressure, by BDF2 on its forms and by ``Stepper``."""
    import firedrake as fd

    import vk_firedrake as vk

    shape, size, _, settings, _ = PLATES["sensor"]
    settings = settings | {"density": _DENSITY} | ({} if has_floor else {"obstacle": None})
    problem = vk.ObstacleProblem(vk.domain(shape, size), **settings)
    plain, bounds = vk.variational_problem(problem, levels)
    w, test = fd.split(plain.u)[0], fd.split(plain.F.arguments()[0])[0]
    now = plain.u.subfunctions[0]
    target, weight = fd.Function(now.function_space()), fd.Constant(0)
    inertia = _DENSITY * settings["thickness"] * weight * (w - target) * test * fd.dx
    in_time = fd.NonlinearVariationalProblem(plain.F + inertia, plain.u, plain.bcs)
    solver = fd.NonlinearVariationalSolver(in_time, solver_parameters=plain.solver_parameters)
    u = v = change_of_u = change_of_v = 0 * now.dat.data_ro
    start = time.process_time()
    for index in range(_STEPS):
        tau = 2 * _STEP / 3 if index else _STEP
        weight.assign(tau**-2)
        target.dat.data[:] = u + change_of_u / 3 + tau * (v + change_of_v / 3)
        solver.solve(bounds=bounds if has_floor else None)
        velocity = (now.dat.data_ro - u - change_of_u / 3) / tau
        u, v, change_of_u, change_of_v = now.dat.data_ro.copy(), velocity, now.dat.data_ro - u, velocity - v
    seconds = time.process_time() - start

    with vk.Stepper(problem, _STEP, levels=levels) as stepper:
        start = time.process_time()
        for _ in range(_STEPS):
            stepper.advance()
        ours = {"seconds": time.process_time() - start, "dofs": stepper.solution.dofs}
        # The plain loop lacks the impact after a landing, so the two agree exactly only in the air.
        if abs(stepper.displacement.dat.data_ro.mean() / u.mean() - 1) > (0.02 if has_floor else 1e-4):
            raise RuntimeError("the two loops end at different deflections")
    return {"seconds": seconds, "ours": ours}


def motion(bench: Bench) -> Iterator[Row]:
    """Compare a step with the plain loop's, and the pane under a pulse with CalculiX."""
    from .bench import speed_up

    for has_floor, where in ((False, "in the air"), (True, "onto a floor")):
        other = bench.time("time_loop", min(bench.levels, 4), has_floor=has_floor, warm_up=1)
        measure = f"a step {where}, {other['ours']['dofs']} dofs: times faster than a plain Firedrake loop"
        yield speed_up(measure, ">= 5", other["ours"], other)
    if shutil.which("ccx") is None:
        return
    # Each side has the cheapest mesh and step of those tried that reach 1%.
    signal = f"sin(pi*t/{calculix.PULSE_SECONDS})*(t<{calculix.PULSE_SECONDS})"
    line = f"transient {PANE} --density 2.5e-9 --signal {signal} --until {calculix.UNTIL} --no-figures"
    line += " --degree 4 --levels 2 --time-step 0.00085"
    command(line)
    ours = bench.once(line, partial(command, line))
    other = bench.once("ccx pane under a pulse", partial(calculix.pane_under_pulse, 12, 40))
    if max(abs(each / _PANE_UNDER_PULSE - 1) for each in (-ours["displacement_min"], other["value"])) > 0.01:
        raise RuntimeError(f"we give {ours['displacement_min']} for the pane, and CalculiX {other['value']}")
    yield speed_up("the pane under a pulse to 1%, as a process: times faster than CalculiX", ">= 1", ours, other)
