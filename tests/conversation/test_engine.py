"""The engine's own contract: tracks, slots and outputs, its parts, and loading."""

import pickle
from functools import partial
from unittest.mock import patch

import numpy as np
import pytest

import streamsep
from streamsep.configure import configure
from streamsep.conversation.admission import AdmissionTests
from streamsep.conversation.config import TUNING
from streamsep.conversation.engine import Conversation
from streamsep.conversation.frames import stacked
from streamsep.conversation.parts import Parts
from streamsep.conversation.spatial.mixture import NOISE
from streamsep.pipeline import stft
from tests.meeting import MIX, RATE, TRUE_TURNS

SETTINGS = configure(4, RATE, "auto", streaming=True)
SPECTRA = stft.analyse(MIX, stft.low_delay(SETTINGS.fft, SETTINGS.hop))


def new(tuning=TUNING, **parts):
    return Conversation(SETTINGS, SETTINGS.hop, Parts.usual(SETTINGS, SETTINGS.hop, tuning)._replace(**parts))


def run(conversation, start, end):
    """The voices (frames, outputs, bins) between two times."""
    frames = range(SETTINGS.frames_in(start), min(SETTINGS.frames_in(end), len(SPECTRA)))
    steps = (conversation.step(SPECTRA[[n]], SETTINGS.seconds_of(n), np.zeros(1, int), None, False) for n in frames)
    return np.array(list(steps))[:, :-1, 0]


def test_a_retired_talkers_slot_and_output_go_to_the_next_newcomer_and_the_others_keep_theirs():
    conversation, (_, _, third, again, *_) = new(), TRUE_TURNS
    run(conversation, 0, third.end - 1)
    first, second, last = conversation.talkers
    conversation.retire(first, third.end - 1)
    assert run(conversation, third.end - 1, third.end - 0.5).any((0, 2)).nonzero()[0].tolist() == [2]
    assert run(conversation, third.end - 0.5, again.end)[-40:, 0].any()
    assert conversation.talkers[:2] == [second, last] and conversation.talkers[2].track is not first.track
    assert [(each.slot, each.output) for each in conversation.talkers] == [(2, 2), (3, 3), (1, 1)]
    assert [
        (news.source, news.speaker) for news in conversation.outputs.take_news() if news.source and news.end is None
    ][:4] == [(1, "speaker_1"), (2, "speaker_2"), (3, "speaker_3"), (1, "speaker_4")]


def test_a_talker_can_be_retired_in_the_middle_of_a_frame(monkeypatch):
    conversation = new()
    run(conversation, 0, TRUE_TURNS[1].start + 2)
    detect = conversation._detect_activity
    monkeypatch.setattr(
        conversation, "_detect_activity", lambda frame: (detect(frame), conversation.retire(conversation.talkers[0], 0))
    )
    assert run(conversation, TRUE_TURNS[1].start + 2, TRUE_TURNS[1].start + 2.016)[0, 1].any()


def test_no_hop_both_searches_and_learns():
    conversation, jobs = new(), set()
    with (
        patch.object(conversation, "_track", wraps=conversation._track) as search,
        patch.object(conversation._mixture, "fit", wraps=conversation._mixture.fit) as learn,
    ):
        for number in range(200):
            before = search.call_count, learn.call_count
            conversation.listen(SPECTRA[[number]], SETTINGS.seconds_of(number), None)
            jobs.add((search.call_count > before[0], learn.call_count > before[1]))
    assert conversation.talkers and jobs == {(False, False), (True, False), (False, True)}


def test_a_saved_model_goes_by_output_and_not_by_slot():
    conversation, loaded = new(), new()
    run(conversation, 0, 12)
    conversation.retire(conversation.talkers[0], 12)
    loaded.load(*conversation.saved(), 0)
    assert [(each.slot, each.output) for each in loaded.talkers] == [(1, 2), (2, 3)]
    np.testing.assert_array_equal(loaded.channel_powers(), conversation.channel_powers())
    assert run(loaded, TRUE_TURNS[1].start + 1, TRUE_TURNS[1].start + 2).any((0, 2)).nonzero()[0].tolist() == [1]


def test_the_tests_of_a_candidate_change_nothing(monkeypatch):
    asked = []

    def watched(query):
        def ask(tests, *arguments):
            before = pickle.dumps(tests)
            answer = query(tests, *arguments)
            asked.append((query.__name__, pickle.dumps(tests) == before))
            return answer

        return ask

    for name in "novelty", "speech_penalty":
        monkeypatch.setattr(AdmissionTests, name, watched(getattr(AdmissionTests, name)))
    run(new(), 0, 2)
    assert set(asked) == {("novelty", True), ("speech_penalty", True)}


def test_an_unlearned_rival_knows_no_more_than_a_trial_class_in_its_place():
    conversation = new()
    run(conversation, 0, TRUE_TURNS[0].end - 0.5)
    (talker,), mixture = conversation.talkers, conversation._mixture
    place, slots = (talker.track.delays, talker.track.gains), np.array([NOISE, talker.slot])
    mixture.set_prior(talker.slot, *place)
    trial = partial(mixture.trial_likelihoods, *stacked(conversation._latest(20)), slots, *place)
    learned, unlearned = trial(), trial(unlearned=[talker.slot])
    assert learned[:, 1].mean() > learned[:, 2].mean()
    np.testing.assert_array_equal(unlearned[:, 1], unlearned[:, 2])


def test_less_required_support_admits_a_talker_sooner():
    def first_frame(support):
        tuning = TUNING._replace(admission=TUNING.admission._replace(required_support=support))
        return run(new(tuning), 0, 4).any((1, 2)).argmax()

    assert 0 < first_frame(1.5) < first_frame(3) < first_frame(6)


def test_the_speech_test_and_the_post_filter_can_be_exchanged():
    class Deaf:
        def penalty(self, excerpt, so_far):
            return 1

    class LowPass:
        def gains(self, posterior):
            return (np.arange(len(posterior)) < 100).astype(np.float32)

    assert not run(new(speech_test=Deaf()), 0, 3).any()
    assert run(new(new_post_filter=LowPass), 0, 3).any((0, 1)).nonzero()[0].max() == 99


def test_a_model_loaded_into_a_used_separator_is_kept_whole(tmp_path):
    """The used one knows other talkers under the same numbers, which must not count as a move."""
    saved, used = (streamsep.Separator(4, RATE, "auto", latency=32) for _ in range(2))
    saved.process(MIX[: 13 * RATE])
    saved.save_model(tmp_path / "saved.npz")
    used.process(MIX[int(8.6 * RATE) : 16 * RATE])
    assert len({turn.source for turn in used.turns}) > 1
    used.load_model(tmp_path / "saved.npz")
    used.save_model(tmp_path / "again.npz")
    with np.load(tmp_path / "saved.npz") as before, np.load(tmp_path / "again.npz") as after:
        for name in "statistics.seconds", "statistics.shapes", "statistics.powers", "parameters.delays":
            np.testing.assert_array_equal(after[name], before[name])
    used.process(MIX[int(19.3 * RATE) :])
    assert [turn.source for turn in used.turns][-2:] == [3, 1]
    assert all(turn.start < turn.end == pytest.approx(turn.start, abs=6) for turn in used.turns)
