import subprocess
import sys

import numpy as np
import pytest

from vk_firedrake.errors import InputError
from vk_firedrake.inputs.arcs import snapped
from vk_firedrake.inputs.geometry import side_lengths
from vk_firedrake.inputs.meshes import drawings, dxf
from vk_firedrake.inputs.meshes.files import read_plate

HOLED, ROOT = 2 - np.pi / 16, (1, 0, 0.5)
CORNERS = [(0, 0), (2, 0), (2, 1), (0, 1)]
RECTANGLE = 'SetFactory("OpenCASCADE");\nRectangle(1) = {0, 0, 0, 2, 1};\n'
QUARTER = """lc = 0.3; // Merge and System do no harm in a comment.
Point(1) = {0, 0, 0, lc}; Point(2) = {1, 0, 0, lc}; Point(3) = {0, 1, 0, lc};
Line(1) = {1, 2}; Circle(2) = {2, 1, 3}; Line(3) = {3, 1};
Curve Loop(1) = {1:3}; Plane Surface(1) = {1};
Physical Curve("root", 4) = {-3}; Printf("lc is %g", lc); Mesh.SaveAll = 1;
"""


def test_geo_with_an_arc_and_a_group(typed, capfd):
    found = typed("a.geo", QUARTER)
    assert (found.area, found.edges) == (pytest.approx(np.pi / 4, rel=1e-9), {"root": ROOT, "4": ROOT})
    middles = found.plate.arcs[:, :4].reshape(-1, 2, 2).mean(axis=1)
    np.testing.assert_allclose(np.hypot(*snapped(found.plate.arcs, middles).T), 1)
    assert (found.plate.unit, found.notes, capfd.readouterr()) == (None, "", ("", ""))


def test_geo_keeps_its_scaling_and_its_physical_surfaces(typed):
    found = typed("a.geo", RECTANGLE + "Disk(2) = {5, 0, 0, 1}; Physical Surface(1) = {1}; Mesh.ScalingFactor = 3;")
    assert (found.box, "left out" in found.notes) == ((0, 0, 6, 3), True)


def test_geo_that_names_curves_too_early_gets_a_note(typed):
    cut = "Disk(2) = {1, 0, 0, 0.2}; BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}\n"
    name = 'Physical Curve("a") = {1};\n'
    assert "may renumber" in typed("a.geo", RECTANGLE + name + cut).notes
    assert typed("a.geo", RECTANGLE + cut + name).notes == ""


@pytest.mark.parametrize(("own", "given", "expected"), [(0.1, None, 0.1), (0.05, 0.2, 0.2), (1, 0.1, 0.1)])
def test_cell_sizes(typed, own, given, expected):
    plate = typed("a.geo", QUARTER.replace("0.3", str(own)), given).plate
    assert side_lengths(plate.points[plate.cells]).mean() == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize(
    ("text", "size", "message"),
    [
        (RECTANGLE, 1e-5, "cells, above the limit"),
        (QUARTER.replace("0.3", "0.001"), None, "cells, above the limit"),
        (RECTANGLE + "Disk(2) = {;\n", None, "line 3.*syntax error"),
        (RECTANGLE + "Extrude {0, 0, 1} { Surface{1}; }", None, "has a volume"),
        (RECTANGLE + 'Physical Curve("a") = {1, 77};', None, "unknown curve 77 in physical curve"),
        ("Point(1) = {0, 0, 0};", None, "no surface"),
        (RECTANGLE + "Exit;\n", None, "stops without a result"),
    ],
)
def test_refused_geo(typed, text, size, message):
    with pytest.raises(InputError, match=message):
        typed("a.geo", text, size)


def test_an_endless_script_is_stopped(typed, monkeypatch):
    monkeypatch.setattr(drawings, "SECONDS", 0.3)
    with pytest.raises(InputError, match="does not finish"):
        typed("a.geo", "For i In {0:1e15}\nx = i;\nEndFor\n")


@pytest.mark.parametrize(
    "line",
    [
        'System "touch MARK";',
        'SystemCall/**/"touch MARK";',
        'x = "//"; NonBlockingSystemCall "touch MARK";',
        'S2N[StrCat("Sys", "tem")] "touch MARK";',
        'Field[1] = ExternalProcess; Field[1].CommandLine = "touch MARK";',
        'OnelabRun("a", "touch MARK");',
        'Printf("a;") > "MARK";',
        'Printf("a") /* */ >> StrCat("MARK", "");',
        "Printf('\"') > 'MARK';",
        'Save "MARK";',
        'Print "MARK";',
        'CreateDir "MARK";',
        'General.LogFileName = "MARK";',
        'Include "other.geo";',
        'Merge "other.geo";',
        'a() = ShapeFromFile("other.step");',
        'a() = ListFromFile("other.geo");',
        "Plugin(NewView).Run;",
    ],
)
def test_scripts_that_reach_outside_are_refused(tmp_path, typed, line):
    with pytest.raises(InputError, match="line 3"):
        typed("a.geo", RECTANGLE + line.replace("MARK", str(tmp_path / "mark")) + "\n")
    assert [path.name for path in tmp_path.iterdir()] == ["a.geo"]


def test_the_option_file_beside_a_script_is_not_run(tmp_path, typed):
    (tmp_path / "a.geo.opt").write_text(f'CreateDir "{tmp_path / "mark"}";\n')
    assert typed("a.geo", RECTANGLE).area == pytest.approx(2)
    assert not (tmp_path / "mark").exists()


def test_missing_gmsh(typed, monkeypatch):
    monkeypatch.setitem(sys.modules, "gmsh", None)
    with pytest.raises(InputError, match="pip install gmsh"):
        typed("a.geo", RECTANGLE)


def outline(space):
    return space.add_polyline2d(CORNERS, close=True, dxfattribs={"layer": "outline"})


@pytest.mark.parametrize(
    ("options", "unit"), [({"units": 1}, 0.0254), ({"units": 0, "form": "bin"}, None), ({"dxfversion": "R12"}, None)]
)
def test_dxf_with_a_hole_layers_and_annotations(drawn, options, unit):
    def draw(space):
        outline(space)
        space.add_line((0, 0.5), (0, 0), {"layer": "côté"})
        space.add_circle((1, 0.5), 0.25, {"layer": "hole"})
        space.add_text("plate")
        space.add_line((-1, 0.5), (3, 0.5), {"linetype": "CENTER"})
        space.doc.layers.add("frame").off()
        space.add_circle((0, 0), 9, {"layer": "frame"})

    found = drawn(draw, **options)
    assert (found.area, found.plate.unit) == (pytest.approx(HOLED, rel=1e-9), unit)
    assert found.named == {"outline": (6, 1, 0.5), "côté": (0.5, 0, 0.25), "hole": (8 * np.sin(np.pi / 16), 1, 0.5)}
    assert "'TEXT', 'centre line', 'hidden layer frame'" in found.notes


def mirrored_blocks(space):
    outline(space)
    block = space.doc.blocks.new("notch")
    block.add_arc((0.2, 0), 0.1, -90, 90)
    block.add_line((0.2, -0.1), (0.2, 0.1))
    space.add_blockref("notch", (1, 0.25), {"xscale": -1, "layer": "notch"}).grid((2, 1), (0.5, 0))


def loose_ends(space):
    for start, end in zip(CORNERS, [*CORNERS[1:], (1e-6, 0)], strict=True):
        space.add_line(start, end)


def spline_with_corners(space):
    points = [(0, 0), (0.5, 0), (1, 0), (1, 0.5), (1, 1), (0, 1), (0, 0)]
    space.add_rational_spline(points, [1, 1, 1, 1, 1, 0.5**0.5, 1], 2, [0, 0, 0, 1, 1, 2, 2, 3, 3, 3])


@pytest.mark.parametrize(
    ("draw", "area", "tolerance"),
    [
        (
            lambda space: space.add_lwpolyline([(0, 0, 0), (5, 0, 1), (5, 1, 0), (0, 1, 1)], "xyb", close=True),
            5 + np.pi / 4,
            1e-9,
        ),
        (lambda space: space.add_circle((1e5, 0), 1), np.pi, 1e-9),
        (
            lambda space: [space.add_circle((0, 0), 1e-6), space.add_circle((1e-8, 0), 0.95e-6)],
            np.pi * 0.0975e-12,
            1e-9,
        ),
        (lambda space: space.add_ellipse((0, 0), (2, 0), 0.5), 2 * np.pi, 1e-4),
        (mirrored_blocks, 2 - np.pi / 100, 1e-9),
        (loose_ends, 2, 1e-6),
        (spline_with_corners, np.pi / 4, 1e-6),
    ],
)
def test_dxf_curves(drawn, draw, area, tolerance):
    found = drawn(draw)
    assert (found.area, found.notes) == (pytest.approx(area, rel=tolerance, abs=0), "")
    if draw is mirrored_blocks:
        assert found.named["notch"].expected[1] < 0.8


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (
            lambda space: space.add_arc((1, 0.5), 0.2, 0, 350, dxfattribs={"layer": "hole"}),
            r"loose end at \(1.2, 0.5\).*'hole'",
        ),
        (lambda space: space.add_circle((2, 0.5), 0.25), r"cross or branch at \(2, 0.[27]5\)"),
        (lambda space: space.add_circle((4, 0), 0.25), "outside the plate"),
        (lambda space: [space.add_circle((1, 0.5), r) for r in (0.1, 0.2)], "inside a hole"),
        (lambda space: space.add_3dface([(0, 0), (1, 0), (1, 1)]), "3DFACE on the layer '0'"),
        (lambda space: space.add_blockref("absent", (0, 0)), "block 'absent'"),
    ],
)
def test_refused_dxf(drawn, draw, message):
    with pytest.raises(InputError, match=message):
        drawn(lambda space: (outline(space), draw(space)))


def test_dxf_as_an_editor_saves_it(drawn, tmp_path, measure):
    drawn(outline)
    (tmp_path / "b.DXF").write_text((tmp_path / "a.dxf").read_text().replace("\n", " \r\n"), encoding="utf-16")
    assert measure(tmp_path / "b.DXF").area == pytest.approx(2)


def test_dxf_blocks_count_towards_the_limit(drawn, monkeypatch):
    monkeypatch.setattr(dxf, "MAX_ENTITIES", 8)
    with pytest.raises(InputError, match="more than 8 entities"):
        drawn(mirrored_blocks)


STEPS = """
import gmsh
gmsh.initialize()
occ = gmsh.model.occ
def save(name):
    occ.synchronize()
    gmsh.write(name + ".step")
face, _ = occ.cut([(2, occ.addRectangle(0, 0, 0, 2, 1))], [(2, occ.addDisk(1.2, 0.5, 0, 0.25, 0.25))])
save("face")
occ.extrude(face, 0, 0, 0.05)
save("slab")
occ.cut([(3, 1)], [(3, occ.addBox(0.1, 0.1, 0.04, 0.1, 0.1, 1))])
save("pocket")
occ.addBox(5, 5, 5, 1, 1, 1)
save("bodies")
gmsh.clear()
occ.importShapes("face.step")
occ.remove([(2, 1)])
save("wires")
occ.remove(occ.getEntities(1), True)
occ.addRectangle(0, 0, 0, 1, 1)
occ.addRectangle(1, 0, 0, 1, 2)
save("faces")
"""


@pytest.fixture(scope="module")
def steps(tmp_path_factory):
    folder = tmp_path_factory.mktemp("steps")
    subprocess.run([sys.executable, "-c", STEPS], cwd=folder, env={}, check=True, capture_output=True)
    return folder


@pytest.mark.parametrize("name", ["face", "slab", "wires"])
def test_step(steps, measure, name):
    found = measure(steps / f"{name}.step")
    assert (found.area, found.plate.unit) == (pytest.approx(HOLED, rel=1e-9), 1e-3)
    assert (len(found.named), found.named["side1"], found.named["side5"]) == (5, ROOT, (1, 2, 0.5))
    assert ("thickness 0.05" in found.notes) == (name == "slab")


def test_step_faces_are_joined(steps, measure):
    found = measure(steps / "faces.step")
    assert (found.area, len(found.named), found.notes) == (pytest.approx(3), 7, "")


INCH = """CONVERSION_BASED_UNIT('INCH',#9001) LENGTH_UNIT() NAMED_UNIT(#9003) );
#9001 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),#9002);
#9003 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);
#9002 = ( """
MILLIMETRE = "LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.)"


@pytest.mark.parametrize(
    ("words", "unit"),
    [
        (MILLIMETRE.replace(".MILLI.", "$"), 1),
        (MILLIMETRE.replace("MILLI", "MICRO"), 1e-6),
        (INCH + MILLIMETRE, 0.0254),
    ],
)
def test_step_keeps_its_numbers_and_tells_its_unit(steps, typed, words, unit):
    found = typed("a.stp", (steps / "face.step").read_text().replace(MILLIMETRE, words), 0.1)
    assert (found.box, found.plate.unit) == ((0, 0, 2, 1), unit)
    assert np.isin(found.plate.ids, found.plate.markers["side1"]).sum() == 10


@pytest.mark.parametrize(
    ("name", "message"), [("pocket", "not a flat plate of one thickness"), ("bodies", "several bodies")]
)
def test_refused_step(steps, measure, name, message):
    with pytest.raises(InputError, match=message):
        measure(steps / f"{name}.step")


def test_cut_drawings_are_refused(steps, drawn, tmp_path, typed):
    drawn(outline)
    for path in (steps / "face.step", tmp_path / "a.dxf"):
        text = path.read_text()
        for length in range(9, len(text) - 5, len(text) // 2):
            with pytest.raises(InputError, match="truncated"):
                typed(f"cut{path.suffix}", text[:length])


def test_a_package_that_lacks_a_part_is_to_be_upgraded(data, monkeypatch):
    monkeypatch.setitem(sys.modules, "ezdxf.xclip", None)
    with pytest.raises(InputError, match="too old .*pip install --upgrade ezdxf$"):
        read_plate(data / "drawings" / "block_stretched_a.dxf")
