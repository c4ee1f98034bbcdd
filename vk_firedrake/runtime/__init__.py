"""Ranks, memory and PETSc's options."""
