"""Files of measurements, as people and spreadsheets write them."""

import pytest

from vk_firedrake import InputError, PlateWarning
from vk_firedrake.inputs.samples.curves import read_curve
from vk_firedrake.studies.numbers import column_dimension

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def read(tmp_path):
    def read(text, has_units=True, encoding="utf-8"):
        (tmp_path / "curve.csv").write_text(text, encoding=encoding)
        columns = read_curve(tmp_path / "curve.csv", column_dimension).in_units(has_units)
        return {name: values.tolist() for name, values in columns.items()}

    return read


@pytest.mark.parametrize(
    "text",
    [
        "load (kPa),deflection (um)\n2,4.25\n5,8.5\n",
        "Deflection [µm];Pressure [kPa]\n4,25;2\n8,5;5",
        "load/kPa\tdeflection/um\n2\t4.25\n\n5\t8.5\n",
        "# load_kPa deflection_um\n2 4.25\n5   8.5\n",
        "LOAD (KPA), DEFLECTION (UM)\n2, 4.25\n5, 8.5\nmean,6.375\n",
        "Load deflection test\nsample,7\n\napplied pressure,centre deflection\nmbar,nm\n20,4250\n50,8500\n",
        'id,"load in kPa","deflection (10^-6 m)"\na,2,4.25\nb,5,8.5,,a remark\n',
        "| load (kPa) | deflection (um) |\n|---|---|\n| 2 | 4.25 |\n| 5 | 8.5 |\n",
        "load (kPa),deflection (um)\n2,4.25\nload (kPa),deflection (um)\n5,8.5\n,\n",
        "Load (K Pa),Deflection (um)\n2,4.25\n5,8.5\n",
        "load,deflection\n2000,4.25e-6\n5e3,8.5D-6\n",
    ],
)
def test_every_spelling_gives_the_same_curve(read, text):
    for encoding in ("utf-8", "utf-16", "cp1252"):
        curve = read(text, encoding=encoding)
        assert curve == {"load": pytest.approx([2e3, 5e3]), "deflection": pytest.approx([4.25e-6, 8.5e-6], abs=1e-15)}


def test_errors_take_the_unit_of_their_result_and_unknown_columns_are_named(read):
    with pytest.warns(PlateWarning, match="name no setting|2 cell.s. have no value, the first .* line 3") as caught:
        curve = read("time (s),VOLTAGE_V,CAPACITANCE_PF,capacitance sigma\n0,5,2.5,0.1\n1,6,,\n")
    assert curve["capacitance_error"] == pytest.approx([1e-13, float("nan")], abs=1e-20, nan_ok=True)
    assert len(caught) == 2


def test_a_workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Notes on the test"])
    for row in (["load (kPa)", "deflection (um)"], [2, 4.25], [5, 8.5]):
        (book["data"] if "data" in book else book.create_sheet("data")).append(row)
    book.save(tmp_path / "curve.xlsx")
    assert read_curve(tmp_path / "curve.xlsx", column_dimension).in_units(True)["load"].tolist() == [2e3, 5e3]


@pytest.mark.parametrize(
    "text, message",
    [
        ("VOLTAGE (MV),DEFLECTION (UM)\n2,4.25\n", "Write mV for milli"),
        ("2,4.25\n5,8.5\n", "no header that names"),
        ("load (kPa),deflection (um)\n", "no row of numbers"),
        ("load (kPa),deflection\n2,4.25\n", "none for the deflection"),
        ("load (kPa),deflection (pF)\n2,4.25\n", "must be a length"),
        ("load (kPa),deflection (x1000) (um)\n2,4.25\n", "not known"),
        ("load (kPa),deflection (um)\nkPa,mm\n2,4.25\n", "not known"),
        ("load (kPa),deflection 2 (um)\n2,4.25\n", "no header that names"),
        ("load (kPa),deflection (um)\n2,4,25\n5,8,5\n", "line 2: .* decimal commas need semicolons"),
        ("load (kPa),deflection (um)\n2kPa,4um\n5,8.5\n", "line 2: load is '2kPa'"),
        ("load (kPa),deflection (um)\n2,4.25\n5kPa,8um\n", "line 3: load is '5kPa'"),
        ("load (kPa),deflection (um)\n2,4.25\n5\n", "line 3"),
        ("load (Pa);deflection (um)\n2.000;4\n5.000;8\n", "ambiguous"),
        ("load (kPa),pressure (bar),deflection (um)\n2,1,4\n", "two columns for the load"),
    ],
)
def test_what_is_unclear_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_units_need_a_problem_with_units(read):
    with pytest.raises(InputError, match="problem's values have no units"):
        read("load (kPa),deflection (um)\n2,4.25\n", has_units=False)
