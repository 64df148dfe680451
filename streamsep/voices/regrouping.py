"""Who said each piece of a whole recording.

The roster's answer is the start. Then, in turn, each place's pieces get their likeliest sequence of people (Viterbi),
and people who sound alike and never speak at once are joined.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from math import log1p

import numpy as np

from streamsep.voices.likeness import Likeness, Piece, Profile
from streamsep.voices.roster import NEWCOMER_NATS, OVERLAP_NATS, Roster

CHANGE_NATS, LEAST_CHANGE_NATS = 6.0, 3.0  # for another person at a place: without a pause, and after a long one
MOST_NATS = 10.0  # of one piece against a person, since it may hold a cough or another's words
LEAST_GUEST_SECONDS = 5.0  # of someone who has no place of their own
_ROUNDS = 3
_OVERLAP_SECONDS = 0.3  # turns' ends are not more exact


def regroup(pieces: Sequence[Piece], likeness: Likeness) -> list[int]:
    """A number for each piece's person. The pieces are by start."""
    overlaps, roster = _overlaps(pieces), Roster(likeness)
    for piece in pieces:
        likeness.calibrate(piece)
    heard = []
    for piece, others in zip(pieces, overlaps, strict=True):
        for other in others:
            roster.note(pieces[other].place, piece.start)
        heard.append(roster.hear(piece))
    numbers = {person: number for number, person in enumerate(dict.fromkeys(heard))}
    owners = [numbers[person] for person in heard]
    places = defaultdict[str, list[int]](list)
    for index, piece in enumerate(pieces):
        places[piece.place].append(index)
    for _ in range(_ROUNDS):
        owners = _joined(pieces, owners, overlaps, likeness)
        voices = _without_passing_guests(voices_of(pieces, owners), pieces, owners, list(places.values()))
        for indices in places.values():
            odds = [_odds(pieces[n], owners[n], {owners[k] for k in overlaps[n]}, voices, likeness) for n in indices]
            chosen = _likeliest_sequence([pieces[n] for n in indices], np.array(odds))
            for index, choice in zip(indices, chosen, strict=True):
                owners[index] = list(voices)[choice]
    return owners


def voices_of(pieces: Sequence[Piece], owners: Sequence[int]) -> dict[int, Profile]:
    voices = dict.fromkeys(owners, Profile())
    for piece, owner in zip(pieces, owners, strict=True):
        voices[owner] = voices[owner].plus(Profile.of(piece))
    return voices


def _overlaps(pieces: Sequence[Piece]) -> list[list[int]]:
    """For each piece, those at other places that sound with it."""
    starts, ends = np.array([[piece.start for piece in pieces], [piece.end for piece in pieces]])
    shared = (np.minimum(ends, piece.end) - np.maximum(starts, piece.start) for piece in pieces)
    found = (np.flatnonzero(seconds > _OVERLAP_SECONDS).tolist() for seconds in shared)
    return [[n for n in others if pieces[n].place != piece.place] for piece, others in zip(pieces, found, strict=True)]


def _joined(pieces: Sequence[Piece], owners: list[int], overlaps: list[list[int]], likeness: Likeness) -> list[int]:
    """The likeliest pair first, for as long as any pair is likely."""
    while len(voices := voices_of(pieces, owners)) > 1:
        together = defaultdict[tuple[int, int], float](float)  # the seconds of the first that the second sounds with
        for piece, owner, others in zip(pieces, owners, overlaps, strict=True):
            for other in {owners[n] for n in others}:
                together[owner, other] += piece.end - piece.start
        odds = {}
        for one, other in combinations(voices, 2):
            shorter = min(voices[one].seconds, voices[other].seconds) + 1e-9
            share = min(together[one, other], together[other, one], shorter) / shorter
            odds[one, other] = likeness.log_odds(voices[one], voices[other]) - 2 * OVERLAP_NATS * share
        if odds[pair := max(odds, key=odds.__getitem__)] < NEWCOMER_NATS:
            break
        owners = [pair[0] if owner == pair[1] else owner for owner in owners]
    return owners


def _without_passing_guests(
    voices: dict[int, Profile], pieces: Sequence[Piece], owners: list[int], places: list[list[int]]
) -> dict[int, Profile]:
    """A few odd pieces at someone's place are more often theirs than another person's."""
    hosts = set()
    for indices in places:
        seconds = np.bincount([owners[n] for n in indices], [pieces[n].end - pieces[n].start + 1e-9 for n in indices])
        hosts.add(int(seconds.argmax()))
    return {each: voice for each, voice in voices.items() if each in hosts or voice.seconds >= LEAST_GUEST_SECONDS}


def _odds(piece: Piece, owner: int, elsewhere: set[int], voices: dict[int, Profile], likeness: Likeness) -> list[float]:
    """For each person. The piece is taken out of its present owner's voice, or it would vouch for itself."""
    heard, odds = Profile.of(piece), []
    for person, voice in voices.items():
        rest = voice.plus(heard, -1) if person == owner else voice
        # Someone who has said little else stays a person, unless another's voice fits well.
        benefit = 1e-3 + NEWCOMER_NATS * (rest.seconds < heard.seconds) if person == owner else 0
        odds.append(max(likeness.log_odds(heard, rest), -MOST_NATS) + benefit - OVERLAP_NATS * (person in elsewhere))
    return odds


def _likeliest_sequence(pieces: Sequence[Piece], odds: np.ndarray) -> list[int]:
    """For one place's pieces, with the odds (pieces, people)."""
    totals, origins = odds[0], []
    for earlier, piece, own in zip(pieces, pieces[1:], odds[1:], strict=False):
        changed = totals.max() - max(CHANGE_NATS - log1p(max(piece.start - earlier.end, 0)), LEAST_CHANGE_NATS)
        origins.append(np.where(totals >= changed, np.arange(len(totals)), totals.argmax()))
        totals = np.maximum(totals, changed) + own
    sequence = [int(totals.argmax())]
    for origin in reversed(origins):
        sequence.append(int(origin[sequence[-1]]))
    return sequence[::-1]
