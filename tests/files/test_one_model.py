"""One table, saved in every format, gives one model."""

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import driftline as dl

pytestmark = pytest.mark.filterwarnings("error::driftline.DriftlineWarning")

DAYS = np.delete(np.arange(24), [4, 5, 17])
CODE = -9.9


def table():
    """Three people's evening diaries across the spring change of clocks. Floats cannot tell their ids apart."""
    rng = np.random.default_rng(3)
    evenings = pd.date_range("2021-03-15 20:00", periods=24)[np.tile(DAYS, 3)]
    n = len(evenings)
    mood = (rng.normal(size=n) + 2 * np.sin(np.arange(n) / 2)).round(1)
    mood[[2, 30]] = np.nan
    return pd.DataFrame(
        {
            "id": np.repeat(2**60 + np.arange(3), len(DAYS)),
            "day": evenings.normalize(),
            "stamp": evenings + pd.to_timedelta(rng.integers(0, 7200, n), "s"),
            "zoned": evenings.tz_localize("Europe/Berlin"),
            "since": pd.to_timedelta(np.tile(DAYS, 3) * 9.5, "h"),
            "unix": (evenings.tz_localize("Europe/Berlin") - pd.Timestamp(0, tz="UTC")).total_seconds(),
            "tenths": np.tile(20_000 + DAYS, 3) / 10,
            "mood": mood,
        }
    )


def with_text(frame):
    """For formats without zones or 64-bit integers."""
    return frame.assign(id=frame.id.astype(str), zoned=[each.isoformat() for each in frame.zoned])


def counted(frame, epoch, day, second):
    """Times as a statistics program stores them, with so many units in a date's day and in a stamp's second."""
    return with_text(frame).assign(
        day=(frame.day - pd.Timestamp(epoch).as_unit("us")).dt.days * float(day),
        stamp=(frame.stamp - pd.Timestamp(epoch).as_unit("us")).dt.total_seconds() * second,
        since=frame.since.dt.total_seconds() * second,
    )


def to_excel(frame, path):
    book = openpyxl.Workbook()
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    for row in [list(frame), *with_text(frame).itertuples(index=False)]:
        book.active.append(list(row))
    book.save(path)


def to_parquet(frame, path):
    narrow = frame.astype({"mood": "float32", "tenths": "float32"})
    pq.write_table(pa.Table.from_pandas(narrow).replace_schema_metadata(), path)


def to_spss(frame, path):
    formats = {"day": "EDATE10", "stamp": "DATETIME20", "since": "TIME10"}
    pyreadstat.write_sav(counted(frame, "1582-10-14", 86_400, 1), path, variable_format=formats)


def to_stata(frame, path):
    formats = {"day": "%tdDD/NN/CCYY", "stamp": "%tcCCYY-NN-DD_HH:MM:SS", "since": "%tcHH:MM:SS"}
    pyreadstat.write_dta(counted(frame, "1960-01-01", 1, 1000), path, variable_format=formats)


def to_sas(frame, path):
    formats = {"day": "WORDDATE18.", "stamp": "DATETIME19.", "since": "TIME10."}
    pyreadstat.write_xport(counted(frame, "1960-01-01", 1, 1), path, variable_format=formats)


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "xlsx": to_excel,
    "parquet": to_parquet,
    "sav": to_spss,
    "dta": to_stata,
    "xpt": to_sas,
}
MODELS = [
    (dl.ARMA, "day", None),
    (dl.ARMA, "zoned", None),
    (dl.ARMA, "since", None),
    (dl.ARMA, "unix", "d"),
    (dl.ARMA, "tenths", None),
    (dl.CARMA, "stamp", None),
    (dl.CARMA, "zoned", "d"),
    (dl.CARMA, "since", None),
    (dl.CARMA, "unix", "h"),
]


@pytest.fixture(scope="module", params=WRITERS)
def saved(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("formats") / f"diary.{request.param}"
    WRITERS[request.param](table().fillna({"mood": CODE}), path)
    return dl.read(path, missing=CODE)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "time", "unit"), MODELS)
def test_every_format_gives_the_model_of_the_table(saved, family, time, unit):
    right, got = (
        family(f"mood ~ {time}", data, order=(1, 0), time=time, subject="id", time_unit=unit)
        for data in (table(), saved)
    )
    assert repr(got) == repr(right)
    assert [str(each) for each in got.data.subjects] == [str(2**60 + k) for k in range(3)]
    np.testing.assert_allclose(got.data.times, right.data.times, rtol=1e-12)
    np.testing.assert_allclose(got.data.rows.X, right.data.rows.X, rtol=1e-7)  # Parquet holds 32 bits
    np.testing.assert_allclose(got.data.rows.y, right.data.rows.y, rtol=1e-7)


def test_every_format_gives_the_estimates_of_the_table(saved):
    right, got = (
        dl.ARMA("mood ~ 1", data, order=(1, 0), time="zoned", subject="id").fit() for data in (table(), saved)
    )
    assert got.loglik == pytest.approx(right.loglik, abs=1e-5)
    np.testing.assert_allclose(got.params, right.params, atol=1e-5)
