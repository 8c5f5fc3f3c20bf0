"""Durations, dates, missing codes, long ids, quotes and short rows keep their meaning; huge files are refused."""

import csv
import datetime
import decimal
import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from driftline import wide_to_long
from driftline.errors import DataError, DriftlineWarning, SpecificationError
from driftline.files import read, sizes

pytestmark = pytest.mark.filterwarnings("error::driftline.errors.DriftlineWarning")
HOUR = pd.Timedelta(hours=1)
WRITERS = {"sav": pyreadstat.write_sav, "dta": pyreadstat.write_dta, "xpt": pyreadstat.write_xport}


@pytest.fixture
def text(tmp_path):
    def load(content, **options):
        (path := tmp_path / "a.csv").write_bytes(content.encode())
        return read(path, **options)

    return load


@pytest.fixture
def stored(tmp_path):
    def load(suffix, display, numbers, **options):
        path = tmp_path / f"a.{suffix}"
        WRITERS[suffix](pd.DataFrame({"t": np.array(numbers, float), "y": 1}), path, variable_format={"t": display})
        return read(path, **options).t

    return load


@pytest.fixture
def sheet(tmp_path):
    def load(display, numbers, more=None, **options):
        book = openpyxl.Workbook()
        book.active.append(["t", "y"])
        for line, number in enumerate(numbers, 2):
            book.active.append([number, 1])
            book.active.cell(line, 1).number_format = display
        if more:
            more(book)
        book.save(path := tmp_path / "a.xlsx")
        return read(path, **options)

    return load


@pytest.mark.parametrize(
    "written",
    [
        ["6:00:00", "49:30:00", "-1:00:00"],
        ["0 days 06:00:00", "2 days 01:30:00", "-1 days +23:00:00"],
        ["6:00:00", "2 days, 1:30:00", "-1 day, 23:00:00"],
        ["PT6H", "P2DT1H30M", "-PT3600S"],
    ],
)
def test_durations_in_text(text, written):
    assert (text("t;y\n" + "".join(f"{each};1\n" for each in written)).t / HOUR).tolist() == [6, 49.5, -1]


def test_what_may_be_a_time_of_day_or_a_label_stays_text(text):
    content = "t,dose\n08:30,2 days\n23:00,7 days\n"
    assert text(content).to_dict("list") == {"t": ["08:30", "23:00"], "dose": ["2 days", "7 days"]}
    assert (text(content, types={"t": "duration"}).t / HOUR).tolist() == [8.5, 23]
    with pytest.raises(DataError, match=r"line 4.*'late' is not a duration"):
        text("t,y\n1:00:00,1\n25:00:00,1\nlate,1\n")


@pytest.mark.parametrize(
    ("suffix", "display", "second"),
    [
        ("sav", "DTIME12", 1),
        ("sav", "TIME11.2", 1),
        ("xpt", "HHMM8.", 1),
        ("xpt", "HOUR5.", 1),
        ("dta", "%tcHH:MM", 1e3),
    ],
)
def test_stored_durations_do_not_wrap(stored, suffix, display, second):
    hours = np.array([0, 24, 100.25, -2, np.nan])
    np.testing.assert_array_equal(stored(suffix, display, hours * 3600 * second, missing=0) / HOUR, hours)


@pytest.mark.parametrize(
    ("suffix", "display", "number", "meant"),
    [
        ("sav", "MOYR8", 13_797_216_000, "2020-01-01"),
        ("sav", "DATETIME23.2", 13_797_216_000.1, "2020-01-01 00:00:00.1"),
        ("dta", "%tdMon_DD,_CCYY", 21_915, "2020-01-01"),
        ("dta", "%tcHH:MM", 1_893_459_600_000, "2020-01-01 01:00"),
        ("dta", "%tm", 721, "2020-02-01"),
        ("dta", "%tq", -1, "1959-10-01"),
        ("xpt", "MONYY7.", 21_915, "2020-01-01"),
        ("xpt", "DTDATE9.", 1_893_456_000, "2020-01-01"),
    ],
)
def test_stored_dates_in_any_display_format(stored, suffix, display, number, meant):
    assert stored(suffix, display, [number, -99, np.nan], missing=-99).tolist() == [pd.Timestamp(meant), pd.NaT, pd.NaT]
    assert stored(suffix, display, [number], types={"t": "number"})[0] == number


def test_stata_dates_in_whole_numbers_with_blanks(tmp_path):
    frame = pd.DataFrame({"t": pd.array([21_915, None], "Int32")})
    pyreadstat.write_dta(frame, path := tmp_path / "a.dta", variable_format={"t": "%td"})
    assert read(path).t.tolist() == [pd.Timestamp(2020, 1, 1), pd.NaT]
    assert read(path, types={"t": "text"}).t[0] == "2020-01-01"


@pytest.mark.parametrize("display", ["[h]:mm:ss", "[mm]:ss", "h:mm"])
def test_excel_durations_however_they_are_shown(sheet, display):
    np.testing.assert_array_equal(sheet(display, [0.25, 1, 70.5, -99], missing=-99).t / HOUR, [6, 24, 1692, np.nan])


def test_excel_day_numbers_and_codes(sheet):
    def from_1904(book):
        book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904

    noon = pd.Timestamp("2020-01-01 12:00")
    assert sheet("General", [42_369.5], from_1904, types={"t": "date"}).t[0] == noon
    assert sheet("h:mm", [42_369.5], from_1904).t[0] == noon
    assert sheet("d-mmm-yy", [43_831.5, 999, 1], missing=[999, "1900-01-01"]).t.tolist() == [noon, pd.NaT, pd.NaT]


@pytest.mark.parametrize("ticks", [1, 1000])
def test_unix_times_declared_as_dates(text, ticks):
    content = f"t,y\n{1_577_836_800 * ticks},1\n0,2\n"
    with pytest.raises(DataError, match=r"line 3.*Unix.*--missing t=0"):
        text(content, types={"t": "date"})
    assert text(content, types={"t": "date"}, missing={"t": 0}).t.tolist() == [
        pd.Timestamp("2020-01-01 00:00Z"),
        pd.NaT,
    ]


@pytest.mark.parametrize(
    ("values", "code"),
    [
        (pa.array([1.5, 99.9], pa.float32()), 99.9),
        (pa.array([1.5, 1e9], pa.float32()), 999_999_999),
        (pa.array([1.5, float(np.float32(-0.1))]), "-0,1"),
        (pa.array([2**60 + 1, -99]), -99),
        (pa.array([2**60 + 1, 2**60]), 2**60),
        (pa.array([decimal.Decimal("1.5"), decimal.Decimal("-9.9")]), -9.9),
        (pa.array([datetime.date(2020, 1, 1), datetime.date(9999, 12, 31)]), "9999-12-31"),
    ],
)
def test_a_code_is_found_in_any_stored_type(tmp_path, values, code):
    pq.write_table(pa.table({"y": values}), path := tmp_path / "a.parquet")
    got = read(path, missing=code).y
    assert got.isna().tolist() == [False, True] and str(got[0]) == str(read(path).y[0])


@pytest.mark.parametrize(
    ("first", "kind"), [(-(2**62), pa.int64()), (2**63 + 5, pa.uint64()), (10**24, pa.decimal128(30, 2))]
)
def test_long_ids_keep_every_digit_beside_a_blank(tmp_path, first, kind):
    pq.write_table(pa.table({"id": pa.array([first, None, first + 1], kind)}), path := tmp_path / "a.parquet")
    assert [int(each) for each in read(path)["id"].dropna()] == [first, first + 1]


def test_ids_that_were_rounded_on_saving_get_a_warning(text, stored):
    with pytest.warns(DriftlineWarning, match="last digits were lost"):
        text("id,y\n1.15292E+18,1\n1.15292E+18,2\n")
    with pytest.warns(DriftlineWarning, match="last digits were lost"):
        stored("sav", "F20.0", [2**60 + 1, 2**60 + 2])


def test_32_bit_times_survive_reshaping_beside_whole_ones():
    wide = pd.DataFrame({"t_1": [2000], "t_2": np.float32([2000.1]), "y_1": 1, "y_2": 2})
    assert wide_to_long(wide, "y", time="t").t.tolist() == [2000, 2000.1]


@pytest.mark.parametrize("suffix", WRITERS)
def test_encodings_go_by_python_names_and_take_the_blame(tmp_path, suffix):
    WRITERS[suffix](pd.DataFrame({"who": ["Zoë!"]}), path := tmp_path / f"a.{suffix}")
    for name in ("utf_8", "U8", "utf-8-sig", "latin_1", "windows-1252", "mac_roman", "iso8859_15"):
        assert read(path, encoding=name).who[0] == "Zoë!".encode().decode(name)
    with pytest.raises(SpecificationError, match="Unknown encoding 'western'"):
        read(path, encoding="western")
    with pytest.raises(DataError, match="not valid in ascii"):
        read(path, encoding="ascii")


@pytest.mark.parametrize("separator", [",", ";", "\t", "|", " "])
def test_quoted_text_comes_back_as_written(tmp_path, separator):
    rng = np.random.default_rng(0)
    pieces = ['"', '" ', " ", ",", ";", "|", "\t", "\n", "\r\n", "1;2;3;4;5", "a"]
    notes = ["x" + "".join(rng.choice(pieces, 8)) + "x" for _ in range(60)] + ["long " * 40_000 + "x"]
    frame = pd.DataFrame({"id": range(len(notes)), "note": notes, **dict.fromkeys("abcdefghijklmnopqrst", 1)})
    frame.to_csv(path := tmp_path / "a.csv", sep=separator, index=False, quoting=csv.QUOTE_NONNUMERIC)
    limit = csv.field_size_limit()
    assert read(path).note.tolist() == notes
    assert csv.field_size_limit() == limit


def test_separators_inside_quotes_do_not_choose_the_separator(text):
    assert text('id,picked\n1,"1;2;3;4;5"\n2,"2;3;4;5;6"\n').picked.tolist() == ["1;2;3;4;5", "2;3;4;5;6"]


def test_rows_that_stop_early_are_read_with_a_note(text):
    content = "id;sent;happy;sad;note;late\n7;1713434141;50\n7;1713514596\n8;1713517228;;3;fine\n8;1713517999;4;5\n"
    with pytest.warns(DriftlineWarning, match="4 row.s. stop before the last column, the first on line 2"):
        frame = text(content)
    np.testing.assert_array_equal(frame[["happy", "sad"]].T, [[50, np.nan, np.nan, 4], [np.nan, np.nan, 3, 5]])
    assert frame.note.count() == 1 and frame.late.isna().all()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,group,y\n1,a,2\n2,3\n3,b,4\n", "line 3.*2 field"),
        ("t x y\n1 2 3\n2 4\n3 5 6\n", "line 3.*2 field"),
        ("id,y\na,1\nSecond week\nb,2\n", "line 3.*1 field"),
        ("t,x,y\n1,2.25,3\n2,4.75,5\n3,6.", "line 4.*cut off"),
    ],
)
def test_short_rows_whose_values_may_be_wrong_are_refused(text, content, message):
    with pytest.raises(DataError, match=message):
        text(content)


@pytest.mark.parametrize(("name", "several"), [("done", "1,3,4"), ("done_multipleChoice_index", "1,3")])
def test_several_choices_in_a_cell_are_not_a_decimal(text, name, several):
    with pytest.warns(DriftlineWarning, match="several choices"):
        assert text(f"id;{name}\n1;2\n2;{several}\n3;2,4\n")[name].tolist() == ["2", several, "2,4"]


def test_formatting_far_from_the_table_costs_no_memory(sheet):
    def decorate(book):
        for line in (1, 2, 3, *range(1_048_000, 1_048_577)):
            book.active.cell(line, 16_384).number_format = "0.00"
        book.active["XFC900000"] = " "

    tracemalloc.start()
    frame = sheet("General", [1, 2], decorate)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert frame.shape == (2, 2) and peak < 50e6


def test_a_value_far_from_the_table_is_named(sheet):
    def stray(book):
        book.active["XFD900000"] = "x"

    with pytest.raises(DataError, match="column 16384 on line 900000"):
        sheet("General", [1, 2], stray)
    assert sheet("General", [1, 2], stray, skip=900_000).shape == (2, 2)


def test_short_rows_under_a_vast_header_are_refused(text):
    with pytest.raises(DataError, match="empty cells; the limit"):
        text(",".join(f"c{k}" for k in range(10_000)) + "\n" + "1,2\n" * 5_000)


def test_sizes_are_checked_from_what_the_file_says_of_itself(tmp_path, monkeypatch, sheet, stored):
    monkeypatch.setattr(sizes, "MAX_CELLS", 5)
    monkeypatch.setattr(sizes, "MAX_UNPACKED_BYTES", 1000)
    monkeypatch.delattr(pq, "read_table")
    pq.write_table(pa.table({"y": range(6)}), path := tmp_path / "a.parquet")
    with pytest.raises(DataError, match="6 rows of 1 column"):
        read(path)
    with pytest.raises(DataError, match="3 rows of 2 column"):
        stored("sav", "F8.0", [1, 2, 3])
    with pytest.raises(DataError, match="unpacks to"):
        sheet("General", [1])
