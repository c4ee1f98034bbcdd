import pytest

from vk_firedrake.errors import InputError

NODES = "*Node\n1, 0, 0\n2, 2, 0\n3, 2, 1\n4, 0, 1\n"
CELLS = "*Element, type=S3R, elset=all\n1, 1, 2, 3\n2, 1, 3, 4\n"
ROOT, SOUTH = (1, 0, 0.5), (2, 1, 0)


def assembly(position="", rest="", part=""):
    instance = f"*Instance, name=S-1, part=SHEET\n{position}*End Instance\n"
    return f"*Part, name=sheet\n{NODES}{CELLS}{part}*End Part\n*Assembly, name=A\n{instance}{rest}*End Assembly\n"


@pytest.mark.parametrize(
    ("text", "box"),
    [
        (assembly("1, 0, 0\n1, 0, 0, 1, 0, 1, 90\n"), (0, 0, 1, 2)),
        ("*System\n1, 2, 0\n" + NODES + CELLS, (1, 2, 3, 3)),
        ("*System\n1, 0, 0, 1, 5, 3\n" + NODES + CELLS, (0, 0, 1, 2)),
        ("*System\n0, 0, 0, 1, 0, 0\n0, -1, 0\n" + NODES + CELLS, (0, -1, 2, 0)),
        ("*System\n1, 2, 0\n*System\n" + NODES + CELLS, (0, 0, 2, 1)),
        (
            "*Node, system=S\n1, 0, 0, 0\n2, 2, 0, 0\n3, 2.2360679775, 26.565051177, 0\n4, 1, 90, 0\n" + CELLS,
            (0, 0, 2, 1),
        ),
        (NODES + "*ELEMENT,\n TYPE = CPS4R\n1, 1, 2,\n3, 4\n*Node Output\nU\n*Element Output\nS\n", (0, 0, 2, 1)),
        (assembly(NODES + CELLS).replace(NODES + CELLS, "", 1), (0, 0, 2, 1)),
    ],
)
def test_where_the_plate_is(typed, text, box):
    found = typed("a.inp", text)
    assert (found.area, found.box) == (pytest.approx(2), box)


def test_sets_of_parts_and_of_the_assembly(typed):
    rest = """*Node
1, 1, 0.5, 3
*Nset, nset=reference
1,
*Nset, nset=south, instance=s-1, generate
1, 2, 1
*Nset, nset=both
S-1.ROOT, S-1.2
*Elset, elset=_side, internal, instance=S-1
1,
*Surface, type=ELEMENT, name=tip
_side, E2
*Nset, nset=corner, instance=S-1
3
"""
    found = typed("a.inp", assembly(rest=rest, part='*Nset, nset="Root"\n1, 4\n'))
    assert found.named == {"Root": ROOT, "south": SOUTH, "both": (3, 2 / 3, 1 / 6), "tip": (1, 2, 0.5)}
    assert "'corner'" in found.notes


def test_a_rigid_punch_is_never_the_plate(typed):
    punch = "*Node\n5, 3, 0\n*Element, type=R3D3\n3, 2, 5, 3\n"
    found = typed("a.inp", NODES + CELLS + punch)
    assert (found.area, "1 rigid element" in found.notes) == (2, True)
    solid = f"*Part, name=solid\n{NODES}*Element, type=C3D4\n1, 1, 2, 3, 4\n*End Part\n"
    with pytest.raises(InputError, match="several parts.*'solid', 'punch'"):
        typed("a.inp", f"{solid}*Part, name=punch\n{NODES}{punch}*End Part\n")


def test_included_files(tmp_path, typed):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "nodes.txt").write_text(NODES.removeprefix("*Node\n"))
    (tmp_path / "parts" / "last.inp").write_text("2, 1, 3, 4\n")
    text = "*Node, input=parts\\nodes.txt\n*Element, type=S3\n1, 1, 2, 3\n*Include, input=parts/last.inp\n"
    assert typed("a.inp", text).area == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (assembly(rest="*Instance, name=S-2, part=sheet\n2, 0, 0\n*End Instance\n"), "several parts.*'S-1', 'S-2'"),
        (assembly().removesuffix("*End Assembly\n"), "truncated.*END ASSEMBLY"),
        (NODES + CELLS + "*Elgen\n1, 2\n", r"\*ELGEN in line 9"),
        (NODES + CELLS + "*Element, type=U7\n3, 1, 2\n", "type 'U7' in line 9"),
        (NODES + "*Element, type=C3D4\n1, 1, 2, 3, 4\n", "volume mesh"),
        (NODES + CELLS + "3, 1, 2\n", "line 6: element 3 lacks a node"),
        (NODES + CELLS + "2, 1, 2, 4\n", "two elements numbered 2"),
        (NODES + CELLS + "3, 1, 2, 9\n", "node 9 is used but not defined"),
        (NODES + CELLS + "*Nset, nset=a\nb\n", "set b is not defined"),
        (NODES.replace("2, 2, 0", "2, <w>, 0") + CELLS, "parameter"),
        (NODES + CELLS + "*Include, input=more.inp\n", "more.inp does not exist"),
        ("*Include, input=a.inp\n", "in a loop"),
    ],
)
def test_refusals(typed, text, message):
    with pytest.raises(InputError, match=message):
        typed("a.inp", text)
