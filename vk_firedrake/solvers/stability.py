"""The stability margin: the least of w · Hessian w / w · metric w, over the disturbances w that the bounds allow."""

from dataclasses import dataclass

import numpy as np

from ..runtime.parallel import Array, Mask, count, dot, largest, smallest
from .bounded_newton import BoundedNewton
from .box import Box
from .cone import NO_GAP, Cone, Mode, cone_at, lowest_near, starts_in
from .eigenpairs import Pencil, improving_pairs, noise, upright
from .energy import State
from .workspace import ACCURACY

# A symmetry makes a margin exactly zero, and rounding must not turn that into a saddle.
_NEUTRAL = 1e-6
# Above this margin it makes no difference which nodes may lift.
_FAR_FROM_BUCKLING = 0.9
# No real plate is flat to this part of its thickness, so a state that a lift of that height upsets is not stable.
_LIFT = 0.1
# Bounds on a margin that are this close, as a part of it, give it to about two digits.
_CLOSE_BOUNDS = 0.03
# A search that starts from the last mode gets this much noise, so that it still finds a mode of another symmetry.
# Under mild coupling no such mode can be dangerous, and a trace is enough.
_FRESH, _FRESH_IF_MILD = 0.2, 0.03


@dataclass(frozen=True)
class Stability:
    """The margin μ, and its mode with a(mode, mode) = 1, which is zero at the ``held`` dofs.

    If the bounds forbid the mode's opposite, ``reach`` is the least multiple of it that overcomes their forces.
    """

    margin: float
    mode: Array
    held: Mask
    reach: float | None = None

    @property
    def stable(self) -> bool:
        """Whether no direction lowers the energy."""
        return self.margin > -_NEUTRAL


class Margins:
    """Finds the margins of states on one mesh, each from the mode of the one before."""

    def __init__(self, chord: BoundedNewton) -> None:
        self._chord, self._work, self._energy = chord, chord.work, chord.work.energy
        self._last: Array | None = None
        # The last mode within a cone, and the one that ignored the cone.
        self._last_in_cone: tuple[Array, Array] | None = None

    def at(self, state: State, box: Box, mild: bool, gap: float = NO_GAP) -> Stability:
        """Return the stability of a solution. ``mild`` says that its coupling is known to be weak.

        A node touches a bound if it is within ``gap`` of it, as a part of the energy's deflection scale.
        """
        work, energy = self._work, self._energy
        cone = cone_at(work, box, state, trust_forces=mild, gap=gap)
        pencil = Pencil(energy.hessian(state), energy.metric, 1.0)
        free = self._lowest(state, pencil, cone.held, mild)
        # A plate that is free to move tilts and lifts at no cost, which says nothing about buckling.
        enough = -_NEUTRAL if count(work.comm, np.asarray(energy.springs) > 0) else _FAR_FROM_BUCKLING
        if free.value >= enough or not count(work.comm, cone.side != 0):
            return Stability(*free, cone.held)

        mode = self._lowest_in(cone, pencil, free)
        barrier, reach = self._barrier(state, box, mode)
        if barrier > 0.01:
            pressed = self._lowest(state, pencil, cone.held | box.active(state.u, state.gradient), mild=False)
            if mode.value < pressed.value < mode.value + barrier:
                return Stability(*pressed, cone.held | box.active(state.u, state.gradient))
        return Stability(mode.value + barrier, mode.shape, cone.held, reach)

    def with_held(self, state: State, held: Mask) -> float:
        """Return the margin that a state would have with these dofs held, and no other bound."""
        return self._lowest(state, Pencil(self._energy.hessian(state), self._energy.metric, 1.0), held, False).value

    def _lowest(self, state: State, pencil: Pencil, held: Mask, mild: bool) -> Mode:
        """Return the lowest eigenpair with some dofs held."""
        work, metric, movable = self._work, self._energy.metric, self._energy.free & ~held
        if not count(work.comm, movable):
            return Mode(1.0, np.zeros(len(held)))
        start = work.precondition(held, noise(work) * movable)
        if mild:
            start = self._roughened(state, start, noise(work) * movable)
        least_steps = 4 if mild else 20
        if self._last is not None:
            # Cutting the last mode off at the held dofs would leave spikes.
            last = self._last
            if count(work.comm, held & (last != 0)):
                last = work.precondition(held, work.metric(last))
            fresh, least_steps = (_FRESH_IF_MILD, 1) if mild else (_FRESH, 6)
            start = last + fresh * start / metric.norm(start)
        for step, pairs in enumerate(improving_pairs(work, pencil, held, [start]), 1):
            margin, error = float(pairs.values[0]), pairs.errors[0]
            # A solve that starts at its answer looks mild whatever the coupling, but the margin then tells.
            if mild and margin <= 0.9:
                mild, least_steps = False, 20
            if (error <= _tolerance(margin, mild) and step >= least_steps) or error < 1e-7:
                break
            # Far from buckling the lowest modes are a crowd of ripples, and the margin's error is half the residual.
            if margin > _FAR_FROM_BUCKLING and error <= 0.02 and step >= 20:
                break
            # Nobody reads the margin of a rough solve, which has only to be told from a soft state.
            if work.accuracy > ACCURACY and margin > 0.8 and error < 0.1 * margin and step >= 12:
                break
        # The sign decides the side on which a saddle is left, which must be the same on every mesh.
        self._last = upright(work, pairs.modes[0])
        return Mode(margin, self._last)

    def _roughened(self, state: State, smooth: Array, rough: Array) -> Array:
        """Add noise: under mild coupling the lowest mode is often a ripple, which a smooth start lacks."""
        rough = rough * sum(term.soft_spots(share) for term, share in state.shares.items())
        size = self._energy.metric.norm(rough)
        return smooth + 3 * self._energy.metric.norm(smooth) / size * rough if size > 0 else smooth

    def _lowest_in(self, cone: Cone, pencil: Pencil, free: Mode) -> Mode:
        """Return the lowest mode within a cone, given the one that ignores it."""
        work = self._work
        # The free mode bounds the margin from below, and any mode of the cone from above. They are often close.
        for shape in (cone.box.clip(free.shape), cone.box.clip(-free.shape)):
            if (mass := dot(work.comm, shape, pencil.mass(shape))) > 0:
                value = dot(work.comm, shape, pencil.stiffness(shape)) / mass
                if value - free.value <= _CLOSE_BOUNDS * abs(free.value):
                    return Mode(value, shape / np.sqrt(mass))
        known = self._last_in_cone
        if known and abs(dot(work.comm, known[1], pencil.mass(free.shape))) > 0.99:
            starts, reference = [known[0]], known[1]
        else:
            starts, reference = [*starts_in(work, cone, free.shape), *(known or ())[:1]], free.shape
        modes = [lowest_near(self._chord, pencil, cone, start, free.value) for start in starts]
        # Mirror images differ by their errors, which must not choose between them.
        least = min(mode.value for mode in modes)
        mode = next(mode for mode in modes if mode.value <= least + 1e-4 * abs(1 - least))
        self._last_in_cone = mode.shape, reference
        return mode

    def _barrier(self, state: State, box: Box, lowest: Mode) -> tuple[float, float]:
        """Return what the forces of the bounds add to a mode's margin, and the lift at which they add least.

        A lift t changes the energy by t λ·w + μ t²/2 and by higher powers. That is written as a margin times t²/2.
        """
        comm, energy, mode = self._work.comm, self._energy, lowest.shape
        force = dot(comm, np.where(box.active(state.u, state.gradient), state.gradient, 0), mode)
        if force <= 0:
            return 0.0, 0.0
        # The lift ends where the main part of the mode meets a bound.
        height = largest(comm, np.abs(mode))
        main = np.abs(mode) > 0.1 * height
        room = smallest(comm, (np.where(mode > 0, box.upper, box.lower) - state.u)[main] / mode[main])
        lifts = min(_LIFT * energy.deflection_scale / height, max(room, 1e-30)) * 0.7 ** np.arange(60)
        # The slopes of the energy at two lifts give its third and fourth powers.
        tried = lifts[[0, 2]]
        slopes = [dot(comm, energy(state.u + lift * mode).gradient - state.gradient, mode) for lift in tried]
        rest = (slopes / tried - lowest.value) / tried
        fourth = (rest[0] - rest[1]) / (tried[0] - tried[1]) / 4
        third = (rest[0] - 4 * fourth * tried[0]) / 3
        added = 2 * force / lifts + 2 * np.maximum(third * lifts + fourth * lifts**2, 0)
        return float(added.min()), float(lifts[added.argmin()])


def _tolerance(margin: float, mild: bool) -> float:
    """Return the residual at which to stop.

    It is far below two digits where the margin is small, because a close lower eigenvalue shows only late.
    Under mild coupling the whole spectrum is near 1, and the tolerance follows the distance from 1.
    """
    return float(np.clip(0.1 * abs(1 - margin), 1e-3, 4e-3) if mild else np.clip(4e-3 * margin**2, 1e-4, 1e-2))
