import json
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamsep import UsageError
from streamsep.geometry import PRESETS, load_array, positions_from
from streamsep.geometry.array import distances

POSITIONS = [[-0.032, 0, 0.01], [0, -0.032, 0.01], [0.032, 0, 0.015]]
ROWS = "-0.032,0,0.01\n0,-0.032,0.01\n0.032,0,0.015\n"
ODAS = """# A board with "six" channels
version = "2.1";
raw:
{
    fS = 16000
    nChannels : 6;  // the first is processed
    interface: { type = "soundcard"; name = "hw:1,0 # (usb" "more"; }
}
mapping: { map: (2, 4, 3); }
general: {
    epsilon = 1E-20;
    samplerate: { mu = 16000; sigma2 = 0.01; };
    mics = (
        # { mu = ( 9, 9, 9 ); },
        { mu = ( -0.032, +0.000, +0.010 ); angle = ( 80.0, 90.0 ); },
        { direction = ( +0.000, +0.000, +1.000 ) mu = [ +0.000, -0.032, +0.010 ] },
        /* the last, } */ { mu : ( +0.032, +0.000, +0.015 ); }
    );
};
sst: { active = ( { weight = 1.0; mu = 0.3 } ); target: (); dds: { }; on = true }
"""
CLEAN = {
    "a.csv": "x,y,z\n" + ROWS,
    "a.toml": f"rate = 16000\nstream_channels = 6\nchannels = [1, 3, 2]\npositions = {POSITIONS}\n",
    "a.json": json.dumps({"rate": 16000, "stream_channels": 6, "channels": [1, 3, 2], "positions": POSITIONS}),
    "a.cfg": ODAS,
}


def load(name, text, encoding="utf-8"):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, name).write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return load_array(Path(folder, name))


@pytest.mark.parametrize(
    ("name", "stream_channels", "rate", "channels", "last_mm"),
    [
        ("respeaker-usb", 6, 16000, range(1, 5), (0, 32)),
        ("respeaker-4", 4, 16000, range(4), (0, -40.5)),
        ("respeaker-6", 8, 16000, range(6), (23.2, 40.1)),
        ("respeaker-xvf3800", 6, 16000, range(2, 6), (-33, -33)),
        ("uma-8", 8, 48000, range(7), (-37, 21)),
        ("uma-16", 16, None, range(16), (-21, -63)),
        ("matrix-voice", 8, 48000, range(8), (-26.571, -27.584)),
        ("ps-eye", 4, 16000, range(4), (0, 30)),
        ("azure-kinect", 7, 48000, range(7), (-20, -35)),
    ],
)
def test_presets_choose_the_channels_and_the_rate(name, stream_channels, rate, channels, last_mm):
    array = load_array(f" {name.upper().replace('-', '_')}")
    assert array is PRESETS[name]
    assert (array.stream_channels, array.rate, array.channels) == (stream_channels, rate, tuple(channels))
    np.testing.assert_allclose(1000 * array.positions[-1], [*last_mm, 0])
    assert np.abs(array.positions.mean(0)).max() < 1e-4


def test_lines_and_circles():
    np.testing.assert_allclose(load_array("line:3:0.05").positions, [[-0.05, 0, 0], [0, 0, 0], [0.05, 0, 0]])
    assert load_array("Circle:4:0,1").positions.tolist() == [[0.1, 0, 0], [0, 0.1, 0], [-0.1, 0, 0], [0, -0.1, 0]]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        *((f"line{rest}", "line:COUNT:SPACING") for rest in ("", ":4", ":1:0.1", ":2.5:0.1", ":4:-1", ":1e9:0.1")),
        ("circle:4:5cm", "circle:COUNT:RADIUS"),
        ("line:4:30", "millimetres"),
        ("circle:8:1e308", "millimetres"),
        ("respeeker-usb", "did you mean respeaker-usb"),
        ("missing.csv", "no array preset or file"),
        ("", "no array preset or file"),
    ],
)
def test_a_wrong_name_or_shape_gets_its_cure(spec, message):
    with pytest.raises(UsageError, match=message):
        load_array(spec)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("change", [str, str.upper, lambda text: "\r\n" + text.replace("\n", "\r\n\r\n")])
@pytest.mark.parametrize("name", CLEAN)
def test_every_format_reads_the_same_however_it_is_saved(name, change, encoding):
    array = load(change(name).strip(), change(CLEAN[name]), encoding)
    assert array.positions.tolist() == POSITIONS
    expected = (None, None, None) if name == "a.csv" else ((1, 3, 2), 6, 16000)
    assert (array.channels, array.stream_channels, array.rate) == expected


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", ROWS),
        ("a.txt", "# x y z\n" + ROWS.replace(",", "  ")),
        ("a.tsv", "x\ty\tz\n" + ROWS.replace(",", "\t").replace(".", ",")),
        ("a.csv", "Küche, version 2;;\n;;\nX;Y;Z\n" + ROWS.replace(",", ";").replace(".", ",")),
        ("a.csv", "The array with 3 microphones\n" + ROWS),
        ("a.csv", "x,y,z\n" + ROWS.replace("-", "−").replace("\n", ",\n")),
        ("a.csv", "#,z (mm),Y [cm],x_m,gain\n1,10,0,-0.032,1\n2,10,-3.2,0,1\n3,15,0,0.032,1"),
        ("a.csv", "".join(f"mic {n},{row}\n" for n, row in enumerate(ROWS.split()))),
        ("a.json", json.dumps(POSITIONS)),
        ("a.json.txt", json.dumps({"Name": "desk", "Mics": [dict(zip("XYZ", p, strict=True)) for p in POSITIONS]})),
        ("a.toml", "".join(f"[[microphones]]\nx = {x}\ny = '{y}'\nz = {z}\n" for x, y, z in POSITIONS)),
    ],
)
def test_other_ways_to_write_the_same_array(name, text):
    assert load(name, text).positions.tolist() == POSITIONS


def test_a_table_may_leave_out_z_and_give_channels():
    array = load("a.csv", "Channel,x,y\n3,0,0\n1,0.1,0\n")
    assert (array.positions.tolist(), array.channels) == ([[0, 0, 0], [0.1, 0, 0]], (3, 1))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "x,y,z\n-32,0,0\n32,0,0", "millimetres"),
        ("a.csv", "-3.2,0\n3.2,0\n0,3.2", "centimetres"),
        ("a.json", "[[0, 0], [40, 0]]", "millimetres"),
        ("a.cfg", ODAS.replace("0.032", "32"), "millimetres"),
        ("a.csv", "", "no coordinates"),
        ("a.csv", "x,y,z\n", "no rows"),
        ("a.csv", "x,y,z\n0,0,0", "not 1"),
        ("a.csv", ROWS + "0.032,0,0.015", "2 and 3 .* same place"),
        ("a.csv", "x,y,zz\n" + ROWS, "heading 'zz'"),
        ("a.csv", "x,y,z,chanel\n" + ROWS, "heading 'chanel'"),
        ("a.csv", "x (in),y (in)\n0,0\n1,0", r"\(mm\)"),
        ("a.csv", "radius,angle\n0.1,0\n0.1,1", "headings radius, angle"),
        ("a.csv", "x,y,z\n0,1,0,0\n0,2,0,0", "Line 2 .* decimal commas"),
        ("a.csv", "0,0.1,0.2,0.3\n0,0,0,0\n0,0,0,0", "row of x, y, z for each"),
        ("a.csv", "x,y,z\n0,0,0\n\n0.1,0", "Line 4 has nothing for z"),
        ("a.csv", "name,x,y\na,0.1,0\nb,0.2,0\nTotal,0.3,0", "Total row"),
        *(("a.csv", ROWS.replace("-0.032", bad, 1), "Line 1 .* for x") for bad in ("NaN", "n/a", "", "#DIV/0!")),
        ("a.toml", f"postions = {POSITIONS}", "did you mean positions"),
        ("a.toml", f"positions = {POSITIONS}\nchanels = [0, 1, 2]", "did you mean channels"),
        ("a.toml", f"positions = {POSITIONS}\nchannels = [0, 1]", "3 numbers"),
        ("a.toml", f"positions = {POSITIONS}\nchannels = [0, 1, 1]", "same channel"),
        ("a.toml", f"positions = {POSITIONS}\nchannels = [1, 2, 3]\nstream_channels = 3", "counted from 0"),
        ("a.toml", f"positions = {POSITIONS}\nstream_channels = 6", "which are the microphones'"),
        ("a.toml", f"positions = {POSITIONS}\nrate = 16", "rate must be"),
        ("a.toml", "positions = [[0, 0]\n", "not valid TOML"),
        ("a.json", '{"positions": [], "Positions": []}', "twice"),
        ("a.json", '[{"x": 0, "y": 0, "zz": 1}]', "no key 'zz'"),
        ("a.json", "[[0, 0], [true, 0]]", "Position 1"),
        ("a.json", "[[0, 0], [0.1, 0, 0]]", "x, y, z"),
        ("a.json", "[" * 100_000, "nested"),
        ("a.cfg", ODAS.replace("(2, 4, 3)", "(0, 1, 2)"), "counted from 1"),
        ("a.cfg", ODAS.replace("(2, 4, 3)", "(2, 4)"), "2 channels .* 3 microphones"),
        ("a.cfg", ODAS.replace("(2, 4, 3)", "(2, 4, 7)"), "channel 7 of 6"),
        ("a.cfg", ODAS.replace("(2, 4, 3)", "(2, 4, 3"), "Line 9"),
        ("a.cfg", ODAS.replace("nChannels", "nChanels"), "misspelt"),
        ("a.cfg", ODAS.replace("mu : (", "mo : ("), "Microphone 3"),
        ("a.cfg", ODAS.replace("0.032", "0,032"), "Microphone 1"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_file_gets_its_name_and_the_cause(name, text, message):
    with pytest.raises(UsageError, match=f"{name}.*{message}"):
        load(name, text)


@pytest.mark.parametrize(
    ("coordinates", "message"),
    [(np.eye(3, 4), "transpose"), ([0, 0.1], "x, y, z"), ([[0, 0], [np.nan, 0]], "NaN"), ([["a", "b"]] * 2, "numbers")],
)
def test_faulty_positions_from_python(coordinates, message):
    with pytest.raises(UsageError, match=message):
        positions_from(coordinates)


millimetres = st.lists(st.tuples(*[st.integers(-500, 500)] * 3), min_size=2, max_size=12, unique=True)


@given(millimetres, st.sampled_from([",.", ";,", "\t,", " ."]), st.booleans(), st.sampled_from(["utf-8", "utf-16"]))
def test_any_array_reads_back_from_any_format(points, marks, has_header, encoding):
    positions = (np.array(points) / 1000).tolist()
    rows = [["x", "y", "z"]] * has_header + positions
    microphones = ", ".join("{{ mu = ({:+}, {:+}, {:+}) }}".format(*point) for point in positions)
    count = len(points)
    texts = {
        "a.csv": "\n".join(marks[0].join(str(cell).replace(".", marks[1]) for cell in row) for row in rows),
        "a.json": json.dumps(positions),
        "a.toml": f"positions = {positions}",
        "a.cfg": f"raw: {{ fS = 8000 nChannels = {count} }} mapping: {{ map = {[*range(1, count + 1)]} }} "
        f"general: {{ mics = ({microphones}) }}",
    }
    for name, text in texts.items():
        assert load(name, text, encoding).positions.tolist() == positions


damage = st.tuples(
    st.floats(0, 1), st.integers(0, 12), st.binary(max_size=3) | st.text('0-.,;:="[](){}\n#xe').map(str.encode)
)


@pytest.mark.parametrize("name", CLEAN)
@given(st.lists(damage, min_size=1, max_size=3))
def test_a_damaged_file_gives_a_sound_array_or_a_usage_error(name, edits):
    data = CLEAN[name].encode()
    for where, removed, added in edits:
        start = int(where * len(data))
        data = data[:start] + added + data[start + removed :]
    with suppress(UsageError):
        array = load(name, data)
        assert array.positions.shape[1] == 3 and 0 < distances(array.positions).max() <= 30
        assert array.channels is None or len(set(array.channels)) == len(array.positions)
