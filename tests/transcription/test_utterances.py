"""From turns to what Whisper is given. No model runs here."""

import numpy as np
import pytest
import soundfile

from streamsep.outputs.rttm import TurnsFile
from streamsep.outputs.transcript import Line
from streamsep.transcription.from_folder import SourceFolder
from streamsep.transcription.from_stream import StreamUtterances
from streamsep.transcription.utterances import spoken_part
from streamsep.turns import Turn, turns_by_level
from streamsep.wire.message import decode
from tests import meeting
from tests.wire.peers import frames

RATE = 1000
NOISE = np.random.default_rng(0).standard_normal(70 * RATE).astype(np.float32)
TALK = NOISE * np.where(np.arange(len(NOISE)) % 250 < 150, np.float32(1), np.float32(0.1))


def stream_of(sound, turns, first=0, **more):
    """The messages of one talker, whose turns are told as the pipeline tells them."""
    for start in range(first, len(sound), 100):
        common = {"rate": RATE, "start": start + 100, **more}
        yield frames(samples=sound[start : start + 100], **common | {"start": start})
        yield frames("status/", [], max_sources=8, active=[any(a <= start < b for a, b in turns)], **common)
        for begun, ended in turns:
            if start in (begun + 300, ended + 1200):
                yield frames("turns/", [], turn_start=begun, turn_end=ended if start > ended else None, **common)


def heard(messages):
    """Each utterance, with how far the stream had come when it was given."""
    warnings, found = [], []
    utterances = StreamUtterances(warnings.append)
    for message in map(decode, messages):
        found += [(each, message.start / RATE) for each in utterances.take(message)]
    return found + [(each, None) for each in utterances.finish()], warnings


def test_a_turn_comes_as_it_ends_and_a_long_one_is_cut_at_a_breath():
    sound = TALK.copy()
    sound[27_000:27_300] = 0
    (short, at), (head, early), (tail, _) = heard(stream_of(sound, [(2000, 5000), (8000, 45_000)]))[0]
    assert (short.start, short.end, at) == (2, 5, 6.3)
    np.testing.assert_array_equal(short.samples, sound[1800:5200])
    assert 27 < head.end == tail.start < 27.3 and early < 32 and (head.start, tail.end) == (8, 45)
    np.testing.assert_array_equal(np.concatenate([head.samples, tail.samples]), sound[7800:45_200])


def test_joining_in_mid_turn_and_a_restart_lose_no_speech():
    first, second = stream_of(TALK[:9000], [(0, 20_000)], 4000), stream_of(TALK[:3000], [(1000, 9000)], stream="b")
    found, warnings = heard([*first, *second])
    assert [(each.start, each.end) for each, _ in found] == [(4.1, 9), (10, 12)] and "restarted" in warnings[0]


def test_a_turn_whose_end_was_lost_is_ended_by_the_next():
    messages = [each for each in stream_of(TALK[:12_000], [(1000, 3000), (8000, 10_000)]) if b": 3000}" not in each[1]]
    assert [each.start for each, _ in heard(messages)[0]] == [1, 8]


def test_a_turn_that_a_broken_link_ended_is_not_written_twice():
    utterances, found = StreamUtterances(print), []
    for message in map(decode, stream_of(TALK[:9000], [(1000, 7000)])):
        found += utterances.take(message)
        found += utterances.finish() if (message.kind, message.start) == ("status", 4000) else []
    assert [(each.start, each.end) for each in found] == [(1, 4), (4, 7)]


def test_unassigned_speech_opens_a_newcomers_first_turn_or_else_is_an_unknown_speakers(tmp_path):
    time = np.arange(12_000)
    own, rest = (
        TALK[:12_000] * (time >= 2400) * (time < 5000),
        TALK[:12_000] * ((time // 400 == 5) | (time // 1000 == 8)),
    )
    messages = []
    for message in stream_of(own, [(2000, 5000)]):
        messages.append(message)
        if message[0] == b"audio/1/":
            start = decode(message).start
            common = {"rate": RATE, "start": start, "source": 0}
            messages.append(frames("unassigned/", rest[start : start + 100], **common))
            for a, b in (2000, 2400), (8000, 9000):
                messages += [frames("unassigned_turns/", [], turn_start=a, turn_end=b, **common)] * (start == b + 1200)
    soundfile.write(tmp_path / "source_1.wav", own, RATE, "FLOAT")
    soundfile.write(tmp_path / "unassigned.wav", rest, RATE, "FLOAT")
    TurnsFile(tmp_path, [Turn(1, 2, 5)])
    TurnsFile(tmp_path, [Turn(0, 2, 2.4), Turn(0, 8, 9)], "unassigned.rttm")
    with SourceFolder(tmp_path, print) as folder:
        stored = [each for turn in folder.turns for each in folder.utterances_of(turn)]
    for first, second in [each for each, _ in heard(messages)[0]], stored:
        assert (first[:3], second[:3]) == ((1, 2, 5), (0, 8, 9))
        np.testing.assert_array_equal(first.samples, (own + rest)[1800:5200])
    assert Line(8, 9, 0, "Stop.").as_text().endswith("unknown: Stop.")


def test_a_wild_jump_in_the_stream_ends_the_turn():
    late = frames(samples=TALK[:500], start=2**50, rate=RATE), frames("end/", [], start=2**52, rate=RATE)
    (utterance, _), *_ = heard([*stream_of(TALK[:4000], [(1000, 9000)]), *late])[0]
    assert (utterance.start, utterance.end) == (1, 4)


@pytest.mark.parametrize("sound", [np.zeros(80_000), np.ones(80_000), NOISE, np.r_[np.zeros(9000), NOISE], NOISE[:3]])
def test_silence_and_steady_noise_are_no_speech(sound):
    assert not spoken_part(1, 0, 10, sound, 16000, 0)


def test_levels_show_the_turns_of_the_bundled_voices():
    voices = meeting.VOICES + 1e-4 * np.resize(NOISE, meeting.VOICES.shape)
    meeting.assert_turns_are_true(turns_by_level(np.array_split(voices, len(voices) // 2000), meeting.RATE))


def test_a_folder_gives_its_turns_or_else_its_levels(tmp_path):
    for number, voice in enumerate(meeting.VOICES.T, 1):
        soundfile.write(tmp_path / f"source_{number}.wav", voice, meeting.RATE)
    line = "SPEAKER mix 1 {} {} <NA> <NA> {} <NA> <NA>\n".format
    (tmp_path / "turns.rttm").write_text(line(3, 900, "source_1") + line(1, 1.8, "source_1") + line(1, 2, "source_9"))
    warnings = []
    with SourceFolder(tmp_path, warnings.append) as folder:
        assert folder.turns[0] == (1, 1, 903)
        assert [turn.source for turn in folder.turns[1:]] == [3]  # who speaks, unlisted, just before the files end
        assert 24 < list(folder.utterances_of(folder.turns[0]))[-1].end < 27
    (tmp_path / "turns.rttm").write_text(line(1, 2, "Ana"))
    with SourceFolder(tmp_path, warnings.append) as folder:
        meeting.assert_turns_are_true(folder.turns)
    assert "may be unfinished" in warnings[0] and "from the levels" in warnings[-1]
