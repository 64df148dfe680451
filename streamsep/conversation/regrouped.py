"""A whole conversation with one source for each person, wherever they sat.

The second pass is run twice: for the voices, and then for the outputs. So no audio has to be kept.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from streamsep import limits
from streamsep.configure import DEFAULT_MAX_SOURCES
from streamsep.conversation import notices
from streamsep.conversation.two_passes import TwoPasses
from streamsep.pipeline.offline_path import OfflinePath, Progress
from streamsep.turns import UNASSIGNED, Bearing, SpeakerTurn, Turn, seconds_in, speaker_of
from streamsep.voices.cohort import cohort_cosines
from streamsep.voices.excerpts import Excerpts
from streamsep.voices.likeness import Likeness, Piece
from streamsep.voices.model import load_voice_model
from streamsep.voices.naming import enrolled_names
from streamsep.voices.regrouping import regroup, voices_of

_LEAD_SECONDS = 0.3  # before a turn, from which its output is that person's
_FADE_SECONDS = 0.01


class Regrouped(OfflinePath):
    """The outputs of `TwoPasses` are called places here."""

    progress_unit, has_cost, has_unassigned = TwoPasses.progress_unit, False, True

    def fit(self, progress: Progress, images: np.ndarray | None = None) -> None:
        settings = self.settings
        room = min(2 * max(settings.sources, DEFAULT_MAX_SOURCES), limits.SOURCES)  # a person may have several places
        self._places = TwoPasses(self.signal, replace(settings, sources=room, max_sources=room))
        self._places.fit(progress)
        heard = self._heard()
        while self._places.drop_unheard():
            heard = self._heard()
        pieces = [piece for _, piece in heard]
        sources, names = self._people(pieces)
        self.outputs = len(names) if settings.max_sources else settings.sources
        self._ways: dict[int, list[Turn]] = {}  # for each place, its pieces with their person's source
        for (place, piece), source in zip(heard, sources, strict=True):
            self._ways.setdefault(place, []).append(Turn(source, piece.start, piece.end))
        turns = _joined([turn for way in self._ways.values() for turn in way])
        self.turns = [turn for turn in turns if turn.source != UNASSIGNED]
        self.speaker_turns = [
            SpeakerTurn(speaker_of(turn.source, names[turn.source - 1]), *turn) for turn in self.turns
        ]
        crowded_out = [turn for turn in turns if turn.source == UNASSIGNED]
        self.unassigned_turns = _joined([*crowded_out, *self._places.unassigned_turns])
        self.unassigned_seconds = seconds_in(self.unassigned_turns)
        self.notices = self._places.notices + [notices.too_many(settings)] * bool(crowded_out)
        self._take_status({source: place for (place, _), source in zip(heard, sources, strict=True)})

    def pieces(self) -> Iterator[np.ndarray]:
        self._places.begin_second_pass()
        self._changes = {place: _changes(way) for place, way in self._ways.items()}
        done = 0
        for audio in filter(len, self._places.pieces()):
            times = np.arange(done, done := done + len(audio)) / self.settings.rate
            regrouped = np.zeros((len(audio), *self.shape), np.float32)
            regrouped[:, -1] = audio[:, -1]
            for place, (starts, sources) in self._changes.items():
                first, last = np.searchsorted(starts, (times[0] - _FADE_SECONDS, times[-1]), "right")
                edges = np.r_[starts, np.inf]
                for index in range(first - 1, last):
                    since, until = (np.clip((times - edge) / _FADE_SECONDS, 0, 1) for edge in edges[index : index + 2])
                    regrouped[:, sources[index] - 1] += (audio[:, place - 1].T * (since - until)).T
            yield regrouped

    def take_bearings(self) -> list[Bearing]:
        bearings = []
        for bearing in self._places.take_bearings():
            starts, sources = self._changes[bearing.source]
            bearings.append(bearing._replace(source=sources[np.searchsorted(starts, bearing.time, "right") - 1]))
        return [bearing for bearing in bearings if bearing.source != UNASSIGNED]

    def _heard(self) -> list[tuple[int, Piece]]:
        """All pieces by start, each with its place."""
        model, rate, places = load_voice_model(self.settings.voice_model), self.settings.rate, self._places
        excerpts, heard = Excerpts(rate), []
        for audio in places.pieces():
            cut = excerpts.push(audio, places.take_news(), places.last_speech)
            heard += [(excerpt.turn.source, excerpt.embedded(model, rate)) for excerpt in cut]
        return sorted(heard, key=lambda each: each[1].start)

    def _people(self, pieces: list[Piece]) -> tuple[list[int], list[str | None]]:
        """Each piece's source, and each source's name. Those who speak most get one, as they first spoke."""
        model = load_voice_model(self.settings.voice_model)
        owners = regroup(pieces, Likeness(cohort_cosines(model))) if pieces else []
        names = enrolled_names(self.settings.people, model)
        known = {owner: names.of(voice) or owner for owner, voice in voices_of(pieces, owners).items()}
        seconds = Counter[int | str]()
        for piece, owner in zip(pieces, owners, strict=True):
            seconds[known[owner]] += round(1000 * (piece.end - piece.start))
        most = dict(seconds.most_common(self.settings.sources))
        sources = {person: source for source, person in enumerate(filter(most.__contains__, seconds), 1)}
        named = [person if isinstance(person, str) else None for person in sources]
        return [sources.get(known[owner], UNASSIGNED) for owner in owners], named

    def _take_status(self, last_places: dict[int, int]) -> None:
        """Each person's direction and microphone are those of their last place."""
        status, places = self._places.status, [last_places.get(source) for source in range(1, 1 + self.outputs)]

        def picked(values: list | None, otherwise: object = None) -> list | None:
            return values if values is None else [values[place - 1] if place else otherwise for place in places]

        self.status = replace(
            status,
            active=[False] * self.outputs,
            azimuths_deg=picked(status.azimuths_deg),
            elevations_deg=picked(status.elevations_deg),
            references=picked(status.references, 0) or [],
        )


def _changes(way: list[Turn]) -> tuple[np.ndarray, list[int]]:
    """From which times on a place's audio goes to which sources."""
    changes = [(earlier, turn) for earlier, turn in pairwise(way) if turn.source != earlier.source]
    starts = [max(earlier.end, turn.start - _LEAD_SECONDS) for earlier, turn in changes]
    return np.array([-np.inf, *starts]), [way[0].source, *(turn.source for _, turn in changes)]


def _joined(turns: list[Turn]) -> list[Turn]:
    """By start. Those of one source that touch or overlap are one."""
    joined: list[Turn] = []
    for turn in sorted(turns):
        if joined and joined[-1].source == turn.source and turn.start <= joined[-1].end:
            joined[-1] = joined[-1]._replace(end=max(joined[-1].end, turn.end))
        else:
            joined.append(turn)
    return sorted(joined, key=lambda turn: (turn.start, turn.source))
