"""The bundled meeting, for tests that need people who take turns."""

import numpy as np
import soundfile

import streamsep
from streamsep.evaluation.turn_files import read_turns
from streamsep.sample import MEETING

MIX, RATE = soundfile.read(MEETING.mixture, dtype="float32")
MIX.flags.writeable = False
VOICES = soundfile.read(MEETING.references, dtype="float32")[0]
TRUE_TURNS = read_turns(MEETING.turns)
SPEAKERS = [int(turn.speaker[-1]) for turn in TRUE_TURNS]  # who first speak in the order 1, 2, 3
AZIMUTHS_DEG = [30, 150, 265]


def found(x=MIX, rate=RATE, sources="auto", **options):
    """A stream's whole output and its turns, at 32 ms unless the options say otherwise."""
    separator = streamsep.Separator(x.shape[1], rate, sources, **{"latency": 32, **options})
    return np.concatenate([separator.process(x), separator.flush()]), separator.turns


def assert_turns_are_true(turns, shift=0):
    """(source, start, end) for each, in any order."""
    turns = sorted(turns, key=lambda turn: turn[1])
    assert [turn[0] for turn in turns] == SPEAKERS
    np.testing.assert_allclose(np.array(turns)[:, 1:] - shift, [turn[1:] for turn in TRUE_TURNS], atol=0.4)
