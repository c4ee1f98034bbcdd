"""A disc that lies on a flat floor inside the radius b, which is found as a free boundary.

For a trial b, the plate is held flat on the floor up to a node at b. A floor cannot exert a couple, so the true b is
the one at which that takes no moment. A small motion sees the plate as clamped there, because w' = w'' = 0 at b.
"""

import numpy as np
from scipy.optimize import brentq

from .elements import PER_NODE, SLOPE, W
from .equilibrium import solve
from .plate import graded

# Inside the rim u is linear and w constant, so one cell is exact, and the rim is the next node.
RIM = 1


def held_flat(plate, rim):
    radius = plate.nodes[-1]
    # The curvature changes like log r beside a small rim, so the nodes are graded in log r.
    ring = rim * (radius / rim) ** graded(0, 1)
    t = np.clip((np.r_[0, ring] - rim) / (radius - rim), 0, 1)
    start = np.zeros(PER_NODE * len(t) - 2)
    start[W] = plate.floor * (1 - 3 * t**2 + 2 * t**3)
    start[SLOPE] = plate.floor * 6 * (t**2 - t) / (radius - rim)
    held = {0: plate.floor, PER_NODE * RIM: plate.floor, PER_NODE * RIM + 1: 0}
    return solve(plate.but(nodes=np.r_[0, ring], floor=-np.inf), start, held)


def rim_moment(plate, rim):
    """Return the couple that holds the plate level at a trial rim. It is negative if that is too wide."""
    found = held_flat(plate, rim)
    energy = found.energy
    # The floor bears the load inside the rim directly, so that load's share of the node's reaction is no couple.
    borne = energy.load((energy.pull(found.state) - plate.pressure) * (energy.shapes.r < rim))
    return (found.reactions - borne)[SLOPE][RIM]


def collapse(plate):
    """Return the equilibrium in contact. Under a voltage there can be two, and the wider contact is the stable one."""
    wide = 0.7 * plate.nodes[-1]
    # The steps are short because a voltage leaves no equilibrium at a rim that is much too narrow.
    while rim_moment(plate, narrow := 0.9 * wide) < 0:
        wide = narrow
    found = held_flat(plate, brentq(lambda rim: rim_moment(plate, rim), narrow, wide, xtol=1e-7 * wide))
    assert found.w.min() >= plate.floor * (1 + 1e-6), "the plate goes through its floor outside the rim"
    return found


def contact_radius(found):
    return found.energy.plate.nodes[RIM]


def contact_force(found):
    return found.reactions[W][: RIM + 1].sum()
