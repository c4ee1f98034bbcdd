"""Random plates in every format come back as they were written, and a cut file is never another plate."""

import re
from contextlib import suppress
from pathlib import Path
from unittest import mock

import meshio
import numpy as np
import pytest

from vk_firedrake.errors import InputError
from vk_firedrake.inputs.geometry import areas, boundary_edges, side_lengths
from vk_firedrake.inputs.meshes import through_meshio
from vk_firedrake.inputs.meshes.files import READERS

pytestmark = pytest.mark.filterwarnings("ignore")


class Plate:
    """A jittered grid with shuffled nodes and cells, sparse node numbers, and three groups of boundary edges."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        shape = random.integers(3, 5, 2)
        order = random.permutation(shape.prod())
        grid = order.reshape(shape)
        self.points = np.zeros((len(order), 3))
        # Multiples of 1/64, which every format holds exactly.
        self.points[order, :2] = np.indices(shape).reshape(2, -1).T + random.integers(-12, 13, (len(order), 2)) / 64
        quads = np.stack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]], axis=2).reshape(-1, 4)
        self.cells = random.permutation(np.vstack([quads[:, :3], quads[:, [0, 2, 3]]]))
        self.area = areas(self.points[self.cells, :2]).sum()
        tags = random.choice(np.arange(1, 30), 3, replace=False).tolist()
        self.groups = dict(
            zip(tags, np.array_split(random.permutation(boundary_edges(self.cells))[:7], 3), strict=True)
        )
        self.lines = np.vstack([np.column_stack([lines, [tag] * len(lines)]) for tag, lines in self.groups.items()])
        self.numbers = 1 + random.choice(999, len(order), replace=False)

    def edges(self, prefix):
        found = {}
        for tag, lines in self.groups.items():
            lengths = side_lengths(ends := self.points[lines, :2])[:, 0]
            found[f"{prefix}{tag}"] = (lengths.sum(), *np.average(ends.mean(axis=1), 0, lengths))
        return found

    def shuffled(self, items):
        return [items[i] for i in self.random.permutation(len(items))]

    def blocks(self):
        """Return the cells in two blocks without a tag, and the groups, in any order."""
        return self.shuffled([*((0, cells) for cells in np.array_split(self.cells, 2)), *self.groups.items()])

    def text(self, lines, comment=None):
        extras = ["", f"{comment} 1 2 3 note"] if comment else []
        spread = [[line, *(extra for extra in extras if self.random.random() < 0.1)] for line in lines]
        return "".join(f"{line}\n" for lines in spread for line in lines)


def rows(*columns, start="", gap=" "):
    return [start + gap.join(f"{value:.10g}" for value in row) for row in np.column_stack(columns)]


def abaqus(plate):
    lines, first = ["*Heading", "*Part, name=p"], 1
    for part in np.array_split(np.arange(len(plate.points)), 2):
        lines += ["*Node", *rows(plate.numbers[part], plate.points[part], gap=", ")]
    for tag, nodes in plate.blocks():
        ids, first = first + np.arange(len(nodes)), first + len(nodes)
        style = plate.random.integers(3) if tag else None
        lines += [f"*Element, type={'B31' if tag else 'S3'}" + (f", elset=g{tag}" if style == 0 else "")]
        lines += rows(ids, plate.numbers[nodes], gap=", ")
        lines += [f"*Elset, elset=g{tag}", *rows(ids)] if style == 1 else []
        lines += [f"*Elset, elset=g{tag}, generate", f"{ids[0]}, {ids[-1]}"] if style == 2 else []
    lines += ["*End Part", "*Assembly", "*Instance, name=i, part=p", "*End Instance", "*End Assembly"]
    return plate.text(lines, "**")


def nastran(plate):
    def card(name, *fields):
        style = plate.random.integers(3)
        if style == 2:
            wide = [f"{field:>16}" for field in fields]
            return f"{name + '*':8}{''.join(wide[:4])}\n*       {''.join(wide[4:])}"
        words = [name, *(str(field).replace("-0.", "-.") for field in fields)]
        return ",".join(words) if style else "".join(f"{word:8}" for word in words)

    cards = [card("GRID", number, "", *point) for number, point in zip(plate.numbers, plate.points, strict=True)]
    cards += [card("CTRIA3", 1 + i, 1, *plate.numbers[cell]) for i, cell in enumerate(plate.cells)]
    cards += [card("CROD", 100 + i, line[2], *plate.numbers[line[:2]]) for i, line in enumerate(plate.lines)]
    return plate.text(["CEND", "BEGIN BULK", *plate.shuffled(cards), "ENDDATA"], "$")


def gmsh(plate):
    elements = [
        f"{1 if tag else 2} 2 {tag} 1 {row}" for tag, nodes in plate.blocks() for row in rows(plate.numbers[nodes])
    ]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Comments", "1 2 3", "$EndComments", "$PhysicalNames", "3"]
    lines += [*(f'1 {tag} "g{tag}"' for tag in plate.groups), "$EndPhysicalNames"]
    lines += ["$Nodes", len(plate.points), *rows(plate.numbers, plate.points), "$EndNodes", "$Elements", len(elements)]
    return plate.text([*lines, *(f"{i} {row}" for i, row in enumerate(elements, 1)), "$EndElements"])


def freefem(plate):
    lines = [f"{len(plate.points)} {len(plate.cells)} {len(plate.lines)}", *rows(plate.points)]
    return plate.text([*lines, *rows(plate.cells + 1, 0 * plate.cells[:, 0]), *rows(plate.lines + [1, 1, 0])])


def triangle(plate):
    tables = {
        "node": ("2 0 0", plate.points[:, :2]),
        "edge": ("1", plate.lines),
        "ele": ("3 0", plate.cells),
    }
    return {
        f"a.{suffix}": plate.text([f"{len(table)} {header}", *rows(range(len(table)), table)], "#")
        for suffix, (header, table) in tables.items()
    }


def netgen(plate):
    sections = [
        ["surfaceelements", len(plate.cells), *rows(plate.cells + 1, start="2 1 0 0 3 ")],
        ["edgesegmentsgi2", 7, *rows(plate.lines[:, [2, 2, 0, 1]] + [0, 0, 1, 1], np.zeros((7, 8)))],
        ["points", len(plate.points), *rows(plate.points)],
        ["bcnames", 3, *(f"{tag} g{tag}" for tag in plate.groups)],
    ]
    return plate.text(["mesh3d", "dimension", 2, *sum(plate.shuffled(sections), []), "endmesh"], "#")


def medit(plate):
    sections = [
        [f"Edges {len(nodes)}" if tag else f"Triangles\n{len(nodes)}", *rows(nodes + 1, [tag] * len(nodes))]
        for tag, nodes in plate.blocks()
    ]
    start = ["MeshVersionFormatted 2", "Dimension 2", "Vertices", len(plate.points), *rows(plate.points)]
    return plate.text([*start, *sum(sections, []), "End"], "#")


def su2(plate):
    cells = [f"NELEM= {len(plate.cells)}", *rows(plate.cells, start="5 ")]
    lines = [
        "NDIME= 2",
        *sum(plate.shuffled([cells, [f"NPOIN= {len(plate.points)}", *rows(plate.points)]]), []),
        "NMARK= 3",
    ]
    for tag, nodes in plate.groups.items():
        lines += [f"MARKER_TAG= g{tag}", f"MARKER_ELEMS= {len(nodes)}", *rows(nodes, start="3 ")]
    return plate.text(lines, "%")


def obj(plate):
    lines = rows(plate.points, start="v ")
    for tag, nodes in plate.blocks():
        nodes = nodes + plate.random.choice([1, -len(plate.points)])
        lines += [f"g g{tag}", *rows(nodes, start="l " if tag else "f ")]
    return plate.text(lines, "#")


def off(plate):
    counts = f"{len(plate.points)} {len(plate.cells)} 0"
    return plate.text(["OFF", counts, *rows(plate.points), *rows(plate.cells, start="3 ")], "#")


def polydata(plate):
    def array(name, values, kind="Int32", width=1):
        numbers = " ".join(map(str, np.ravel(values)))
        return (
            f'<DataArray type="{kind}" Name="{name}" NumberOfComponents="{width}" format="ascii">{numbers}</DataArray>'
        )

    def cells(tag, nodes):
        offsets = nodes.shape[1] * np.arange(1, len(nodes) + 1)
        return f"<{tag}>{array('connectivity', nodes)}{array('offsets', offsets)}</{tag}>"

    pieces = []
    for tag, nodes in plate.blocks():
        kind = "Lines" if tag else "Polys"
        pieces += [f'<Piece NumberOfPoints="{len(plate.points)}" NumberOf{kind}="{len(nodes)}"><!-- note -->']
        pieces += [f"<CellData>{array('group', [tag] * len(nodes))}</CellData>"]
        pieces += [f"<Points>{array('x', plate.points, 'Float64', 3)}</Points>{cells(kind, nodes)}</Piece>"]
    return plate.text(['<VTKFile type="PolyData" version="0.1"><PolyData>', *pieces, "</PolyData></VTKFile>"])


def by_meshio(tags=None, **options):
    def write(plate, path):
        blocks = plate.blocks() if tags else [(0, plate.cells)]
        if path.suffix in (".med", ".meshb"):
            blocks = [(0, plate.cells), (plate.lines[:, 2], plate.lines[:, :2])]
        cells = [("line" if nodes.shape[1] == 2 else "triangle", nodes.astype(np.int32)) for _, nodes in blocks]
        data = {tags: [np.full(len(nodes), tag) for tag, nodes in blocks]} if tags else {}
        mesh = meshio.Mesh(plate.points, cells, cell_data=data)
        mesh.cell_tags = {tag: [f"g{tag}"] for tag in plate.groups}
        meshio.write(path, mesh, **options)

    return write


def by_hand(writer):
    def write(plate, path):
        texts = writer(plate)
        for name, text in texts.items() if isinstance(texts, dict) else [(path.name, texts)]:
            path.with_name(name).write_text(text)

    return write


# Each format's suffix, its writer, and what its edges' names start with if it has any.
FORMATS = {
    "Abaqus": ("inp", by_hand(abaqus), "g"),
    "Nastran": ("bdf", by_hand(nastran), ""),
    "Gmsh 2": ("msh", by_hand(gmsh), "g"),
    "Gmsh 2 binary": ("msh", by_meshio("gmsh:physical", file_format="gmsh22"), ""),
    "Gmsh 4": ("msh", by_meshio(file_format="gmsh", binary=False), None),
    "Gmsh 4 binary": ("msh", by_meshio(file_format="gmsh"), None),
    "FreeFEM": ("msh", by_hand(freefem), ""),
    "Fluent": ("msh", by_meshio(file_format="ansys", binary=False), None),
    "Triangle": ("ele", by_hand(triangle), ""),
    "Netgen": ("vol", by_hand(netgen), "g"),
    "Medit": ("mesh", by_hand(medit), ""),
    "Medit binary": ("meshb", by_meshio("medit:ref"), ""),
    "SU2": ("su2", by_hand(su2), "g"),
    "OBJ": ("obj", by_hand(obj), "g"),
    "OFF": ("off", by_hand(off), None),
    "VTP": ("vtp", by_hand(polydata), ""),
    "VTU": ("vtu", by_meshio("group"), ""),
    "VTK text": ("vtk", by_meshio("group", binary=False), ""),
    "VTK binary": ("vtk", by_meshio("group", file_format="vtk42"), ""),
    "XDMF": ("xdmf", by_meshio("group"), ""),
    "XDMF text": ("xdmf", by_meshio("group", data_format="XML"), ""),
    "MED": ("med", by_meshio("cell_tags"), "g"),
    "STL": ("stl", by_meshio(), None),
    "STL binary": ("stl", by_meshio(binary=True), None),
    "PLY": ("ply", by_meshio(binary=False), None),
    "PLY binary": ("ply", by_meshio(), None),
    "AVS": ("avs", by_meshio("avsucd:material"), ""),
    "Tecplot": ("tec", by_meshio(), None),
    "PERMAS": ("post", by_meshio(), None),
    "Kratos": ("mdpa", by_meshio(), None),
    "UGRID": ("lb8.ugrid", by_meshio(), None),
    "WKT": ("wkt", by_meshio(), None),
    "DOLFIN": ("xml", by_meshio(), None),
    "MOAB": ("h5m", by_meshio(), None),
    "HMF": ("hmf", by_meshio(), None),
}
# Cut at the wrong place, these look complete. The manual names them.
SILENT = {"OBJ", "VTK"}
# These may look complete but for a note.
NOTED = {"Abaqus", "FreeFEM", "Triangle", "Medit", "SU2", "OFF", "PLY", "AVS", "Tecplot"}


def check(tmp_path, measure, name, seed, cuts):
    (suffix, write, prefix), plate = FORMATS[name], Plate(seed)
    write(plate, path := tmp_path / f"a.{suffix}")
    edges = {} if prefix is None else plate.edges(prefix)

    def is_same(found):
        return found.area == pytest.approx(plate.area) and edges == {name: found.edges.get(name) for name in edges}

    found, data = measure(path), path.read_bytes()
    assert is_same(found)
    assert "cut off" not in found.notes
    for length in plate.random.permutation(len(data))[:cuts]:
        path.write_bytes(data[:length])
        # On some cuts meshio loops, and there is no need to wait long.
        with suppress(InputError), mock.patch.object(through_meshio, "SECONDS", 0.05):
            found = measure(path)
            excused = name.split()[0] in SILENT or (name in NOTED and "cut off" in found.notes)
            assert is_same(found) or excused, data[:length][-60:]
            assert found.area == pytest.approx(plate.area) or not name.startswith("VTK")


@pytest.mark.parametrize("name", FORMATS)
def test_a_random_plate(tmp_path, measure, name):
    check(tmp_path, measure, name, seed=0, cuts=1)


@pytest.mark.slow
@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("plates", [2, pytest.param(9, marks=pytest.mark.exhaustive)])
def test_many_plates_and_cuts(tmp_path, measure, name, plates):
    for seed in range(1, 1 + plates):
        check(tmp_path, measure, name, seed, cuts=0)
    # Every byte for our own readers. The others start a process for each cut.
    own = FORMATS[name][0] in ("inp", "bdf", "ele", "vol", "mesh", "su2", "obj", "off") or name[:4] in ("Gmsh", "Free")
    check(tmp_path, measure, name, seed=10, cuts=None if own else 100)


def test_the_manual_names_every_suffix_and_the_formats_that_hide_a_cut():
    manual = (Path(__file__).parents[3] / "docs" / "reference" / "domains.md").read_text()
    assert set(READERS) <= set(re.findall(r"`(\.\w+)`", manual))
    section = manual.partition("### Files that are cut off")[2].partition("\n#")[0]
    assert set(re.findall(r"\w+", section)) >= SILENT | NOTED
