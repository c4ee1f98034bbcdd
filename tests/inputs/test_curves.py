"""Files of measurements, as people and spreadsheets write them."""

import warnings
from functools import partial

import numpy as np
import pytest

from vk_firedrake import InputError, PlateWarning
from vk_firedrake.inputs.samples.curves import read_curve
from vk_firedrake.studies.measurements import _suffice, _used_columns, column_dimension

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
        curve = read("sample,VOLTAGE_V,CAPACITANCE_PF,capacitance sigma\n0,5,2.5,0.1\n1,6,,\n")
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
        ("P,Sag (um)\n2,4.25\n", r"Line 1 has the labels 1: 'P', 2: 'Sag \(um\)'. Name the columns .*\[load=1; "),
        ("load (kPa),deflection (um)\n1,2,4.25\n2,5,8.5\n", "line 2: .* has 3 values, but the header has 2"),
        ("load (kPa),deflection (um)\n2,4.25\n# psi,mil\n5,8.5\n", "line 3: the units change"),
        ("load (kPa),deflection (um)\n2,4.25\nload,deflection\n5,8.5\n", "line 3, has a second header"),
        ("load (kPa),deflection (um)\n2,4.25\nvoltage (V),deflection (um)\n5,8.5\n", "line 3: this second header"),
        ("load (kPa),deflection (um)\n2,4.25\npeak,9\n5,8.5\n", "line 3: load is 'peak'"),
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


LOADS, DEFLECTIONS = np.array([1250.0, 2500, 5000, 7500, 12_500]), np.array([1.5, 2.75, 4.25, 5.5, 7.125]) * 1e-6
UNITS = {"load": {"Pa": 1, "kPa": 1e3, "mbar": 100, "psig": 6894.757293168}}
UNITS["deflection"] = {"µm": 1e-6, "mm": 1e-3, "nm": 1e-9, "1/100 mm": 1e-5, "10^-6 m": 1e-6}
NAMES = {"load": ["load", "Pressure", "Applied pressure", "P1"], "deflection": ["Deflection", "displacement", "Ch 2"]}


def random_layout(seed):
    """Return the curve in some layout, and the options that name any labels which nobody could know."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    delimiter, names = pick(",", ";", "\t"), {name: pick(*labels) for name, labels in NAMES.items()}
    others = [each for each in ("#", "Specimen", "Time (s)", "Temp", "Comment") if rng.random() < 0.3]
    columns = [each for each in others if each in ("#", "Specimen")][:1]
    columns += [*rng.permutation([*names, *(each for each in others if each in ("Time (s)", "Temp"))])]
    columns += ["Comment"] * ("Comment" in others)
    style, mark = pick("{} ({})", "{} [{}]", "{} in {}", "row"), pick(".", ",") if delimiter == ";" else "."
    lines = [
        pick("Bulge test, wafer 7", "# load against deflection", f"Operator{delimiter}lab")
        for _ in range(pick(0, 1, 3))
    ]
    for rows in pick([range(5)], [range(5)], [range(3), range(3, 5)]):
        units = {name: pick(*choices) for name, choices in UNITS.items()}
        labels = {name: label if style == "row" else style.format(label, units[name]) for name, label in names.items()}
        lines.append(
            pick("", "", "# ") * (columns[0] != "#") + delimiter.join(labels.get(each, each) for each in columns)
        )
        lines += [delimiter.join(units.get(each, "") for each in columns)] * (style == "row")
        for row in rows:
            numbers = {"load": LOADS[row] / UNITS["load"][units["load"]], "Time (s)": row / 2, "Temp": 21.5}
            numbers["deflection"] = DEFLECTIONS[row] / UNITS["deflection"][units["deflection"]]
            cells = {name: f"{value:.9e}".replace(".", mark) for name, value in numbers.items()}
            cells |= {
                "#": str(row + 1),
                "Specimen": f"Test {row + 1}",
                "Comment": pick("", "ok", '"a note\nthat goes on"'),
            }
            lines.append(delimiter.join(cells[each] for each in columns))
        if columns[0] in ("#", "Specimen"):
            for label in pick([], ["Mean", "Standard deviation", "Spread"]):
                lines.append(delimiter.join([label, *["3"] * (len(columns) - 1)]))
        lines += [""] * pick(0, 1)
    unknown = {name: label for name, label in names.items() if label in ("P1", "Ch 2")}
    options = ",".join(f"{name}={pick(label, columns.index(name) + 1)}" for name, label in unknown.items())
    return (pick("\n", "\r\n").join(lines) + "\n").encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252")), options


def test_one_curve_in_many_layouts_is_read_the_same_or_refused_with_its_cause(tmp_path):
    path, refused = tmp_path / "curve.txt", []
    for seed in range(300):
        data, options = random_layout(seed)
        path.write_bytes(data)
        with warnings.catch_warnings(action="ignore", category=PlateWarning):
            if options:
                with pytest.raises(InputError, match="has the labels|needs"):
                    read_both(path)
            try:
                curve = read_both(f"{path}[{options}]" if options else path)
            except InputError as error:
                assert "line" in str(error).lower() or "unit" in str(error), seed
                refused.append((seed, str(error)))
                continue
        assert curve["load"] == pytest.approx(LOADS, rel=1e-8), seed
        assert curve["deflection"] == pytest.approx(DEFLECTIONS, rel=1e-8, abs=0), seed
    assert len(refused) <= 15, refused


def read_both(path):
    curve = read_curve(path, column_dimension, lambda names: [name for name in names if name in NAMES]).in_units(True)
    if len(curve) < 2:
        raise InputError("a fit needs both columns.")
    return curve


@pytest.mark.parametrize("labels", ["A1,A2,B1,C1", "up,up,up,down", "Jan 30,Jan 31,Feb 1", ",a note,", "SD-1,SD-2"])
def test_rows_that_only_have_names_are_all_read(read, labels):
    rows = [f"{label},{number},{2 * number}" for number, label in enumerate(labels.split(","), 1)]
    assert read("\n".join(["id,load,deflection", *rows]))["load"] == list(range(1, len(rows) + 1))


@pytest.mark.parametrize(
    "text",
    [
        "thickness,density\n10,2330\nload,deflection,capacitance\n2,4,1\n5,8,1\n",
        "load,deflection\n9,9\nload,deflection,capacitance\n2,4,1\n5,8,1\n",
        "Time load(Pa) deflection(m)\n10:00:01 2 4\n10:00:02 5 8\n",
        "load (Pa),deflection (m)\n2,4\n# load,deflection\n5,8\n",
        "load,deflection\nPa,m\n2,4\nload,deflection\n5,8\n",
        "load (Pa),deflection (m),deflection L,deflection R\n2,4,1,1\n5,8,1,1\n",
        "load (Pa),deflection (m),stroke (mm),freq (Hz)\n2,4,1,7\n5,8,1,9\n",
    ],
)
def test_other_tables_and_columns_do_not_disturb_the_curve(text, tmp_path):
    (tmp_path / "curve.csv").write_text(text)
    with warnings.catch_warnings(action="ignore", category=PlateWarning):
        curve = read_curve(tmp_path / "curve.csv", column_dimension, partial(_used_columns, False), _suffice)
    found = {name: column.values.tolist() for name, column in curve.columns.items() if name != "capacitance"}
    assert found == {"load": [2, 5], "deflection": [4, 8]}


def test_a_typo_in_the_last_row_is_refused(read):
    with pytest.raises(InputError, match="line 4"):
        read("load,deflection\n0.1,2\n0.2,4\nO.3,6\n")


def test_a_given_unit_replaces_the_files_and_says_so_if_they_differ(tmp_path):
    (path := tmp_path / "curve.csv").write_text("p,w\nmbar,Mikrometer\n1,2\n3,4\n")
    with pytest.warns(PlateWarning, match="gives the load in mbar, but it is read in Pa"):
        columns = read_curve(f"{path}[load=p (Pa),deflection=2 (um)]", column_dimension).in_units(True)
    assert columns["load"].tolist() == [1, 3] and columns["deflection"] == pytest.approx([2e-6, 4e-6], abs=1e-15)


def test_windows_text_survives_a_mark_of_utf_8_and_a_byte_without_a_letter(tmp_path):
    (path := tmp_path / "curve.csv").write_bytes(b"\xef\xbb\xbfload (Pa),deflection (\xb5m)\n\x961,2\n3,4\n# \x81\n")
    assert read_curve(path, column_dimension).in_units(True)["load"].tolist() == [-1, 3]
