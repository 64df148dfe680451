"""Array files as other programs write them."""

import io
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import streamsep
from streamsep import SignalWarning, UsageError
from streamsep.geometry import checked_array, load_array

X = np.array([[0.01, 0.02, 0.0], [0.05, -0.03, 0.01], [-0.04, 0.06, 0.0], [0.0, -0.07, 0.02]])
ACOULAR = '<?xml version="1.0" encoding="utf-8"?><MicArray name="a">{}</MicArray>'.format(
    "".join(f'<pos Name="Point\t{n}" x="\t{x}\t" y="{y}" z="{z}"/>' for n, (x, y, z) in enumerate(X))
)
HARK = (
    '<hark_xml version="1.3"><positions type="microphone" frame="0" coordinate="cartesian">{}</positions></hark_xml>'
).format(
    "".join(
        f'<position x="{x}" y="{y}" z="{z}" id="{n}" path="/dummy"/>' for n, (x, y, z) in reversed(list(enumerate(X)))
    )
)


def written(function, *arguments, **options):
    file = io.BytesIO()
    function(file, *arguments, **options)
    return file.getvalue()


FILES = {
    "swapped.csv": written(np.savetxt, X[:, [1, 0, 2]], delimiter=",", header="y,x,z"),
    "resaved.csv": written(np.savetxt, X[:, [1, 0, 2]], delimiter=",", header='"# y","x","z"', comments=""),
    "spaces.txt": written(np.savetxt, X[:, [2, 0, 1]], header="z x y"),
    "mixed.txt": written(np.savetxt, X[:, [1, 0, 2]], header="y, x, z"),
    "units.txt": written(np.savetxt, 1000 * X, header="x (mm) y (mm) z (mm)"),
    "remark.csv": written(np.savetxt, X, delimiter=",", header="measured along y and x, in the lab"),
    "channels.csv": written(np.savetxt, np.c_[np.arange(4), X], delimiter=",", header="channel,x,y,z"),
    "counted.csv": written(np.savetxt, np.c_[np.arange(1, 5), X], delimiter=","),
    "rows.npy": written(np.save, X),
    "columns.npy": written(np.save, X.T),
    "columns.mat": written(savemat, {"rate": 16000, "mics": X.T}, do_compression=True),
    "acoular.xml": ACOULAR.encode(),
    "hark.xml": HARK.encode("utf-16"),
    "pasted.toml": f"positions\xa0=\u202f{X.tolist()}".encode(),
}


@pytest.fixture
def load(tmp_path):
    def array(name, data):
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return load_array(tmp_path / name)

    return array


@pytest.mark.parametrize("name", FILES)
def test_each_gives_the_positions_without_a_notice(load, name):
    array = load(name, FILES[name])
    np.testing.assert_allclose(array.positions, X)
    assert not array.notices


def test_a_counting_column_before_x_and_y_is_noticed(load):
    assert load(
        "a.csv", written(np.savetxt, np.c_[[3, 1, 0, 2], X[:, :2]], delimiter=",", header="channel,x,y")
    ).channels == (3, 1, 0, 2)
    array = load("a.csv", written(np.savetxt, np.c_[np.arange(4), X[:, :2]], delimiter=","))
    np.testing.assert_allclose(array.positions, X * [1, 1, 0])
    assert "counts its rows" in array.notices[0]
    assert load("a.csv", "0,0,0\n1,0,0\n2,0,0\n3,0,0").positions[:, 0].tolist() == [0, 1, 2, 3]


def test_where_rows_and_columns_both_fit_the_reading_is_named():
    level = X[:3] * [1, 1, 0]
    assert not checked_array(level).notices
    for columns in level.T, X[:3].T, X[:2].T:
        assert "one row for each microphone" in checked_array(columns).notices[0]
    with pytest.warns(SignalWarning, match="pyroomacoustics"), pytest.raises(UsageError, match="transpose"):
        streamsep.Separator(2, 16000, array=X[:2].T)


def test_large_arrays_in_metres_are_accepted(load):
    array = load("a.csv", "x,y,z\n0,0,0\n2.5,0,0\n0,2.5,0")
    assert array.positions[1, 0] == 2.5 and "read as metres" in array.notices[0]
    array = load("a.csv", "x (m),y (m)\n0,0\n8,0")
    assert array.positions[1, 0] == 8 and not array.notices


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.xml", HARK.replace("cartesian", "polar"), "not Cartesian"),
        ("a.xml", '<!DOCTYPE a [<!ENTITY b "c">]>' + HARK, "entities"),
        ("a.xml", ACOULAR[:-5], "not valid XML"),
        ("a.mat", written(savemat, {"mics": X, "sources": X[:2]}), "several matrices, mics, sources"),
        ("a.mat", b"MATLAB 7.3" + bytes(200), "save -v7"),
        ("a.npy", written(np.save, np.array([{}, {}])), "of numbers"),
    ],
    ids=range(6),
)
def test_what_cannot_be_read_is_refused_with_its_cause(load, name, data, message):
    with pytest.raises(UsageError, match=message):
        load(name, data)


@given(
    st.sampled_from(sorted(FILES)),
    st.lists(st.tuples(st.floats(0, 0.999), st.integers(0, 255)), max_size=4),
    st.floats(0.5, 3),
)
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, name, edits, share):
    data, path = bytearray(FILES[name]), tmp_path_factory.getbasetemp() / name
    for place, value in edits:
        data[int(place * len(data))] = value
    path.write_bytes(data[: int(share * len(data))])
    with suppress(UsageError):
        assert np.isfinite(load_array(path).positions).all()
