"""PETSc options: the command line wins over ``solver_parameters``, which win over our defaults."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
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
_SOLVERS = ("snes_", "ksp_", "pc_", "mat_", "plate_", "coupled_", "descent_")
# Options that only print cannot be the cause of a failure.
_PRINTS = re.compile("monitor|view|converged_reason")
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


def given_options(prefix: str) -> list[str]:
    """Return the options in force that the user gave for our solvers, as flags."""
    return [
        f"-{prefix}{name}"
        for name, value in sorted(PETSc.Options(prefix).getAll().items())
        if name.startswith(_SOLVERS) and not _PRINTS.search(name) and value != str(DEFAULTS.get(name, "unset"))
    ]


def unwrapped(error: BaseException) -> BaseException:
    """Return what a callback raised, which comes wrapped in PETSc's error."""
    while isinstance(error, PETSc.Error) and error.__cause__ is not None:
        error = error.__cause__
    return error


@dataclass(frozen=True)
class SolverOptions:
    """A user's ``solver_parameters``, flattened, and the prefix that they have in PETSc's database."""

    parameters: Mapping[str, Any] = field(default_factory=dict)
    prefix: str = ""

    @classmethod
    def of(cls, parameters: Mapping[str, Any] | None, prefix: str | None) -> "SolverOptions":
        """Check the arguments ``solver_parameters`` and ``options_prefix``."""
        if not isinstance(parameters, Mapping | None):
            raise InputError(f"solver_parameters must be a dictionary, not {parameters!r}.")
        return cls(flatten_parameters(dict(parameters or {})), f"{prefix.rstrip('_')}_" if prefix else "")

    @contextmanager
    def in_force(self, warn_of_unused: bool = False) -> Iterator[str]:
        """Put these options and our defaults in PETSc's database for a while, and yield the prefix."""
        with temporary_options(DEFAULTS | dict(self.parameters), self.prefix) as inserted:
            with _explaining_errors(self.prefix):
                yield self.prefix
            for name in self.parameters:
                if warn_of_unused and name in inserted and not PETSc.Options().used(self.prefix + name):
                    warn(f"nothing used the PETSc option '{name}'. Check its spelling.")


@contextmanager
def _explaining_errors(prefix: str) -> Iterator[None]:
    """Turn PETSc's errors into those that users can act on."""
    try:
        yield
    except PETSc.Error as error:
        cause = unwrapped(error)
        if not isinstance(cause, PETSc.Error):
            raise cause from None
        if cause.ierr == _OUT_OF_MEMORY:
            raise MemoryError from error
        reason = re.sub(r"^\[\d+\] ", "", str(cause).strip().splitlines()[-1])
        given = given_options(prefix)
        advice = f" Check the PETSc options {', '.join(given)}." if given else ""
        raise InputError(f"PETSc refused to go on: {reason.rstrip('.')}.{advice}") from error
