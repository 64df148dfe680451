"""The commands as methods of `Separator`."""

import dataclasses

import numpy as np
import pytest

import streamsep
from streamsep import UsageError
from streamsep.sample import MEETING
from tests.meeting import MIX, RATE


def test_each_method_steers_a_conversation():
    separator = streamsep.Separator(4, RATE, "auto", array=MEETING.array, latency=32, ignore="200-300")

    def until(seconds):
        return separator.process(MIX[round(separator.status().time_s * RATE) : seconds * RATE])[RATE // 20 :]

    assert until(2)[:, 0].any()
    separator.mute(1)
    assert not until(3).any() and separator.status().muted == (True,)
    separator.unmute(1)
    assert until(4)[:, 0].any()
    until(7)
    separator.forget(1)
    assert separator.status().speakers == (None, "speaker_2")
    separator.listen_to((0, 90))
    separator.ignore(None)
    assert not until(8).any()
    separator.heading(10)
    separator.reset()
    status = separator.status()
    assert (status.listen_to, status.ignore, status.heading_deg, any(status.speakers)) == (((0, 90),), (), 10, False)
    assert [turn[1:] for turn in separator.speaker_turns] == separator.turns
    assert {turn.speaker for turn in separator.speaker_turns} == {"speaker_1", "speaker_2"}
    for method, value in ("mute", True), ("forget", 1), ("heading", np.nan), ("heading", None), ("ignore", 5):
        with pytest.raises(UsageError):
            getattr(separator, method)(value)
    assert separator.status() == status
    with pytest.raises(dataclasses.FrozenInstanceError):
        status.heading_deg = 0
    separator.flush()
    with pytest.raises(UsageError, match="has ended"):
        separator.reset()


@pytest.mark.parametrize("latency", [None, 32])
def test_any_method_can_mute_and_reset(latency):
    steered, plain = (streamsep.Separator(4, RATE, latency=latency) for _ in range(2))
    first, second, third = np.split(MIX[RATE : 10 * RATE], [7 * RATE, 8 * RATE])
    for separator in steered, plain:
        separator.process(first)
    steered.mute(2)
    muted, whole = (separator.process(second)[RATE // 2 :] for separator in (steered, plain))
    assert np.array_equal(muted[:, 0], whole[:, 0]) and whole[:, 1].any() and not muted[:, 1].any()
    steered.unmute(2)
    steered.reset()
    afresh, whole = (separator.process(third)[RATE // 2 :] for separator in (steered, plain))
    assert np.isfinite(afresh).all() and not np.allclose(afresh[:, 0], whole[:, 0], atol=1e-5)
    with pytest.raises(UsageError, match="finds talkers"):
        steered.forget(1)


def test_a_whole_recording_takes_zones_and_headings():
    options = {"array": MEETING.array, "listen_to": "200-300", "heading": [(0, 90)]}
    result = streamsep.analyze(MIX[: 8 * RATE], RATE, "auto", **options)
    assert result.azimuths_deg == pytest.approx([240], abs=6)
    assert [turn[:2] for turn in result.speaker_turns] == [("speaker_1", 1)]
    np.testing.assert_array_equal(streamsep.separate(MIX[: 8 * RATE], RATE, "auto", **options), result.audio)
    with pytest.raises(UsageError, match="streams only"):
        streamsep.separate(MIX, RATE, "auto", forget_after=10)
    with pytest.raises(UsageError, match="needs samples"):
        streamsep.separate_spectra(np.fft.rfft(MIX[:10240].reshape(-1, 512, 4), axis=1), RATE, ignore="0-9")
