"""Folders that a crash, a full disk or a user has left incomplete."""

import resource
import signal

import numpy as np
import pytest
import soundfile

from streamsep import UsageError, cli
from streamsep.outputs.rttm import TurnsFile
from streamsep.runs.streaming.separating import Separating
from streamsep.sample import MEETING
from streamsep.transcription.from_folder import SourceFolder
from streamsep.turns import Turn
from tests.meeting import SPEAKERS, TRUE_TURNS


def turns_in(folder):
    warnings = []
    with SourceFolder(folder, warnings.append) as sources:
        return sources.turns, warnings


@pytest.mark.parametrize("seconds", [4, 11, 16.9])
def test_the_turns_that_were_going_on_are_transcribed(seconds, tmp_path, monkeypatch):
    def fail(*_):
        raise UsageError("The disk is full.")

    monkeypatch.setattr(Separating, "finish", fail)
    flags = f"--sources auto --speed max --latency 32 --duration {seconds} --out"
    assert cli.run(["replay", str(MEETING.mixture), *flags.split(), str(tmp_path)]) == 2
    (tmp_path / "source_7.wav").touch()  # as a full disk leaves a newcomer's
    true = [
        (n, start, min(end, seconds))
        for n, (_, start, end) in zip(SPEAKERS, TRUE_TURNS, strict=True)
        if start < seconds
    ]
    np.testing.assert_allclose([turn for turn in turns_in(tmp_path)[0] if turn.source], true, atol=0.6)


def test_a_speaker_without_a_file_is_named_once(tmp_path):
    soundfile.write(tmp_path / "source_1.wav", np.zeros(16000), 16000)
    TurnsFile(tmp_path, [Turn(1, 0, 1), Turn(2, 0, 0.5), Turn(2, 0.6, 1)])
    for summary in "", '{"format": "streamsep-run", "version": 1, "sources": 2}':
        if summary:
            (tmp_path / "run.json").write_text(summary)
        turns, warnings = turns_in(tmp_path)
        assert turns == [(1, 0, 1)] and sum("source_2.wav is missing" in each for each in warnings) == 1


def test_a_full_disk_leaves_no_half_line(tmp_path):
    turns = TurnsFile(tmp_path, [Turn(1, 0, 1)])
    before, limits = (tmp_path / "turns.rttm").read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    assert signal.getsignal(signal.SIGXFSZ) == signal.SIG_IGN
    with pytest.raises(UsageError):
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) + 20, limits[1]))
        try:
            turns.add(Turn(2, 1, 2))
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (tmp_path / "turns.rttm").read_bytes() == before
