"""Text files: a messy one equals the clean one, or the error names the line and an option that works."""

import argparse
import re
import shlex
import unicodedata

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from driftline.errors import DataError, DriftlineWarning, SpecificationError
from driftline.files import add_options, options_from, read

pytestmark = pytest.mark.filterwarnings("error::driftline.errors.DriftlineWarning")

CLEAN = """id,when,mood
Zoë,2021-03-01 08:30,1.25
Zoë,2021-03-14 21:15,
René,2021-03-02 09:00,-1234.5
"""
FRAME = pd.DataFrame(
    {
        "id": ["Zoë", "Zoë", "René"],
        "when": pd.to_datetime(["2021-03-01 08:30", "2021-03-14 21:15", "2021-03-02 09:00"]).as_unit("us"),
        "mood": [1.25, np.nan, -1234.5],
    }
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read(path, **options)

    return load


def from_flags(line):
    parser = argparse.ArgumentParser()
    add_options(parser)
    return options_from(parser.parse_args(shlex.split(line)))


MESSY = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "blank lines": "\n" + CLEAN.replace("\n", "\n  \n") + ",,\n",
    "stray spaces": CLEAN.replace(",", " ,\u00a0"),
    "padded quotes": re.sub(r"[^,\n]+", r' "\g<0>" ', CLEAN),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "leading separator": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "decomposed accent": CLEAN.replace("Zoë", unicodedata.normalize("NFD", "Zoë"), 1),
    "separator line": "sep=:\n" + re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN).replace(",", ":"),
    "decimal comma": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u00a0234"),
    "thousands commas": CLEAN.replace("-1234.5", '"-1,234.5"'),
    "typographic minus": CLEAN.replace("-1234", "−1234"),
    "NA": CLEAN.replace(",\n", ",NA\n"),
    "dot": CLEAN.replace(",\n", ",.\n"),
    "day first": re.sub(r"2021-03-(\d\d)", r"\1.03.2021", CLEAN),
    "month first": re.sub(r"2021-03-(\d\d)", r"3/\1/2021", CLEAN).replace("21:15", "9:15 PM"),
    "month name": re.sub(r"2021-03-(\d\d)", r"\1 Mar 2021", CLEAN),
}


@pytest.mark.parametrize("case", MESSY)
def test_a_messy_file_equals_the_clean_one(load, case):
    assert_frame_equal(load(MESSY[case]), FRAME)


REFUSED = {
    "code page": (CLEAN.encode("cp1252"), "line 2 .*'Zoë'", "--encoding cp1252"),
    "unmarked utf-16": (CLEAN.encode("utf-16-le"), "UTF-16", "--encoding utf-16-le"),
    "word": (CLEAN.replace(",\n", ",refused\n"), "line 3, column 'mood': 'refused'", "--missing refused"),
    "error cell": (CLEAN.replace(",\n", ",#REF!\n"), "line 3.*#REF!", "--missing '#REF!'"),
    "units": (CLEAN.replace("mood\n", "mood\n,,points\n"), "line 2.*'points'", "--skip 2"),
    "totals": (CLEAN + "Total,,-1233.25\n", "line 5.*summary", "--skip 5"),
    "footnote": (CLEAN + "Source: diary,,\n", "line 5.*footnote", "--skip 5"),
    "short row": (CLEAN + "Ann,2\n", "line 5.*2 field", "--skip 5"),
    "long row": (CLEAN + "Ann,2021-03-01,2,5\n", "line 5.*4 field", "--skip 5"),
    "repeated header": (CLEAN + "id,when,mood\n", "line 5.*'when'", "--skip 5"),
    "group names": ("Who,Time,Score\n" + CLEAN, "line 2.*'when'", "--header 2"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_the_flag_that_an_error_offers_settles_it(load, case):
    content, message, flag = REFUSED[case]
    with pytest.raises(DataError, match=rf"data\.csv: .*{message}.*\({re.escape(flag)}\)"):
        load(content)
    assert_frame_equal(load(content, **from_flags(flag)), FRAME)


@pytest.mark.parametrize("text", [CLEAN, GERMAN], ids=["commas", "semicolons"])
def test_titles_are_left_out_with_a_warning(load, text):
    titled = "Sleep study\n# saved 3 May, by Ann\n\n" + text
    with pytest.warns(DriftlineWarning, match="line 4.*Sleep study") as caught:
        assert_frame_equal(load(titled), FRAME)
    assert caught[0].filename == __file__
    assert_frame_equal(load(titled, header=4), FRAME)


@pytest.mark.parametrize(("written", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)])
def test_a_mark_before_three_digits_is_ambiguous(load, written, point, comma):
    text = f"t;y\n1;5\n2;{written}\n"
    with pytest.raises(DataError, match=f"line 3, column 'y': '{written}'.*--decimal"):
        load(text)
    assert load(text, decimal=".").y[1] == point
    assert load(text, decimal=",").y[1] == comma


def test_what_settles_the_decimal_mark(load):
    assert load("t,y\n1,1.234\n").y[0] == 1.234
    assert load("t;y\n0,5;1.234\n").y[0] == 1234
    assert load("t\ty\n0.5\t1.234\n").y[0] == 1.234
    assert load("y\n1,5\n2,25\n", decimal=",").y.tolist() == [1.5, 2.25]
    assert load("t,y\n1,5\n2,25\n", decimal=",").y.tolist() == [5, 25]


def test_day_and_month_are_not_guessed(load):
    text = "day,y\n01/02/2020,1\n03/02/2020,2\n"
    with pytest.raises(DataError, match=r"line 2, column 'day': '01/02/2020'.*--no-dayfirst"):
        load(text)
    assert load(text, dayfirst=True).day[0] == pd.Timestamp(2020, 2, 1)
    assert load(text, dayfirst=False).day[0] == pd.Timestamp(2020, 1, 2)
    assert load("a,b\n01/02/2020,13/02/2020\n").a[0] == pd.Timestamp(2020, 2, 1)
    with pytest.warns(DriftlineWarning, match="two-digit years"):
        assert load("a,b\n01/02/20,1\n", dayfirst=True).a[0] == pd.Timestamp(2020, 2, 1)


def test_offsets_keep_elapsed_time_across_daylight_saving(load):
    stamps = load("t\n2021-03-28T01:30+01:00\n2021-03-28T03:30+02:00\n2021-03-28T02:30Z\n").t
    assert stamps.tolist() == list(pd.date_range("2021-03-28 00:30", periods=3, freq="h", tz="UTC"))
    assert load("t\n2021-03-28 01:30:00.25 +0530\n").t[0].isoformat() == "2021-03-27T20:00:00.250000+00:00"


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("2020/1/31", "2020-01-31"),
        ("January 31, 2020 12:05 am", "2020-01-31 00:05"),
        ("1/31/2020 12:05:01 PM", "2020-01-31 12:05:01"),
        ("31JAN2020:14:00:00", "2020-01-31 14:00"),
        ("2020-02", "2020-02-01"),
    ],
)
def test_forms_of_stamp(load, written, meant):
    assert load(f"t;y\n{written};1\n").t[0] == pd.Timestamp(meant)


def test_odd_stamps(load):
    assert load("a,b\n2020-01-02 10:00:00.000000001,9999-12-31\n").a[0].nanosecond == 1
    assert load("a,b\n1 APRİL 2020,1\n").a[0] == "1 APRİL 2020"


@pytest.mark.parametrize("written", ["44256", "20210301"])
def test_numbers_that_look_like_dates(load, written):
    text = f"date,y\n{written},1\n"
    with pytest.warns(DriftlineWarning, match="--types date=date"):
        assert load(text).date[0] == int(written)
    assert load(text, types={"date": "date"}).date[0] == pd.Timestamp(2021, 3, 1)
    assert load(text, types={"date": "number"}).date[0] == int(written)


def test_identifiers_stay_distinct(load):
    with pytest.warns(DriftlineWarning, match="'007' .line 2. and '7' .line 3."):
        assert load("id,y\n007,1\n7,2\n").id.tolist() == ["007", "7"]
    assert load("id,y\n007,1\n7,2\n", types={"id": "number"}).id.tolist() == [7, 7]
    assert load("id,y\n9007199254740993,1\n,2\n").id[0] == 9007199254740993
    assert load(f"id,y\n{10**20 + 1},1\n").id[0] == str(10**20 + 1)
    assert load("id,y\nNA,1\nDE,2\n", types={"id": "text"}).id.tolist() == ["NA", "DE"]


def test_missing_codes_hold_for_all_columns_or_for_one(load):
    text = "id,y\n99,99.0\n1,-1\n2,3\n"
    assert load(text, missing=[99, -1]).count().tolist() == [2, 1]
    expected = pd.DataFrame({"id": [99, 1, 2], "y": [np.nan, np.nan, 3]})
    assert_frame_equal(load(text, **from_flags("--missing y=99 --missing -1")), expected)


def test_empty_rows_never_shift_a_series_unnoticed(load):
    with pytest.raises(DataError, match="line 3 is empty"):
        load("y\n1\n\n3\n")
    np.testing.assert_array_equal(load("y\n1\n\n3\n\n", missing="").y, [1, np.nan, 3])
    with pytest.warns(DriftlineWarning, match="line 3"):
        assert load("x,y\n1,2\n,\n3,4\n").y.tolist() == [2, 4]
    np.testing.assert_array_equal(load("x,y\n1,2\n,\n3,4\n", missing="").y, [2, np.nan, 4])


def test_headers_of_other_shapes(load):
    assert load("1,2\n3,4\n", header=["t", "y"]).to_dict("list") == {"t": [1, 3], "y": [2, 4]}
    assert load("id,2020\n1,2\n", header=1).to_dict("list") == {"id": [1], "2020": [2]}
    assert load(",y\n0,5\n1,6\n").to_dict("list") == {"index": [0, 1], "y": [5, 6]}
    assert load(" t    y\n 1  0.5 \n10  2.5\n").to_dict("list") == {"t": [1, 10], "y": [0.5, 2.5]}
    assert load("y,y\n1,TRUE\n", header=["a", "b"], skip=1).to_dict("list") == {"a": [1], "b": [True]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("g,y\nctrl,1\nCTRL,2\n", "'ctrl' .line 2. and 'CTRL' .line 3."),
        ("id\n" + "1.1\n1.10\n" * 2, "read as one number"),
        ("id,y\n1,1\n2,2\n3,4\n,7\n", "Line 5 equals the sum"),
        ('y,note\n1,"\n2,"\n', "lines 2 to 3"),
    ],
)
def test_doubts_are_voiced(load, text, message):
    with pytest.warns(DriftlineWarning, match=message):
        load(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no data"),
        ("t,y\n", "no data follow"),
        ("1,2\n3,4\n", "line 1 .*'1' looks like data"),
        ("y,t,y\n1,2,3\n", "columns 1 and 3 are both named 'y'"),
        ("t,y\n1,2,3\n4,5,6\n", "line 2: '3' is in column 3"),
        ('t,y\n1,"2\n3,4\n', "line 2: the quotes"),
        ("t;y\n1;1.5\n2;2,5\n", "line 3.*'2,5'.*one mark"),
        ("t,y\n1,12%\n2,15%\n", "line 2.*'12%'"),
        ("t,y\n1,1e999\n", "too large"),
        ("country,y\nNA,1\nDE,2\n", "line 2.*'NA' could be"),
        ("t\n13/01/2020\n01/13/2020\n", "line 3.*one order"),
        ("t\n2021-02-30\n", "line 2.*not a date that exists"),
        ("t\n21-03-14\n", "which part is the year"),
        ("t\n2020-01-02\n13/01/2020\n", "line 3.*swaps"),
        ("t\n2020-01-02 10:00Z\n2020-01-02 11:00\n", "line 3.*only one has an offset"),
        ("t\n2020-01-02 10:00 CST\n", "abbreviates"),
    ],
)
def test_bad_files_are_refused(load, text, message):
    with pytest.raises(DataError, match=message):
        load(text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"header": 0}, "from 1"),
        ({"skip": 9}, "last line is 4"),
        ({"encoding": "western"}, "Unknown encoding"),
        ({"decimal": ";"}, "decimal must"),
        ({"separator": ";;"}, "one character"),
        ({"types": {"mod": "text"}}, "Did you mean 'mood'"),
        ({"types": {"mood": "numbr"}}, "Did you mean 'number'"),
        ({"sheet": 1}, "does not apply"),
    ],
)
def test_bad_options_are_refused(load, options, message):
    with pytest.raises(SpecificationError, match=message):
        load(CLEAN, **options)


def test_flags_become_keywords():
    assert from_flags("") == {}
    assert from_flags("--no-dayfirst --header t,y --skip 1,2 --skip 9 --types id=text") == {
        "dayfirst": False,
        "header": ["t", "y"],
        "skip": [1, 2, 9],
        "types": {"id": "text"},
    }
