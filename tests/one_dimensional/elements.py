"""Cubic elements on a line: Hermite's for the deflection w, and continuous ones for the radial displacement u.

A state is one vector. Each node has w, its slope and u, and the cell after it has two bubbles of u. The slope of u is
left free to jump, as it does where a layer ends.
"""

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.polynomial.polynomial import polyder, polyval

OFFSETS = {"w": 0, "slope": 1, "u": 2}
PER_NODE = 5
# All the deflections of a state, and all its slopes.
W, SLOPE = slice(0, None, PER_NODE), slice(1, None, PER_NODE)

# The coefficients of 1, t, t² and t³ on the cell 0 < t < 1, for each of its eight unknowns.
W_SHAPES, U_SHAPES = np.zeros((2, 4, 8))
W_SHAPES[:, [0, 1, 5, 6]] = np.transpose([[1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1]])
U_SHAPES[:, [2, 3, 4, 7]] = np.transpose([[1, -1, 0, 0], [0, 1, -1, 0], [0, 1, -3, 2], [0, 1, 0, 0]])


def gauss(ends, count):
    """Return the points and weights of Gauss's rule, on each interval between these ends."""
    points, weights = leggauss(count)
    halves = np.diff(ends)[:, None] / 2
    return (np.asarray(ends)[:-1, None] + halves * (1 + points)).ravel(), (halves * weights).ravel()


class Shapes:
    """The shape functions at the points r. Each array has a row for a point, and a column for its cell's unknowns."""

    def __init__(self, nodes, r):
        cell = np.clip(np.searchsorted(nodes, r) - 1, 0, len(nodes) - 2)
        length = np.diff(nodes)[cell]
        t = (r - nodes[cell]) / length
        scale = np.ones((len(r), 8))
        scale[:, [1, 6]] = length[:, None]

        def derivative(shapes, order):
            return scale * (polyval(t, polyder(shapes, order)) / length**order).T

        self.r, self.size = r, PER_NODE * len(nodes) - 2
        self.unknowns = PER_NODE * cell[:, None] + np.arange(8)
        self.w, self.dw, self.ddw = (derivative(W_SHAPES, order) for order in range(3))
        self.u, self.du = (derivative(U_SHAPES, order) for order in range(2))

    def evaluate(self, shapes, state):
        return np.einsum("p...i,pi->p...", shapes, state[self.unknowns])

    def vector(self, parts):
        """Add up the points' parts of a vector."""
        return np.bincount(self.unknowns.ravel(), parts.ravel(), self.size)

    def matrix(self, parts):
        """Add up the points' parts of a matrix. It is dense, since a few hundred unknowns are enough."""
        places = self.unknowns[:, :, None] * self.size + self.unknowns[:, None, :]
        return np.bincount(places.ravel(), parts.ravel(), self.size**2).reshape(self.size, self.size)


def outer(weights, shapes):
    """Return each point's part of the matrix ∫ weight φᵢ φⱼ."""
    return weights[:, None, None] * shapes[:, :, None] * shapes[:, None, :]
