"""Independent solvers of the same discrete problem, against which the package is timed.

Each offers ``solve(case, levels)``, which returns the energy and the number of contact vertices on
the finest level. Nothing is imported here, because Firedrake and NGSolve each load their own BLAS
and belong in separate processes.
"""
