"""Excel, Parquet, SPSS, Stata and SAS files give the frame that was saved."""

import datetime
import decimal
import struct
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

from driftline.errors import DataError, SpecificationError
from driftline.files import read

pytestmark = pytest.mark.filterwarnings("error::driftline.errors.DriftlineWarning")

FRAME = pd.DataFrame(
    {
        "id": ["007", "007", "012"],
        "wave": [1, 2, 1],
        "stamp": pd.to_datetime(["2021-03-01 08:30", "2021-03-14 21:15", "2021-03-02 09:00"]).as_unit("us"),
        "mood": [1.125, np.nan, -99.0 + 0.875],
    }
)
WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": pd.DataFrame.to_parquet,
    "sav": pyreadstat.write_sav,
    "por": pyreadstat.write_por,
    "dta": pyreadstat.write_dta,
    "xpt": pyreadstat.write_xport,
}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_gives_the_same_frame(tmp_path, suffix):
    path = tmp_path / f"data.{suffix}"
    WRITERS[suffix](FRAME, path)
    assert_frame_equal(read(path).rename(columns=str.lower), FRAME)
    assert read(path, missing=[2, "012"]).count().tolist() == [2, 2, 3, 2]


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_damaged_file_is_a_data_error(tmp_path, suffix):
    path = tmp_path / f"data.{suffix}"
    WRITERS[suffix](FRAME, path)
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(DataError, match="not a readable"):
        read(path)


@pytest.mark.parametrize(
    ("suffix", "module"), [("xlsx", "openpyxl"), ("parquet", "pyarrow.parquet"), ("sas7bdat", "pyreadstat")]
)
def test_an_absent_library_names_the_extra(tmp_path, monkeypatch, suffix, module):
    (path := tmp_path / f"data.{suffix}").touch()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(DataError, match=r'pip install "\.\[files\]"'):
        read(path)


def test_an_absent_file_is_named(tmp_path):
    with pytest.raises(DataError, match=r"absent\.csv: No such file"):
        read(tmp_path / "absent.csv")


def test_a_sheet_must_be_chosen_among_several(tmp_path):
    path = workbook(tmp_path / "a.xlsx", one=[["y"], [1]], two=[["y"], [2]])
    with pytest.raises(DataError, match=r"'one', 'two'.*--sheet one"):
        read(path)
    assert read(path, sheet="two").y[0] == read(path, sheet="3").y[0] == 2
    with pytest.raises(SpecificationError, match="Did you mean 'two'"):
        read(path, sheet="twoo")


def test_a_sheet_with_a_title_a_margin_and_numbers_as_text(tmp_path):
    rows = [["Diary"], [], [None, "t", "y "], [None, 1, 1.234], [None, 2, "2,5"], [None, 3, "NA"]]
    frame = read(workbook(tmp_path / "a.xlsx", data=rows), header=3)
    assert_frame_equal(frame, pd.DataFrame({"t": [1, 2, 3], "y": [1.234, 2.5, np.nan]}))


@pytest.mark.parametrize(("cell", "message"), [("=1+1", "B3 holds a formula"), ("#DIV/0!", "line 3.*DIV")])
def test_cells_without_a_value_do_not_pass_for_missing(tmp_path, cell, message):
    with pytest.raises(DataError, match=message):
        read(workbook(tmp_path / "a.xlsx", data=[["t", "y"], [1, 2], [2, cell]]))


def test_old_excel_files_and_text_named_like_them(tmp_path):
    def record(code, body):
        return struct.pack("<HH", code, len(body)) + body

    (path := tmp_path / "a.xls").write_bytes(
        record(0x09, struct.pack("<HH", 2, 0x10))  # start of a BIFF2 sheet
        + record(0x04, struct.pack("<HH3xB", 0, 0, 1) + b"y")
        + record(0x03, struct.pack("<HH3xd", 1, 0, 1.234))
        + record(0x0A, b"")
    )
    assert read(path).to_dict("list") == {"y": [1.234]}
    path.write_text("t\ty\n1\t0.5\n")
    assert read(path).to_dict("list") == {"t": [1], "y": [0.5]}


def test_durations_and_day_numbers_in_old_excel_files(tmp_path):
    records = [
        (0x09, struct.pack("<HH", 2, 0x10)),
        (0x22, struct.pack("<H", 1)),  # the 1904 system
        (0x1E, b"\x07General"),
        (0x1E, b"\x09[h]:mm:ss"),
        (0x04, struct.pack("<HH3xB", 0, 0, 1) + b"t"),
        (0x04, struct.pack("<HH3xB", 0, 1, 1) + b"d"),
        (0x03, struct.pack("<HHBBBd", 1, 0, 0, 1, 0, 1.25)),
        (0x03, struct.pack("<HH3xd", 1, 1, 42_369)),
        (0x0A, b""),
    ]
    (path := tmp_path / "a.xls").write_bytes(b"".join(struct.pack("<HH", n, len(body)) + body for n, body in records))
    assert read(path, types={"d": "date"}).iloc[0].tolist() == [pd.Timedelta(hours=30), pd.Timestamp(2020, 1, 1)]


def test_spss_missing_codes_and_labels(tmp_path):
    path = tmp_path / "a.sav"
    labels = {"y": {1.0: "low", 2.0: "high"}}
    saved = pd.DataFrame({"y": [1.0, 9.0, 2.0], "day": ["13.01.2020", "", "01.02.2020"]})
    pyreadstat.write_sav(saved, path, missing_ranges={"y": [9]}, variable_value_labels=labels)
    frame = read(path)
    np.testing.assert_array_equal(frame.y, [1, np.nan, 2])
    assert frame.day.tolist() == [pd.Timestamp(2020, 1, 13), pd.NaT, pd.Timestamp(2020, 2, 1)]
    assert frame.attrs["value_labels"] == labels


def test_parquet_keeps_its_index_zones_and_text(tmp_path):
    index = pd.date_range("2021-03-28", periods=2, tz="Europe/Berlin", name="t")
    saved = {"id": ["1", "NA"], "day": datetime.date(2020, 1, 2), "y": decimal.Decimal("1.234")}
    pd.DataFrame(saved, index=index).to_parquet(path := tmp_path / "a.parquet")
    expected = {"t": index, "id": ["1", "NA"], "day": pd.to_datetime(["2020-01-02"] * 2).as_unit("us"), "y": 1.234}
    assert_frame_equal(read(path), pd.DataFrame(expected))
    np.testing.assert_array_equal(read(path, types={"id": "number"}).id, [1, np.nan])
    with pytest.raises(SpecificationError, match="skip does not apply to Parquet"):
        read(path, skip=1)
