from pathlib import Path

import ezdxf
import numpy as np
import pytest
from firedrake import Constant, SpatialCoordinate, assemble, ds, dx

from vk_firedrake.errors import InputError, PlateWarning
from vk_firedrake.inputs.domains import annulus, disc, domain, lshape, polygon, read_mesh, rectangle, square
from vk_firedrake.inputs.outline import outline_of

MESHES = Path(__file__).parents[1] / "data" / "meshes"


def area(mesh):
    return pytest.approx(assemble(Constant(1) * dx(mesh)))


def edges(mesh):
    """Return the length and the centre of each named edge, from the ids that ``ds`` would use."""
    plex, found = mesh.topology_dm, {}
    for name, ids in outline_of(mesh).markers.items():
        facets = [facet for i in ids for facet in plex.getStratumIS("Face Sets", i).indices]
        facets = [facet for facet in facets if plex.getPointDepth(facet) == 1]
        lengths, centres, _ = zip(*map(plex.computeCellGeometryFVM, facets), strict=True)
        found[name] = tuple(np.round([sum(lengths), *np.average(centres, 0, lengths)], 9))
    return found


def test_square():
    mesh = square(2)
    assert (mesh.num_cells(), area(mesh)) == (4, 4)
    assert edges(mesh) == {"left": (2, -1, 0), "right": (2, 1, 0), "bottom": (2, 0, -1), "top": (2, 0, 1)}
    assert assemble(SpatialCoordinate(mesh)[0] * ds(1)) == pytest.approx(-2)


def test_lshape():
    mesh = lshape(4)
    assert (mesh.num_cells(), area(mesh)) == (6, 12)
    outer = {"left": (4, -2, 0), "right": (2, 2, -1), "bottom": (4, 0, -2), "top": (2, -1, 2)}
    assert edges(mesh) == {**outer, "inner": (4, 0.5, 0.5)}
    corners = mesh.coordinates.dat.data_ro[mesh.coordinates.cell_node_map().values]
    assert (corners - np.roll(corners, 1, axis=1)).prod(axis=2).max() == 0, "a diagonal rises to the right"


def test_disc():
    mesh = disc(3)
    radii = np.sort(np.linalg.norm(mesh.coordinates.dat.data_ro, axis=1))
    assert (outline_of(mesh).radius, radii[0], mesh.num_cells()) == (1.5, 0, 32)
    np.testing.assert_allclose(radii[-16:], 1.5)
    directions = {name: tuple(np.sign(edge)) for name, edge in edges(mesh).items()}
    assert directions == {"left": (1, -1, 0), "right": (1, 1, 0), "bottom": (1, 0, -1), "top": (1, 0, 1)}


def test_rectangle():
    for mesh in (rectangle(3, 1, 2), domain("rectangle:6,2"), domain("Rectangle: 3 x 1", 2)):
        assert (mesh.num_cells(), area(mesh)) == (12, 12)
        assert edges(mesh) == {"left": (2, -3, 0), "right": (2, 3, 0), "bottom": (6, 0, -1), "top": (6, 0, 1)}


def test_annulus():
    for mesh in (annulus(2, 1, 2), domain("annulus:4,2")):
        side = 32 * np.sin(np.pi / 16)
        assert edges(mesh) == {"outer": pytest.approx((2 * side, 0, 0)), "inner": pytest.approx((side, 0, 0))}
        assert set(np.hypot(*outline_of(mesh).arcs[:, :2].T).round(12)) == {1, 2}


@pytest.mark.parametrize("spec", ["polygon:0,0;0,3;4,0", "Polygon((0, 0), (0, 3), (4, 0))", [(0, 0), (0, 3), (4, 0)]])
def test_polygon(spec):
    assert edges(domain(spec, 2)) == {"side1": (6, 0, 3), "side2": (10, 4, 3), "side3": (8, 4, 0)}


def test_files():
    assert area(domain(str(MESHES / "raised_plane.msh"), 2)) == 4.4
    with pytest.warns(PlateWarning, match="quadrilateral"):
        assert area(domain(MESHES / "quads.msh")) == 1.1
    mesh = read_mesh(MESHES / "no_physical_groups.msh")
    assert assemble(Constant(1) * ds(1, domain=mesh)) == pytest.approx(2.2 + 2 * np.hypot(1, 0.1))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("sqare", "mean square"),
        ("circle", "mean disc"),
        ("polgon:0,0", "mean polygon"),
        ("ring:2,1", "mean annulus"),
        ("rectangle", "two numbers.*rectangle:2,1"),
        ("rectangle:1,5,2", "two numbers"),
        ("rectangle:2,-1", "height must be a positive"),
        ("rectangle:1e6,1", "1000 times"),
        ("annulus:1,2", "larger first"),
        ("annulus:1,0", "inner diameter must be a positive"),
        ("annulus:1,0.99999", "width below"),
        ("a.msh", "not exist"),
        (3, "pairs"),
    ],
)
def test_unknown_domains(spec, message):
    with pytest.raises(InputError, match=message):
        domain(spec)


def test_drawings_take_a_cell_size_after_their_size(tmp_path):
    drawing = ezdxf.new(units=ezdxf.units.MM)
    drawing.modelspace().add_circle((0, 0), 1, {"layer": "rim"})
    drawing.saveas(tmp_path / "a.dxf")
    outline = outline_of(domain(str(tmp_path / "a.dxf"), 10, cell_size=1))
    assert (outline.unit, len(outline.arcs), "rim" in outline.markers) == (1e-3, 64, True)
    np.testing.assert_allclose(np.hypot(*outline.arcs[:, :2].T), 10)
    for spec in ("square", "rectangle:2,1", MESHES / "v41.msh", [(0, 0), (0, 3), (4, 0)]):
        with pytest.raises(InputError, match="only for a drawing"):
            domain(spec, cell_size=0.1)
    with pytest.raises(InputError, match="cell size must be a positive"):
        read_mesh(tmp_path / "a.dxf", cell_size=0)


@pytest.mark.parametrize("size", [0, -1, np.inf, np.nan, "two", True, 1e-200])
def test_bad_sizes(size):
    with pytest.raises(InputError, match="size"):
        domain("L-shape", size)


@pytest.mark.parallel(2)
def test_two_ranks():
    for spec in (MESHES / "truncated.msh", "polygon:0,0;1,1;1,0;0,1", "sqare"):
        with pytest.raises(InputError):
            domain(spec)
    assert area(domain(MESHES.parent / "inputs" / "poly.vtk")) == 2
    assert len(outline_of(domain(Path(__file__).parents[2] / "docs" / "tutorials" / "sensor.geo")).arcs) >= 16
    assert area(polygon([(0, 0), (0, 3), (4, 0)])) == 6
    mesh = read_mesh(MESHES / "binary.msh")
    assert assemble(SpatialCoordinate(mesh)[0] * ds(outline_of(mesh).markers["edge"])) == pytest.approx(
        assemble(SpatialCoordinate(mesh)[0] * ds)
    )
