"""``solution.h5``: a solution in Firedrake's ``CheckpointFile``, for any number of ranks."""

import json
import os
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

import firedrake as fd
import h5py
import numpy as np
from mpi4py import MPI

from ..analysis.solution import Solution
from ..discrete.discretisation import Discretisation
from ..errors import InputError, PlateWarning
from ..inputs.outline import Outline, attach_outline
from ..mesh.nodes import Nodes
from ..model.problem import ObstacleProblem
from ..runtime.parallel import on_root
from ..solvers.optimality import Residuals

FORMAT_VERSION = 2

_GROUP = "/vk_firedrake"
_FIELDS = ("displacement", "stress_function", "multiplier", "obstacle", "upper_obstacle")
_VALUES = ("energy", "converged", "stability_margin", "stable", "descended", "rounding_error", "seconds", "inputs")
# These depend on the load and the obstacles between the nodes, which the file does not hold.
_DERIVED_FIELDS = ("error_indicator", "cell_penetration")
_DERIVED_VALUES = ("total_load", "edge_reaction")
_PLATE = ("thickness", "youngs_modulus", "poisson_ratio", "edges", "in_plane")


def write_checkpoint(solution: Solution, path: Path) -> None:
    """Write a solution. Collective."""
    problem = solution._discrete.problem
    functions = {name: getattr(solution, name) for name in _FIELDS + _DERIVED_FIELDS}
    functions = {name: function for name, function in functions.items() if function is not None}
    record = {
        "mesh": solution.mesh.name,
        "functions": list(functions),
        "outline": {
            "markers": dict(problem.outline.markers),
            "radius": problem.outline.radius,
            "arcs": problem.outline.arcs.tolist(),
        },
        "curves": problem.curves.tolist(),
        "coupling": solution.coupling,
        "plate": {name: problem.inputs[name] for name in _PLATE},
        "penalty": solution.penalty,
        "residuals": asdict(solution.residuals),
        "steps": solution.steps,
        "notes": solution.notes,
        "values": {name: getattr(solution, name) for name in _VALUES + _DERIVED_VALUES},
    }
    with fd.CheckpointFile(str(path), "w", comm=solution.mesh.comm) as file:
        file.save_mesh(solution.mesh)
        for name, function in functions.items():
            file.save_function(function, name=name)
        file.require_group(_GROUP)
        file.set_attr(_GROUP, "format_version", FORMAT_VERSION)
        file.set_attr(_GROUP, "record", json.dumps(record, default=lambda number: number.item()))


def load_solution(path: str | os.PathLike, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Solution:
    """Return the solution in a ``solution.h5``, or in the directory that holds one. Collective.

    It equals the one that was saved, whatever the number of ranks, and can be an ``initial_guess``.

    Raises
    ------
    InputError
        If the file is missing, damaged, not one of ours, or from a later version.
    """
    path = Path(path).expanduser()
    path = path / "solution.h5" if path.is_dir() else path
    record = on_root(comm, lambda: _read_record(path))
    with fd.CheckpointFile(str(path), "r", comm=comm) as file:
        mesh = file.load_mesh(record["mesh"])
        functions: dict[str, Any] = {name: file.load_function(mesh, name) for name in record["functions"]}

    markers = {name: tuple(ids) for name, ids in record["outline"]["markers"].items()}
    attach_outline(mesh, Outline(markers, record["outline"]["radius"], np.reshape(record["outline"]["arcs"], (-1, 5))))
    with warnings.catch_warnings(action="ignore", category=PlateWarning):
        problem = ObstacleProblem(mesh, **record["plate"])
    problem.curves = np.reshape(record["curves"], (-1, 5))
    solution = Solution(
        Discretisation(problem, Nodes(mesh), record["penalty"], record["coupling"]),
        residuals=Residuals(**record["residuals"]),
        steps=tuple(record["steps"]),
        notes=tuple(record["notes"]),
        **{name: (dict.fromkeys(_FIELDS) | functions | record["values"])[name] for name in _FIELDS + _VALUES},
    )
    vars(solution).update({name: functions[name] for name in _DERIVED_FIELDS})
    vars(solution).update({name: record["values"][name] for name in _DERIVED_VALUES})
    return solution


def _read_record(path: Path) -> dict:
    if not path.is_file():
        raise InputError(f"there is no checkpoint '{path}'. Give the solution.h5 of an earlier solve.")
    try:
        with h5py.File(path, "r") as file:
            version, text = (file[_GROUP].attrs[name] for name in ("format_version", "record"))
    except (OSError, KeyError):
        raise InputError(f"'{path}' is not a checkpoint of vk-firedrake, or it is damaged.") from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"'{path}' has the format version {version}, and this vk-firedrake reads up to {FORMAT_VERSION}. "
            "Upgrade vk-firedrake."
        )
    record = json.loads(text)
    if version == 1:
        record |= {"curves": [], "coupling": "conservative" if record["plate"]["in_plane"] == "held" else "paper"}
        record["outline"]["arcs"] = []
    return record
