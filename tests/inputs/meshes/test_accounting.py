"""Whatever a drawing holds is part of the plate, is named in a note, or is refused."""

import re
import subprocess
import sys

import numpy as np
import pytest
from ezdxf.xclip import XClip

from vk_firedrake.errors import InputError
from vk_firedrake.inputs.meshes.geo import harmless_script

CORNERS = [(0, 0), (50, 0), (50, 30), (0, 30)]
CENTRE = (25, 15)
RECTANGLE = 'SetFactory("OpenCASCADE");\nRectangle(1) = {0, 0, 0, 2, 1};\n'


@pytest.fixture
def in_plate(drawn):
    """Return a function that measures a plate of 50 by 30, with whatever else another draws."""
    return lambda draw: drawn(
        lambda space: (space.add_lwpolyline(CORNERS, close=True), draw(space)), setup=["linetypes"]
    )


def hole_in_block(space, **attributes):
    space.doc.blocks.new("hole").add_circle((0, 0), 5, {"linetype": "BYBLOCK"})
    return space.add_blockref("hole", CENTRE, attributes)


def array_without_rows(space):
    hole_in_block(space, column_count=2, column_spacing=15).dxf.unprotected_set("row_count", 0)


def spline_with_one_tangent(space):
    """Draw y = 15 + 10 (1.5 t² - 0.5 t³) over x = 10 + 30 t, which starts level and ends without curvature."""
    space.add_spline([(10, 15), (40, 25)]).dxf.start_tangent = (1, 0)
    space.add_lwpolyline([(40, 25), (40, 5), (10, 5), (10, 15)])


def area_under_one_tangent():
    # The parameter is the chord's length, so x is a cubic too: it starts with that speed.
    t, chord = np.polynomial.Polynomial([0, 1]), np.hypot(30, 10)
    rise = 1.5 * t**2 - 0.5 * t**3
    return 300 + (10 * rise * (chord * t + (30 - chord) * rise).deriv()).integ()(1)


def spline_with_piled_points(space):
    corners = [(20, 10), (30, 10), (30, 20), (20, 20), (20, 10)]
    space.add_open_spline([corner for corner in corners for _ in range(3)])


def closed_spline_without_knots(space):
    spline = space.add_spline(degree=2)
    spline.control_points, spline.closed = [(20, 10), (30, 10), (30, 20), (20, 20)], True


def circle_with_dashes(space, pattern):
    space.doc.linetypes.add("BY_STANDARD", [np.abs(pattern).sum(), *pattern])
    space.add_circle(CENTRE, 5, {"linetype": "BY_STANDARD"})


def hole_with_centre_mark(space):
    space.add_circle(CENTRE, 5)
    mark = space.doc.blocks.new("SW_CENTERMARKSYMBOL_0")
    mark.add_line((-6, 0), (6, 0))
    mark.add_line((0, -6), (0, 6))
    space.add_blockref(mark.name, CENTRE)


@pytest.mark.parametrize(
    ("draw", "area", "note"),
    [
        (lambda space: space.add_arc(CENTRE, 5, 0, 360.00003), 25 * np.pi, "^$"),
        (lambda space: space.add_ellipse(CENTRE, (10, 0), 0.5, 0, 6.28), 50 * np.pi, "^$"),
        (lambda space: space.add_ellipse(CENTRE, (10, 0), 0.5, 0, 0), 50 * np.pi, "^$"),
        (array_without_rows, 50 * np.pi, "^$"),
        (spline_with_one_tangent, area_under_one_tangent(), "^$"),
        (spline_with_piled_points, 100, "^$"),
        (closed_spline_without_knots, 100 * 5 / 6, "^$"),
        (lambda space: space.add_circle(CENTRE, 5, {"thickness": 2}), 25 * np.pi, "but not their thickness"),
        (lambda space: space.add_circle(CENTRE, 5, {"linetype": "DASHED"}), 25 * np.pi, "look like hidden or"),
        (lambda space: space.add_circle(CENTRE, 5, {"layer": "construction"}), 25 * np.pi, "construction lines"),
        (lambda space: space.add_lwpolyline(CORNERS, dxfattribs={"const_width": 0.25}), 0, "thin stroke"),
        (lambda space: space.add_circle(CENTRE, 5, {"linetype": "PHANTOM"}), 0, "ignored: 'centre line'"),
        (lambda space: space.add_circle(CENTRE, 5, {"linetype": "LONG_DASH_DOTTED"}), 0, "ignored: 'centre line'"),
        (lambda space: circle_with_dashes(space, [4, -1, 1, -1]), 0, "ignored: 'centre line'"),
        (lambda space: circle_with_dashes(space, [4, -1, 0, -1]), 0, "ignored: 'centre line'"),
        (lambda space: circle_with_dashes(space, [4, -1, 4, -2]), 25 * np.pi, "look like hidden or"),
        (hole_with_centre_mark, 25 * np.pi, "ignored: 'centre mark'"),
        (lambda space: space.add_circle(CENTRE, 5, {"layer": "TOP_ENGRAVING"}), 25 * np.pi, "like markings"),
        (lambda space: space.add_circle(CENTRE, 5, {"layer": "Sketch1"}), 25 * np.pi, "^$"),
        (lambda space: hole_in_block(space, linetype="CENTER"), 0, "ignored: 'centre line'"),
        (lambda space: hole_in_block(space, layer="DEFPOINTS"), 0, "ignored: 'unplotted layer Defpoints'"),
        (lambda space: hole_in_block(space, invisible=1), 0, "ignored: 'invisible INSERT'"),
        (lambda space: hole_in_block(space).add_attrib("size", "M10"), 25 * np.pi, "ignored: 'ATTRIB'"),
        (lambda space: space.doc.paperspace().add_circle(CENTRE, 5), 0, "ignored: 'paper space'"),
        (lambda space: space.add_lwpolyline([CENTRE]), 0, "ignored: 'LWPOLYLINE of no length'"),
        (lambda space: space.add_line(CENTRE, CENTRE), 0, r"too short to be edges.* at \(25, 15\)"),
        (lambda space: space.add_circle(CENTRE, 0), 0, "too short to be edges"),
        (lambda space: space.add_arc((45, 0), 5, 0, 0), 0, "too short to be edges"),
    ],
)
def test_what_an_entity_cuts_from_a_plate(in_plate, draw, area, note):
    found = in_plate(draw)
    assert 1500 - found.area == pytest.approx(area, rel=1e-4, abs=1e-9)
    assert re.search(note, found.notes)


def spline_with_too_few_knots(space):
    space.add_open_spline(CORNERS).knots = [0, 1, 2]


def two_loops_that_share_a_side(space):
    for x in (10, 20):
        space.add_lwpolyline([(x, 10), (x + 10, 10), (x + 10, 20), (x, 20)], close=True)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda space: space.add_arc(CENTRE, 5, 30, 30), "may be a whole loop or nothing"),
        (lambda space: XClip(hole_in_block(space)).set_block_clipping_path([(0, 0), (9, 9)]), "clipped part"),
        (lambda space: hole_in_block(space).dxf.unprotected_set("xscale", 0), "by 0 in x or y"),
        (lambda space: hole_in_block(space).grid((1000, 1000), (1, 1)), "more than 20000 entities"),
        (lambda space: space.add_polyline2d([(9, 9, 0, 3), (20, 9)], format="xyse"), "polyline of width 3"),
        (lambda space: space.add_circle((np.nan, 0), 1), "not finite"),
        (spline_with_too_few_knots, "3 knots and 0 weights do not fit its 4 control points"),
        (lambda space: space.add_lwpolyline([(9, 9), (20, 9), (20, 20), (9, 9.3)]), r"gap of 0.3 to \(9, 9.?3?\)"),
        # A slit is no keyhole, nor is a line that is drawn once.
        (lambda space: space.add_lwpolyline([(0, 15), CENTRE], close=True), "loose end"),
        (lambda space: (space.add_circle(CENTRE, 5), space.add_line((0, 15), (20, 15))), "cross or branch"),
        (two_loops_that_share_a_side, "cross or branch"),
        (lambda space: space.add_polyline3d([(9, 9, 1), (19, 9, 2), (19, 19, 1), (9, 19, 2)], close=True), "by 1\\."),
    ],
)
def test_what_is_refused(in_plate, draw, message):
    with pytest.raises(InputError, match=message):
        in_plate(draw)


def test_a_section_may_end_twice_and_a_line_may_give_both_x_first(typed):
    sides = zip(CORNERS, CORNERS[1:] + CORNERS[:1], strict=True)
    lines = " ".join(f"0 LINE 10 {x0} 11 {x1} 20 {y0} 21 {y1}" for (x0, y0), (x1, y1) in sides)
    words = f"0 SECTION 2 HEADER 0 ENDSEC 0 ENDSEC 0 SECTION 2 ENTITIES {lines} 0 ENDSEC 0 EOF"
    assert typed("a.dxf", words.replace(" ", "\n")).area == pytest.approx(1500)


@pytest.mark.parametrize(("version", "handle"), [("AC1009", "A1"), ("AC1015", "")])
def test_handles_may_be_blank_or_repeated_and_tables_may_lack_a_marker(typed, version, handle):
    header = f"0 SECTION 2 HEADER 9 $ACADVER 1 {version} 0 ENDSEC"
    tables = "0 SECTION 2 TABLES 0 TABLE 2 LAYER 0 LAYER 100 AcDbSymbolTableRecord 2 off 62 -7 0 ENDTAB 0 ENDSEC"
    circles = " ".join(
        f"0 CIRCLE 5 HANDLE 100 AcDbEntity 8 {layer} 100 AcDbCircle 10 0 20 0 40 {radius}"
        for layer, radius in (("0", 1), ("0", 2), ("off", 3))
    )
    words = f"{header} {tables} 0 SECTION 2 ENTITIES {circles} 0 ENDSEC 0 EOF".split()
    assert typed("a.dxf", "\n".join(words).replace("HANDLE", handle)).area == pytest.approx(3 * np.pi)


def test_an_outline_that_is_not_plotted_is_used_if_there_is_no_other(drawn):
    assert drawn(lambda space: space.add_circle((0, 0), 1, {"layer": "Defpoints"})).area == pytest.approx(np.pi)


@pytest.mark.parametrize(
    ("sides", "layer", "is_frame"),
    [((277, 190), "0", True), ((4200, 2970), "0", True), ((60, 50), "Border", True), ((200, 100), "0", False)],
)
def test_a_rectangle_that_may_be_a_frame_gets_a_note(drawn, sides, layer, is_frame):
    def draw(space):
        space.add_lwpolyline(np.divide(CORNERS, (50, 30)) * sides, close=True, dxfattribs={"layer": layer})
        space.add_circle(np.divide(sides, 2), sides[1] / 4)

    assert ("may be the frame" in drawn(draw, units=4).notes) == is_frame


def test_the_sketch_turns_with_a_plate_that_stands_upright(drawn):
    def draw(space):
        space.add_polyline3d([(7, x, y) for x, y in CORNERS], close=True)
        space.add_point((7, *CENTRE))

    assert drawn(draw).plate.ignored.tolist() == [[list(CENTRE)] * 2]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.dxf", "0\nSECTION\n2\nENTITIES\n0\nCIRCLE\n40\nten\n0\nENDSEC\n0\nEOF\n", "damaged.* near line 8"),
        ("a.inp", "*NODE\n1, 0, zero\n", "damaged.*'ZERO' stands where a number belongs"),
        ("a.xdmf", "<Xdmf><Domain>", "truncated, or is written in a way"),
        ("a.ply", "ply\nformat ascii 1.0\nelement vertex many\nend_header\n", "meshio cannot parse it"),
    ],
)
def test_messages_have_no_words_of_python(typed, name, text, message):
    with pytest.raises(InputError, match=message) as refusal:
        typed(name, text)
    assert not re.search("Error|could not convert|invalid literal|no element found", str(refusal.value))


@pytest.mark.parametrize("name", ["System", "Save the File", "Include", "left Printf", "MergeWithBoundingBox"])
def test_a_script_may_give_an_edge_any_name(typed, name):
    assert list(typed("a.geo", f'{RECTANGLE}Physical Curve("{name}") = {{4}};').named) == [name]


def test_a_script_may_set_numbers_that_only_concern_output(typed):
    assert typed("a.geo", RECTANGLE + "Print.Width = 800; Solver.AutoMesh = 0;").area == pytest.approx(2)
    for line in ('Solver.Executable0 = "a";', "General.AbortOnError = 0;", "Mesh.MshFileVersion = GetValue(1);"):
        with pytest.raises(InputError, match="line 3"):
            typed("a.geo", RECTANGLE + line)


@pytest.mark.parametrize("start", ['If (0) a = "EndIf ', 'a = "' + 1024 * "x" + "; "], ids=["skipped", "too long"])
def test_a_command_in_quotes_never_reaches_gmsh(tmp_path, typed, start):
    # Gmsh pays no heed to quotes while it skips a branch, and it ends a string that is too long.
    script = f"{RECTANGLE}{start}CreateDir '{tmp_path / 'mark'}'; \";\n"
    assert "CreateDir" not in harmless_script(script)
    with pytest.raises(InputError):
        typed("a.geo", script)
    assert not (tmp_path / "mark").exists()


@pytest.mark.parametrize(("delete", "area"), [("", 2), ("Delete;", 1.75)])
def test_a_tool_that_fills_its_own_hole_gets_a_note(typed, delete, area):
    cut = "Rectangle(2) = {1, 0.25, 0, 0.5, 0.5};\nBooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; "
    found = typed("a.geo", RECTANGLE + cut + delete + "};\n")
    assert (found.area, "If one fills a hole" in found.notes) == (pytest.approx(area), not delete)


def test_a_curve_of_a_script_on_no_surface_gets_a_note(typed):
    found = typed("a.geo", RECTANGLE + "Circle(9) = {1, 0.5, 0, 0.25};")
    assert "1 curve(s) on no surface, which are ignored: [9]" in found.notes
    np.testing.assert_allclose(np.linalg.norm(found.plate.ignored - [1, 0.5], axis=2), 0.25)


SOLIDS = """
import gmsh
gmsh.initialize()
occ = gmsh.model.occ
tools = {
    "countersunk": lambda: [occ.addCylinder(25, 15, 0, 0, 0, 2, 3), occ.addCone(25, 15, 1.5, 0, 0, 0.5, 3, 3.5)],
    "dimple": lambda: [occ.addCone(25, 15, 0.5, 0, 0, 1.5, 0, 1)],
    "groove": lambda: [occ.addCylinder(0, 15, 2, 50, 0, 0, 0.5)],
    "cavity": lambda: [occ.addSphere(25, 15, 0.5, 0.3)],
}
for name, make in tools.items():
    gmsh.clear()
    occ.cut([(3, occ.addBox(0, 0, 0, 50, 30, 2))], [(3, tag) for tag in make()])
    occ.rotate(occ.getEntities(3), 0, 0, 0, 1, 0, 0, 0.5)
    occ.synchronize()
    gmsh.write(name + ".step")
"""


def test_only_the_edges_of_a_solid_may_be_thinner(tmp_path, measure):
    subprocess.run([sys.executable, "-c", SOLIDS], cwd=tmp_path, env={}, check=True, capture_output=True)
    assert measure(tmp_path / "countersunk.step").area == pytest.approx(1500 - 9 * np.pi)
    for name, cause in {"dimple": "blind hole", "groove": "groove", "cavity": "cavity"}.items():
        with pytest.raises(InputError, match=f"not a flat plate of one thickness.*{cause}"):
            measure(tmp_path / f"{name}.step")
