"""PETSc options: the command line wins over ``solver_parameters``, which win over our defaults."""

import re
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from importlib import import_module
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
    # CHOLMOD would print a warning for a singular matrix, from which the solvers recover.
    "plate_mat_cholmod_print": 0,
}
_SOLVERS = ("snes_", "ksp_", "pc_", "mat_", "plate_", "coupled_", "descent_", "adjoint_", "tangent_")
# PETSc's solvers give these prefixes to those inside them.
_NESTED = ("sub_", "mg_", "npc_", "fieldsplit_", "redundant_", "telescope_", "gamg_")
# Options that only print cannot be the cause of a failure.
_PRINTS = re.compile("monitor|view|converged_reason")
_OUT_OF_MEMORY = 55
# Options, with their values, that rely on what Firedrake attaches to a solver: fields, coarser meshes or a form.
_NEEDS_FIREDRAKE = re.compile(r"fieldsplit|pc_mg_levels|pc_type mg$|snes_type fas$|(^|_)p?mat_type ")
_USE_FIREDRAKE = "hand variational_problem() to a NonlinearVariationalSolver."
_NO_FIELDS = (
    "Field splits, geometric multigrid and mat_type need Firedrake's fields, meshes and forms, but this solver has "
    f"only matrices of the displacement on one mesh. To use them, {_USE_FIREDRAKE}"
)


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


def unused_option(name: str) -> str:
    """Return the warning for an option that nothing used."""
    advice = _NO_FIELDS if _NEEDS_FIREDRAKE.search(f"{name.lstrip('-')} ") else "Check its spelling."
    if name.endswith("active_set_monitor"):
        advice = "It belongs to the solver 'active-set'."
    return f"nothing used the PETSc option '{name}'. {advice}"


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

    def inserted(self) -> AbstractContextManager[set[str]]:
        """Put these options and our defaults in PETSc's database for a while, and yield the names that it lacked."""
        return temporary_options(DEFAULTS | dict(self.parameters), self.prefix)

    @contextmanager
    def in_force(self, warn_of_unused: bool = False) -> Iterator[str]:
        """Insert these options and yield the prefix. Those that cannot work, and PETSc's errors, are explained."""
        with self.inserted() as inserted:
            _refuse_firedrakes_own(self.prefix)
            with _explaining_errors(self.prefix):
                yield self.prefix
            for name in self.parameters:
                if warn_of_unused and name in inserted and not PETSc.Options().used(self.prefix + name):
                    warn(unused_option(name))


def _refuse_firedrakes_own(prefix: str) -> None:
    """Raise an InputError for a solver that looks for a form in the DM, which would crash on our plain matrices."""
    options = PETSc.Options(prefix).getAll()
    for name, kind in options.items():
        if not (name.startswith(_SOLVERS + _NESTED) and name.endswith(("pc_type", "snes_type"))):
            continue
        if kind == "python":
            name = name.removesuffix("type") + "python_type"
            kind = options.get(name) or ""
        if kind == "patch" or _is_firedrakes(kind):
            raise InputError(
                f"-{prefix}{name} {kind} needs a Firedrake form, but this solver has only matrices: the membrane is "
                f"eliminated, and the nodes in contact are left out. Use one of PETSc's own, or {_USE_FIREDRAKE}"
            )


def _is_firedrakes(dotted_name: str) -> bool:
    """Return whether a name is that of a Python preconditioner or solver of Firedrake's, or of a subclass."""
    module, _, name = dotted_name.rpartition(".")
    try:
        kind = getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError, TypeError):
        # PETSc has other ways to name a class, and says so itself if there is none.
        return dotted_name.startswith("firedrake.")
    return any(base.__module__.startswith("firedrake.") for base in getattr(kind, "__mro__", ()))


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
        if any(_NEEDS_FIREDRAKE.search(f"{flag[1:]} {PETSc.Options().getAll()[flag[1:]]}") for flag in given):
            advice += f" {_NO_FIELDS}"
        raise InputError(f"PETSc refused to go on: {reason.rstrip('.')}.{advice}") from error
