"""Salome's MED files. meshio drops their groups' names, and fails on families that have none."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .isolation import isolated
from .raw import VOLUME, Block, Fault, RawMesh, Source, listed, whole

_SHAPES = {"PO1": "point", "SE": "line", "TR": "triangle", "QU": "quad"}


def read_med(source: Source) -> RawMesh:
    """Read a mesh whose groups of edges or nodes name its edges."""
    import h5py

    def read(_: Path) -> RawMesh:
        with h5py.File(io.BytesIO(source.data)) as file:
            return _read(file, source)

    return isolated(read, 60, "cannot be read: HDF5 {}. Copy or save it again.")


def _read(file: Any, source: Source) -> RawMesh:
    if len(names := list(file["ENS_MAA"])) != 1:
        raise Fault(f"holds the meshes {listed(names)}. Export only the plate.")
    whole_mesh = step = file["ENS_MAA"][names[0]]
    if whole_mesh.attrs.get("REP", 0) or whole_mesh.attrs.get("TYP", 0):
        raise Fault("is a structured grid, or not in Cartesian coordinates. Export it as an unstructured mesh.")
    if "NOE" not in step:
        if len(step) != 1:
            raise Fault(f"holds {len(step)} time steps of its mesh. Export only one.")
        (step,) = step.values()
    families = whole_mesh["FAS"] if "FAS" in whole_mesh else file.get(f"FAS/{names[0]}", {})

    def table(dataset: Any) -> NDArray:
        return source.unpack(dataset).reshape(-1, dataset.attrs["NBR"]).T

    def groups(entities: Any, kind: str) -> dict[str, NDArray]:
        """Return the positions of the members of each group. Each entity has a family, which has groups."""
        numbers: dict[str, list[int]] = {}
        for family in families.get(kind, {}).values() if "FAM" in entities else ():
            for letters in source.unpack(family["GRO/NOM"]) if "GRO" in family else ():
                name = letters.tobytes().partition(b"\0")[0].decode(errors="replace").strip()
                numbers.setdefault(name, []).append(family.attrs["NUM"])
        tags = source.unpack(entities["FAM"]) if numbers else np.zeros(0)
        return {name: found for name in numbers if len(found := np.flatnonzero(np.isin(tags, numbers[name])))}

    mesh = RawMesh(table(step["NOE/COO"]).astype(float), [], node_sets=groups(step["NOE"], "NOEUD"))
    for kind, cells in step.get("MAI", {}).items():
        if kind in ("POG", "POE"):
            raise Fault("has polygons or polyhedra. Mesh the plate with triangles.")
        shape = _SHAPES.get(kind, _SHAPES.get(kind[:2]))
        mesh.blocks.append(block := Block(shape, whole(table(cells["NOD"])) - 1) if shape else VOLUME)
        for name, members in groups(cells, "ELEME").items() if shape == "line" else ():
            mesh.line_sets[name] = np.vstack([*mesh.line_sets.get(name, ()), block.nodes[members, :2]])
        for name, members in groups(cells, "ELEME").items() if shape in ("triangle", "quad") else ():
            mesh.face_sets.setdefault(name, []).append(block._replace(nodes=block.nodes[members]))
    return mesh
