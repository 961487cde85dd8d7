"""LabVIEW's measurement files, and Excel's workbooks."""

import struct
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from acquisition.formats.tables import labview, workbook
from assimilation.errors import InputError
from tests.support.tables import GAUGES, assumed, read, xls, xlsx

VALUES = np.column_stack([np.arange(12) + 0.125, -np.arange(12) - 0.5])
CLEAN = np.column_stack([0.25 * np.arange(12), VALUES / 1000])
edits = st.lists(
    st.tuples(st.integers(0, 10**6), st.integers(0, 9), st.binary(max_size=4)), max_size=4
)


def lvm(
    x_columns="One",
    block=12,
    headings=True,
    marks="\t.",
    advancing="both",
    unit="mm",
    steps=(0.25, 0.25),
):
    """`advancing` says what moves on from one segment to the next: X0, the stamp, or both."""
    separator, decimal = marks
    lines = [
        ["LabVIEW Measurement", ""],
        ["Separator", "Tab" if separator == "\t" else "Comma"],
        ["X_Columns", x_columns],
        ["***End_of_Header***", ""],
        ["***Start_Special***"],
        ["1", "2", "3"],
        ["***End_Special***"],
    ]
    gap = [""] * (x_columns == "Multi")
    for first in range(0, 12, block):
        start = 0.25 * first
        x0 = start * (advancing in ("both", "X0") or not headings)
        stamp = f"10:00:{start * (advancing in ('both', 'stamp')):06.3f}"
        tags = {"Date": ["2024/03/05"] * 2, "Time": [stamp] * 2, "Y_Unit_Label": [unit] * 2}
        tags |= {"X0": [f"{x0:.4E}"] * 2, "Delta_X": list(map(str, steps))}
        if headings or not first:
            lines += [
                [""],
                ["Channels", "2"],
                *([tag, a, *gap, b, ""] for tag, (a, b) in tags.items()),
            ]
            lines += [
                ["***End_of_Header***"],
                ["X_Value", "G1", *["X_Value"] * len(gap), "G2", "Comment"],
            ]
        for n, (a, b) in enumerate(VALUES[first : first + block]):
            one, two = (f"{x0 + n * step:.6f}" * (x_columns != "No") for step in steps)
            lines.append([one, str(a), *[two] * len(gap), str(b), *["a note"] * (n == 1)])
    return "".join(separator.join(line).replace(".", decimal) + "\r\n" for line in lines)


@given(
    x_columns=st.sampled_from(["No", "One", "Multi"]),
    block=st.sampled_from([1, 4, 12]),
    headings=st.booleans(),
    marks=st.sampled_from(["\t.", "\t,", ",."]),
    advancing=st.sampled_from(["both", "X0", "stamp", "neither"]),
    gauges=st.sampled_from([GAUGES, ()]),
)
def test_every_layout_of_labview_reads_the_same(
    tmp_path, x_columns, block, headings, marks, advancing, gauges
):
    info, rows = read(tmp_path, lvm(x_columns, block, headings, marks, advancing), gauges)
    np.testing.assert_allclose(rows, CLEAN, atol=1e-9)
    assert info.start == datetime(2024, 3, 5, 10, tzinfo=UTC)
    assert ("without a pause" in assumed(info)) == (
        advancing == "neither" and headings and block < 12
    )


@pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])
def test_labviews_channels_may_have_different_rates(tmp_path, x_columns):
    rows = read(tmp_path, lvm(x_columns, steps=(0.25, 0.5)))[1]
    for column, step in ((1, 0.25), (2, 0.5)):
        own = rows[~np.isnan(rows[:, column])]
        np.testing.assert_allclose(own[:, [0, column]].T, [step * np.arange(12), CLEAN[:, column]])


def test_labviews_step_of_one_is_a_count_of_rows(tmp_path):
    assert "--fps" in assumed(read(tmp_path, lvm("No", steps=(1, 1)))[0])
    np.testing.assert_allclose(read(tmp_path, lvm("No", steps=(1, 1)), fps=4)[1], CLEAN)


@pytest.mark.parametrize("gauges", [GAUGES, ()])
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lvm(unit="Volts"), "Volts, which is not a length"),
        (lvm(block=4).replace("mm\tmm", "cm\tcm", 1), "changes to mm"),
        (lvm().replace("X0", "X_Dimension\tFrequency\tFrequency\nX0"), "Frequency, not by time"),
        (lvm().partition("X_Value")[0], "no readings"),
    ],
    ids=["volts", "two units", "a spectrum", "empty"],
)
def test_a_labview_file_that_cannot_be_used_names_the_cause(tmp_path, text, cause, gauges):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text, gauges)


def test_labview_has_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(labview, "MAX_CELLS", 23)
    with pytest.raises(InputError, match="to 23 readings"):
        read(tmp_path, lvm())


@given(
    values=st.lists(st.tuples(*[st.none() | st.floats(-900, 900)] * 2), max_size=12),
    titles=st.sampled_from([[], [["Run 7, 20 Hz"], []], [["Depth", 0.4], ["Operator", "MM"]]]),
    indent=st.integers(0, 2),
    write=st.sampled_from([xls, lambda rows: xlsx({"Notes": [["A flume"]], "Data": rows})]),
    gauges=st.sampled_from([GAUGES, ()]),
)
def test_any_sheet_gives_its_numbers_back(tmp_path, values, titles, indent, write, gauges):
    numbers = [[0.25 * n, *pair] for n, pair in enumerate([(1.125, -2), *values, (3, 4)])]
    sheet = [[None] * indent + row for row in (*titles, ["t (s)", "G1 (mm)", "G2 (mm)"], *numbers)]
    info, rows = read(tmp_path, write(sheet), gauges)
    np.testing.assert_allclose(rows, np.array(numbers, float) / [1, 1000, 1000], atol=1e-15)
    assert not info.assumptions


def test_a_workbooks_dates_notes_and_other_runs_are_heeded(tmp_path):
    run = [
        ["When", "G1", "G2"],
        *([(45356.5 + t / 86400,), 1000 * a, 1000 * b] for t, a, b in CLEAN.tolist()),
    ]
    info, rows = read(tmp_path, xlsx({"Notes": [["Units", "mm"]], "First": run, "Second": run}))
    np.testing.assert_allclose(rows, CLEAN, atol=1e-9)
    assert info.start == datetime(2024, 3, 5, 12, tzinfo=UTC)
    assert "the sheet 'First' is meant, not 'Second'" in assumed(info)


@pytest.mark.parametrize("write", [xls, lambda rows: xlsx({"A": rows})], ids=["xls", "xlsx"])
@pytest.mark.parametrize("is_split", [False, True])
def test_a_sheets_date_and_time_may_be_one_cell_or_two(tmp_path, write, is_split):
    def when(part):
        return [(45356,), (part,)] if is_split else [(45356 + part,)]

    run = [[*when(0.5 + t / 86400), a, b] for t, a, b in CLEAN.tolist()]
    info, rows = read(tmp_path, write([["Date"] * is_split + ["Time", "G1", "G2"], *run]))
    np.testing.assert_allclose(rows, CLEAN, atol=1e-9)
    assert info.start == datetime(2024, 3, 5, 12, tzinfo=UTC)


def test_an_xls_that_claims_a_far_cell_is_refused(tmp_path):
    data = xls([["t", "G1", "G2"], [0, 1, 2]])
    cell = struct.pack("<3Hd", 1, 2, 0, 2)
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path, data.replace(cell, b"\xff" * 4 + cell[4:]))


def test_a_workbook_past_its_limits_is_refused_unread(tmp_path, monkeypatch):
    sheets = {"A": [["t", "G1", "G2"], [0, 1, 2]]}
    with pytest.raises(InputError, match="over the limit of 20,000,000 cells"):
        read(tmp_path, xlsx(sheets, '<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'))
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="unpacks to over"):
        read(tmp_path, xlsx(sheets))


SHEET = [["t", "G1", "G2"], *CLEAN.tolist()]


@given(
    data=st.sampled_from(
        [lvm(block=4).encode(), lvm("No").encode(), xlsx({"A": SHEET}), xls(SHEET)]
    ),
    edits=edits,
)
@settings(max_examples=300)
def test_a_damaged_file_gives_numbers_or_a_message(tmp_path, data, edits):
    for place, length, inserted in edits:
        place %= len(data.rstrip(b"\0"))
        data = data[:place] + inserted + data[place + length :]
    try:
        assert np.isfinite(read(tmp_path, data)[1][:, 0]).all()
    except InputError as error:
        assert "gauges.dat" in str(error)
