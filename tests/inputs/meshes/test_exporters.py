"""Files as other programs write them. An edge is its length and its centre."""

import gzip
import re

import h5py
import numpy as np
import pytest

from vk_firedrake.errors import InputError

ROOT, TIP, SOUTH, NORTH = (1, 0, 0.5), (1, 2, 0.5), (2, 1, 0), (2, 1, 1)
PLAIN = (2, (0, 0, 2, 1))
# Each file's area and box, and some of its edges.
FILES = {
    "set_on_wrong_edge.inp": (*PLAIN, {"root": ROOT, "tip": TIP}),
    "comment_in_elements.inp": (*PLAIN, {}),
    "two_parts.inp": (4, (0, 0, 2, 2), {}),
    "instance_moved.inp": (2, (-1, -0.5, 1, 0.5), {}),
    "cylindrical.inp": (0.75, (0.75**0.5, 0, 2, 1), {}),
    "include.bdf": (*PLAIN, {}),
    "two_pieces.vtu": (*PLAIN, {}),
    "sets_crash.inp": (*PLAIN, {"root": ROOT, "south": SOUTH}),
    "set_of_sets.inp": (*PLAIN, {"held": (3, 2 / 3, 1 / 6)}),
    "version_decimals.msh": (*PLAIN, {}),
    "parametric.msh": (*PLAIN, {}),
    "type_S6.inp": (1, (0, 0, 2, 1), {}),
    "reference_point.inp": (*PLAIN, {}),
    "comment_in_nodes.inp": (*PLAIN, {}),
    "bom.inp": (*PLAIN, {}),
    "bulk_only.bdf": (*PLAIN, {}),
    "poly.vtk": (*PLAIN, {}),
    "gmsh_binary.vtk": (*PLAIN, {"11": ROOT, "12": TIP}),
    "netgen.vol": (*PLAIN, {"root": ROOT, "tip": TIP, "south": SOUTH, "north": NORTH}),
    "freefem.msh": (*PLAIN, {"1": SOUTH, "2": TIP, "3": NORTH, "4": ROOT}),
    "triangle.node": (*PLAIN, {}),
    "triangle.ele": (*PLAIN, {}),
    "groups.med": (*PLAIN, {"root": ROOT, "tip": TIP}),
    "node_sets.inp": (*PLAIN, {"root": ROOT}),
    "tags.xdmf": (*PLAIN, {"11": ROOT, "12": TIP}),
}
HOLED = 2 - np.pi / 16


@pytest.mark.parametrize("name", FILES)
def test_files_from_bug_reports(data, measure, name):
    found, (area, box, edges) = measure(data / "inputs" / name), FILES[name]
    assert (found.area, found.box) == (pytest.approx(area), box)
    assert {name: found.edges[name] for name in edges} == edges
    assert "cut off" not in found.notes


@pytest.mark.parametrize(
    "name", ["set_of_sets.inp", "bulk_only.bdf", "poly.vtk", "netgen.vol", "freefem.msh", "tags.xdmf"]
)
def test_windows_text_and_gzip(data, tmp_path, measure, name):
    text = (data / "inputs" / name).read_text().replace("\n", "\r\n")
    (tmp_path / f"{name.upper()}.gz").write_bytes(gzip.compress(text.encode("utf-16")))
    found = measure(tmp_path / f"{name.upper()}.gz")
    assert found.area == pytest.approx(2)
    assert {edge: found.edges[edge] for edge in FILES[name][2]} == FILES[name][2]


def test_one_partition_is_refused_but_all_of_them_are_read(data, measure, typed):
    with pytest.raises(InputError, match="only partition 1 of a mesh"):
        measure(data / "inputs" / "piece_v22.msh")
    text = (data / "inputs" / "piece_v22.msh").read_text()
    assert typed("a.msh", text.replace("2 1 -2", "2 2 -1")).area == 1


def test_netgen_of_order_two(data, measure):
    found = measure(data / "meshes" / "second_order.vol")
    assert (found.area, found.edges["root"]) == (pytest.approx(HOLED), ROOT)


EXPORT = """
import sys, gmsh
gmsh.initialize()
model = gmsh.model
model.occ.cut([(2, model.occ.addRectangle(0, 0, 0, 2, 1))], [(2, model.occ.addDisk(1, 0.5, 0, 0.25, 0.25))])
model.occ.synchronize()
model.addPhysicalGroup(1, [model.getEntitiesInBoundingBox(-1, -1, -1, 0.1, 2, 1, 1)[0][1]], 7, "root")
model.addPhysicalGroup(2, [1], 1)
for quads in (0, 1):
    gmsh.option.setNumber("Mesh.RecombineAll", quads)
    model.mesh.clear()
    model.mesh.generate(2)
    for order, incomplete in [(2, 0), (3, 0), (3, 1), (4, 0), (5, 1 - quads), (6, 0)]:
        gmsh.option.setNumber("Mesh.SecondOrderIncomplete", incomplete)
        model.mesh.setOrder(order)
        for suffix in "msh inp bdf vtk mesh med su2".split()[: None if order == 2 else 1]:
            gmsh.write(f"{quads}{order}{incomplete}.{suffix}")
"""


def test_curved_meshes_from_gmsh_in_every_format(shell, tmp_path, measure):
    assert shell("-c", EXPORT).returncode == 0
    assert len(paths := sorted(tmp_path.iterdir())) == 24
    for path in paths:
        found = measure(path)
        # Nastran's fields hold six digits.
        assert found.area == pytest.approx(HOLED, abs=1e-6 if path.suffix == ".bdf" else 1e-9), path.name
        assert found.edges["7" if path.suffix in (".bdf", ".vtk", ".mesh") else "root"] == ROOT


def test_xdmf_with_the_tags_in_a_second_grid(tmp_path, typed):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(x=[[0, 0], [2, 0], [2, 1], [0, 1.0]], cells=[[0, 1, 2], [0, 2, 3]], lines=[[0, 3]], tags=[[5]])

    def item(name, shape):
        return f'<DataItem Dimensions="{shape}" Format="HDF">a.h5:/{name}</DataItem>'

    text = f"""<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>
    <Grid Name="mesh" GridType="Uniform"><Topology TopologyType="Triangle">{item("cells", "2 3")}</Topology>
      <Geometry GeometryType="XY">{item("x", "4 2")}</Geometry></Grid>
    <Grid Name="facets" GridType="Uniform"><xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>
      <Topology TopologyType="PolyLine" NodesPerElement="2">{item("lines", "1 2")}</Topology>
      <Attribute Name="facets" Center="Cell">{item("tags", "1 1")}</Attribute></Grid></Domain></Xdmf>"""
    assert typed("a.xdmf", text).edges == {"5": ROOT}
    with pytest.raises(InputError, match="b.h5 does not exist"):
        typed("a.xdmf", text.replace("a.h5", "b.h5"))


def test_parallel_vtu(data, tmp_path, typed):
    text = (data / "inputs" / "two_pieces.vtu").read_text()
    for index, other in enumerate(re.findall("<Piece.*", text)):
        (tmp_path / f"{index}.vtu").write_text(text.replace(other, ""))
    index = '<VTKFile><PUnstructuredGrid><Piece Source="0.vtu"/><Piece Source="1.vtu"/></PUnstructuredGrid></VTKFile>'
    assert typed("a.pvtu", index).area == 2
    with pytest.raises(InputError, match="2.vtu does not exist"):
        typed("a.pvtu", index.replace("1.vtu", "2.vtu"))


@pytest.mark.parametrize(
    "body",
    [
        "POLYDATA\nPOINTS 4 float\n0 0 0 2 0 0 0 1 0 2 1 0\nTRIANGLE_STRIPS 1 5\n4 0 1 2 3",
        "STRUCTURED_POINTS\nDIMENSIONS 3 2 1\nORIGIN 0 0 0\nSPACING 1 1 1",
        "RECTILINEAR_GRID\nDIMENSIONS 2 2 1\n"
        "X_COORDINATES 2 float 0 2\nY_COORDINATES 2 float 0 1\nZ_COORDINATES 1 float 0",
    ],
)
def test_other_vtk_data_sets(typed, body):
    found = typed("a.vtk", f"# vtk DataFile Version 3.0\nplate\nASCII\nDATASET {body}\n")
    assert (found.area, found.box) == PLAIN


TECPLOT = "ZONE N=3, E=1, F=FEPOINT, ET=TRIANGLE\n0 0\n1 0\n0 1\n1 2 3\n"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.dat", 'VARIABLES = "X", "Y"\n' + 2 * TECPLOT, "2 cells, of which only 1"),
        ("a.dat", "x y z\n", "neither Tecplot's"),
        ("a.mdpa", "Begin Nodes\n2 0 0 0\n1 1 0 0\n3 0 1 0\nEnd Nodes\n", "not numbered 1, 2, 3"),
        ("a.obj", "v 0 0 0\nf 1 1 1 1 1\n", "face with 5 corner"),
        ("a.mesh", "MFEM mesh v1.0\n", "MFEM's format"),
        ("a.node", "1 2 0 0\n1 0 0\n", "a.ele does not exist"),
        ("a.igs", "S 1\n", "Export it as STEP"),
        ("a.zip", "PK\3\4", "Unpack it"),
    ],
)
def test_refusals_give_the_true_cause(typed, name, text, message):
    with pytest.raises(InputError, match=message):
        typed(name, text)
