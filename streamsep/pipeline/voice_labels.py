"""Label a stream's turns by voice. With `realtime` the model has its own thread, and no label waits for it."""

from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from streamsep.pipeline.learning.background import Background
from streamsep.settings import Settings
from streamsep.turns import TurnNews, speaker_of
from streamsep.voices.cohort import cohort_cosines
from streamsep.voices.excerpts import Excerpt, Excerpts
from streamsep.voices.likeness import LEAST_SECONDS, Likeness, Piece
from streamsep.voices.model import load_voice_model
from streamsep.voices.naming import enrolled_names
from streamsep.voices.roster import STRANGER_SECONDS, Roster

ASIDE_SECONDS = 1.0  # a shorter piece could not overrule its place, so it is not worth the model's time
CHECKED_SECONDS = 2.0  # of each turn, after which its speaker is settled
KNOWN_SECONDS, NAMED_SECONDS = 5.0, 9.0  # of a person's voice, until which all their speech is heard
_BREATH_SECONDS = 0.25  # of silence, after which the turn may be over and its label must be got ready


class VoiceLabels:
    """The path's own labels stand for places. These take their place."""

    def __init__(self, settings: Settings, realtime: bool) -> None:
        self._model, self._rate = load_voice_model(settings.voice_model), settings.rate
        self._cohort = cohort_cosines(self._model)
        self._names = enrolled_names(settings.people, self._model)
        self._breath = min(_BREATH_SECONDS, settings.pause / 2)
        self._excerpts = Excerpts(settings.rate, self._is_due)
        self._background = Background() if realtime else None
        self._embedded: deque[Piece] = deque()
        self._count = 0  # of speakers
        self._start_afresh()

    def forget(self) -> None:
        """All but the enrolled people, once the next step has labelled the turns that this ends."""
        self._is_forgetting = True

    def push(self, audio: np.ndarray, news: list[TurnNews], last_speech: Callable[[int], float]) -> list[TurnNews]:
        """One step's samples and news. Returns the news with the people's labels."""
        for excerpt in self._excerpts.push(audio, news, last_speech):
            if not self._is_worth_hearing(excerpt):
                self._embedded.append(Piece(excerpt.turn.speaker or "", excerpt.start, excerpt.end, None, 0))
            elif self._background:
                self._background.submit(partial(self._embed, excerpt))
            else:
                self._embed(excerpt)
        while self._embedded:
            piece = self._embedded.popleft()
            for turn in self._excerpts.speaking:
                if turn.speaker and turn.speaker != piece.place:
                    self._roster.note(turn.speaker, min(last_speech(turn.source), piece.end))
            self._likeness.calibrate(piece)
            person = self._roster.hear(piece)
            person.name = self._names.of(person.voice)
        labelled = [each._replace(speaker=self.label(each.speaker)) for each in news]
        if self._is_forgetting:
            self._start_afresh()
        return labelled

    def label(self, place: str | None) -> str | None:
        if place is None:
            return None
        person = self._roster.holder(place)
        if person.number is None:
            person.number = self._count = self._count + 1
        is_doubted = self._roster.misfit_seconds(place) >= STRANGER_SECONDS  # a wrong name is worse than none
        return speaker_of(person.number, None if is_doubted else person.name)

    def close(self) -> None:
        background, self._background = self._background, None
        if background:
            background.close()

    def _start_afresh(self) -> None:
        self._likeness, self._is_forgetting = Likeness(self._cohort), False
        self._roster = Roster(self._likeness)

    def _embed(self, excerpt: Excerpt) -> None:
        self._embedded.append(excerpt.embedded(self._model, self._rate))

    def _is_due(self, turn: TurnNews, seconds: float, silence: float) -> bool:
        return silence > self._breath and seconds >= self._least_seconds(turn)

    def _least_seconds(self, turn: TurnNews) -> float:
        return ASIDE_SECONDS if self._roster.holder(turn.speaker or "").voice.seconds else LEAST_SECONDS

    def _is_worth_hearing(self, excerpt: Excerpt) -> bool:
        person = self._roster.holder(excerpt.turn.speaker or "")
        wanted = NAMED_SECONDS if len(self._names) else KNOWN_SECONDS
        is_open = excerpt.start - excerpt.turn.start < CHECKED_SECONDS or person.voice.seconds < wanted
        is_open |= self._roster.misfit_seconds(excerpt.turn.speaker or "") > 0
        return is_open and excerpt.end - excerpt.start >= self._least_seconds(excerpt.turn)
