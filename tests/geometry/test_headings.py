import numpy as np
import pytest

from streamsep import UsageError
from streamsep.geometry.headings import described_headings

ROWS = [[0, 0], [1.5, -30.5], [4, 90]]


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "h.csv").write_bytes(text.encode(encoding))
    return described_headings(tmp_path / "h.csv")


@pytest.mark.parametrize(
    "text",
    [
        "time_s,heading_deg\n0,0\n1.5,-30.5\n4,90\n",
        "0,0\n1.5,-30.5\n4,90",
        "Head log\n\nHeading (°);Time (s)\r\n0;0\r\n\u221230,5°;1,5\r\n;\r\n90;4\r\n",
        ",pitch,time_s,yaw_deg\n0,7,0,0\n1,7,1.5,-30.5\n,pitch,time_s,yaw_deg\n2,7,4,90\n",
        "# time_s heading_deg\n0e0 0e0\n1.5e+00 -3.05e+01\n4 90\n",
        "# heading_deg,time_s\n0,0\n-30.5,1.5\n90,4\n",
        "# the time and the heading\n0\t0\n1.5\t-30.5\n4\t90\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_is_read_however_it_was_saved(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding).tolist() == ROWS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no headings"),
        ("time_s,heading_deg\n", "no headings"),
        ("time_ms,heading_deg\n0,0\n", "no columns time_s"),
        ("time_s,yaw_rad\n0,0\n", "no columns time_s"),
        ("0,0,0\n1,2,3\n", "no columns time_s"),
        ("time_s,heading_deg,yaw_deg\n0,0,0\n", "several"),
        ("time_s,heading_deg\n0,0\n\n2,5\n1,6\n", "Line 5 .* back in time"),
        ("time_s,heading_deg\n0,nan\n", "Line 2 .* 'nan' for heading_deg"),
        ("time_s,heading_deg\n0,\n", "Line 2 .* '' for heading_deg"),
        ("time_s,heading_deg\n0,5,30\n", "decimals with a point"),
        ("time_s,heading_deg\n1798229085.1,3\n", "from the start of the recording"),
    ],
)
def test_a_doubtful_file_is_refused(tmp_path, text, cause):
    with pytest.raises(UsageError, match=cause):
        read(tmp_path, text)


@pytest.mark.parametrize("rows", [30, [], [0, 30], [(0, 1), (2,)], [(0, np.nan)], [(1, 0), (0, 0)], [(0, 1j)], {}])
def test_other_things_than_rows_are_refused(rows):
    with pytest.raises(UsageError, match="heading"):
        described_headings(rows)


@pytest.mark.parametrize(
    ("rows", "degrees"),
    [
        ([(0, 350), (0.1, 10), (0.2, 355)], [350, 370, 355]),
        ([(1.2, -170), (2.2, 170), (9, 100)], [-170, -190, -260]),
        ([(0, 0), (1.01, 270)], [0, 270]),
        ([(0, 0), (0, 180)], [0, 180]),
    ],
)
def test_only_a_quick_jump_is_a_wrap(rows, degrees):
    assert described_headings(rows)[:, 1].tolist() == degrees


def test_a_log_of_several_pieces_keeps_its_rows_and_line_numbers(tmp_path):
    text = "time_s,note,heading_deg\n" + "".join(f"{n / 100},{'x' * 200},{n % 360}\n" for n in range(12_000))
    times, degrees = read(tmp_path, text).T
    assert degrees.tolist() == list(range(12_000)) and times.flags.c_contiguous
    with pytest.raises(UsageError, match="Line 12002 "):
        read(tmp_path, text + "0,,0\n")
