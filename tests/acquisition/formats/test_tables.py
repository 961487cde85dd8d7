"""Gauge files and time series, as people save them."""

from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from acquisition.formats.tables.series import read_series
from acquisition.formats.text import read_text
from acquisition.formats.units import parse_unit
from acquisition.source import Gauge, SourceOptions
from acquisition.sources.catalogue import open_source
from assimilation.errors import InputError
from tests.support.runs import Command

GAUGES = (Gauge("G1", 0, 0), Gauge("G2", 0, 0))
CLEAN = [(0.0, 0.0125, -0.002), (0.5, 0.013, None), (1.25, -0.004, 0.001)]


@pytest.fixture
def open_table(tmp_path):
    def open_(text, gauges=GAUGES, encoding="utf-8"):
        (tmp_path / "gauges.csv").write_bytes(text.encode(encoding))
        return open_source(tmp_path / "gauges.csv", SourceOptions(gauges=gauges))

    return open_


def rows_of(source, gauges=GAUGES):
    rows = [[f.time, *(f.values.get(gauge.name) for gauge in gauges)] for f in source.frames()]
    return np.array(rows, float)


METRES = "0,0.0125,-0.002\n0.5,0.013,\n1.25,-0.004,0.001\n"
MILLIMETRES = "0,12.5,-2\n0.5,13,\n1.25,-4,1\n"
SPELLINGS = {
    "clean": "time,G1,G2\n" + METRES,
    "title": "Flume, run 3\n\nRate,100\nGauges,G1,G2\nDate,2024-03-15\n\ntime,G1,G2\n" + METRES,
    "padded title": "2024-03-15,,\n,,\nTime (s),g1,G 2\n" + METRES + ",,\n",
    "gauges in the title": "G1,x = 1 m\nG2,x = 2 m\nUnits,mm\nt,G1,G2\n" + MILLIMETRES,
    "units in brackets": "t [s],G1 [mm],G2 (mm)\n" + MILLIMETRES,
    "units as suffixes": "time_s,G1_mm,G2 / mm\n" + MILLIMETRES,
    "row of units": "time,G1,G2\ns,mm,mm\n" + MILLIMETRES,
    "units above": "s,mm,mm\ntime,G1,G2\n" + MILLIMETRES,
    "units beside words": "time,G1,G2\nhh:mm:ss,mm,[mm]\n" + MILLIMETRES,
    "positions under names": "time,G1,G2\nx (m),1.0,2.5\n" + METRES,
    "quantity in the name": "time,eta_G1,G2 elevation (m)\n" + METRES,
    "units in cells": "time,G1,G2\n0 s,12.5 mm,-2 mm\n500 ms,1.3 cm,\n1.25 s,-4 mm,1 mm\n",
    "german": "Zeit;G1 [mm];G2 [mm]\n0,000;12,5;-2\n0,500;13;\n1,250;-4;1\n",
    "quoted commas": 't,G1,G2\n"0","0,0125","-0,002"\n"0,5","0,013",""\n"1,25","-0,004","0,001"\n',
    "thousands": "t (ms)\tG1 (µm)\tG2 (mm)\n0\t12,500.0\t-2\n500\t13,000\t\n1 250\t(4,000)\t1\n",
    "numpy": "# time G1 G2\n0e0 1.25e-2 -2e-3\n5e-1 1.3e-2 nan\n# pause\n1.25 -4e-3 1e-3\n",
    "aligned": "  t (s)   G1 (mm)  G2 (mm)\n  0,0  12,5  -2\n  0,5  13  -9999\n  1,25  -4  1\n",
    "markdown": "|t|G1|G2|\n|-|-|-|\n|0|.0125|-.002|\n|0.5|.013|n/a|\n|1.25|-.004|.001|\n",
    "extra columns": "n,G2,note,time,G1\n1,-0.002,a,0,0.0125\n2,,,0.5,0.013\n3,.001,b,1.25,-.004\n",
    "late start": "t,G1,G2\n3600.1,0.0125,-0.002\n3600.6,0.013\n3601.35,-0.004,0.001\nEnd\n",
    "newest first": "t,G1,G2\n1.25,-0.004,0.001\n0.5,0.013,\n0,0.0125,-0.002\n",
    "over midnight": "t,G1,G2\n23:59:59.5,.0125,-.002\n00:00:00,.013,\n00:00:00.75,-.004,.001\n",
    "date and time apart": "Date;Time;G1;G2\n31.01.2024;23:59:59,5;0,0125;-0,002\n"
    "01.02.2024;00:00:00;0,013;\n01.02.2024;00:00:00,75;-0,004;0,001\n",
    "stamps and spaces": "stamp G1 G2\n2024-03-15 10:00:00 .0125 -.002\n"
    "2024-03-15 10:00:00.5 .013 NaN\n2024-03-15 10:00:01.25 -.004 .001\n",
    "campbell": '"TOA5","Flume","CR1000"\n"TIMESTAMP","RECORD","G1","G2"\n"TS","RN","mm","mm"\n'
    '"","","Smp","Smp"\n"2024-03-15 10:00:00",0,12.5,-2\n"2024-03-15 10:00:00.5",1,13,"NAN"\n'
    '"2024-03-15 10:00:01.25",2,-4,1\n',
    "labview": "LabVIEW Measurement\t\nChannels\t2\t\nSamples\t3\t3\nY_Unit_Label\tm\tm\n"
    "***End_of_Header***\t\t\nX_Value\tG1\tG2\tComment\n" + METRES.replace(",", "\t"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_reads_as_the_clean_file(open_table, spelling):
    np.testing.assert_allclose(rows_of(open_table(SPELLINGS[spelling])), np.array(CLEAN, float))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_info_reads_every_spelling_as_a_run_does(open_table, spelling):
    with_setup, without = (open_table(SPELLINGS[spelling], gauges) for gauges in (GAUGES, ()))
    assert without.info.times == with_setup.info.times
    for one, other in zip(with_setup.frames(), without.frames(), strict=True):
        assert sorted(one.values.values()) == sorted(other.values.values())


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Bühne", "cp1252"), ("Bühne", "mac_roman"), ("Датчик", "cp1251"), ("水位", "utf-16")],
)
def test_the_gauge_names_settle_the_encoding(open_table, name, encoding):
    gauges = (Gauge(name, 0, 0), GAUGES[1])
    source = open_table(f"time,{name},G2\r\n{METRES}", gauges, encoding)
    np.testing.assert_allclose(rows_of(source, gauges), np.array(CLEAN, float))


def test_one_stray_byte_does_not_spoil_the_rest_of_a_utf8_file():
    assert read_text("Bühne, 20 ".encode() + b"\xb0C", "a.csv") == "Bühne, 20 \ufffdC"
    assert read_text("Bühne, 20 °C".encode("cp1252"), "a.csv") == "Bühne, 20 °C"


@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("上游", "gbk"),
        ("下游", "gbk"),
        ("浪高仪", "gbk"),
        ("Датчик", "cp1251"),
        ("파고계", "cp949"),
    ],
)
def test_one_short_name_is_read_in_its_own_script_and_the_guess_is_told(word, encoding, caplog):
    text = f'[[gauge]]\nname = "{word}"\n'
    assert read_text(text.encode(encoding), "tank.toml") == text
    assert f"line 2 is read as 'name = \"{word}\"'" in caplog.text


@pytest.mark.parametrize(
    ("word", "encoding"), [("수위", "cp949"), ("上流", "cp932"), ("上游", "cp950")]
)
def test_a_name_that_may_be_misread_is_never_taken_silently(word, encoding, caplog):
    read_text(f'name = "{word}"'.encode(encoding), "tank.toml")
    assert "save it as UTF-8" in caplog.text


def test_western_accents_need_no_warning(caplog):
    assert read_text("Größe, 20 °C".encode("cp1252"), "tank.toml") == "Größe, 20 °C"
    assert not caplog.text


@pytest.mark.parametrize("names", [("G4", "G5"), ("G4_M", "G5_M")])
@pytest.mark.parametrize("title", ["   Benchmark data, case A", "Run 3, d = 21.8 cm, 20 Hz"])
def test_an_old_archive_of_aligned_columns_reads(open_table, names, title, caplog):
    gauges = tuple(Gauge(name, 0, 0) for name in names)
    expected = np.arange(20)[:, None] * [0.05, 0.001, -0.002]
    rows = [f"{265 + time:10.5f} {one:11.6f} {two:11.6f}" for time, one, two in expected]
    source = open_table("\r\n".join([title, "", " ", "Time G4_M G5_M", "", *rows, ""]), gauges)
    np.testing.assert_allclose(rows_of(source, gauges), expected, atol=1e-9)
    assert source.info.start.timestamp() == 265
    assert not caplog.text


@pytest.mark.parametrize("heading", ["time", "Date", "t (d)"])
def test_a_spreadsheets_serial_dates_are_dates(open_table, heading):
    rows = [f"{45366.5 + seconds / 86400:.10f},0.1,0.2" for seconds in (0, 0.5, 1.25)]
    source = open_table("\n".join([f"{heading},G1,G2", *rows]))
    assert source.info.times == pytest.approx([0, 0.5, 1.25], abs=1e-4)
    assert source.info.start == datetime(2024, 3, 15, 12, tzinfo=UTC)
    assert "spreadsheet's dates" in source.info.assumptions[0].line


@pytest.mark.parametrize(("heading", "step"), [("time", 0.01), ("time (s)", 0.0001)])
def test_seconds_since_midnight_are_not_serial_dates(open_table, heading, step):
    source = open_table(f"{heading},G1,G2\n45366,1,2\n{45366 + step},1,2\n")
    assert source.info.times == pytest.approx([0, step], abs=1e-8)


def test_info_does_not_take_an_outline_for_gauge_records(open_table):
    with pytest.raises(InputError, match="no time column"):
        open_table("x, y, z\n1.5, 0.2, 1.0\n1.8, 0.9, 1.0\n2.1, 0.7, 1.0\n", gauges=())


def test_gauges_may_be_named_by_numbers(open_table):
    gauges = (Gauge("1", 0, 0), Gauge("2.5", 0, 0))
    source = open_table(f"time,1,2.5\n{METRES}", gauges)
    np.testing.assert_allclose(rows_of(source, gauges), np.array(CLEAN, float))


@pytest.mark.parametrize("names", ["\tA\tA\tB\tB", "\tA\t\tB\t"])
def test_two_header_rows_tell_the_components_apart(open_table, names):
    gauges = (Gauge("A", 0, 0, "v"), Gauge("B u", 0, 0, "u"))
    text = f"{names}\nt (s)\tu (m/s)\tv (m/s)\tu (cm/s)\tv (cm/s)\n2\t\t\t3\t4\n3\t1\t2\t\t\n"
    expected = [[0, np.nan, 0.03], [1, 2, np.nan]]
    np.testing.assert_allclose(rows_of(open_table(text, gauges), gauges), expected)
    assert open_table(text, ()).info.columns == ("A u", "A v", "B u", "B v")


@given(
    values=st.lists(
        st.tuples(*[st.none() | st.integers(-99_000, 99_000)] * 2), min_size=1, max_size=12
    ),
    first=st.integers(0, 10**6),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    header=st.sampled_from([("time|G1 (mm)|G2 (mm)",), ("Run 7", "", "t|G1|G2", "s|mm|mm")]),
    quote=st.sampled_from(["", '"']),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_mix_of_conventions_gives_the_numbers_back(
    open_table, values, first, marks, header, quote, line_end, encoding
):
    separator, decimal = marks
    rows = [(first + 5 * n, *pair) for n, pair in enumerate([(150, -250), *values])]

    def cell(hundredths):
        if hundredths is None:
            return "NaN" if separator == " " else ""
        return quote + f"{hundredths / 100:.2f}".replace(".", decimal) + quote

    lines = [line.replace("|", separator) for line in header]
    lines += [separator.join(map(cell, row)) for row in rows]
    source = open_table(line_end.join(lines), encoding=encoding)
    expected = (np.array(rows, float) - [first, 0, 0]) / [100, 1e5, 1e5]
    np.testing.assert_allclose(rows_of(source), expected, atol=1e-9)
    assert source.info.start.timestamp() == pytest.approx(first / 100)


@given(
    spelling=st.sampled_from(sorted(SPELLINGS)),
    edits=st.lists(
        st.tuples(
            st.integers(0, 150), st.integers(0, 9), st.text('\n\t ,;."#(:-/e019G', max_size=4)
        )
    ),
    gauges=st.sampled_from([GAUGES, ()]),
)
@settings(max_examples=400)
def test_a_mangled_table_gives_finite_numbers_or_a_message(open_table, spelling, edits, gauges):
    text = SPELLINGS[spelling]
    for place, length, inserted in edits:
        text = text[:place] + inserted + text[place + length :]
    try:
        for frame in open_table(text, gauges).frames():
            assert np.isfinite([frame.time, *frame.values.values()]).all()
    except InputError as error:
        assert "gauges.csv" in str(error)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,G1,G3\n" + METRES, "no column for the gauge 'G2'; it has 'time', 'G1', 'G3'"),
        (METRES, "no header"),
        ("time,G1,G2\n", "no rows of numbers"),
        ("time,G1,G2,G2\n0,1,2,3\n", "2 columns that could be 'G2'"),
        ("time,G1 (V),G2\n" + METRES, "is in V, which is not a length"),
        ("time,G1,G2\ns,V,V\n" + METRES, "is in V, which is not a length"),
        ("time,G1,G2\n0,0,0,1,0,2\n0,5,0,1,0,2\n", "line 2 has 6 cells.*semicolons"),
        ("time G1 G2\n0 1 2\n1 2\n2 3 4\n", "line 3 has 2 cells"),
        ("time\tG1\tG2\n0.5\t1,250\t2\n", "decimal comma or count thousands"),
        ("sample,G1,G2\n1,0.1,0.2\n2,0.1,0.2\n", "no time column"),
        ("x,G1,G2\n0.5,0.1,0.2\n1.5,0.1,0.2\n", "no time column"),
        ("time,G1,G2\n171049680000,1,2\n", "too large for seconds"),
        ("time,G1,G2\n" + "10:00:01,1,2\n" * 10, "repeats or goes back in 9 of 10 rows"),
        ("time,G1,G2\n" + "".join(f"{n},1,ca. {n}\n" for n in range(9)), "line 2: 'ca. 0'"),
        ("time,G1,G2\n0,1,2" + ",0" * 5000, "over the limit of 4,096"),
        ("0" * 200_000, "over the limit of 100,000"),
    ],
    ids=lambda text: text[:25],
)
def test_a_table_that_cannot_be_trusted_names_the_cause(open_table, text, cause):
    with pytest.raises(InputError, match=cause):
        open_table(text)


def test_a_stray_word_is_left_out_with_a_warning(open_table, caplog):
    source = open_table("time,G1,G2\n" + METRES.replace("0.013,", "0.013,bump"))
    np.testing.assert_allclose(rows_of(source), np.array(CLEAN, float))
    assert "line 3: 'bump' in column 'G2' is not a number" in caplog.text


@pytest.mark.parametrize(
    "stamp",
    ["2024-03-15T15:00:00+01:00", "3/15/2024 2:00:00 PM", "15 Mar 2024 14:00", "1710511200"],
)
def test_a_dated_record_starts_at_its_date(open_table, stamp):
    source = open_table(f"time,G1,G2\n{stamp},1,2\n")
    assert source.info.start == datetime(2024, 3, 15, 14, tzinfo=UTC)


def test_info_lists_the_columns_without_a_setup(open_table, capsys):
    report = Command(capsys, "info", open_table(SPELLINGS["german"]).info.name, "--json").json
    assert (report["columns"], report["frames"], report["duration_s"]) == (["G1", "G2"], 3, 1.25)


@pytest.mark.parametrize(
    "text",
    [
        "60,0.002\n120,0.003\n",
        "60 0.002\n120 0.003",
        "t (min);Q (l/s)\n1;2,0\n2;3,0\n",
        "Pump log\nlevel,discharge,time\n1,0.002,60\n1,,90\n1,0.003,120\n",
        "time,pump (m³/h),water (°C)\n120,10.8,20\n60,7.2,20\n",
    ],
)
def test_a_series_keeps_its_own_times_in_si_units(text):
    series, _ = read_series(text.encode(), "inflow.csv", "discharge")
    np.testing.assert_allclose([series.times, series.values], [[60, 120], [0.002, 0.003]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,a,b\n0,1,2\n", "2 columns that could be the discharge"),
        ("t,Q (m/s)\n0,1\n", "not a discharge"),
        ("t,Q\n0,1\n2,1\n1,1\n3,1\n", "line 4: the time goes backward"),
    ],
)
def test_a_doubtful_series_is_refused(text, cause):
    with pytest.raises(InputError, match=f"inflow.csv.*{cause}"):
        read_series(text.encode(), "inflow.csv", "discharge")


@pytest.mark.parametrize(
    ("text", "dimension", "factor"),
    [
        ("Millimetres", "length", 1e-3),
        ("ms", "time", 1e-3),
        ("m s-1", "velocity", 1),
        ("cm·s⁻¹", "velocity", 0.01),
        ("m^3/s", "discharge", 1),
        ("L/min", "discharge", 1e-3 / 60),
    ],
)
def test_units(text, dimension, factor):
    assert parse_unit(text) == (dimension, pytest.approx(factor))
