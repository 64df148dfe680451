import io
import os
import struct
from threading import Thread

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from streamsep import UsageError
from streamsep.inputs.files import Recording
from tests.inputs.reading import read_recording

SAMPLES = (0.5 * np.sin(np.arange(40_001)[:, None] * [0.05, 0.11, 0.02])).astype(np.float32)
PLAIN = ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"]


def encoded(samples=SAMPLES, form="WAV", subtype="PCM_16", rate=16000):
    file = io.BytesIO()
    soundfile.write(file, samples, rate, subtype, format=form)
    return file.getvalue()


def decoded(data):
    return soundfile.read(io.BytesIO(data), dtype="float32", always_2d=True)[0]


def with_length(data, claimed):
    at = data.index(b"data") + 4
    riff = min(claimed + at - 4, 2**32 - 1)
    return data[:4] + struct.pack("<I", riff) + data[8:at] + struct.pack("<I", claimed) + data[at + 4 :]


@pytest.fixture(params=["file", "pipe"])
def offered(request, tmp_path):
    """Gives a path from which these bytes can be read."""

    def offer(data):
        path = tmp_path / "input"
        if request.param == "file":
            path.write_bytes(data)
        else:
            os.mkfifo(path)
            Thread(target=path.write_bytes, args=(data,), daemon=True).start()
        return [path]

    return offer


@pytest.mark.parametrize("form", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize("subtype", PLAIN)
def test_every_kind_of_wav_reads_as_libsndfile_reads_it(offered, form, subtype):
    data = encoded(form=form, subtype=subtype)
    samples, rate = read_recording(offered(data))
    assert rate == 16000 and np.array_equal(samples, decoded(data))


@pytest.mark.parametrize(
    "form, subtype, rate",
    [
        ("FLAC", "PCM_24", 96000),
        ("AIFF", "PCM_16", 22050),
        ("OGG", "VORBIS", 44100),
        ("OGG", "OPUS", 48000),
        ("MP3", "MPEG_LAYER_III", 44100),
        ("WAV", "ULAW", 8000),
    ],
)
def test_other_formats_read_in_small_pieces_as_they_do_whole(tmp_path, form, subtype, rate):
    path = tmp_path / f"Réunion n° 1.{form}"
    path.write_bytes(encoded(SAMPLES[:, :2], form, subtype, rate))
    with Recording([path]) as recording:
        samples = np.concatenate([recording.read(256) for _ in range(200)])
    assert recording.rate == rate and not recording.notices
    assert samples == pytest.approx(decoded(path.read_bytes()), abs=1e-6)


@pytest.mark.parametrize("claimed", [0, 600, 0x7FFFF000, 0x80000000, 0xFFFFFFFF])
def test_a_false_length_is_read_to_the_real_end(offered, claimed):
    with Recording(offered(with_length(encoded(), claimed))) as recording:
        assert np.array_equal(recording.read_all(), decoded(encoded())) and not recording.notices


@pytest.mark.parametrize("is_counted", [True, False])
@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16"])
def test_tags_after_the_audio_are_not_audio(offered, is_counted, subtype):
    clean = encoded(subtype=subtype)
    data = clean + (b"odd!" if is_counted else b"LIST") + struct.pack("<I", 40) + b"x" * 40
    if is_counted:
        data = data[:4] + struct.pack("<I", len(data) - 8) + data[8:]
    assert np.array_equal(read_recording(offered(data))[0], decoded(clean))


@pytest.mark.parametrize(
    "raw, subtype", list(zip(["u8", "S16_LE", "s24le", "s32le", "f32le", "f64le"], PLAIN, strict=True))
)
def test_raw_pcm_in_a_stated_format(offered, raw, subtype):
    samples, rate = read_recording(offered(encoded(form="RAW", subtype=subtype) + b"\0"), f"{raw}:48000:3")
    assert rate == 48000 and np.array_equal(samples, decoded(encoded(subtype=subtype)))


@pytest.mark.parametrize(
    "form, subtype", [("WAV", "PCM_24"), ("RF64", "FLOAT"), ("FLAC", "PCM_16"), ("AIFF", "PCM_16")]
)
def test_a_truncated_file_gives_what_it_holds(tmp_path, form, subtype):
    data = encoded(form=form, subtype=subtype)
    (tmp_path / "cut").write_bytes(data[: len(data) // 2 + 1])
    with Recording([tmp_path / "cut"]) as recording:
        samples = recording.read_all()
    assert len(samples) > 0.4 * len(SAMPLES) and np.array_equal(samples, decoded(data)[: len(samples)])
    assert form == "AIFF" or "truncated" in recording.notices[0]  # libsndfile hides it in AIFF


def test_an_mp3_that_is_longer_than_its_decoder_believes_is_not_cut(tmp_path):
    (tmp_path / "joined.mp3").write_bytes(2 * encoded(SAMPLES[:, :2], "MP3", "MPEG_LAYER_III"))
    with Recording([tmp_path / "joined.mp3"]) as recording:
        assert len(recording.read_all()) >= 2 * len(SAMPLES)


def test_files_are_channels_and_a_short_one_is_padded(tmp_path):
    paths = [tmp_path / f"mic {number}.WAV" for number in range(3)]
    for path, channel in zip(paths, [SAMPLES[:, 0], SAMPLES[:100, 1], SAMPLES[:, 2]], strict=True):
        path.write_bytes(encoded(channel, subtype="FLOAT"))
    expected = SAMPLES.copy()
    expected[100:, 1] = 0
    with Recording(paths) as recording:
        assert np.array_equal(recording.read_all(), expected)
    (notice,) = recording.notices
    assert "mic 1.WAV is shorter" in notice


def test_files_at_different_rates_are_refused(tmp_path):
    (tmp_path / "a").write_bytes(encoded())
    (tmp_path / "b").write_bytes(encoded(rate=48000))
    with pytest.raises(UsageError, match=r"48000 Hz but .* 16000 Hz"):
        Recording([tmp_path / "a", tmp_path / "b"])


@pytest.mark.parametrize("data", [b"", encoded(SAMPLES[:0])], ids=["no bytes", "no samples"])
def test_empty_input_is_called_empty(offered, data):
    with pytest.raises(UsageError, match="is empty"):
        Recording(offered(data))


@given(edits=st.lists(st.tuples(st.integers(0, 79), st.integers(0, 255)), max_size=6), size=st.integers(0, 700))
def test_a_damaged_header_is_read_or_refused(tmp_path_factory, edits, size):
    data = bytearray(encoded(SAMPLES[:100], "WAVEX"))
    for at, value in edits:
        data[at] = value
    path = tmp_path_factory.getbasetemp() / "damaged.wav"
    path.write_bytes(data[: len(data) - size // 2 * (size % 2)])
    try:
        samples, rate = read_recording([path])
    except UsageError as error:
        assert "damaged.wav" in str(error)
    else:
        assert rate > 0 and 0 < samples.size <= 8 * len(data)
