"""The rules, on made-up embeddings of models whose cosines lie anywhere."""

import numpy as np
import pytest

from streamsep.turns import TurnNews
from streamsep.voices.excerpts import Excerpts
from streamsep.voices.likeness import Cosines, Likeness, Piece, Profile
from streamsep.voices.naming import Names
from streamsep.voices.people import Enrolled
from streamsep.voices.regrouping import regroup
from streamsep.voices.roster import Roster

each_model = pytest.mark.parametrize("cosines", [Cosines(0.6, 0.05), Cosines(0.8, 0.45), Cosines(0.97, 0.9)], ids=str)


def embedding(cosines, person, take):
    common, own, noise = (
        np.random.default_rng(seed).standard_normal(256) for seed in ([0], [1, person], [2, person, take])
    )
    same, different = cosines
    vector = np.sqrt([different, same - different, 1 - same]) @ [common, own, noise]
    return vector / np.linalg.norm(vector)


def pieces(cosines, *turns):
    """From (place, person, seconds), ten seconds apart."""
    return [
        Piece(place, 10 * n, 10 * n + seconds, embedding(cosines, person, n) if seconds > 0.4 else None, seconds)
        for n, (place, person, seconds) in enumerate(turns)
    ]


def numbered(owners):
    return [list(dict.fromkeys(owners)).index(owner) for owner in owners]


@each_model
def test_place_decides_short_turns_and_voice_long_ones(cosines):
    turns = ("a", 0, 3), ("b", 1, 3), ("a", 1, 0.3), ("a", 1, 3), ("c", 0, 3), ("b", 2, 3), ("b", 2, 3), ("c", 1, 0.3)
    roster = Roster(Likeness(cosines))
    assert numbered([roster.hear(piece) for piece in pieces(cosines, *turns)]) == [0, 1, 0, 1, 0, 2, 2, 0]


@each_model
def test_regrouping_finds_people_who_share_a_place_or_have_several(cosines):
    turns = [("a", 0, 3), ("b", 1, 3), ("a", 2, 3), ("a", 2, 3), ("c", 0, 3), ("c", 0, 0.3), ("a", 1, 3), ("a", 2, 3)]
    assert numbered(regroup(pieces(cosines, *turns), Likeness(cosines))) == [person for _, person, _ in turns]


def test_a_slight_likeness_does_not_join_two_who_speak_at_once():
    cosines = Cosines(0.8, 0.45)
    one, other = pieces(cosines, ("a", 0, 3), ("b", 1, 3))
    alike = other.embedding + 0.45 * one.embedding
    other = other._replace(embedding=alike / np.linalg.norm(alike))
    assert len(set(regroup([one, other._replace(start=60, end=63)], Likeness(cosines)))) == 1
    assert len(set(regroup([one, other._replace(start=0, end=3)], Likeness(cosines)))) == 2


def test_the_recording_corrects_the_cohort():
    room, likeness = Cosines(0.85, 0.65), Likeness(Cosines(0.7, 0.3))
    heard = [
        piece._replace(start=3 * n, end=3 * n + 3)
        for n, piece in enumerate(pieces(room, *[("a", 0, 3), ("b", 1, 3)] * 8))
    ]
    assert likeness.log_odds(*map(Profile.of, heard[:2])) > 0
    for piece in heard:
        likeness.calibrate(piece)
    assert likeness.log_odds(*map(Profile.of, heard[:2])) < -3 < 3 < likeness.log_odds(*map(Profile.of, heard[:3:2]))


@each_model
def test_a_name_needs_a_clear_match(cosines):
    def enrolled(name, person, first):
        return Enrolled(name, np.array([embedding(cosines, person, first + n) for n in range(3)]), np.full(3, 3.0))

    names = Names([enrolled("Ada", 0, 50), enrolled("Twin", 1, 50), enrolled("Other twin", 1, 60)], cosines)
    heard = pieces(cosines, ("a", 0, 3), ("a", 0, 0.6), ("b", 1, 3), ("c", 2, 3))
    assert [names.of(Profile.of(piece)) for piece in heard] == ["Ada", None, None, None]


def test_a_roster_holds_only_so_many_people():
    cosines, roster = Cosines(0.8, 0.1), Roster(Likeness(Cosines(0.8, 0.1)))
    people = [roster.hear(piece) for piece in pieces(cosines, *[(str(n), n, 3) for n in range(260)])]
    assert len(set(people)) == 260 and len(roster._people) == 200
    assert not any(person.doubts for person in people[:60])


def test_excerpts_cover_a_turn_whose_news_is_ahead_of_its_audio():
    excerpts, audio = Excerpts(100), np.arange(1, 2001.0).reshape(-1, 2)
    news = [[TurnNews(2, 1, None, "speaker_2")], [], [], [], [TurnNews(2, 1, 8.2, "speaker_2")], *[[]] * 5]
    cut = [
        each
        for part, told in zip(np.split(audio, 10), news, strict=True)
        for each in excerpts.push(part, told, lambda _: 8)
    ]
    assert [(each.start, each.end) for each in cut] == [(1, 4), (4, 7), (7, 8.2)]
    np.testing.assert_array_equal(np.concatenate([part for each in cut for part in each.audio]), audio[100:820, 1])


def test_a_chance_likeness_counts_for_less_in_a_crowd():
    cosines = Cosines(0.8, 0.45)
    *crowd, twin = pieces(cosines, *[(str(n), n, 3) for n in range(101)])
    alike = twin.embedding + 0.3 * crowd[0].embedding
    for known, is_recognised in (crowd[:2], True), (crowd, False):
        roster = Roster(Likeness(cosines))
        first, *_ = [roster.hear(piece) for piece in known]
        assert (roster.hear(twin._replace(embedding=alike / np.linalg.norm(alike))) is first) == is_recognised
