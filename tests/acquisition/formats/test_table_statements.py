"""What a table states of its units and its clock is used, and the rest is never silent."""

import tracemalloc
from datetime import UTC, datetime

import numpy as np
import pytest

from acquisition.formats.tables import rows as table_rows
from acquisition.formats.tables.reading import read_table
from acquisition.formats.tables.series import read_series
from acquisition.source import Gauge
from assimilation.errors import InputError
from tests.support.tables import GAUGES, assumed, read

TIMES = 0.05 * np.arange(40)
CLEAN = np.column_stack([TIMES, 0.002 * np.cos(5 * TIMES), -0.001 * np.sin(5 * TIMES + 1)])
START = datetime(2024, 3, 5, 10, 0, 59, tzinfo=UTC)
with_and_without_a_setup = pytest.mark.parametrize("gauges", [GAUGES, ()], ids=["run", "info"])


def body(scale=100, separator=",", time=lambda n, t: f"{t:.2f}"):
    rows = (
        [time(n, t), f"{scale * a:.9g}", f"{scale * b:.9g}"] for n, (t, a, b) in enumerate(CLEAN)
    )
    return "".join(separator.join(filter(None, row)) + "\n" for row in rows)


def assert_is_clean(rows, tolerance=1e-9):
    np.testing.assert_allclose(rows, CLEAN, atol=tolerance)


@with_and_without_a_setup
@pytest.mark.parametrize("separator", [",", "\t", "   "])
@pytest.mark.parametrize(
    "title",
    [
        "Units = cm",
        "# Units: cm",
        "% units cm",
        "Sloshing test\nUnit: [cm]\n",
        "5 sec of data, gauges 1-2, Units = Centimeters",
        "Units are centimetres",
        "Einheit: cm",
        "% CalibrationUnits: V\n% DataUnits: cm",
        "Units: s, cm, cm",
        "Units: time in s, elevation in cm",
        "Y_Unit_Label\tcm\tcm",
        "All values in cm",
        "Surface elevations are in centimetres.",
        "Water level (cm)\nGauge positions in m\nWater depth (m): 0.4",
        "Wave record [cm], depth = 400 mm",
        "G1: cm\nG2: cm\nTemperature in °C",
        "time in s and levels in cm",
        "2024-03-05,10:00:00\n20,0.4,3\nUnits,cm",
        "Rate,Depth,Count\n20,0.4,100\nunits,cm",
        "Gauge data (all values in centimetres)",
        "Data are centimeters",
        "Surface elevation / cm",
        "Wasserstand (Werte in Zentimetern)",
        "Operator: MM\nAcquisition unit: logger\nUnit 2\nUnits: cm",
    ],
)
def test_a_unit_in_a_title_is_used(tmp_path, title, separator, gauges):
    header = separator.join(["time (s)", "G1", "G2"])
    info, rows = read(tmp_path, f"{title}\n{header}\n{body(separator=separator)}", gauges)
    assert_is_clean(rows)
    assert info.columns == ("G1", "G2") and not info.assumptions


@with_and_without_a_setup
@pytest.mark.parametrize(
    "text",
    [
        "t (s),G1 (cmH2O),G2 [cm WC]\n" + body(),
        "t (s),G1 (cm above SWL),G2 (in cm)\n" + body(),
        "t (s),G1 (upstream) (cm),G2 (x = 3 m) [cm]\n" + body(),
        "t (s),G1,G2\n# Units: cm\n" + body(),
        "t (s),G1,G2\n" + body() + "# all values in cm\n",
        "t (s),G1,G2\nUnits,cm,cm\n" + body(),
        "Units: mm\nt (s),G1 (cm),G2 (cm)\n" + body(),
        "time(s)     G1(cm)     G2(cm)\n" + body(separator="\t"),
        "# time (s), G1 (cm), G2 (cm)\n" + body(separator=" "),
        "t (s) G1 (cm) G2 (cm)\n" + body(),
        "t (s),G1,G2,(cm)\n" + body(),
        "# G1 G2 in cm\nseconds G1 G2\n" + body(separator=" "),
        "Einheit,cm,cm\nZeit (s),G1,G2\n" + body(),
        "Time,G1,G2\ns,cm,cm\n20 Hz,20 Hz,20 Hz\n" + body(),
        "YUnit=cm\nXUnit=s\ntime,G1,G2\n" + body(),
        "# Column 1: time (s)\n# Column 2: G1 (cm)\n# Column 3: G2 (cm)\n" + body(),
        'VARIABLES = "t [s]", "G1 [cm]", "G2 [cm]"\nZONE I=40, F=POINT\n' + body(separator=" "),
        "seconds,G1_cm,G2_cm\n" + body(),
        "t <s>,G1 <cm>,G2 (centímetros)\n" + body(),
        "Positive down\nt (s),G1 (cm),G2 (cm)\n" + body(-100),
        "t (s),G1 (cm),G2 (cm)\n" + body().replace("\n1.00", "\nt (s),G1 (cm),G2 (cm)\n1.00"),
    ],
    ids=lambda text: text[:36],
)
def test_a_unit_is_found_wherever_the_table_has_it(tmp_path, text, gauges):
    info, rows = read(tmp_path, text, gauges)
    assert_is_clean(rows)
    assert not info.assumptions


@with_and_without_a_setup
@pytest.mark.parametrize(
    "title",
    [
        "Water depth, cm = 32 cm",
        "Run 3, d = 21.8 cm, 20 Hz",
        "Wave height (cm): 5",
        "Depth,40,cm",
        "Gauge spacing in cm",
        "Duration in min",
        "Operator: MM",
        "Tests in a flume, in March",
        "Waves in 0.1 m of water (run 3, in a flume of 30 cm)",
        "Clock set to hh:mm",
        "Gains in V/cm, or counts per mm",
        "Normalised wave height = 0.3",
    ],
)
def test_another_numbers_unit_is_not_the_records_and_metres_are_announced(tmp_path, title, gauges):
    info, rows = read(tmp_path, f"{title}\nt (s),G1,G2\n{body(1)}", gauges)
    assert_is_clean(rows)
    assert assumed(info).endswith("assuming metres for G1, G2; a unit in the header changes that.")


def test_a_unit_of_no_clear_subject_is_used_and_announced(tmp_path):
    info, rows = read(tmp_path, f"Sloshing, run 7 (cm)\nt (s),G1,G2\n{body()}")
    assert_is_clean(rows)
    assert "the cm of line 1" in assumed(info)


@with_and_without_a_setup
@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("t,G1 (furlongs),G2 (furlongs)", "furlongs, which is not a known unit"),
        ("t,G1 [0.1 mm],G2 [0.1 mm]", "0.1 mm, which is not a known unit"),
        ("t,G1,G2\ns,rod,ell", "rod, which is not a known unit"),
        ("t,G1_volts,G2_mV", "volts, which is not a length"),
        ("t,G1 (mm),G2 (mm)\ns,cm,cm", "cm and mm"),
        ("Units: Volts\nt,G1,G2", "line 1.* Volts, which is not a length"),
        ("# Units = arbitrary\nt,G1,G2", "arbitrary, which is not a known unit"),
        ("Units: 0.01 m\nt,G1,G2", "0.01 m, which is not"),
        ("Values in 1/10 mm\nt,G1,G2", "1/10 mm, which is not"),
        ("Elevation in 0.1 mm\nt,G1,G2", "0.1 mm, which is not"),
        ("Levels in tenths of a millimetre\nt,G1,G2", "tenths of"),
        ("Scale: 1 unit = 2 cm\nt,G1,G2", "2 cm, which is not"),
        ("Non-dimensional elevation\nt,G1,G2", "Non-dimensional, which is not"),
        ("t,G1 (-),G2 (-)", "in -, which is not"),
        ("Raw data in volts\nt,G1,G2", "volts"),
        ("Units: cm\nElevations in mm\nt,G1,G2", r"cm \(line 1\) and mm \(line 2\)"),
        ("time (ticks),G1 (m),G2 (m)", "ticks, which is not a known unit"),
    ],
)
def test_a_unit_that_is_not_understood_stops_the_run(tmp_path, header, cause, gauges):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, f"{header}\n{body()}", gauges)


def test_brackets_in_a_gauges_own_name_are_no_unit(tmp_path):
    gauges = (Gauge("G (Anna)", 0, 0), Gauge("G (Bo)", 0, 0))
    assert_is_clean(read(tmp_path, f"t,G (Anna),G (Bo)\n{body(1)}", gauges)[1])


def test_names_may_hold_spaces_between_aligned_columns(tmp_path):
    text = f"Time (s)   Probe 1 (cm)   Probe 2 (cm)\n{body(separator='   ')}"
    info, rows = read(tmp_path, text, ())
    assert_is_clean(rows)
    assert info.columns == ("Probe 1", "Probe 2")


@pytest.mark.parametrize("header", ["time(s)     water surface(cm)", "time(s) water surface(cm)"])
def test_a_series_keeps_a_header_that_is_spaced_otherwise(header):
    series, assumptions = read_series(f"{header}\n0\t1.5\n0.5\t2\n".encode(), "a", "elevation")
    assert series.values.tolist() == [0.015, 0.02] and not assumptions


def clock(template):
    def cell(n, t):
        late = 59 + t
        return template.format(n=n, n1=n + 1, t=t, ms=1000 * t, m=int(late // 60), s=late % 60,
                               whole=int(late % 60), part=round(1000 * late) % 1000)  # fmt: skip

    return body(time=cell)


NAMES = "G1 (cm),G2 (cm)\n"


@with_and_without_a_setup
@pytest.mark.parametrize(
    ("text", "fps"),
    [
        ("Sampling rate: 20 Hz\n" + NAMES + clock(""), None),
        ("# fs = 20\n" + NAMES + clock(""), None),
        ("Sample rate (kHz),0.02\n" + NAMES + clock(""), None),
        ("Wave frequency: 0.8 Hz, sampled at 20 Hz\n" + NAMES + clock(""), None),
        ("dt = 50 ms\n" + NAMES + clock(""), None),
        ("dt = 1/20 s\n" + NAMES + clock(""), None),
        ("Camera frame rate: 30 fps\nGauge sampling rate: 20 Hz\n" + NAMES + clock(""), None),
        ("Sampling rate: 1000 Hz, decimated to 20 Hz\n" + NAMES + clock(""), None),
        ("Fréquence d'échantillonnage : 20 Hz\n" + NAMES + clock(""), None),
        ("TimeMs," + NAMES + clock("{ms:.0f}"), None),
        ("time," + NAMES + clock("10:0{m}:{whole:02}:{part:03}"), None),
        ("Time step [s]: 0,05\n" + NAMES + clock(""), None),
        (NAMES + clock(""), 20),
        ("Rate: 50 Hz\n" + NAMES + clock(""), 20),
        ("," + NAMES + clock("{n}"), 20),
        ("Scan rate 20 Hz\nsample," + NAMES + clock("{n1}"), None),
        ("time," + NAMES + clock("{n}"), 20),
        ("time," + NAMES + clock("{ms:.0f}"), 20),
        ("Sampling frequency: 20 Hz\ntime," + NAMES + clock("{ms:.0f}"), None),
        ("Time in ms\ntime," + NAMES + clock("{ms:.0f}"), None),
        ("time (frames)," + NAMES + clock("{n}"), 20),
        ("Messrate: 20,0 Hz\n" + NAMES + clock(""), None),
        ("Rate: 20 Hz\ntime," + NAMES + clock("10:0{m}:{whole:02}"), None),
        ("time," + NAMES + body(time=lambda n, t: f"{59 * (n < 20)}:{(59 + t) % 60:05.2f}"), None),
        (
            "sec,nanosec,"
            + NAMES
            + body(time=lambda n, t: f"{1709632800 + n // 20},{n % 20 * 5 * 10**7}"),
            None,
        ),
        ("Day of year," + NAMES + body(time=lambda n, t: f"{65.5 + t / 86400:.15f}"), None),
        ("millis," + NAMES + clock("{ms:.0f}"), None),
        (",time (s)," + NAMES + clock("{n},{t:.2f}"), None),
        ("min,sec," + NAMES + clock("{m},{s:.2f}"), None),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_stated_rate_step_or_unit_makes_the_clock(tmp_path, text, fps, gauges):
    info, rows = read(tmp_path, text, gauges, fps=fps)
    assert_is_clean(rows)
    assert not info.assumptions


@with_and_without_a_setup
@pytest.mark.parametrize(
    "text",
    [
        "YY,MM,DD,hh,mm,ss," + NAMES + clock("2024,03,05,10,{m},{s:.2f}"),
        "Day,Month,Year,Hour,Minute,Second,ms," + NAMES + clock("5,3,24,10,{m},{whole},{part}"),
        "yr,mo,dy,hr,mn,s," + NAMES + clock("2 024,3,5,10,{m},{s:.2f}"),
        "year,month,day,time," + NAMES + clock("2024,3,5,10:0{m}:{s:05.2f}"),
        "year,doy,hour,min,sec," + NAMES + clock("2024,65,10,{m},{s:.2f}"),
        "date,h,m,s," + NAMES + clock("2024-03-05,10,{m},{s:.2f}"),
        "date,time,ms," + NAMES + clock("2024-03-05,10:0{m}:{whole:02},{part}"),
        "#YY,MM,DD,hh,mm,ss,G1,G2\n#yr,mo,dy,hr,mn,s,cm,cm\n" + clock("2024,3,5,10,{m},{s:.2f}"),
        "time," + NAMES + body(time=lambda n, t: f"{739316 + (36059 + t) / 86400:.10f}"),
        "jd," + NAMES + body(time=lambda n, t: f"{2460374.5 + (36059 + t) / 86400:.10f}"),
        "MJD," + NAMES + body(time=lambda n, t: f"{60374 + (36059 + t) / 86400:.10f}"),
        "time," + NAMES + body(time=lambda n, t: f"{1000 * (START.timestamp() + t):.0f}"),
    ],
    ids=lambda text: text[:45],
)
def test_dates_in_any_form_give_the_start(tmp_path, text, gauges):
    info, rows = read(tmp_path, text, gauges)
    assert_is_clean(rows)
    assert abs((info.start - START).total_seconds()) < 1e-3
    assert [each.about for each in info.assumptions] in (["clock"], ["date"])


@with_and_without_a_setup
@pytest.mark.parametrize("heading", ["", "n", "Index", "Unnamed: 0", "Messung"])
def test_a_row_counter_is_no_clock(tmp_path, heading, gauges):
    with pytest.raises(InputError, match=r"only counts the rows.*--fps"):
        read(tmp_path, f"Wave frequency: 0.8 Hz\n{heading}," + NAMES + clock("{n}"), gauges)


def test_a_time_of_day_without_its_colons_does_not_leap_at_the_minute(tmp_path):
    info, rows = read(tmp_path, "time," + NAMES + clock("100{m}{s:05.2f}"))
    assert_is_clean(rows)
    assert "hhmmss" in assumed(info)


def test_a_rate_may_group_its_thousands_and_two_rates_are_announced(tmp_path):
    rows = read(tmp_path, "Sampling rate: 2 000 Hz\n" + NAMES + clock(""))[1]
    assert rows[1, 0] == pytest.approx(1 / 2000)
    info, _ = read(tmp_path, "Gauges sampled at 20 Hz\nADV sampled at 50 Hz\n" + NAMES + clock(""))
    assert "20 rows a second, from line 1" in assumed(info)


def test_times_that_are_not_understood_are_quoted(tmp_path):
    with pytest.raises(InputError, match=r"'0 days 00:00:01\.00' in column 'time'"):
        read(tmp_path, "time," + NAMES + clock("0 days 00:00:{t:05.2f}"))


def test_a_counter_keeps_the_place_of_lost_rows(tmp_path):
    rows = read(tmp_path, "n," + NAMES + "1,1,1\n2,1,1\n3,1,1\n6,1,1\n7,1,1\n", fps=10)[1]
    assert rows[:, 0] == pytest.approx([0, 0.1, 0.2, 0.5, 0.6])


def test_seconds_are_announced_and_a_rate_does_not_replace_them(tmp_path, caplog):
    info, rows = read(tmp_path, "time," + NAMES + body(), fps=7)
    assert_is_clean(rows)
    assert "seconds for time" in assumed(info) and "--fps is not used" in caplog.text


@with_and_without_a_setup
@pytest.mark.parametrize(
    "text",
    [
        "time (s),G1 (m),time (ms),G2 (m)\n0,1,250,5\n0.5,2,500,6\n1,3,,\n",
        "G1 (m),t1 (s),G2 (m),t2 (s)\n1,0,5,0.25\n2,0.5,6,0.5\n3,1,,\n",
        "t1,G1 (m),t2,G2 (m)\n0,1,0.25,5\n0.5,2,0.5,6\n1,3,,\n",
        "G2 time (s),G1 time (s),G1 (m),G2 (m)\n0.25,0,1,5\n0.5,0.5,2,6\n,1,3,\n",
    ],
)
def test_each_channel_keeps_its_own_clock(tmp_path, text, gauges):
    expected = [[0, 1, np.nan], [0.25, np.nan, 5], [0.5, 2, 6], [1, 3, np.nan]]
    np.testing.assert_allclose(read(tmp_path, text, gauges)[1], expected)


def test_too_many_rows_are_refused_before_the_text_is_cut_up(tmp_path, monkeypatch):
    monkeypatch.setattr(table_rows, "MAX_FRAMES", 20_000)
    text = "Run 7\ntime,G1,G2\n" + "".join(f"{n},1,2\n" for n in range(20_000))
    assert len(read(tmp_path, text)[1]) == 20_000
    tracemalloc.start()
    with pytest.raises(InputError, match="20,001 rows, over the limit of 20,000"):
        read_table(f"{text}20000,1,2\n".encode(), "a.csv")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(text)
