"""Video files and compressed audio: their tracks, their times and their damage."""

import os
import socket
import tempfile

import numpy as np
import psutil
import pytest
import soundfile
from scipy.signal import correlate

from streamsep import UsageError
from streamsep.batch.entries import find_entries
from streamsep.inputs.alignment import open_in_step
from streamsep.inputs.files import Recording
from streamsep.inputs.retiming import Clock
from streamsep.inputs.track_times import Frame, at_their_times
from tests.inputs.encoding import RATE, ffmpeg, needs_ffmpeg, noise

pytestmark = needs_ffmpeg
X = noise(6)
PICTURE = "-f lavfi -i color=s=32x32:r=10:d=6"
BOTH = "-map 0 -map 1"


def read(path):
    """The samples and the notices. A second reading, in other pieces, must give the very same."""
    with Recording([path]) as recording, recording.reopened() as again:
        samples = recording.read_all()
        np.testing.assert_array_equal(np.concatenate([again.read(777), again.read(len(samples))]), samples)
        return samples, list(recording.notices)


def delay(samples, second):
    """By how many samples that moment of X comes late."""
    start = round(second * RATE)
    return correlate(samples[:, 0], X[start : start + 8000, 0], "valid").argmax() - start


def damaged(path, size=3000):
    data = path.read_bytes()
    path.write_bytes(data[: len(data) // 2] + bytes(size) + data[len(data) // 2 + size :])
    return path


@pytest.mark.parametrize(
    ("name", "options", "priming"),
    [
        ("a.m4a", "-c:a aac", 0),
        ("a.webm", "-c:a libopus", 0),
        ("a.mka", "-c:a libvorbis", 0),
        ("a.oga", "-c:a flac", 0),
        ("a.caf", "-c:a alac", 0),
        ("a.wv", "", 0),
        ("a.tta", "", 0),
        ("a.avi", "-c:a pcm_u8", 0),
        ("a.mov", "-c:a pcm_s24be", 0),
        ("a.mkv", "-c:a pcm_f64le", 0),
        ("a.aac", "-write_id3v2 1 -metadata title=Meeting", 1024),  # which these formats cannot mark
        ("a.ac3", "", 256),
        ("a.m2ts", "-c:a ac3", 256),
        ("a.wma", "", -2048),
    ],
)
def test_any_format_is_read_by_its_content_and_in_step(tmp_path, monkeypatch, name, options, priming):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    path = ffmpeg(tmp_path / name, X[: 2 * RATE], options).rename("-concat:it's %03d é|\n.txt")
    monkeypatch.setenv("PATH", "")
    samples, notices = read(path)
    assert not notices and delay(samples, 0.2) == delay(samples, 1.7) == priming
    assert 0.4 < samples.std() / X.std() < 1.1 and abs(samples.mean()) < 0.005


@pytest.mark.parametrize("name", ["a.mov", "a.mkv", "a.ogg"])
def test_tracks_are_the_channels_in_order(tmp_path, name):
    x, codec = noise(1, 12), "pcm_s16le" if name != "a.ogg" else "flac"
    path = ffmpeg(tmp_path / name, x[:, :2], x[:, 2:3], x[:, 3:11], x[:, 11:], BOTH, f"-map 2 -map 3 -c:a {codec}")
    samples, (notice,) = read(path)
    np.testing.assert_array_equal(samples, x)
    assert "4 audio tracks" in notice and "2 + 1 + 8 + 1" in notice


def test_a_track_of_32_channels_beside_a_faulty_chapter_list(tmp_path):
    (tmp_path / "chapters").write_text(";FFMETADATA1\n[CHAPTER]\nTIMEBASE=1/10\nSTART=0\nEND=5\ntitle=One\n")
    x = noise(1, 32)
    path = ffmpeg(tmp_path / "a.mov", x, f"-i {tmp_path / 'chapters'} -c:a pcm_s24le -movflags faststart")
    data = path.read_bytes()
    assert b"chap\0\0\0\2" in data
    path.write_bytes(data.replace(b"chap\0\0\0\2", b"chap\0\0\0\7"))
    samples, notices = read(path)
    assert np.array_equal(samples, x) and not notices


def test_two_vorbis_streams_side_by_side_or_in_a_row(tmp_path):
    assert read(ffmpeg(tmp_path / "a.ogg", X[:RATE], X[:RATE], BOTH))[0].shape == (RATE, 4)
    halves = [ffmpeg(tmp_path / "b.ogg", half).read_bytes() for half in (X[:RATE], X[RATE : 2 * RATE])]
    (tmp_path / "b.ogg").write_bytes(b"".join(halves))
    assert abs(delay(read(tmp_path / "b.ogg")[0], 1.5)) < 0.03 * RATE


@pytest.mark.parametrize("name", ["a.mov", "a.mkv"])
def test_tracks_of_other_starts_lengths_and_rates(tmp_path, name):
    def tone(rate):
        return 0.5 * np.sin(2 * np.pi * 440 * np.arange(3 * rate) / rate)

    inputs = X[:RATE], "-itsoffset 0.5", X[:RATE, :1], (tone(16000), 16000)
    samples, notices = read(ffmpeg(tmp_path / name, *inputs, BOTH, "-map 2 -c:a pcm_s16le"))
    np.testing.assert_array_equal(samples[:, :2], np.pad(X[:RATE], ((0, 2 * RATE), (0, 0))))
    np.testing.assert_array_equal(samples[:, 2], np.pad(X[:RATE, 0], (RATE // 2, 3 * RATE // 2)))
    np.testing.assert_allclose(samples[100:-100, 3], tone(RATE)[100:-100], atol=1e-3)
    assert [(each[:7], "resampled" in each) for each in notices if each.startswith("Track")] == [
        ("Track 3", True),
        ("Track 1", False),
        ("Track 2", False),
    ]


def test_a_track_that_cannot_be_decoded_is_named(tmp_path):
    path = ffmpeg(tmp_path / "a.mkv", X[:RATE], X[:RATE], BOTH, "-c:a:0 aac -c:a:1 pcm_s16le")
    path.write_bytes(path.read_bytes().replace(b"A_AAC", b"A_XYZ"))
    samples, (notice,) = read(path)
    np.testing.assert_array_equal(samples, X[:RATE])
    assert notice.startswith("Track 1 of") and "left out" in notice


def test_a_second_recorders_tracks_are_moved_together(tmp_path):
    paths = [ffmpeg(tmp_path / name, X[:, :1], X[:, 1:], BOTH, "-c:a flac") for name in ("a.mka", "b.mka")]
    with Recording(paths, clocks=[Clock(1.0)]) as recording:
        np.testing.assert_array_equal(recording.read_all(), np.c_[X, np.pad(X, ((RATE, 0), (0, 0)))[: len(X)]])
    with open_in_step(paths, None, align=True) as recording:
        np.testing.assert_array_equal(recording.read_all(), np.c_[X, X])


@pytest.mark.parametrize(
    ("name", "codecs", "slack"),
    [
        ("a.mkv", "-c:a flac -c:v mpeg4", 0),
        ("a.mov", "-c:a pcm_s16le -c:v mpeg4", 0),
        ("a.mp4", "-c:a aac -c:v libx264", 48),
        ("a.ts", "-c:a mp2 -c:v mpeg2video -output_ts_offset 5000", 1),
        ("a.ts", "-c:a mp2 -c:v mpeg2video -output_ts_offset 95440", 1),  # its 33 bits run over
        ("a.ogv", "", 0),
    ],
)
def test_sound_keeps_the_videos_times(tmp_path, name, codecs, slack):
    late = 0 if name == "a.ogv" else 3  # which has no way to say so
    samples, notices = read(ffmpeg(tmp_path / name, PICTURE, f"-itsoffset {late}", X[: 2 * RATE], codecs))
    assert not notices and abs(delay(samples, 1) - late * RATE) <= slack
    assert not samples[: max(late * RATE - 2000, 0)].any()


@pytest.mark.parametrize("name", ["a.mkv", "a.mov"])
def test_a_late_picture_or_a_cover_moves_nothing(tmp_path, name):
    late = ffmpeg(tmp_path / name, "-itsoffset 3", PICTURE, X, "-c:a alac -c:v mpeg4 -vsync passthrough")
    options = BOTH, "-c:a alac -c:v png -disposition:v attached_pic"
    covered = ffmpeg(tmp_path / "a.m4a", "-f lavfi -i color=s=32x32:r=1:d=1", X, *options)
    for samples, notices in map(read, (late, covered)):
        assert np.array_equal(samples, X) and not notices


def test_a_late_start_beyond_what_is_probed(tmp_path):
    inputs = "-f lavfi -i color=s=32x32:r=10:d=90 -itsoffset 80", X[:RATE, :1]
    for name, codec in ("a.mkv", "flac"), ("a.ts", "mp2"):
        samples, notices = read(ffmpeg(tmp_path / name, *inputs, f"-c:v mpeg2video -c:a {codec}"))
        assert not notices and abs(delay(samples[79 * RATE :], 0.5) - RATE) <= 1


@pytest.mark.parametrize(
    ("name", "codec"), [("a.mkv", "pcm_s16le"), ("a.mp4", "aac"), ("a.ts", "mp2 -pes_payload_size 0")]
)
@pytest.mark.parametrize("jump", [2.0, 0.04, -0.5])
def test_a_gap_is_silence_and_an_overlap_is_dropped(tmp_path, name, codec, jump):
    options = f"-af asetpts=PTS+gte(T\\,3)*{jump}/TB -c:a {codec}"
    samples, (notice,) = read(ffmpeg(tmp_path / name, X, options))
    assert abs(delay(samples, 5) - delay(samples, 1) - jump * RATE) <= 48
    assert "is not continuous at 3." in notice


def test_joined_streams_lose_nothing_though_the_clock_and_the_format_change(tmp_path):
    first = ffmpeg(tmp_path / "a.ts", X[: 3 * RATE], "-c:a ac3").read_bytes()
    second = ffmpeg(tmp_path / "a.ts", X[3 * RATE :, :1], "-c:a ac3 -ar 32000").read_bytes()
    (tmp_path / "a.ts").write_bytes(first + second)
    samples, notices = read(tmp_path / "a.ts")
    assert samples.shape[1] == 2 and len(notices) == 1 and abs(delay(samples, 5.5)) < 0.05 * RATE


@pytest.mark.parametrize(
    "errors",
    [np.random.default_rng(0).uniform(-0.03, 0.03, 200), 500.0 * (np.arange(200) == 50), np.arange(200) * 1e-4],
    ids=["jitter", "one wild time", "drift"],
)
def test_rough_timestamps_tear_no_holes(errors):
    frames = (Frame(0.02 * index + error, X[960 * index :][:960]) for index, error in enumerate(errors))
    pieces = at_their_times(frames, RATE, 0.0, 3600, lambda *fault: pytest.fail(str(fault)))
    np.testing.assert_array_equal(np.concatenate(list(pieces)), X[: 200 * 960])


DAMAGEABLE = [
    ("a.mka", "-c:a aac"),
    ("a.mka", "-c:a flac -live 1"),
    ("a.m4a", "-c:a aac -movflags faststart"),
    ("a.m4a", "-c:a aac -movflags empty_moov -frag_duration 2000000"),
    ("a.ts", "-c:a aac"),
    ("a.wv", ""),
    ("a.ogg", ""),
    ("a.opus", ""),
    ("a.flac", ""),
]


@pytest.mark.parametrize(("name", "options"), DAMAGEABLE)
def test_damage_is_reported_and_times_stay_true(tmp_path, name, options):
    path = ffmpeg(tmp_path / name, X, options)
    (whole, notices), data = read(path), path.read_bytes()
    assert not notices

    samples, (notice,) = read(damaged(path))
    assert "truncated or damaged" in notice and len(samples) == len(whole)
    assert [delay(samples, second) for second in (1, 5.7)] == [delay(whole, 1)] * 2

    path.write_bytes(data[: len(data) * 6 // 11])
    samples, (notice,) = read(path)
    assert "truncated or damaged" in notice
    np.testing.assert_array_equal(samples[: 2 * RATE], whole[: 2 * RATE])


@pytest.mark.parametrize(("name", "options"), [("a.m4a", "-c:a alac"), ("a.mka", "-c:a flac -cluster_time_limit 500")])
def test_damage_at_the_start_takes_its_time(tmp_path, name, options):
    data = ffmpeg(tmp_path / name, X, options).read_bytes()
    start = data.index(b"mdat") + 4 if name == "a.m4a" else data.index(b"\x1f\x43\xb6\x75") + 20
    (tmp_path / name).write_bytes(data[:start] + bytes(3000) + data[start + 3000 :])
    samples, (notice,) = read(tmp_path / name)
    assert "damaged at 0.0 s" in notice and delay(samples, 3) == 0


@pytest.mark.parametrize("subtype", ["VORBIS", "OPUS"])
def test_a_damaged_ogg_from_libsndfile_keeps_its_rate_and_order(tmp_path, subtype):
    soundfile.write(tmp_path / "a.ogg", noise(2, 5) * [1, 0.7, 0.5, 0.35, 0.25], 16000, subtype)
    whole, samples = read(tmp_path / "a.ogg")[0], read(damaged(tmp_path / "a.ogg"))[0]
    assert abs(len(samples) - len(whole)) < 160
    np.testing.assert_allclose(samples[:16000].std(0), whole[:16000].std(0), rtol=0.1)


def test_an_mp3_that_does_not_state_its_length_is_read_to_its_end(tmp_path):
    loud_then_quiet = X * np.where(np.arange(len(X)) < RATE, 1, 1e-3)[:, None]
    path = ffmpeg(tmp_path / "a.mp3", loud_then_quiet, "-q:a 5 -write_xing 0")
    (samples, notices), head = read(path), soundfile.read(path, dtype="float32")[0]
    assert not notices and len(head) < len(X) < len(samples)
    np.testing.assert_allclose(samples[: len(head)], head, atol=1e-6)
    assert delay(samples[5 * RATE :], 5.5) + 5 * RATE == delay(samples, 0.5)


def test_what_cannot_be_read_is_refused_by_name(tmp_path):
    with pytest.raises(UsageError, match=r"a\.mp4 .* has no audio track"):
        Recording([ffmpeg(tmp_path / "a.mp4", PICTURE)])
    path = ffmpeg(tmp_path / "a.m4a", X)
    path.write_bytes(path.read_bytes()[:20000])
    with pytest.raises(UsageError, match=r"a\.m4a is not readable audio \(moov atom not found\)"):
        Recording([path])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.ffconcat", "ffconcat version 1.0\nfile other.ts\n"),
        ("a.m3u8", "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nother.ts\n#EXT-X-ENDLIST\n"),
        ("a.m3u8", "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nhttp://127.0.0.1:PORT/a.ts\n#EXT-X-ENDLIST\n"),
        (
            "a.mpd",
            '<MPD profiles="urn:mpeg:dash:profile:isoff-on-demand:2011" type="static"><Period>'
            '<AdaptationSet contentType="audio"><Representation id="0"><BaseURL>http://127.0.0.1:PORT/a.mp4</BaseURL>'
            "</Representation></AdaptationSet></Period></MPD>",
        ),
    ],
    ids=["concat", "playlist", "playlist of addresses", "dash"],
)
def test_a_file_opens_no_other_file_and_no_address(tmp_path, monkeypatch, name, text):
    monkeypatch.chdir(tmp_path)
    ffmpeg(tmp_path / "other.ts", X[:RATE])
    with socket.create_server(("127.0.0.1", 0)) as server:
        (tmp_path / name).write_text(text.replace("PORT", str(server.getsockname()[1])))
        with pytest.raises(UsageError, match="is not readable audio"):
            Recording([name])
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_decoding_keeps_pace_with_reading_and_closing_leaves_nothing(tmp_path):
    path, process = ffmpeg(tmp_path / "a.mka", noise(30), noise(30), BOTH, "-c:a pcm_s16le"), psutil.Process()
    files, children = set(process.open_files()), process.children()
    with Recording([path]) as recording:
        recording.read(RATE)
        opened = set(process.open_files()) - files
        assert {file.path for file in opened} == {str(path)} and process.children() == children
        assert all(os.lseek(file.fd, 0, os.SEEK_CUR) < path.stat().st_size / 4 for file in opened)
    assert not set(process.open_files()) - files


def test_a_batch_finds_videos(tmp_path):
    names = ["a.MOV", "b.mkv", "c.m2ts", "d.ogv", "e.ac3", "f.avi", "g.mts"]
    for name in [*names, "notes.txt", "cover.jpg"]:
        (tmp_path / name).touch()
    assert [entry.inputs[0].name for entry in find_entries(tmp_path)] == names
