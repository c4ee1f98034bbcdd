"""Firedrake meshes as arrays: their nodes, their boundary and their refinement."""
