"""PETSc options: the command line wins over ``solver_parameters``, which win over our defaults."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from firedrake.petsc import PETSc
from petsctools import flatten_parameters

from ..errors import InputError, warn

DEFAULTS = {
    # Projection puts a dof exactly on its bound, and any other tolerance would depend on the units.
    "snes_vi_zero_tolerance": 0.0,
    # MUMPS's default ordering costs several times the factorisation; AMF costs almost nothing.
    "plate_mat_mumps_icntl_7": 2,
    "coupled_mat_mumps_icntl_7": 2,
    "coupled_mat_mumps_icntl_14": 100,
    # AMD alone; CHOLMOD would also try METIS, which takes longer than it saves.
    "plate_mat_cholmod_nmethods": 2,
}
_OUT_OF_MEMORY = 55


@contextmanager
def log_stage(name: str) -> Iterator[None]:
    """Attribute the body to a named stage of ``-log_view``."""
    with PETSc.Log.Stage(name):
        yield


@contextmanager
def temporary_options(options: Mapping[str, Any], prefix: str) -> Iterator[set[str]]:
    """Put in PETSc's database, for a while, those options that it lacks, and yield their names."""
    database = PETSc.Options()
    inserted = {name for name in options if prefix + name not in database}
    for name in inserted:
        database[prefix + name] = options[name]
    try:
        yield inserted
    finally:
        for name in inserted:
            del database[prefix + name]


def unwrapped(error: BaseException) -> BaseException:
    """Return what a callback raised, which comes wrapped in PETSc's error."""
    while isinstance(error, PETSc.Error) and error.__cause__ is not None:
        error = error.__cause__
    return error


@contextmanager
def solver_options(parameters: Mapping[str, Any] | None, prefix: str | None) -> Iterator[str]:
    """Put users' parameters and our defaults in force, and yield the prefix that they have."""
    if not isinstance(parameters, Mapping | None):
        raise InputError(f"solver_parameters must be a dictionary, not {parameters!r}.")
    prefix = f"{prefix.rstrip('_')}_" if prefix else ""
    given = flatten_parameters(dict(parameters or {}))
    with temporary_options(DEFAULTS | given, prefix) as inserted:
        try:
            yield prefix
        except PETSc.Error as error:
            cause = unwrapped(error)
            if not isinstance(cause, PETSc.Error):
                raise cause from None
            if cause.ierr == _OUT_OF_MEMORY:
                raise MemoryError from error
            reason = re.sub(r"^\[\d+\] ", "", str(cause).strip().splitlines()[-1])
            raise InputError(f"PETSc refused to go on: {reason.rstrip('.')}. Check the PETSc options.") from error
        for name in given:
            if name in inserted and not PETSc.Options().used(prefix + name):
                warn(f"nothing used the PETSc option '{name}'. Check its spelling.")
