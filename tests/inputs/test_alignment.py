import numpy as np
import pytest
import soundfile
from scipy.interpolate import CubicSpline
from scipy.signal import resample_poly

from streamsep import UsageError, sample
from streamsep.inputs.alignment import open_in_step
from tests.signals import mixture

MIX, RATE = soundfile.read(sample.MIXTURE)
SECOND = CubicSpline(np.arange(4 * len(MIX)) / 4, resample_poly(MIX[:, 2:], 4, 1))


def recorders(folder, offset, ppm):
    """Two files: the sample's first two channels, and the others as a recorder with this clock hears them."""
    times = offset * RATE + np.arange(len(MIX) - round(offset * RATE)) * (1 + ppm * 1e-6)
    second = np.where(((times >= 0) & (times < len(MIX) - 1))[:, None], SECOND(times.clip(0, len(MIX) - 1)), 0)
    for name, samples in ("a.wav", MIX[:, :2]), ("b.wav", second):
        soundfile.write(folder / name, samples, RATE, "FLOAT")
    return [folder / "a.wav", folder / "b.wav"]


@pytest.mark.parametrize(("offset", "ppm"), [(0.05, 0), (0, 20), (3.3, -200), (-59.5, 120)])
def test_a_second_recorder_is_brought_into_step_and_without_the_flag_it_is_named(tmp_path, offset, ppm):
    paths = recorders(tmp_path, offset, ppm)
    with open_in_step(paths, None, align=True) as recording, recording.reopened() as again:
        x = recording.read_all()
        np.testing.assert_array_equal(again.read_all(), x)
    assert x.shape == MIX.shape
    np.testing.assert_allclose(x[:, :2], MIX[:, :2], atol=1e-7)
    # The sound's own way to the second recorder cannot be told from a late start, so a sample or two remain.
    lags = [
        max(range(-9, 10), key=lambda lag: np.roll(x[part, 2], lag) @ MIX[part, 2])
        for part in (np.s_[4 * RATE : 6 * RATE], np.s_[12 * RATE : 14 * RATE])
    ]
    assert lags[0] == lags[1] and abs(lags[0]) <= 2
    assert np.corrcoef(np.roll(x[:, 2], lags[0])[4 * RATE :], MIX[4 * RATE :, 2])[0, 1] > 0.97

    with open_in_step(paths, None, align=False) as recording:
        (notice,) = recording.notices
    words = notice.split()
    assert "--align" in notice
    assert float(words[words.index("ms") - 1]) == pytest.approx(1000 * abs(offset), abs=0.3)
    assert float(words[words.index("ppm") - 1]) == pytest.approx(abs(ppm), abs=0.5)


@pytest.mark.parametrize("align", [False, True])
def test_files_in_step_are_left_alone(tmp_path, align):
    paths = [tmp_path / f"{channel}.wav" for channel in range(4)]
    for path, samples in zip(paths, MIX.T, strict=True):
        soundfile.write(path, samples, RATE, "FLOAT")
    with open_in_step(paths, None, align) as recording:
        np.testing.assert_allclose(recording.read_all(), MIX, atol=1e-7)
        assert not recording.notices


@pytest.mark.parametrize("other", [mixture(seconds=15)[0], 0 * MIX, MIX[:100]], ids=["unrelated", "silent", "short"])
def test_a_file_that_shares_no_sound_is_named(tmp_path, other):
    paths = recorders(tmp_path, 0, 0)
    soundfile.write(paths[1], other, RATE, "FLOAT")
    with open_in_step(paths, None, align=True) as recording:
        assert "b.wav shares no sound" in recording.notices[0]


def test_a_pipe_cannot_be_aligned():
    with pytest.raises(UsageError, match="pipe"):
        open_in_step(["/dev/zero", "/dev/zero"], "s16le:16000:1", align=True)
