"""Meshing a ``.geo``, STEP or DXF drawing with Gmsh, in cells of order 2 that follow its curves."""

import importlib
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from .dxf import read_dxf
from .frames import frame_notes
from .gaps import close_gaps
from .geo import as_typed, harmless_script
from .isolation import isolated
from .outlines import Names, draw, enclose, fuse, middle, points_along, rim
from .raw import Block, Fault, Numbering, RawMesh, Source, whole
from .slabs import find_slab, is_closed
from .step import step_unit

SUFFIXES = (".geo", ".step", ".stp", ".dxf")
# A drawing gives only level 1, so more cells than this are better reached by levels.
MAX_CELLS = 200_000
# Gmsh gets this much processor time, since a script may loop for ever.
SECONDS = 60.0

_SHAPES = {1: "line", 2: "triangle", 3: "quad", 8: "line", 9: "triangle", 10: "quad", 16: "quad"}
_UNSET = 1e22
_NO_POINTS = np.zeros((0, 3))


def is_drawing(path: Path) -> bool:
    """Return whether a file's name says that it is a drawing."""
    return path.name.lower().removesuffix(".gz").endswith(SUFFIXES)


def mesh_drawing(source: Source, cell_size: float | None) -> RawMesh:
    """Return a mesh of a drawing, in the file's own numbers, as is ``cell_size``."""
    if source.suffix == ".dxf":
        importlib.import_module("ezdxf")  # Once, rather than in each child process.

    def mesh(scratch: Path) -> RawMesh:
        script = harmless_script(source.text()) if source.suffix == ".geo" else ""
        gmsh = _start_gmsh()
        try:
            if script:
                drawing = _open_geo(gmsh, script, scratch)
            elif source.suffix == ".dxf":
                drawing = _open_dxf(gmsh, source)
            else:
                drawing = _open_step(gmsh, source, scratch)
            return drawing.mesh(cell_size)
        except Exception as error:
            # Gmsh raises nothing more specific.
            if type(error) is not Exception:
                raise
            cause = re.sub(rf"'?{re.escape(str(scratch))}/[\w.]+'?,? ?", "", as_typed(str(error))).rstrip(".")
            if not cause:
                raise MemoryError from None
            raise Fault(f"cannot be meshed. Gmsh says: {cause}. Mend the drawing there, or save it again.") from None

    return isolated(mesh, SECONDS, "cannot be meshed: Gmsh {}. Remove any endless loop or Exit, or use larger cells.")


def _start_gmsh() -> Any:
    try:
        import gmsh

        # The child of a program that uses Gmsh has a copy of its state.
        if gmsh.isInitialized():
            gmsh.finalize()
    except (ImportError, OSError, AttributeError) as error:
        raise InputError(
            f"meshing a drawing needs Gmsh, which cannot be loaded ({error}). Install it: pip install gmsh"
        ) from None
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    return gmsh


class _Drawing:
    """The surfaces of Gmsh's model that are the plate. The model is ``scale`` times the file's numbers.

    The mesh is added to ``result``, which holds what else is known of the drawing.
    """

    def __init__(self, gmsh: Any, surfaces: list[int], names: Names, scale: float, result: RawMesh) -> None:
        self.gmsh, self.surfaces, self.names, self.scale = gmsh, surfaces, names, scale
        self.result = result
        self.curves = rim(gmsh.model, surfaces)
        # In Gmsh's own kernel, sizes from curvature can take for ever.
        self.by_curvature = set(self.curves) <= {tag for _, tag in gmsh.model.occ.getEntities(1)}

    def set(self, **options: float) -> None:
        for name, value in options.items():
            self.gmsh.option.setNumber(f"Mesh.{name}", value)

    def generate(self, dimension: int, per_circle: float = 16) -> None:
        if self.by_curvature:
            self.set(MeshSizeFromCurvature=per_circle)
        else:
            self.set(MinCircleNodes=per_circle + 1, MinCurveNodes=per_circle / 2)
        self.gmsh.model.mesh.clear()
        self.gmsh.model.mesh.generate(dimension)

    def qualities(self, dimension: int, measure: str) -> np.ndarray:
        mesh, entities = self.gmsh.model.mesh, self.surfaces if dimension == 2 else self.curves
        found = [tags for entity in entities for tags in mesh.getElements(dimension, entity)[1]]
        if not found:
            raise Fault("has a surface that Gmsh leaves without cells. Check that its outline is closed and flat.")
        return mesh.getElementQualities(np.concatenate(found), measure)

    def mesh(self, cell_size: float | None) -> RawMesh:
        model = self.gmsh.model
        own = {
            name: self.gmsh.option.getNumber(f"Mesh.MeshSize{name}") for name in ("Min", "Max", "FromPoints", "Factor")
        }
        per_circle = max(16, *map(self.gmsh.option.getNumber, ["Mesh.MeshSizeFromCurvature", "Mesh.MinCircleNodes"]))
        # Only a mesh gives the area of a surface in Gmsh's own kernel.
        self.set(MeshSizeMin=0, MeshSizeMax=_UNSET, MeshSizeFromPoints=0, MeshSizeFactor=1)
        self.set(ElementOrder=1, SecondOrderLinear=0, HighOrderOptimize=0)
        self.generate(2)
        area, perimeter = np.abs(self.qualities(2, "volume")).sum(), self.qualities(1, "volume").sum()
        if cell_size is None:
            size = min(np.sqrt(area) / 3, 2 * area / perimeter, own["Max"] * own["Factor"])
            self.set(MeshSizeMin=min(own["Min"], size / own["Factor"]), MeshSizeMax=size / own["Factor"])
            self.set(MeshSizeFromPoints=own["FromPoints"], MeshSizeFactor=own["Factor"])
        else:
            self.set(MeshSizeMax=(size := cell_size * self.scale))
        self.check_count(area, size)
        if self.names:
            self.grade(size)
        else:
            self.generate(1)
            if self.gmsh.option.getNumber("Mesh.MeshSizeExtendFromBoundary"):
                self.check_count(area, self.qualities(1, "volume").max())
        # Where a curve passes close to another, its cells need shorter sides to keep their shape.
        for factor in (1, 2, 4, 8):
            self.generate(2, factor * per_circle)
            if (count := len(self.qualities(2, "volume"))) > 1.5 * MAX_CELLS:
                self.check_count(area, np.sqrt(area / count / 0.433))
            model.mesh.setOrder(2)
            if self.qualities(2, "minSJ").min() > 0.3 or count > MAX_CELLS / 10:
                break
        return self.collect()

    def check_count(self, area: float, size: float) -> None:
        if (count := area / (0.433 * size**2)) > MAX_CELLS:
            raise Fault(
                f"would have about {count:.2g} cells, above the limit of {MAX_CELLS}. Use a cell size that is "
                f"at least {1.05 * np.sqrt(count / MAX_CELLS):.3g} times as large, and refine with more levels."
            )

    def grade(self, size: float) -> None:
        """Let the cells grow quickly away from short edges, which by default set the size of all."""
        field = self.gmsh.model.mesh.field
        tag = field.add("Extend")
        field.setNumbers(tag, "CurvesList", self.curves)
        field.setNumber(tag, "DistMax", 2.5 * size)
        field.setNumber(tag, "SizeMax", size)
        field.setAsBackgroundMesh(tag)
        self.set(MeshSizeExtendFromBoundary=0)

    def collect(self) -> RawMesh:
        model, result = self.gmsh.model, self.result
        tags, coordinates, _ = model.mesh.getNodes()
        index, result.points = Numbering(tags), coordinates.reshape(-1, 3) / self.scale

        def blocks(dimension: int, entity: int, groups: tuple[int, ...] = ()) -> list[Block]:
            found = zip(*model.mesh.getElements(dimension, entity), strict=True)
            return [Block(_SHAPES[kind], index(nodes).reshape(len(tags), -1), groups) for kind, tags, nodes in found]

        for surface in self.surfaces:
            if not (cells := blocks(2, surface)):
                raise Fault(f"has a surface, number {surface}, that Gmsh leaves without cells. Check its outline.")
            result.blocks += cells
        for _, group in model.getPhysicalGroups(1):
            for curve in model.getEntitiesForPhysicalGroup(1, group):
                result.blocks += blocks(1, abs(curve), (group,))
            if name := model.getPhysicalName(1, group):
                result.names[group] = as_typed(name)
        for _, group in model.getPhysicalGroups(2):
            name, surfaces = as_typed(model.getPhysicalName(2, group)), model.getEntitiesForPhysicalGroup(2, group)
            result.face_sets[name or f"face{group}"] = [block for tag in surfaces for block in blocks(2, abs(tag))]
        lines: dict[str, list] = {}
        for curve, names in self.names.items():
            for name in names:
                lines.setdefault(name, []).extend(blocks(1, curve)[0].nodes[:, :2])
        result.line_sets = {name: whole(pairs) for name, pairs in lines.items()}
        return result


def _open_geo(gmsh: Any, script: str, scratch: Path) -> _Drawing:
    # In a folder of its own, because Gmsh also runs the .opt file beside a script.
    (scratch / "drawing.geo").write_text(script, encoding="utf-8")
    gmsh.logger.start()
    gmsh.open(str(scratch / "drawing.geo"))
    model = gmsh.model
    everything = [tag for _, tag in model.getEntities(2)]
    groups = [model.getEntitiesForPhysicalGroup(*group) for group in model.getPhysicalGroups(2)]
    surfaces = sorted({abs(int(tag)) for group in groups for tag in group}) or everything
    if model.getEntities(3):
        raise Fault("has a volume. Draw only the plate's flat mid-surface.")
    if not surfaces:
        raise Fault("has no surface. Add one, as in: Curve Loop(1) = {1, 2, 3, 4}; Plane Surface(1) = {1};")
    drawing = _Drawing(gmsh, surfaces, {}, 1 / gmsh.option.getNumber("Mesh.ScalingFactor"), RawMesh(_NO_POINTS, []))
    if skipped := re.search(r"Skipping (unknown .*)", "\n".join(gmsh.logger.get())):
        raise Fault(f"has an {skipped[1]}. Correct its number.")
    if re.search(r"Physical\s+(Curve|Line)(?s:.*)\bBoolean", script):
        drawing.result.notes.append(
            "names curves before a Boolean operation, which may renumber them. Check the edges, or name them last."
        )
    if not groups and len(surfaces) > 1 and "BooleanDifference" in script:
        drawing.result.notes.append(
            f"has {len(surfaces)} surfaces after a BooleanDifference, and all are taken for the plate. If one fills a "
            "hole that it should cut, add Delete to it there, or make the plate a Physical Surface."
        )
    if others := [tag for tag in everything if tag not in surfaces]:
        drawing.result.notes.append(
            f"has {len(others)} surface(s) in no physical group, which are left out: {others[:8]}."
        )
        drawing.result.ignored += [points_along(model, tag) / drawing.scale for tag in rim(model, others)]
    if stray := [tag for _, tag in model.getEntities(1) if not _is_on_a_surface(model, tag, everything)]:
        drawing.result.notes.append(f"has {len(stray)} curve(s) on no surface, which are ignored: {stray[:8]}.")
        drawing.result.ignored += [points_along(model, tag) / drawing.scale for tag in stray]
    return drawing


def _is_on_a_surface(model: Any, curve: int, surfaces: list[int]) -> bool:
    is_side = len(model.getAdjacencies(1, curve)[0]) > 0
    return is_side or any((1, curve) in model.mesh.getEmbedded(2, surface) for surface in surfaces)


def _open_dxf(gmsh: Any, source: Source) -> _Drawing:
    contents = read_dxf(source)
    width = np.ptp(np.vstack([curve.points for curve in contents.curves]), axis=0).max()
    if not 1e-30 < width < 1e30:
        raise Fault(f"is {width:g} wide. Draw the plate's outline in a fitting unit.")
    result = RawMesh(_NO_POINTS, [], notes=contents.notes, unit=contents.unit, ignored=contents.ignored)
    curves = close_gaps(contents.curves, result.notes)
    result.notes += frame_notes(curves, contents.unit)
    # OpenCASCADE's tolerances are absolute. A power of two keeps every digit.
    scale = 2.0 ** -np.ceil(np.log2(width))
    gmsh.option.setNumber("Geometry.ToleranceBoolean", 1e-6)
    surfaces, names = enclose(gmsh.model, draw(gmsh.model, curves, scale), scale, result)
    return _Drawing(gmsh, surfaces, names, scale, result)


def _open_step(gmsh: Any, source: Source, scratch: Path) -> _Drawing:
    text, model = source.text(), gmsh.model
    result = RawMesh(_NO_POINTS, [], unit=step_unit(text))
    # OpenCASCADE converts to millimetres.
    scale = result.unit / 1e-3 if result.unit else 1.0
    (scratch / "drawing.step").write_text(text.lstrip(), encoding="utf-8")
    model.occ.importShapes(str(scratch / "drawing.step"), highestDimOnly=False)
    model.occ.synchronize()
    if not (curves := [tag for _, tag in model.getEntities(1)]):
        raise Fault("has no faces or curves. Export the plate as a surface or a solid, not as a mesh.")
    if not model.getEntities(2):
        surfaces, _ = enclose(model, {tag: [] for tag in curves}, scale, result)
    else:
        if loose := [tag for tag in curves if not len(model.getAdjacencies(1, tag)[0])]:
            result.notes.append(f"has {len(loose)} curve(s) on no face, which are ignored.")
            result.ignored += [points_along(model, tag) / scale for tag in loose]
        surfaces = _faces_of_plate(model, scale, result.notes)
    sides = rim(model, surfaces)
    middles = np.array([middle(model, tag) for tag in sides])
    order = np.lexsort((middles / (np.abs(middles).max() or 1)).round(7).T[::-1])
    return _Drawing(gmsh, surfaces, {sides[at]: [f"side{n}"] for n, at in enumerate(order, 1)}, scale, result)


def _faces_of_plate(model: Any, scale: float, notes: list[str]) -> list[int]:
    """Return the faces of a STEP model that are the plate, and remove the others."""
    if not model.getEntities(3):
        surfaces = sorted({tag for tags in fuse(model, 2, [tag for _, tag in model.getEntities(2)]) for tag in tags})
        if not is_closed(model, surfaces):
            return surfaces
        model.occ.addVolume([model.occ.addSurfaceLoop(surfaces)])
        model.occ.synchronize()
    slab = find_slab(model)
    notes.append(f"is a solid of thickness {slab.thickness / scale:.6g}. Its outline is used, but not its thickness.")
    if slab.bevelled:
        notes.append("has chamfered, rounded or slanted edges. Its outline is taken at half its thickness.")
    model.occ.remove(model.getEntities(3))
    model.occ.remove([(2, tag) for _, tag in model.getEntities(2) if tag not in slab.faces], recursive=True)
    model.occ.synchronize()
    return slab.faces
