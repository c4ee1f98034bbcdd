"""``solution.h5``: a solution in Firedrake's ``CheckpointFile``, for any number of ranks."""

import json
import os
import warnings
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import firedrake as fd
import h5py
import numpy as np
from mpi4py import MPI
from pyadjoint import no_annotations

from ..analysis.bearing import Resting
from ..analysis.fields import Unknowns
from ..analysis.quantities import Reading, Readings, by_column, read, values_by_name
from ..analysis.solution import Solution
from ..analysis.stresses import Stresses
from ..analysis.vibration import Modes
from ..discrete.discretisation import Discretisation
from ..errors import InputError, PlateWarning
from ..inputs.arcs import NO_ARCS
from ..inputs.outline import Outline, attach_outline
from ..mesh import element
from ..mesh.broken import rows_of
from ..mesh.nodes import Nodes
from ..model.frozen import FrozenProblem
from ..model.settings import EFFECT_RESULTS
from ..model.walls import SIDES
from ..runtime.parallel import Mask, largest, on_root, total
from ..solvers.optimality import Residuals
from ..tasks.study import first_coupling
from .paraview import stepped_obstacles

FORMAT_VERSION = 4

_GROUP = "/vk_firedrake"
# The file holds no problem, so it holds all that a solution derives from one.
_FIELDS = (
    *("displacement", "stress_function", "multiplier", "obstacle", "upper_obstacle", "bow"),
    *("error_indicator", "cell_penetration"),
)
# An obstacle with steps is also stored with each cell's own heights.
_SIDES = "{}_on_cells"
_VALUES = ("energy", "converged", "stability_margin", "stable", "descended", "rounding_error", "seconds", "inputs")
_DERIVED_VALUES = (
    "total_load",
    "edge_reaction",
    "dofs",
    "errors",
    "singular_points",
    "contact_area",
    "upper_contact_area",
    "reactions",
)


def write_checkpoint(solution: Solution, path: Path) -> None:
    """Write a solution. Collective."""
    outline = solution.discretisation.problem.outline
    functions = {name: getattr(solution, name) for name in _FIELDS} | solution.main_fields | solution.stresses.fields
    functions |= {shape.name(): shape for shape in solution.mode_shapes}
    functions |= {_SIDES.format(name): sides for name, sides in stepped_obstacles(solution).items()}
    functions = {name: function for name, function in functions.items() if function is not None}
    readings = [asdict(reading) for reading in solution.readings.values()]
    # These are kept apart, so that the readings stay as earlier releases expect them.
    profiles = {each["key"]: profile for each in readings if (profile := each.pop("profile"))}
    record = {
        "mesh": solution.mesh.name,
        "functions": list(functions),
        "outline": {
            "markers": dict(outline.markers),
            "radius": outline.radius,
            "arcs": outline.arcs,
            "inner_arcs": outline.inner_arcs,
            "faces": dict(outline.faces),
            "unit": outline.unit,
        },
        "rigidity": solution.rigidity,
        "degree": solution.degree,
        "bounds": solution.bounds,
        "penalty": solution.penalty,
        "coupling": solution.coupling,
        "singular_peaks": [name for name, top in solution.stresses.peaks.items() if top.singular],
        "frequencies": solution.frequencies,
        "residuals": asdict(solution.residuals),
        "steps": solution.steps,
        "notes": solution.notes,
        "remarks": solution.remarks,
        "readings": readings,
        "profiles": profiles,
        "resting": solution.resting,
        "values": {name: getattr(solution, name) for name in (*_VALUES, *_DERIVED_VALUES, *EFFECT_RESULTS)},
    }
    with _opened(path, "w", solution.mesh.comm) as file:
        file.save_mesh(solution.mesh)
        for name, function in functions.items():
            file.save_function(function, name=name)
        file.require_group(_GROUP)
        file.set_attr(_GROUP, "format_version", FORMAT_VERSION)
        file.set_attr(_GROUP, "record", json.dumps(record, default=lambda numbers: numbers.tolist()))


@no_annotations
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
    with _opened(path, "r", comm) as file:
        mesh = file.load_mesh(record["mesh"])
        functions: dict[str, Any] = {name: file.load_function(mesh, name) for name in record["functions"]}

    outline, values = record["outline"], record["values"]
    markers = {name: tuple(ids) for name, ids in outline["markers"].items()}
    arcs, inner_arcs = (np.reshape(outline.get(name, []), (-1, 5)) for name in ("arcs", "inner_arcs"))
    faces = {name: np.array(around) for name, around in outline.get("faces", {}).items()}
    attach_outline(
        mesh, Outline(markers, outline["radius"], arcs, outline.get("unit"), faces=faces, inner_arcs=inner_arcs)
    )
    # Version 1 has the plate's settings in place of its stresses, and is solved with the edges' polygon.
    with warnings.catch_warnings(action="ignore", category=PlateWarning):
        problem = FrozenProblem(mesh, bounds=record.get("bounds"), **record.get("plate", {}))
    problem.curves = NO_ARCS
    nodes = Nodes(mesh, record.get("degree", 2))
    discrete = Discretisation(problem, nodes, record["penalty"], record.get("coupling", first_coupling(problem)))
    u = functions["displacement"].dat.data_ro / problem.material.height_unit
    v = functions["stress_function"].dat.data_ro / problem.material.rigidity if discrete.coupling else np.empty(0)
    plain: dict[str, Any] = {name: values[name] for name in _VALUES} | {
        "steps": tuple(record["steps"]),
        "notes": tuple(record["notes"]),
        "remarks": tuple(record.get("remarks", ())),
    }
    plain["residuals"] = Residuals(**record["residuals"])

    frequencies = record.get("frequencies", [])
    known = {name: functions.get(name) for name in _FIELDS} | {
        name: values[name] for name in _DERIVED_VALUES if name in values
    }
    known["effect_results"] = {name: values[name] for name in EFFECT_RESULTS if values.get(name) is not None}
    known["obstacles_on_cells"] = {
        name: rows_of(nodes, functions[_SIDES.format(name)])
        if _SIDES.format(name) in functions
        else nodes.on_cells(functions[name].dat.data_ro)
        for name in SIDES
        if name in functions
    }
    known["resting"] = Resting.from_json(record["resting"]) if record.get("resting") else None
    known["rigidity"] = record.get("rigidity", problem.material.rigidity)
    known["modes"] = Modes(frequencies, [functions[f"mode_{number + 1}"] for number in range(len(frequencies))])
    if "plate" not in record:
        known["stresses"] = Stresses.of(functions, tuple(record["singular_peaks"]), nodes.points[nodes.stress_nodes])
        known.setdefault("reactions", {})
        known["in_plane_displacement"] = functions.get("in_plane_displacement")
    unknowns = Unknowns(u, v, 0 * u)
    if "plate" in record:
        known.update(_areas_of_version_1(Solution.from_stored(discrete, unknowns, plain, known)))
    solution = Solution.from_stored(discrete, unknowns, plain, known)
    if "readings" not in record:
        return solution.with_readings(_readings_before_version_4(solution))
    profiles = record.get("profiles", {})
    readings = by_column(
        Reading.from_json(each | {"profile": profiles.get(each["key"])}) for each in record["readings"]
    )
    numbers = values_by_name(by_column(each for each in readings.values() if not each.quantity.is_peak))
    return Solution.from_stored(discrete, unknowns, plain, numbers | known).with_readings(readings)


def _readings_before_version_4(solution: Solution) -> Readings:
    """Return the results that follow from the stored fields, each with its stored bar."""
    errors = dict(solution.errors)
    errors["deflection"] = errors.get("displacement_max" if solution.deflection > 0 else "displacement_min")

    def bar(reading: Reading) -> float | None:
        stored = errors.get(reading.name)
        return stored[reading.member[0] - 1] if stored and reading.quantity.is_listed else stored

    return {column: replace(reading, error=bar(reading)) for column, reading in read(solution).items()}


def _areas_of_version_1(solution: Solution) -> Iterator[tuple[str, float]]:
    """Yield the contact areas as the summaries of version 1 have them: whole cells, with small holes filled."""
    nodes = solution.discretisation.nodes

    def cells_at(marked: Mask) -> Mask:
        return nodes.on_cells(marked)[:, element.VERTICES].sum(axis=1) > 0

    def grown(marked: Mask) -> Mask:
        for _ in range(3):
            marked = nodes.scatter_add(nodes.cells[cells_at(marked), element.VERTICES]) > 0
        return marked

    for name, obstacle, sign in (
        ("contact_area", solution.obstacle, 1),
        ("upper_contact_area", solution.upper_obstacle, -1),
    ):
        if obstacle is not None:
            gap, touching = (
                sign * (solution.displacement.dat.data_ro - obstacle.dat.data_ro),
                sign * solution.multiplier.dat.data_ro > 0,
            )
            ripple = largest(nodes.comm, -nodes.on_cells(gap)[cells_at(touching)], 0)
            counted = touching | (~grown(~grown(touching)) & (gap <= 2 * ripple))
            yield (
                name,
                total(nodes.comm, nodes.cell_areas * nodes.on_cells(counted)[:, element.VERTICES].mean(axis=1) ** 3),
            )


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
    return json.loads(text)


@contextmanager
def _opened(path: Path, mode: str, comm: MPI.Comm) -> Iterator[fd.CheckpointFile]:
    """PETSc takes only paths in UTF-8, which the folder's may not be."""
    with chdir(path.parent):
        file = fd.CheckpointFile(path.name, mode, comm=comm)
    with file:
        yield file
