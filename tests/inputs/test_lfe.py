from pathlib import Path

import numpy as np
import pytest
import soundfile

from streamsep import UsageError, sample
from streamsep.inputs.files import Recording
from streamsep.runs.plan import make_plan
from streamsep.runs.request import Request
from tests.inputs.encoding import ffmpeg, needs_ffmpeg, noise

pytestmark = needs_ffmpeg
SPEECH = np.tile(soundfile.read(sample.MIXTURE, 32000)[0], 2)


def low_passed(*paths):
    with Recording(paths) as recording:
        return recording.low_passed_channels()


@pytest.mark.parametrize(
    ("name", "codec", "channels", "expected"),
    [
        ("a.m4a", "aac", 6, (3,)),
        ("a.m4a", "aac", 8, (3,)),
        ("a.m4a", "aac", 3, (2,)),
        ("a.ac3", "ac3", 6, (3,)),
        ("a.ogg", "libvorbis", 6, (3,)),
        ("a.mka", "libvorbis", 6, (3,)),
        ("a.opus", "libopus -mapping_family 1", 6, (3,)),
        ("a.webm", "libopus -mapping_family 1", 8, (3,)),
        ("a.ogg", "libvorbis", 8, ()),
        ("a.opus", "libopus -mapping_family 255", 8, ()),
        ("a.opus", "libopus", 6, ()),
        ("a.mka", "flac", 6, ()),
    ],
)
def test_only_a_channel_that_was_really_low_passed_is_named(tmp_path, name, codec, channels, expected):
    assert low_passed(ffmpeg(tmp_path / name, (SPEECH[:, :channels], 16000), "-ar 48000 -c:a", codec)) == expected


def test_in_a_later_file_after_silence_and_in_libsndfiles_order(tmp_path):
    x = np.pad(noise(1, 6), ((300_000, 0), (0, 0)))
    soundfile.write(tmp_path / "a.ogg", x, 48000, "OPUS")
    assert low_passed(tmp_path / "a.ogg", ffmpeg(tmp_path / "a.ac3", x)) == (5, 9)


@pytest.mark.parametrize("gain", [0, 0.01])
def test_a_dead_or_quiet_microphone_is_not_the_encoders_fault(tmp_path, gain):
    assert not low_passed(ffmpeg(tmp_path / "a.ogg", noise(1, 8) * [1, 1, 1, gain, 1, 1, 1, 1]))


@pytest.fixture
def planned(tmp_path):
    def plan(**options):
        request = Request(**options)
        with Recording([path]) as recording:
            made = make_plan(request, request.microphones(), recording, 48000, 48000, streaming=True)
        return made.channels.microphones, " ".join(recording.notices)

    path = ffmpeg(tmp_path / "a.ac3", noise(1, 6))
    return plan


@pytest.mark.parametrize("options", [{"reference": 3}, {"channels": "2,3"}, {"load_model": Path("room.npz")}])
def test_it_stays_where_the_options_need_it(planned, options):
    microphones, notices = planned(**options)
    assert 3 in microphones and "it is kept" in notices


def test_it_is_no_matter_unless_it_is_used_and_hides_no_wrong_array(planned):
    assert planned(channels="0-2") == ((0, 1, 2), "")
    with pytest.raises(UsageError, match="5 microphones but the input has 6"):
        planned(array="line:5:0.05")
