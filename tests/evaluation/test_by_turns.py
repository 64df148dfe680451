import json
import sys
from dataclasses import asdict

import numpy as np
import pytest
import soundfile
from pystoi import stoi

from streamsep import SignalWarning, UsageError, evaluate
from streamsep.cli import run

RATE = 16000
RNG = np.random.default_rng(0)
TURNS = [("Bo", 0.5, 3.5), ("Al", 4, 7), ("Bo", 7.5, 10.5), ("Al", 11, 14)]
REFERENCES = np.zeros((15 * RATE, 2))
MOVED = np.zeros_like(REFERENCES)  # the same, but each turn arrives with another delay
for delay, (who, start, end) in enumerate(TURNS):
    span = np.arange(int((start + 0.01) * RATE), int(end * RATE))  # speech does not begin at full level
    REFERENCES[span, int(who == "Bo")] = MOVED[span + 9 * delay, int(who == "Bo")] = RNG.normal(0, 0.1, len(span))
NOISE = RNG.normal(0, REFERENCES[:, 0].std(), len(REFERENCES))  # as strong as one talker
MIXTURE = MOVED.sum(1) + NOISE
ESTIMATES = (MOVED + 0.1 * NOISE[:, None])[:, ::-1]


def by_turns(estimates=ESTIMATES, turns=TURNS):
    return evaluate(REFERENCES, estimates, MIXTURE, rate=RATE, turns=turns).by_turns


def test_a_new_filter_in_each_turn_forgives_a_move_that_the_plain_gain_does_not():
    scores = evaluate(REFERENCES, ESTIMATES, MIXTURE, rate=RATE, turns=TURNS)
    assert scores.by_turns.references == pytest.approx([23, 23], abs=0.2)  # from -3 to 20 dB
    assert scores.mean.sdr_gain < 8


def test_muting_the_other_talker_earns_no_speech_gain():
    assert by_turns(MOVED + 0.5 * NOISE[:, None]).speech_gain == pytest.approx(0, abs=0.01)
    assert by_turns().speech_gain == pytest.approx(14, abs=0.2)  # a fifth of the noise is left


def test_a_talker_without_a_source_counts_as_no_gain():
    with pytest.warns(SignalWarning, match="too few sources"):
        scores = by_turns(ESTIMATES[:, 0])
    assert scores.references[0] == 0 and scores.turn_sdr_gain == pytest.approx(11.5, abs=0.2)


def test_turns_that_touch_or_repeat_count_once():
    pieces = [(who, start + step, start + step + 0.5) for who, start, _ in TURNS for step in np.arange(0, 3, 0.5)]
    assert by_turns(turns=(pieces + TURNS)[::-1]) == by_turns()


def test_a_reference_that_no_turns_cover_is_named():
    with pytest.warns(SignalWarning, match="Reference 1 has no turn SDR gain"):
        scores = by_turns(turns=TURNS[::2])
    assert scores.references == [None, scores.turn_sdr_gain]
    with pytest.warns(SignalWarning, match="no turn SDR gain"):
        assert by_turns(turns=[("Al", 100, 200)]) is None


@pytest.mark.parametrize("turns", ["true.rttm", [(1, 2)], [("a", 2, 1)], [("a", 0, np.nan)], 3])
def test_wrong_turns_are_refused(turns):
    with pytest.raises(UsageError, match="speaker, start, end"):
        by_turns(turns=turns)


@pytest.fixture
def line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run").mkdir()
    files = {"refs": REFERENCES, "mix": MIXTURE, "run/source_1": ESTIMATES[:, 0], "run/source_2": ESTIMATES[:, 1]}
    for name, audio in files.items():
        soundfile.write(f"{name}.wav", audio, RATE, "FLOAT")
    for name, late in ("true.rttm", 0), ("run/turns.rttm", 0.15):
        rows = (f"SPEAKER mix 1 {start + late} 3 <NA> <NA> {who} <NA> <NA>\n" for who, start, _ in TURNS)
        (tmp_path / name).write_text("".join(rows))
    return ["evaluate", "run", "--references", "refs.wav", "--mixture", "mix.wav", "--turns", "true.rttm"]


def reported(capsys, *line):
    assert run([*line, "--json"]) == 0
    return json.loads(capsys.readouterr().out)["runs"][0]


def test_the_command_names_each_measure(line, capsys):
    scores = evaluate(REFERENCES, ESTIMATES, MIXTURE, rate=RATE, turns=TURNS, estoi=True)
    result = reported(capsys, *line, "--estoi")
    assert result["by_turns"] == asdict(scores.by_turns)
    assert result["diarization"]["error_rate"] == 0
    assert result["diarization_no_collar"]["error_rate"] == pytest.approx(0.1)
    expected = [stoi(REFERENCES[:, n], ESTIMATES[:, 1 - n], RATE, extended=True) for n in (0, 1)]
    assert result["estoi"]["references"] == pytest.approx(expected, abs=1e-4)
    assert result["estoi"]["mean"] > result["estoi"]["mixture"]
    assert run([*line, "run", "--estoi"]) == 0
    printed = capsys.readouterr().out
    assert str(scores) in printed and "Without a collar: 0.100" in printed
    assert printed.count("SI-SDR gain  Turn SDR gain  ESTOI") == 3


def test_a_span_cuts_the_turns_and_a_runs_own_speech_is_scored(line, capsys):
    assert reported(capsys, *line, "--from", "5", "--to", "13")["by_turns"]["turn_sdr_gain"] == pytest.approx(23, abs=1)
    soundfile.write("run/speech.wav", MIXTURE, RATE, "FLOAT")
    assert reported(capsys, *line)["by_turns"]["speech_gain"] > 13  # a user's file
    soundfile.write("run/unassigned.wav", 0 * MIXTURE, RATE, "FLOAT")
    assert reported(capsys, *line)["by_turns"]["speech_gain"] == 0


def test_estoi_says_what_it_lacks(line, capsys, monkeypatch):
    with pytest.raises(UsageError, match="give `rate`"):
        evaluate(REFERENCES, ESTIMATES, estoi=True)
    with pytest.raises(UsageError, match="too little for ESTOI"):
        evaluate(NOISE[:3000], NOISE[:3000], rate=RATE, estoi=True)
    monkeypatch.setitem(sys.modules, "pystoi", None)
    assert run([*line, "--estoi"]) == 2
    assert "pip install pystoi" in capsys.readouterr().err
