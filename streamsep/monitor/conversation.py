"""Who spoke when and where, as far back as the page shows it."""

import re
from collections import deque
from math import inf
from typing import Any

from streamsep.turns import UNASSIGNED, SpeakerTurn, TurnLog, speaker_of
from streamsep.wire.message import Message
from streamsep.wire.turn_following import TurnFollower, numbers_in, speakers_in

TIMELINE_SECONDS = 300
PATH_SECONDS = 60
_PATH_STEP_SECONDS = 0.5
_MOST_TURNS = 1000
_MOST_DEPARTED = 20
_FAINT_DB = 10
_NUMBERED = re.compile(r"speaker_\d+")
_NOBODY = ""  # the speaker of unassigned speech, and of a vacant output


class Conversation:
    """Of one run of a publisher, since this monitor first heard it. Times are seconds into the stream."""

    def __init__(self) -> None:
        self._follower = TurnFollower()
        self._since: float | None = None
        self._turns = TurnLog(_MOST_TURNS)
        self._spoken: dict[str, float] = {}  # each speaker's seconds, in the turns that have ended
        self._last_ends: dict[str, float] = {}  # likewise, the speaker who spoke longest ago first
        self._owners: dict[int, str] = {}  # of each output
        self._latest: dict[int, SpeakerTurn] = {}  # each output's last turn that has ended
        self._handovers: dict[int, float] = {}  # when the speaker before that turn's last spoke there
        self._is_by_speaker = False  # someone has been on a source of another number than their own
        self._named: list[str] = []  # a name's place here gives it a colour of its own
        self._peaks: dict[int, float] = {}  # in dB
        self._faint: set[int] = set()  # the sources that are well under their own peak
        self._paths: dict[int, deque[tuple[float, float, float]]] = {}  # each source's (turn's start, time, azimuth)

    def take(self, message: Message) -> None:
        for each in self._follower.take(message):
            self._turns.add(each)
            speaker = _speaker(each.source, each.speaker)
            self._seat(each.source, speaker)
            if each.end is not None:
                self._count(SpeakerTurn(speaker, each.source, each.start, each.end))
        if message.kind == "status":
            if self._since is None or self._follower.time < self._since:
                self._since = self._follower.time
            for source, label in speakers_in(message).items():
                self._seat(source, label or _NOBODY)
            self._forget_the_departed()
            self._follow_levels(message)
            self._follow_directions(message)

    def owner(self, source: int) -> str:
        """Empty if the output is vacant."""
        return self._owners.get(source, speaker_of(source))

    def owned_since(self, source: int) -> float:
        """Before this, the output had someone else's speech."""
        latest = self._latest.get(source)
        is_new = latest and self.owner(source) not in (_NOBODY, latest.speaker)
        return latest.end if latest and is_new else self._handovers.get(source, -inf)

    def is_speaking(self, source: int) -> bool:
        return source in self._turns.begun

    def is_only_noise(self, source: int) -> bool:
        """With a given count, the noise stays in a talker's output and sounds between their turns."""
        return self._follower.is_estimating and source in self._faint and not self.is_speaking(source)

    def to_json(self) -> dict[str, Any]:
        """`talkers` has each one's label, seconds of speech, turns as (start, end), and path as (age, azimuth).

        An age is a share of PATH_SECONDS.
        """
        now = self._follower.time
        turns = [*self._turns.by_speaker(now), *(SpeakerTurn(_NOBODY, *turn) for turn in self._turns.unassigned(now))]
        spoken = dict(self._spoken)
        for source, start, _, label in self._turns.begun.values():
            speaker = _speaker(source, label)
            spoken[speaker] = spoken.get(speaker, 0) + max(now - start, 0)
        talkers: dict[str, dict[str, Any]] = {
            speaker: {"speaker": speaker, "seconds": spoken[speaker], "turns": [], "path": []}
            for speaker in sorted(spoken, key=_row_order)
        }
        shown = [turn for turn in turns if turn.end > now - TIMELINE_SECONDS and turn.speaker in talkers]
        for turn in shown:
            talkers[turn.speaker]["turns"].append((round(turn.start, 2), round(turn.end, 2)))
        speakers = {(turn.source, turn.start): turn.speaker for turn in shown}  # as the turn's end has it
        for source, path in self._paths.items():
            for start, time, azimuth in path:
                if 0 <= now - time < PATH_SECONDS and (source, start) in speakers:
                    point = round((now - time) / PATH_SECONDS, 3), round(azimuth, 1)
                    talkers[speakers[source, start]]["path"].append(point)
        first = min([self._since or 0, *(turn.start for turn in shown)])
        return {
            "from": max(first, now - TIMELINE_SECONDS),
            "now": now,
            "talkers": list(talkers.values()),
            "isEstimated": self._follower.is_estimating,
            "isBySpeaker": self._is_by_speaker,
            "named": list(self._named),
        }

    def _seat(self, source: int, speaker: str) -> None:
        self._owners[source] = speaker
        self._is_by_speaker |= speaker not in (_NOBODY, speaker_of(source))
        if speaker and speaker not in self._named and not _NUMBERED.fullmatch(speaker):
            shown = {*self._owners.values(), *self._spoken}
            place = next((at for at, name in enumerate(self._named) if name not in shown), len(self._named))
            self._named[place : place + 1] = [speaker]

    def _count(self, turn: SpeakerTurn) -> None:
        self._spoken[turn.speaker] = self._spoken.get(turn.speaker, 0) + turn.end - turn.start
        self._last_ends.pop(turn.speaker, None)
        self._last_ends[turn.speaker] = turn.end
        self._handovers[turn.source], self._latest[turn.source] = self.owned_since(turn.source), turn
        self._forget_the_departed()

    def _forget_the_departed(self) -> None:
        """Whoever has no output goes when their last turn leaves the timeline, or sooner from a crowd."""
        earliest = self._follower.time - TIMELINE_SECONDS
        self._turns.forget_before(earliest)
        present = {_NOBODY, *self._owners.values()}
        departed = [speaker for speaker in self._last_ends if speaker not in present]
        for rank, speaker in enumerate(reversed(departed)):
            if rank >= _MOST_DEPARTED or self._last_ends[speaker] <= earliest:
                del self._last_ends[speaker], self._spoken[speaker]

    def _follow_levels(self, message: Message) -> None:
        self._faint = set()
        for source, level in enumerate(numbers_in(message, "levels_db"), 1):
            if level is not None:
                self._peaks[source] = max(self._peaks.get(source, level), level)
                if level < self._peaks[source] - _FAINT_DB:
                    self._faint.add(source)

    def _follow_directions(self, message: Message) -> None:
        now = self._follower.time
        for source, azimuth in enumerate(numbers_in(message, "azimuths_deg"), 1):
            path = self._paths.setdefault(source, deque(maxlen=round(PATH_SECONDS / _PATH_STEP_SECONDS)))
            is_due = not path or now >= path[-1][1] + _PATH_STEP_SECONDS
            if azimuth is not None and self.is_speaking(source) and is_due:
                path.append((self._turns.begun[source].start, now, azimuth))


def _row_order(label: str) -> tuple[bool, float, str]:
    """By number, and then by name."""
    return label == _NOBODY, len(label) if _NUMBERED.fullmatch(label) else inf, label


def _speaker(source: int, label: str | None) -> str:
    return _NOBODY if source == UNASSIGNED else speaker_of(source, label)
