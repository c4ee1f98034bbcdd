"""Solvers for the problem on one mesh, and the passage from coarse meshes to fine ones."""
