"""Audio files as other programs write them."""

import struct
from contextlib import suppress

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

import streamsep
from streamsep import UsageError
from tests.inputs.encoding import ffmpeg, needs_ffmpeg
from tests.inputs.reading import read_recording
from tests.inputs.test_files import SAMPLES, encoded, offered  # noqa: F401 - a fixture

WORDS = np.round(SAMPLES * 2**23).astype("<i4")


def stating_24_bits(words):
    form = struct.pack("<IHHIIHH", 16, 1, 3, 16000, 16000 * 12, 12, 24)
    return (
        b"RIFF"
        + struct.pack("<I", 36 + words.nbytes)
        + b"WAVEfmt "
        + form
        + b"data"
        + struct.pack("<I", words.nbytes)
        + words.tobytes()
    )


def tones(channels):
    return 0.3 * np.sin(2 * np.pi * np.arange(48000)[:, None] / 48000 * (40 + 10 * np.arange(channels)))


def pitches(samples):
    return np.abs(np.fft.rfft(samples, 48000, 0)).argmax(0).tolist()


@pytest.mark.parametrize("words", [WORDS, WORDS & 0xFFFFFF, WORDS << 8], ids=["signed", "zero on top", "high bytes"])
def test_24_bits_in_4_bytes(offered, words):  # noqa: F811
    np.testing.assert_allclose(read_recording(offered(stating_24_bits(words)))[0], SAMPLES, atol=2**-23)


def test_raw_s24_le(offered):  # noqa: F811
    np.testing.assert_allclose(read_recording(offered(WORDS.tobytes()), "S24_LE:16000:3")[0], SAMPLES, atol=2**-23)


@needs_ffmpeg
@pytest.mark.parametrize("codec", ["pcm_f32le", "pcm_f64le", "pcm_s24le", "pcm_s16le"])
@pytest.mark.parametrize("channels", [2, 5])
def test_w64_from_ffmpeg(tmp_path, codec, channels):
    samples = tones(channels)[:-4]
    np.testing.assert_allclose(
        read_recording([ffmpeg(tmp_path / "a.w64", samples, "-c:a", codec)])[0], samples, atol=1e-4
    )


def test_bw64(offered):  # noqa: F811
    data = b"BW64" + encoded(form="RF64", subtype="FLOAT")[4:]
    np.testing.assert_array_equal(read_recording(offered(data))[0], SAMPLES)


@needs_ffmpeg
@pytest.mark.parametrize(
    ("name", "codec"),
    [("a.ogg", "libvorbis"), ("a.opus", "libopus"), ("a.m4a", "alac"), ("a.mp4", "aac"), ("a.mkv", "flac")],
)
@pytest.mark.parametrize("channels", [2, 4, 6, 8])
def test_compressed_channels_come_in_the_recorders_order(tmp_path, name, codec, channels):
    if codec == "alac" and channels in (4, 8):
        pytest.skip("ffmpeg itself mixes these into ALAC's layouts")
    is_plain = (codec, channels) == ("libopus", 4)  # ffmpeg has no surround layout for these
    path = ffmpeg(tmp_path / name, tones(channels), "-c:a", codec, "-mapping_family 255" * is_plain)
    assert pitches(read_recording([path])[0]) == pitches(tones(channels))


@pytest.mark.parametrize("subtype", ["VORBIS", "OPUS"])
def test_libsndfile_writes_ogg_in_the_order_given(tmp_path, subtype):
    soundfile.write(tmp_path / "a.ogg", tones(6), 48000, subtype)
    assert pitches(read_recording([tmp_path / "a.ogg"])[0]) == pitches(tones(6))


def test_a_list_of_whole_numbers_is_refused_with_the_cure():
    with pytest.raises(UsageError, match=r"numpy.array\(x, numpy.int16\)"):
        streamsep.separate([[1000, -2000]] * 500, 16000)


HEADERS = [
    encoded(SAMPLES[:50], "W64", "FLOAT"),
    stating_24_bits(WORDS[:50]),
    b"BW64" + encoded(SAMPLES[:50], "RF64")[4:],
]


@given(
    st.sampled_from(HEADERS),
    st.lists(st.tuples(st.integers(0, 140), st.integers(0, 255)), max_size=4),
    st.integers(0, 900),
)
def test_a_damaged_header_is_read_or_refused(tmp_path_factory, data, edits, length):
    data, path = bytearray(data), tmp_path_factory.getbasetemp() / "damaged"
    for place, value in edits:
        data[place] = value
    path.write_bytes(data[:length])
    with suppress(UsageError):
        assert 0 < read_recording([path])[0].size <= 4 * len(data)
