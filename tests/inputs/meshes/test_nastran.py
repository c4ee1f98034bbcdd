import pytest

from vk_firedrake.errors import InputError
from vk_firedrake.inputs.meshes import raw

GRIDS = "GRID,1,,0.,0.,0.\nGRID,2,,2.,0.,0.\nGRID,3,,2.,1.,0.\nGRID,4,,0.,1.,0.\n"
QUAD = "CQUAD4,1,1,1,2,3,4\n"
MOVED = "CORD2R,5,,1.,2.,0.,1.,2.,1.,+A\n+A,1.,3.,0.\n"


@pytest.mark.parametrize(
    ("text", "box"),
    [
        (GRIDS.replace("2.,", ".2+1,").replace(",1.,", ",10.D-1,") + QUAD, (0, 0, 2, 1)),
        ((GRIDS + QUAD).replace(",", "\t").lower(), (0, 0, 2, 1)),
        (GRIDS + "CQUAD8,1,1,1,2,3,4\n", (0, 0, 2, 1)),
        (GRIDS.replace(",,", ",5,") + QUAD + MOVED, (0, 2, 1, 4)),
        (GRIDS + QUAD + MOVED + "GRDSET,,5\n", (0, 2, 1, 4)),
        (GRIDS.replace(",,", ",6,") + QUAD + MOVED + "CORD2R,6,5,1.,0.,0.,1.,0.,1.\n,2.,0.,0.\n", (0, 3, 1, 5)),
        (GRIDS.replace(",,0.,1.", ",7,1.,90.") + QUAD + "CORD2C,7,,0.,0.,0.,0.,0.,1.\n,1.,0.,0.\n", (0, 0, 2, 1)),
        (GRIDS.replace(",,2.,0.", ",7,2.,90.") + QUAD + "CORD2S,7,,0.,0.,0.,0.,0.,1.\n,1.,0.,0.\n", (0, 0, 2, 1)),
    ],
)
def test_fields_and_coordinate_systems(typed, text, box):
    found = typed("a.bdf", f"SOL 101\nCEND\nSPC = 1\nBEGIN BULK\n{text}ENDDATA\n")
    assert (found.area, found.box) == (pytest.approx(2), box)


def test_constraints_and_bars_name_edges(typed):
    found = typed("a.dat", GRIDS + QUAD + "SPC1,3,123,1,THRU,2\nSPC,4,2,3,0.,3,3,0.\nCBAR,2,8,1,4\nRBE2,9,1,123,2\n")
    assert found.named == {"spc3": (2, 1, 0), "spc4": (1, 2, 0.5)}
    assert (found.edges["8"], "'RBE2'" in found.notes) == ((1, 0, 0.5), True)


def test_included_files_share_the_size_limit(tmp_path, typed, monkeypatch):
    (tmp_path / "Long name.blk").write_text("$" * 600 + "\n" + QUAD)
    text = "$" * 600 + f"\n{GRIDS}INCLUDE 'Long n\n   ame.blk'\n"
    assert typed("a.bdf", text).area == 2
    monkeypatch.setattr(raw, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="above the limit"):
        typed("a.bdf", text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("BEGIN BULK\n" + GRIDS + QUAD, "truncated.*no ENDDATA"),
        (GRIDS + "ENDDATA\n" + QUAD, "elements after the ENDDATA in line 5"),
        (GRIDS + QUAD + "=,*1,=,*1\n", "line 6"),
        (GRIDS + QUAD + "CTRIAX,2,1,1,2,3\n", "CTRIAX in line 6"),
        (GRIDS + QUAD + "CTRIA3 2 1 1 2 3\n", "out of line in line 6"),
        (GRIDS + QUAD + "BEGIN SUPER=2\n", "BEGIN SUPER=2 in line 6"),
        (GRIDS.replace(",,", ",9,") + QUAD, "coordinate system 9"),
        (GRIDS + "CTETRA,1,1,1,2,3,4\n", "volume mesh"),
        (GRIDS + "CQUAD4,1,1,1,2,3\n", "CQUAD4 in line 5: it lacks a grid"),
    ],
)
def test_refusals(typed, text, message):
    with pytest.raises(InputError, match=message):
        typed("a.bdf", text)
