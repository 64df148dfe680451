import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamsep
from streamsep.model_file import VERSION
from streamsep.simd.tiles import complex_from_tiles
from tests.signals import gain_db, mixture

MIX, REFERENCES = mixture(2, 2, seconds=8)
START = slice(0, 16000)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "room model"
    separator = streamsep.Separator(2, 16000)
    output = separator.process(MIX)
    separator.save_model(path)
    return path, (REFERENCES[: len(output)].T @ output).argmax(1).tolist()


def rewritten(path, target, header_changes=(), **array_changes):
    with np.load(path, allow_pickle=False) as archive:
        arrays = dict(archive)
    arrays["header"] = np.array(json.dumps(json.loads(str(arrays["header"])) | dict(header_changes)))
    np.savez(target, **arrays | array_changes)
    return target


@pytest.mark.parametrize("latency", [None, 32])
def test_a_loaded_model_separates_from_the_first_block_on_the_same_outputs(saved, latency):
    separator = streamsep.Separator(2, 16000, latency=latency)
    separator.load_model(saved[0])
    y = separator.process(MIX)
    assert gain_db(y[START], REFERENCES[START], MIX[START]) > 10
    assert (REFERENCES[: len(y)].T @ y).argmax(1).tolist() == saved[1]


def test_saving_does_not_disturb_the_stream(tmp_path):
    first, second = streamsep.Separator(2, 16000), streamsep.Separator(2, 16000)
    for separator in first, second:
        separator.process(MIX[:80000])
    first.save_model(tmp_path / "model")
    np.testing.assert_array_equal(first.process(MIX[80000:]), second.process(MIX[80000:]))


@pytest.mark.parametrize(
    "changed", [{"channels": 4}, {"rate": 8000}, {"sources": 3}, {"fft": 2048}, {"method": "auxiva"}], ids=str
)
def test_a_model_for_other_settings_is_refused_with_the_reason(saved, changed):
    ((name, value),) = changed.items()
    with pytest.raises(streamsep.UsageError, match=f"made with {name} .* this run has {value}"):
        streamsep.Separator(**{"channels": 2, "rate": 16000} | changed).load_model(saved[0])


def test_damaged_and_foreign_files_are_refused(saved, tmp_path):
    path, changed = saved[0], tmp_path / "changed.npz"
    (tmp_path / "cut").write_bytes(path.read_bytes()[:5000])
    np.savez(tmp_path / "other.npz", x=np.zeros(3))
    cases = [
        (lambda: tmp_path / "absent", "Cannot read"),
        (lambda: tmp_path / "cut", "not a whole"),
        (lambda: tmp_path / "other.npz", "not a whole"),
        (lambda: rewritten(path, changed, {"version": VERSION + 1}), "upgrade streamsep"),
        (lambda: rewritten(path, changed, {"heard": float("nan")}), "not finite"),
        (lambda: rewritten(path, changed, **{"parameters.gains": np.full((2, 2), np.nan, "f")}), "not finite"),
        (lambda: rewritten(path, changed, **{"parameters.gains": np.zeros((2, 999))}), "differs in size"),
        (lambda: rewritten(path, changed, header=np.array({"pickled": 1}, object)), "not a whole"),
    ]
    for make, message in cases:
        with pytest.raises(streamsep.UsageError, match=message):
            streamsep.Separator(2, 16000).load_model(make())


def test_an_unwritable_place_is_named(tmp_path):
    with pytest.raises(streamsep.UsageError, match="Cannot save"):
        streamsep.Separator(2, 16000).save_model(tmp_path / "absent" / "model")


# Never make these files again: they stand for what users have on disk.
each_stored_model = pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("stored/model-*.npz")), ids=lambda path: path.stem
)


def loaded(path):
    with np.load(path) as archive:
        stored = json.loads(str(archive["header"]))["settings"]
    options = {name: stored[name] for name in ("channels", "rate", "sources", "method", "fft", "hop", "bases", "array")}
    separator = streamsep.Separator(**options, **stored["options"])
    separator.load_model(path)
    return separator, stored


@each_stored_model
def test_models_stored_by_earlier_releases_load_whole(path, tmp_path):
    loaded(path)[0].save_model(tmp_path / "again.npz")
    with np.load(path) as before, np.load(tmp_path / "again.npz") as after:
        for name in set(before) - {"header"}:
            stored = before[name]
            if name.replace("statistics", "parameters").replace("covariances", "anchors") in set(after) - set(before):
                pairs = [(i, j) for i in range(stored.shape[1]) for j in range(i + 1)]  # all that version 1 read back
                stored = np.stack([stored[:, :, i, j] for i, j in pairs], 1)
            np.testing.assert_array_equal(after[name], stored)
        for name in set(after) - set(before):  # version 1 kept its covariances in the coordinates of Q itself
            np.testing.assert_array_equal(after[name][:, 0], before[name.replace("anchors", "diagonalizer")])
            inverses = complex_from_tiles(after[name][:, 1], 1)[..., 0]
            np.testing.assert_array_equal(inverses, np.eye(len(inverses)))


@each_stored_model
def test_models_stored_by_earlier_releases_still_separate(path):
    separator, stored = loaded(path)
    mix, references = mixture(stored["channels"], stored["sources"], seconds=8, rate=stored["rate"])
    y = separator.process(mix[: stored["rate"]])
    assert gain_db(y, references[: len(y)], mix[: len(y)]) > 1


SMALL = Path(__file__).parent / "stored" / "model-v2-doa-nmf.npz"


@given(
    st.lists(st.tuples(st.floats(0, 0.9999) | st.floats(0.97, 0.9999), st.integers(0, 255)), min_size=1, max_size=4),
    st.booleans(),
)
def test_a_damaged_model_is_loaded_whole_or_refused(tmp_path_factory, edits, is_compressed):
    path = tmp_path_factory.getbasetemp() / "damaged.npz"
    with np.load(SMALL) as archive:
        (np.savez_compressed if is_compressed else np.savez)(path, **archive)
    data = bytearray(path.read_bytes())
    for place, value in edits:
        data[int(place * len(data))] = value
    path.write_bytes(data)
    separator, _ = loaded(SMALL)
    expected = separator._pipeline.knowledge().parameters.bases
    with suppress(streamsep.UsageError):
        separator.load_model(path)
    np.testing.assert_array_equal(separator._pipeline.knowledge().parameters.bases, expected)


@pytest.mark.parametrize(
    ("header", "arrays"),
    [
        ({"version": "2"}, {}),
        ({"heard": -1}, {}),
        ({"heard": 10**400}, {}),
        ({"settings": []}, {}),
        ({"microphones": [0, 7], "order": [0, 1]}, {}),
        ({"microphones": [0, 1], "order": [1, 1]}, {}),
        ({}, {"header": np.array("[" * 100_000)}),
        ({}, {"parameters.owners": np.array([0, 99])}),
        ({}, {"parameters.seats": np.array([-5, 3])}),
        ({}, {"parameters.held_until": np.array(["1"])}),
    ],
    ids=range(10),
)
def test_a_model_with_impossible_contents_is_refused(tmp_path, header, arrays):
    with pytest.raises(streamsep.UsageError, match="not a whole"):
        loaded(SMALL)[0].load_model(rewritten(SMALL, tmp_path / "changed.npz", header, **arrays))
