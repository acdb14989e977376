import re

import openpyxl
import pandas as pd
import pytest

from gridbound import InputError
from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.pickup.pickup_file import read_pickup_case

STUDY = """
study = "pickup"
step = 0.5
indivisible = true
generators = [
  { name = 1, ramp_per_min = 0.1, rated = 2, output = 0.5 },
  { name = "北", ramp_per_min = 0.2, rated = 3, restart = { min_start_min = 9, idle_min = 4 } },
]
[[loads]]
name = 5
size = 1.5
block = [2, 1]
cost = [{ until_min = 60, a = 1, b = 2.5 }, { c = 3 }]
[[loads]]
name = "town"
size = 2
block = [1, 1]
after = [5]
classes = [
  { name = "homes", share = 0.75, cost = [{ until_min = 30, a = 4 }, { until_min = 90, b = 5 }] },
  { share = 0.25, cost = [{ b = 6 }] },
]
"""
GENERATORS = """name,ramp_per_min,rated,output,min_start_min,idle_min
1,0.1,2,0.5,,
北,0.2,3,,9,4
"""
LOADS = """name,size,block,after,class,share,until_min,a,b,c
5,1.5,2/1,,,,60,1,2.5,
5,1.5,2/1,,,,,,,3
town,2,1/1,5,homes,0.75,30,4,,
,,,,,,90,,5,
,,,,works,0.25,,,6,
"""


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY, encoding="utf-8")

    def read(settings=None, **tables):
        for name, text in tables.items():
            (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        files = {name: f"{name}.csv" for name in tables}
        case = read_pickup_case(StudyFile("study.toml", files | (settings or {})))
        return case.units, case.loads

    return read


def test_the_nested_form(read):
    (running, tripped), (plain, mixed) = read()
    assert (running.name, running.restart, tripped.restart.idle_min) == ("1", None, 4)
    assert (plain.levels, plain.classes[0].intervals[1].c, mixed.after) == ((2, 1), 3, (0,))
    assert [each.share for each in mixed.classes] == [0.75, 0.25]


def test_csv_excel_and_pandas_give_the_same(read):
    assert read(generators=GENERATORS, loads=LOADS) == read()
    assert read(loads=LOADS.replace(",", ";").replace(".", ",")) == read()
    assert (
        read(
            {
                name: pd.read_csv(f"{name}.csv", sep=None, engine="python", decimal=mark)
                for name, mark in (("generators", "."), ("loads", ","))
            }
        )
        == read()
    )
    book = openpyxl.Workbook()
    for name, text in (("units", GENERATORS), ("loads", LOADS)):
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append(
                [float(c) if c[-1:].isdigit() and "/" not in c else c for c in line.split(",")]
            )
    book.save("both.xlsx")
    assert read({"generators": "both.xlsx#units", "loads": "both.xlsx#loads"}) == read()


@pytest.mark.parametrize(
    ("name", "encoding", "code_page", "guess"),
    [
        ("北", "utf-16", None, None),
        ("北", "cp932", None, "Shift-JIS"),
        ("表ソ①", "cp932", None, "Shift-JIS"),
        ("ｶﾘｮｸ", "cp932", None, "Shift-JIS"),
        ("A棟", "cp932", None, "Shift-JIS"),
        ("Müller", "cp1252", None, "Windows-1252"),
        ("Mary\u2019s", "cp1252", None, "Windows-1252"),
        ("①号機", "cp932", "Shift_JIS", None),
        ("Юг", "cp1251", "cp1251", None),
    ],
)
def test_names_in_a_code_page_are_read_and_a_guess_is_named(
    tmp_path, name, encoding, code_page, guess
):
    (tmp_path / "units.csv").write_text(GENERATORS.replace("北", name), encoding=encoding)
    stated = f'code_page = "{code_page}"\n' * bool(code_page)
    (tmp_path / "study.toml").write_text(stated + STUDY.replace("北", name), encoding=encoding)
    for overrides in ({}, {"generators": tmp_path / "units.csv"}):
        study = StudyFile(tmp_path / "study.toml", overrides)
        assert read_pickup_case(study).units[1].name == name
        assert set(re.findall(r"read as ([\w-]+)", "".join(study.warnings))) == {guess} - {None}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("5,1.5,2/1,,,,,", "5,2.5,2/1,,,,,", "line 3: loads row 2: size differs"),
        ("5,1.5,2/1,,,,,", ",1.5,2/1,,,,,", "line 3: loads row 2: 'name' is missing"),
        ("town,2", "town,", "line 4: loads row 3: 'size' is missing"),
        ("town,2", "town,-2", "line 4: loads row 3: size = '-2'"),
        ("town,2,1/1", "town,2,", "line 4: .*'block' has 0 values"),
        (",90,", ",20,", "line 4: .*until_min must rise"),
        (",60,1", ",,1", "line 2: .*only the last may lack it"),
        ("0.25", "0.3", "line 4: .*add up to 1.05"),
        ("works,0.25", "works,", "line 4: .*needs a share"),
        ("works,0.25", ",0.25", "line 4: .*two shares"),
        ("1/1,5", "1/1,55", "line 4: .*'55', which is no load; the nearest is '5'"),
        ("2/1,,,,60", "2/1,town,,,60", "line 2: .*loop"),
        ("60,1,2.5,", "60,,,", "line 2: .*give its cost"),
        ("2.5", "nan", "line 2: .*finite"),
        ("until_min", "untill_min", "the nearest is 'until_min'"),
        ("town", "Total", "line 4: .*a row of totals"),
        ("town", "\x1b[32mtown", "line 4: .*control characters"),
        ("town", "#2", "line 4: is '#2' a name or a remark"),
    ],
)
def test_a_bad_load_is_named(read, old, new, cause):
    assert old in LOADS
    with pytest.raises(InputError, match=f"loads.csv.*{cause}"):
        read(loads=LOADS.replace(old, new))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"generators.2.name": "1"}, "row 2: the generator '1' is listed twice"),
        ({"generators.2.output": 1}, "row 2: it has both an output and a restart"),
        ({"generators.1.output": None}, "row 1: give output"),
        ({"generators.2.restart.cold_start_min": 400}, "row 2: .*needs both"),
        ({"generators.2.restart.idle": 4}, "row 2: unknown key .*nearest is 'restart.idle_min'"),
        ({"loads.2.name": "5"}, "row 2: the load '5' is listed twice"),
        ({"loads.1.priority": 1}, "row 2: 'priority' is missing"),
        ({"loads.1.a": 1}, "row 1: give its cost in one way"),
        ({"loads.1.cost": [{"until_min": 5}]}, "row 1: .*a, b or c"),
        ({"loads": []}, "no loads"),
        ({"indivisible": False}, "'after' holds only for feeders that return whole.*town"),
        ({"step": 0}, "step = 0"),
        ({"study": "plan"}, "a study for plan, not for pickup"),
    ],
)
def test_a_bad_key_is_named(read, settings, cause):
    with pytest.raises(InputError, match=f"study.toml.*{cause}"):
        read(settings)
