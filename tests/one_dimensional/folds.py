"""Loads at which a plate jumps. A path is followed by its deflection, which goes on where the load turns back."""

from scipy.optimize import minimize_scalar, newton

from .elements import PER_NODE
from .equilibrium import solve


def load_at(plate_under, deflection, guess, node=0):
    """Return the load that gives a node this deflection: the one under which holding it there takes no force."""
    index, state = PER_NODE * node, None

    def reaction(load):
        nonlocal state
        found = solve(plate_under(load), state, {index: deflection})
        state = found.state
        return found.reactions[index]

    return newton(reaction, guess, x1=1.01 * guess, tol=1e-6 * abs(guess))


def fold(plate_under, deflections, guess, node=0, sign=1):
    """Return the greatest load between two deflections or, with the sign -1, the least."""
    return sign * greatest(lambda deflection: sign * load_at(plate_under, deflection, guess, node), *deflections)


def greatest(function, start, end):
    found = minimize_scalar(lambda t: -function(start + t * (end - start)), bounds=(0, 1), options={"xatol": 2e-3})
    assert 0.01 < found.x < 0.99, "there is no fold in this range"
    return -found.fun
